import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from xiloop.blocks import (
    PID,
    Lag,
    Step,
)
from xiloop.diagrams import Diagram, DiagramError

from loops import chain

T = np.linspace(0, 40, 201)


def regulated(pid):
    loop = Diagram(inputs=["r"])
    loop.add("u", pid, r="r", y="y")
    loop.add("y", Lag(1, 5), "u")
    return loop


def test_set_point_weights_change_only_the_set_point_path():
    s = np.array([0.1j, 2j])
    diagram = Diagram(inputs=["r", "y"])
    diagram.add("u", PID(2, 3, 4, 0.5, b=0.3, c=0), "r", "y")
    assert_allclose(diagram.transfer("r", "u")(s), 0.6 + 3 / s)
    assert_allclose(diagram.transfer("y", "u")(s), -(2 + 3 / s + 4 * s / (0.5 * s + 1)))


@pytest.mark.parametrize(
    ("options", "tracking"), [({}, 1), ({"tracking_time": 0.3}, 0.3), ({"anti_windup": False}, np.inf)]
)
def test_limits_and_anti_windup_match_their_equations(options, tracking):
    def rates(t, x):
        y, integral, filtered = x
        demand = 3 * (0.8 - y) + integral + 2 * (-y - filtered) / 0.25
        u = np.clip(demand, 0, 1.2)
        return [(u - y) / 5, 2 * (1 - y) + (u - demand) / tracking, (-y - filtered) / 0.25]

    expected = solve_ivp(rates, (0, 40), [0, 0, 0], "DOP853", T, rtol=1e-12, atol=1e-12).y[0]
    pid = PID(3, 2, 2, 0.25, b=0.8, c=0, lower=0, upper=1.2, **options)
    assert_allclose(regulated(pid).simulate(T, {"r": 1})["y"], expected, atol=1e-6)


def test_sampled_pid_matches_its_difference_equations():
    h, y, integral, derivative, before, expected = 0.2, 0.0, 0.1, 0.0, 0.0, []
    for _ in T:
        derivative, before = (0.25 * derivative + 0.5 * (0.5 - y - before)) / (0.25 + h), 0.5 - y
        demand = 3 * (0.8 - y) + integral + derivative
        u = min(max(demand, 0), 1.2)
        expected.append((y, u))
        integral += h * 2 * (1 - y) + h / 0.7 * (u - demand)
        y = u + (y - u) * np.exp(-h / 5)
    pid = PID(3, 2, 0.5, 0.25, b=0.8, c=0.5, lower=0, upper=1.2, tracking_time=0.7, period=h, initial=0.1)
    run = regulated(pid).simulate(T, {"r": 1})
    assert_allclose(np.c_[run["y"], run["u"]], expected, atol=1e-7)


def test_a_plain_integral_stops_at_its_limit():
    run = chain(PID(ki=1, upper=2)).simulate(T, {"u": Step(10, initial=1, final=-1)})
    assert_allclose(run["y"], np.interp(T, [0, 2, 10, 40], [0, 2, 2, -28]), atol=1e-6)


def test_the_default_filter_follows_the_gains():
    assert PID(2, 1, 4).with_parameters({"kp": 4}).tf == pytest.approx(0.1)
    assert PID(2, 1, 4, 0.3).with_parameters({"kp": 4}).tf == 0.3
    assert PID(-2, -1, -4).tf == pytest.approx(0.2)


def test_a_weight_is_refused_on_a_regulator_that_reads_only_the_error():
    for build in (lambda: chain(PID(2, 1, b=0.5)), lambda: chain(PID(2, 1)).with_parameters({"y.b": 0.5})):
        with pytest.raises(DiagramError, match=r"'y'.*Set-point weights"):
            build()
