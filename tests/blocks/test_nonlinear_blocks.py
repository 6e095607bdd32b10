import math

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from xiloop.blocks import (
    Constant,
    DeadZone,
    Delay,
    DynamicFunction,
    Function,
    Integrator,
    Lag,
    LookupTable,
    Max,
    Min,
    RateLimit,
    Relay,
    Saturation,
    Sine,
    Switch,
    TimeSeries,
)
from xiloop.diagrams import Diagram

from loops import chain, feedback

T = np.linspace(0, 20, 401)
U = 2 * np.sin(T)


def response(*blocks, u=None, t=T):
    return chain(*blocks).simulate(t, {"u": Sine(2) if u is None else u})["y"]


@pytest.mark.parametrize(
    ("block", "formula"),
    [
        (Saturation(-0.5, 1), lambda u: np.clip(u, -0.5, 1)),
        (Saturation(upper=1), lambda u: np.minimum(u, 1)),
        (DeadZone(-0.5, 1), lambda u: u - np.clip(u, -0.5, 1)),
        (
            LookupTable([-1, 0, 0.5, 1.5], [3, 1, 1, 2]),
            lambda u: np.interp(u, [-1, 0, 0.5, 1.5], [3, 1, 1, 2]),
        ),
        (LookupTable([-1, 0, 1], [1, 0, 1], extrapolate=True), np.abs),
        (Function(math.tanh), np.tanh),
        (Function(abs), np.abs),
        (Function(lambda u: float(u > 1)), lambda u: 1.0 * (u > 1)),
    ],
)
def test_static_blocks_and_their_integrals(block, formula):
    assert_allclose(response(block), formula(U), atol=1e-6)
    fine = np.linspace(0, 20, 8_000_001)
    area = np.cumsum(formula(2 * np.sin(fine[1:] - fine[1] / 2)))[-1] * fine[1]
    assert response(block, Integrator())[-1] == pytest.approx(area, abs=1e-5)


def test_switch_min_and_max():
    diagram = Diagram(inputs=["a", "b"])
    diagram.add("level", Constant(0.3))
    diagram.add("least", Min(), "a", "b", "level")
    diagram.add("most", Max(), ["a", "b"])
    diagram.add("chosen", Switch(0.5), control="a", above="b", below="level")
    run = diagram.simulate(T, {"a": Sine(2), "b": math.cos})
    assert_allclose(run["least"], np.min([U, np.cos(T), 0.3 + 0 * T], axis=0), atol=1e-6)
    assert_allclose(run["most"], np.maximum(U, np.cos(T)), atol=1e-6)
    assert_allclose(run["chosen"], np.where(U >= 0.5, np.cos(T), 0.3), atol=1e-6)


def test_a_graze_of_a_limit_is_not_missed():
    excess = response(DeadZone(-5, 2 - 1e-4), Integrator(), t=np.array([0, 3.0]))[-1]
    half_width = math.acos(1 - 0.5e-4)
    assert excess == pytest.approx(4 * math.sin(half_width) - 2 * half_width * (2 - 1e-4), rel=1e-5)


def test_rate_limit_ramps_then_follows():
    steps = TimeSeries([0, 5, 6], [3, -1, 0], hold=True)
    expected = np.interp(T, [0, 1.5, 5, 6, 11], [0, 3, 3, 2.5, 0])
    assert_allclose(response(RateLimit(2, 0.5), u=steps), expected, atol=1e-6)
    assert_allclose(response(RateLimit(2.5)), U, atol=1e-6)


@pytest.mark.parametrize("rate", [0.7, 1.5, 1.95])
def test_rate_limit_of_a_sine_matches_small_steps(rate):
    h, y, expected = 5e-5, 0.0, [0.0]
    for u in 2 * np.sin(h * np.arange(1, 400_001)):
        y += min(max(u - y, -rate * h), rate * h)
        expected.append(y)
    assert_allclose(response(RateLimit(rate)), expected[::1000], atol=4 * rate * h)


def test_thermostat_cycles_at_the_exact_period():
    loop = feedback(Relay(-0.1, 0.1, on=2), Lag(1, 5))
    first, half = 5 * math.log(2 / 0.9), 5 * math.log(1.1 / 0.9)
    turns = first + half * np.arange(200)
    run = loop.simulate(np.r_[0, turns], {"r": 1})
    assert_allclose(run["y"][1:], np.tile([1.1, 0.9], 100), atol=1e-6)


def test_relay_round_a_delay_gives_a_triangle():
    loop = feedback(Relay(0, 0, off=-1), Delay(1), Integrator())
    expected = np.interp(T, [0, 1, *np.arange(3, 23, 2)], [0, 0, *np.tile([2, 0], 5)])
    assert_allclose(loop.simulate(T, {"r": 1})["y"], expected, atol=1e-6)


def test_limited_integrator_leaves_as_its_input_turns():
    t = np.linspace(0, 2 * np.pi, 101)
    expected = np.where(t < np.pi, np.minimum(2 - 2 * np.cos(t), 1), np.maximum(-1 - 2 * np.cos(t), -0.5))
    assert_allclose(response(Integrator(lower=-0.5, upper=1), t=t), expected, atol=1e-6)


def test_dynamic_function_is_van_der_pol():
    def rates(t, x, force):
        return [x[1], 5 * (1 - x[0] ** 2) * x[1] - x[0] + force]

    reference = solve_ivp(
        lambda t, x: rates(t, x, 2 * np.sin(t)), (0, 20), [2, 0], "DOP853", T, rtol=1e-12, atol=1e-12
    )
    assert_allclose(
        response(DynamicFunction(rates, [2, 0])), reference.y.T, atol=1e-6 * abs(reference.y).max()
    )


def test_nonlinear_system_of_python_control():
    model = control.nlsys(lambda t, x, u, _: u - x**2, None, states=1, inputs=1, outputs=1)
    assert_allclose(response(model, u=1.0), np.tanh(T), atol=1e-6)


def test_a_tank_drains_to_the_edge_of_its_square_root():
    tank = DynamicFunction(lambda t, level, inflow: inflow - math.sqrt(max(level, 0)), 4.0)
    assert_allclose(response(tank, u=0.0), np.maximum(2 - T / 2, 0) ** 2, atol=4e-6)
