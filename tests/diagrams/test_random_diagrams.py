"""Seeded random diagrams, against python-control and against one another's evaluators."""

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linear_sum_assignment
from scipy.special import lambertw

from xiloop.blocks import (
    PID,
    Delay,
    Gain,
    Lag,
    Sum,
    TransferFunction,
)
from xiloop.diagrams import Diagram

from loops import feedback


def random_ratio(rng):
    denominator = np.ones(1)
    for _ in range(rng.integers(1, 3)):
        rate = 10 ** rng.uniform(-0.7, 0.7)
        factor = [1, rate] if rng.random() < 0.6 else [1, 2 * rng.uniform(0.1, 1) * rate, rate**2]
        denominator = np.polymul(denominator, factor)
    return rng.normal(size=rng.integers(1, len(denominator) + 1)) * min(denominator[-1], 1), denominator


def random_network(rng):
    """Blocks that each read a signed sum of the others, as a diagram and as python-control's model."""
    count = rng.integers(2, 7)
    diagram, parts = Diagram(inputs=["u0", "u1"], outputs=["g0", "g1"]), []
    for k in range(count):
        others = [f"g{j}" for j in range(count) if j == (k + 1) % count or rng.random() < 0.3]
        reads = others + [f"u{k}"] * (k < 2)
        signs = "".join(rng.choice(["+", "-"], len(reads)))
        ratio = random_ratio(rng)
        diagram.add(f"e{k}", Sum(signs), *reads)
        diagram.add(f"g{k}", TransferFunction(*ratio), f"e{k}")
        parts.append((control.ss(control.tf(*ratio)), reads, signs))
    wiring = np.zeros((count, count))
    for k, (_, reads, signs) in enumerate(parts):
        for name, sign in zip(reads, signs, strict=True):
            if name[0] == "g":
                wiring[k, int(name[1:])] = float(sign + "1")
    entry = np.eye(count, 2) * [float(parts[k][2][-1] + "1") for k in range(2)]
    closed = control.feedback(control.append(*(part[0] for part in parts)), wiring, sign=1)
    return diagram, (closed * entry)[:2, :]


def assert_same_roots(found, expected, tolerance):
    assert len(found) == len(expected)
    distance = abs(np.subtract.outer(found, expected)) / (abs(expected) + 1e-3)
    assert distance[linear_sum_assignment(distance)].max() < tolerance


@pytest.mark.parametrize("seed", range(40))
def test_rational_networks_match_python_control(seed):
    diagram, reference = random_network(np.random.default_rng(seed))
    transfer = diagram.transfer()
    s = 1j * np.geomspace(0.01, 100, 15)
    assert_allclose(transfer(s), np.moveaxis(reference(s), -1, 0), rtol=1e-7, atol=1e-12)
    assert_allclose(transfer.to_control()(s), reference(s), rtol=1e-7, atol=1e-12)
    assert_same_roots(transfer.poles(), reference.poles(), 1e-7)
    growth = reference.poles().real.max()
    assert transfer.is_stable() == diagram.stability().stable == (growth < 0)

    t = np.linspace(0, min(20, 8 / abs(growth)), 101)
    expected = np.moveaxis(control.step_response(reference, t).outputs, -1, 0)
    size = abs(expected).max(axis=0)
    assert (abs(transfer.step(t) - expected) <= 1e-6 * size).all()
    run = diagram.simulate(t, {"u1": 1})
    assert_allclose(run["g0"], expected[:, 0, 1], rtol=0, atol=1e-6 * size[0, 1])
    if growth < 0:
        peak = transfer.peak()
        gains = np.linalg.norm(reference(1j * np.geomspace(1e-4, 1e5, 3000)), 2, axis=(0, 1))
        assert gains.max() <= peak.gain * (1 + 1e-8)
        assert np.linalg.norm(reference(1j * min(peak.frequency, 1e9)), 2) == pytest.approx(peak.gain)


@pytest.mark.parametrize("seed", range(30))
def test_rational_margins_match_python_control(seed):
    rng = np.random.default_rng(seed)
    ratios = [random_ratio(rng), random_ratio(rng), ([10 ** rng.uniform(-0.5, 1.5)], [1, rng.integers(2)])]
    reference = control.series(*(control.tf(*ratio) for ratio in ratios))
    gains, phases, _, gain_at, phase_at, _ = control.stability_margins(reference, returnall=True)
    margins = feedback(*(TransferFunction(*ratio) for ratio in ratios)).loop_transfer("e").margins()
    for kind, values, frequencies in (
        ("phase crossover", gains, gain_at),
        ("gain crossover", phases, phase_at),
    ):
        expected = [
            (w, value) for w, value in zip(frequencies, values, strict=True) if 0 < abs(value) < np.inf
        ]
        found = [(c.frequency, c.margin) for c in margins.crossings if c.kind == kind]
        assert_allclose(found, sorted(expected), rtol=1e-6)
    assert margins.stable == (control.feedback(reference).poles().real.max() < 0)


@pytest.mark.parametrize("seed", range(20))
def test_delay_roots_are_the_branches_of_lambert_w(seed):
    rng = np.random.default_rng(seed)
    rate, gain, delay = rng.normal(), 3 * rng.normal(), 10 ** rng.uniform(-1, 0.7)
    roots = lambertw(-gain * delay * np.exp(rate * delay), np.arange(-12, 13)) / delay - rate
    closed = feedback(Delay(delay), TransferFunction([gain], [1, rate])).transfer()
    found = closed.poles()
    assert len(found) >= 10
    assert_same_roots(found, roots[np.argsort(-roots.real)][: len(found)], 1e-8)
    assert closed.is_stable() == (roots.real.max() < 0)


@pytest.mark.parametrize("seed", range(16))
def test_margins_are_the_edge_of_stability(seed):
    rng = np.random.default_rng(seed)
    delay, lags = 10 ** rng.uniform(-1, 1), 10 ** rng.uniform(-1, 1.5, 2)
    period = delay * rng.uniform(0.1, 2) if seed % 2 else None
    pid = PID(0.4, 0.2 / (delay + lags.sum()), 0.1 * lags.min(), period=period)
    loop = feedback(pid, Gain(1), Delay(delay), Lag(1, lags[0]), Lag(1, lags[1]))
    margins = loop.loop_transfer("b0").margins()
    assert margins.stable
    for factor in (0.999, 1.001):
        assert loop.with_parameters({"b1.k": factor * margins.gain}).stability().stable == (factor < 1)
        if not period:
            later = loop.with_parameters({"b2.time": delay + factor * margins.delay})
            assert later.transfer().is_stable() == (factor < 1)
