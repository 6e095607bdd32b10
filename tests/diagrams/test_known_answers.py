"""Cases with known answers, each from a closed form or from root finding on the exact expression.

Most are kinds of fault that users have met in other toolboxes. Where it applies, a case is repeated
with time or a signal rescaled by a million, which must change no verdict and no pure number.
"""

import math

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

from xiloop.blocks import (
    PID,
    Delay,
    Demux,
    Gain,
    Integrator,
    Lag,
    PadeDelay,
    SampleHold,
    StateSpace,
    Sum,
    TransferFunction,
)
from xiloop.diagrams import Diagram, DiagramError

from loops import chain, feedback, saturated_loop

rescaled = pytest.mark.parametrize(
    ("time", "size"), [(1, 1), (1e6, 1), (1e-6, 1), (1, 1e6), (1, 1e-6), (1e6, 1e-6)]
)


def stretched(numerator, denominator, time):
    """G(s·time), which is G slowed down by that factor."""
    return TransferFunction(
        *(np.array(p) * float(time) ** np.arange(len(p))[::-1] for p in (numerator, denominator))
    )


def loop_of(size, *blocks):
    """A loop whose inner signals are `size` times larger."""
    return feedback(Gain(size), *blocks, Gain(1 / size))


@rescaled
def test_delayed_integrator_step_and_poles(time, size):
    closed = loop_of(size, Delay(time), Integrator(1 / time)).transfer("r", "y")
    assert_allclose(
        closed.step(time * np.array([1.5, 2.5, 5, 10])), [0.5, 1.375, 0.7916667, 0.9470266], atol=1e-7
    )
    assert_allclose(time * closed.poles()[:2], [-0.3181315 + 1.3372357j, -0.3181315 - 1.3372357j], atol=1e-7)
    assert closed.is_stable()


@rescaled
def test_instability_that_first_order_pade_misses(time, size):
    loop = loop_of(size, Delay(time), Integrator(1.8 / time))
    closed = loop.transfer("r", "y")
    assert not closed.is_stable()
    assert_allclose(time * closed.poles()[:2], [0.097215 + 1.630354j, 0.097215 - 1.630354j], atol=1e-6)
    margins = loop.loop_transfer("e").margins()
    assert not margins.stable
    assert 1.8 * margins.gain == approx(math.pi / 2, rel=1e-10)
    assert loop_of(size, PadeDelay(time, 1), Integrator(1.8 / time)).transfer().is_stable()
    for gain, stable in [(1 - 1e-8, True), (1, False), (1 + 1e-8, False)]:
        edge = loop_of(size, Delay(time), Integrator(gain * math.pi / 2 / time))
        assert edge.transfer().is_stable() is stable


@rescaled
def test_margins_of_pi_loop_with_delay(time, size):
    loop = loop_of(size, PID(2, 0.2 / time), Delay(2 * time), Lag(1, 10 * time), Lag(1, 3 * time))
    m = loop.loop_transfer("b1").margins()
    assert (m.gain, m.phase) == approx((2.740837, 41.82213), rel=3e-7)
    assert (m.ms, m.mt) == approx((2.02320, 1.45158), abs=6e-6)


@rescaled
def test_margins_of_delayed_integrator(time, size):
    m = loop_of(size, Delay(time), Integrator(0.5 / time)).loop_transfer("e").margins()
    assert m.gain == approx(math.pi, rel=1e-10)
    assert m.phase == approx(90 - math.degrees(0.5), rel=1e-10)
    assert m.delay / time == approx(math.pi - 1, rel=1e-10)
    assert m.ms == approx(1.59049, abs=6e-6)


@rescaled
def test_saturated_loop(time, size):
    run = saturated_loop(time, size).simulate(time * np.array([0, 5, 10, 20, 50, 100]), {"r": 1.0})
    assert_allclose(run["y"], [0, 0.149026311, 0.581820153, 1.147381580, 1.024143592, 1.000279250], atol=1e-8)


@pytest.mark.parametrize(("delay", "order"), [(1.0, 20), (0.001, 10)])
def test_high_order_pade_settles(delay, order):
    transfer = chain(PadeDelay(delay, order)).transfer()
    assert transfer.step(10 * delay) == approx(1, abs=1e-9)
    exported = chain(Delay(delay)).transfer().to_control(pade=order)
    assert control.step_response(exported, np.linspace(0, 10 * delay, 101)).outputs[-1] == approx(1, abs=1e-9)
    assert len(transfer.poles()) == order


def test_linear_algebraic_loops_are_solved():
    loop = feedback(Gain(0.5))
    assert loop.transfer()(1j) == approx(1 / 3, rel=1e-14)
    assert_allclose(loop.simulate([0, 1], {"r": 1})["y"], 1 / 3, rtol=1e-14)
    assert_allclose(feedback(TransferFunction([1, 2], [1, 1])).transfer().poles(), [-1.5], rtol=1e-14)


def test_singular_loop_is_refused_with_its_cycle():
    with pytest.raises(DiagramError, match="'e' → 'b0' → 'y' → 'e' is singular"):
        feedback(Gain(-1e6), Gain(1e-6)).simulate([0, 1])


def test_feedthrough_is_judged_per_port():
    diagram = Diagram()
    diagram.add("plant", StateSpace([[0]], [[1]], [[0], [1]], [[2], [0]], initial=[1]), "u")
    diagram.add("out", Demux(2), "plant")
    diagram.add("u", Gain(-1), "out.1")
    assert diagram.simulate([0, 1])["out.1"][-1] == approx(math.exp(-1), abs=1e-8)


def test_diagram_with_no_input():
    diagram = Diagram()
    diagram.add("x", Lag(1, 1), "u")
    diagram.add("u", Gain(-2), "x")
    assert_allclose(diagram.stability().poles, [-3])


