import math

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import gammaincinv

from xiloop.blocks import (
    PID,
    Delay,
    Gain,
    Integrator,
    Lag,
    LeadLag,
    Sum,
    TransferFunction,
    XiloopWarning,
)
from xiloop.diagrams import (
    AnalysisError,
    Diagram,
)

from loops import chain, feedback, saturated_loop, smith_predictor

T = np.linspace(0, 10, 41)


def test_values_are_shaped_like_their_argument():
    transfer = chain(Lag(2, 1)).transfer()
    assert transfer(0) == 2
    assert transfer(np.ones((2, 3))).shape == transfer.step(np.ones((2, 3))).shape == (2, 3)
    assert saturated_loop().transfer(["r", "d"], ["y", "u", "e"])([1j]).shape == (1, 3, 2)
    assert np.isinf(chain(Integrator()).transfer()(0))


def test_impulse_response_with_a_delay():
    since = np.maximum(T - 1.1, 0)
    transfer = chain(Delay(1.1), TransferFunction([1], [1, 2, 1])).transfer()
    assert_allclose(transfer.impulse(T), since * np.exp(-since), atol=1e-7)
    assert_allclose(chain(Lag(3, 2)).transfer().impulse(T), 1.5 * np.exp(-T / 2), atol=1e-7)
    with pytest.warns(XiloopWarning, match="Dirac"):
        assert_allclose(chain(LeadLag(1, 2, 1)).transfer().impulse(T), -np.exp(-T), atol=1e-7)


@pytest.mark.parametrize("damping", [0.01, 0.3, 0.6])
def test_second_order_figures(damping):
    transfer = chain(TransferFunction([-12], [1, 4 * damping, 4])).transfer()
    root = math.sqrt(1 - damping**2)
    info = transfer.step_info()
    assert (info.final, info.peak_time) == pytest.approx((-3, math.pi / 2 / root), rel=1e-6)
    assert info.overshoot == pytest.approx(100 * math.exp(-math.pi * damping / root))
    peak = transfer.peak()
    assert (peak.gain, peak.frequency) == pytest.approx(
        (1.5 / damping / root, 2 * math.sqrt(1 - 2 * damping**2))
    )


def test_step_figures_of_delayed_and_inverse_responses():
    info = chain(Delay(5), *[Lag(1, 1)] * 4).transfer().step_info()
    assert info.rise_time == pytest.approx(gammaincinv(4, 0.9) - gammaincinv(4, 0.1))
    assert (info.settling_time, info.overshoot) == pytest.approx((5 + gammaincinv(4, 0.98), 0))
    inverse = chain(TransferFunction([-1, 1], [1, 2, 1])).transfer().step_info()
    assert inverse.undershoot == pytest.approx(100 * (2 * math.exp(-0.5) - 1))
    with pytest.raises(AnalysisError, match="not stable"):
        chain(Integrator()).transfer().step_info()


def test_a_narrow_resonance_is_found():
    transfer = chain(Lag(1, 10), TransferFunction([1], [1e-4, 2e-8, 1])).transfer()
    assert transfer.peak().gain == pytest.approx(5e5 / abs(1 + 1000j), rel=1e-6)


def test_a_resonance_gives_several_crossings():
    loop = feedback(Integrator(0.3), Delay(0.2), TransferFunction([25], [1, 0.1, 25])).loop_transfer("e")
    s = 1j * np.linspace(0.01, 20, 400_000)
    gain = abs(0.3 / s * 25 / (s**2 + 0.1 * s + 25))
    found = [c.frequency for c in loop.margins().crossings if c.kind == "gain crossover"]
    assert_allclose(found, s.imag[np.flatnonzero(np.diff(gain > 1))], atol=1e-4)
    assert len(found) == 3


@pytest.mark.parametrize("gain", [0.5, 0.99, 1.01, -1.5])
def test_a_loop_of_a_gain_and_a_delay(gain):
    closed = feedback(Gain(gain), Delay(2)).transfer()
    assert closed.is_stable() == (abs(gain) < 1)
    assert_allclose(closed.poles().real, math.log(abs(gain)) / 2)


def test_an_ideal_derivative_round_a_delay_can_be_unstable_at_high_frequency():
    def loop(kd):
        return feedback(PID(0.5, 0.1, kd, tf=0), Delay(1), Lag(1, 5))

    assert loop(2).stability().stable
    assert not loop(5.1).transfer().is_stable()
    assert not loop(5.1).loop_transfer("e").margins().stable


def test_a_cancelled_unstable_pole_is_reported():
    loop = feedback(TransferFunction([1, -1], [1, 2]), TransferFunction([1], [1, -1]))
    assert loop.transfer().is_stable()
    report = loop.stability()
    assert report.verdict == "unstable"
    assert (report.modes[0].pole, report.modes[0].hidden) == (pytest.approx(1), True)
    assert not loop.loop_transfer("e").margins().stable


def test_state_space_has_named_signals():
    closed = saturated_loop().transfer(["r", "d"], ["y", "u"])
    model = closed.to_control(pade=8)
    assert isinstance(model, control.StateSpace)
    assert (model.input_labels, model.output_labels, model.nstates) == (["r", "d"], ["y", "u"], 11)
    assert_allclose(model(0.5j), closed(0.5j), rtol=1e-10)
    with pytest.raises(AnalysisError, match=r"'late'.*pade"):
        closed.to_control()


def test_a_transfer_is_a_block():
    closed = saturated_loop().transfer("r", "y")
    assert chain(closed, closed).transfer()(0.2j) == pytest.approx(closed(0.2j) ** 2)


def test_a_signal_on_no_loop_has_no_loop_transfer():
    with pytest.raises(AnalysisError, match="'r' lies on no feedback loop"):
        saturated_loop().loop_transfer("r")


@pytest.mark.parametrize("delay", [3, 30])
def test_the_delays_of_a_matched_smith_predictor_cancel(delay):
    loop = smith_predictor(delay, delay)
    assert_allclose(loop.transfer().poles(), [-2])
    assert loop.stability().stable
    assert loop.loop_transfer("u").margins().phase == pytest.approx(90)


@pytest.mark.parametrize(("true_delay", "stable"), [(30.01, True), (31, False)])
def test_a_mismatched_smith_predictor_has_its_rightmost_roots_at_high_frequency(true_delay, stable):
    closed = smith_predictor(30, true_delay).transfer()
    s = closed.poles()
    assert_allclose(s + 2, 2 * (np.exp(-30 * s) - np.exp(-true_delay * s)), rtol=1e-8)
    assert closed.is_stable() == (s[0].real < 0) == stable


def test_a_growing_mode_behind_a_long_delay_is_not_taken_for_cancelled():
    diagram = Diagram(inputs=["u"], outputs=["y"])
    diagram.add("late", Delay(30), "u")
    diagram.add("runaway", TransferFunction([1], [1, -3]), "late")
    diagram.add("y", Sum("++"), "u", "runaway")
    assert not diagram.transfer().is_stable()
    assert_allclose(diagram.transfer().poles(), [3])