def test_nested_gains_and_zero_delay_act_at_once():
    nested = chain(Gain(2), chain(Gain(2), chain(Gain(2))))
    assert_allclose(nested.simulate([0, 1], {"u": 1})["y"], [8, 8])
    assert_allclose(chain(Delay(0)).simulate([0, 1], {"u": [3, 4]})["y"], [3, 4])


@rescaled
@pytest.mark.parametrize("as_pid", [True, False])
def test_improper_block_in_a_proper_loop(time, size, as_pid):
    regulator = PID(10, 0, 3 * time, tf=0) if as_pid else stretched([3, 10], [1], time)
    closed = loop_of(size, regulator, stretched([1], [1, 2, 0], time)).transfer()
    expected = control.tf([3, 10], [1, 5, 10])
    s, t = np.array([0, 1j, 2 + 5j]), np.linspace(0, 4, 41)
    assert_allclose(closed(s / time), expected(s), rtol=1e-12)
    assert_allclose(closed.to_control()(s / time), expected(s), rtol=1e-9)
    assert_allclose(np.sort_complex(closed.poles() * time), np.sort_complex(expected.poles()), rtol=1e-12)
    assert_allclose(closed.step(t * time), control.step_response(expected, t).outputs, atol=1e-8)


@pytest.mark.parametrize("as_function", [False, True])
def test_no_input_pulse_is_stepped_over(as_function):
    t = np.linspace(0, 100, 1001)
    u = np.where(np.arange(1001) == 30, 1.0, 0.0)
    run = chain(Lag(1, 1)).simulate(t, {"u": (lambda now: np.interp(now, t, u)) if as_function else u})
    assert run["y"][31] == approx(10 * (1 - math.exp(-0.1)) ** 2, abs=1e-8)
    assert run["y"][31] == approx(0.090559, abs=1e-6)


@rescaled
def test_sampled_gain_round_a_lag(time, size):
    a = math.exp(-0.1)

    def loop(k):
        return loop_of(size, Gain(k), SampleHold(0.1 * time), Lag(1, time))

    assert_allclose(loop(5).transfer().poles(), [a - 5 * (1 - a)], rtol=1e-12)
    assert loop(20.0166).transfer().is_stable()
    assert not loop(20.0168).transfer().is_stable()
    assert loop(20.0166).stability().stable
    assert loop((1 + a) / (1 - a)).stability().verdict == "marginal"
    assert loop(1).loop_transfer("e").margins().gain == approx(20.0167, abs=5e-5)


@rescaled
@pytest.mark.parametrize("seed", range(4))
def test_double_integrator_in_any_coordinates_has_infinite_gain_margin(time, size, seed):
    model = control.ss(control.tf([1, 1], [1, 2, 0, 0]))
    if seed:
        model = control.similarity_transform(model, np.random.default_rng(seed).normal(size=(3, 3)))
    m = loop_of(size, StateSpace(model.A / time, model.B / time, model.C)).loop_transfer("e").margins()
    assert m.gain == math.inf
    assert (m.phase, m.phase_frequency * time) == approx((16.5069, 0.767049), rel=3e-6)
    assert m.stable


@rescaled
def test_margin_against_a_fall_in_gain(time, size):
    m = loop_of(size, stretched([1, 0.5, 0.05], [1, 0, 0, 0], time)).loop_transfer("e").margins()
    assert (m.gain, m.gain_frequency * time, m.phase) == approx((0.1, 0.223607, 63.8424), rel=1e-6)
    assert m.gain_direction == "fall"
    assert "against a fall in gain" in str(m)


@rescaled
def test_open_loop_poles_on_the_axis(time, size):
    loop = loop_of(size, stretched([1, 11, 10], [0.01, 1, 0.01, 1], time))
    opened = loop.loop_transfer("e")
    assert opened.poles()[:2].real.tolist() == [0, 0]
    assert_allclose(opened.poles()[:2].imag * time, [1, -1])
    assert not opened.is_stable()
    assert loop.transfer().is_stable()
    assert opened.margins().stable
    assert opened.margins().gain == math.inf


@rescaled
def test_step_figures_are_located(time, size):
    info = chain(stretched([size, 0], [1, 1, 0], time)).transfer().step_info()
    assert info.final == approx(size, rel=1e-12)
    assert (info.rise_time / time, info.settling_time / time) == approx((math.log(9), math.log(50)), rel=1e-7)
    assert info.overshoot == info.undershoot == 0


def test_small_coefficients_are_kept():
    transfer = chain(TransferFunction([2e-16, 1e-16], [1, 1])).transfer()
    assert_allclose(transfer(1j), 1.5e-16 + 0.5e-16j, rtol=1e-14)
    assert_allclose(transfer.poles(), [-1])


@rescaled
@pytest.mark.parametrize("inner", [Gain(1), "delay", "sampler"])
def test_parallel_integrators_hide_a_mode(time, size, inner):
    loop = Diagram(inputs=["r"])
    loop.add("e", Sum("+-"), "r", "y")
    loop.add("u", {"delay": Delay(0.1 * time), "sampler": SampleHold(0.1 * time)}.get(inner, inner), "e")
    loop.add("first", Integrator(size / time), "u")
    loop.add("second", Integrator(0.7 * size / time), "u")
    loop.add("y", Gain([[1 / size, 1 / size]]), ["first", "second"])
    closed = loop.transfer("r", "y")
    assert closed.is_stable()
    assert closed(0) == approx(1)
    assert loop.loop_transfer("e").margins().stable
    report = loop.stability()
    assert report.verdict == "marginal"
    (mode,) = report.hidden
    assert mode.pole == 0
    assert set(mode.blocks) == {"first", "second"}
    assert "hidden mode at 0 in 'second', 'first'" in str(report)
