"""Stability, margins, sampling and export of loops through distributed blocks."""

import math

import control
import numpy as np
import pytest
from scipy import special

from xiloop.blocks import PID, Delay, Gain, Integrator, Lag, LaplaceFunction, Relay, SampleHold, Sum, Xi
from xiloop.diagrams import AnalysisError, Diagram

from loops import chain, feedback
from plants import panel, unit_wall
from references import talbot_step


@pytest.mark.parametrize("time", [1e-6, 1, 1e6])
@pytest.mark.parametrize(
    ("plant", "limit"),
    [
        (lambda time: unit_wall(time=time), math.cosh(math.pi)),
        (lambda time: LaplaceFunction("1/cosh(sqrt(T*s))", {"T": time}), math.cosh(math.pi)),
        (lambda time: LaplaceFunction("exp(-sqrt(T*s))", {"T": time}), math.exp(math.pi)),
    ],
)
def test_the_verdict_turns_exactly_at_the_ultimate_gain(plant, limit, time):
    block = plant(time)
    gains = [limit * (1 - 1e-7), limit * (1 + 1e-7), 1e6, -0.9999, -1, -1.0001]
    verdicts = ["stable", "unstable", "unstable", "stable", "marginal", "unstable"]
    assert [feedback(Gain(k), block).stability().verdict for k in gains] == verdicts
    assert [feedback(Gain(k), block).transfer().is_stable() for k in gains] == [
        v == "stable" for v in verdicts
    ]
    margins = chain(block).transfer().margins()
    assert (margins.gain, margins.gain_frequency * time) == pytest.approx((limit, 2 * np.pi**2), rel=1e-9)


def test_closed_loop_poles_of_a_wall_solve_cosh_q_equals_minus_k():
    q = math.acosh(5) + 1j * np.pi * np.array([1, -1, 3, -3, 5, -5])
    assert feedback(Gain(5), unit_wall()).transfer().poles(6) == pytest.approx(q**2, rel=1e-10)


def test_a_sensor_on_a_node_hides_that_mode():
    diagram = unit_wall(0.5, left="flux")
    assert diagram.transfer().poles(3) == pytest.approx(-((np.pi * np.array([0, 2, 4])) ** 2))
    assert diagram.stability().hidden[0].pole == pytest.approx(-(np.pi**2))


@pytest.mark.parametrize(
    ("gain", "verdict"), [(1, "stable"), (1e9, "stable"), (-1e-6, "unstable"), (-1e4, "unstable")]
)
def test_feedback_round_a_half_space(gain, verdict):
    report = feedback(Gain(gain), LaplaceFunction("1/sqrt(s)")).stability()
    assert report.verdict == verdict
    assert report.poles == pytest.approx([gain**2] * (gain < 0), rel=1e-7)


def test_the_published_ideal_pid_for_a_half_space_meets_its_limits():
    margins = (
        feedback(PID(7.396, 48.25, 0.461, 0), LaplaceFunction("exp(-sqrt(s))")).loop_transfer("e").margins()
    )
    assert margins.stable
    assert (margins.ms, margins.mt) == pytest.approx((1.4, 1.4), abs=2e-4)


@pytest.mark.parametrize("seed", range(12))
def test_random_loops_round_a_wall_agree_with_a_fine_modal_model(seed):
    rng = np.random.default_rng(seed)
    depth, delay = rng.uniform(0.3, 1), rng.choice([0, 0.05])
    regulator = PID(*10 ** rng.uniform([-0.5, 0, -2], [1.5, 2, 0]), tf=0.01)
    loop = feedback(regulator, Delay(delay), unit_wall(depth, left="flux"))
    # Chebyshev collocation of the same wall, with the boundary values eliminated.
    n = 30
    z = (1 - np.cos(np.pi * np.arange(n + 1) / n)) / 2
    to_series = np.linalg.inv(np.polynomial.chebyshev.chebvander(2 * z - 1, n))
    slope = (
        2 * np.polynomial.chebyshev.chebvander(2 * z - 1, n - 1) @ np.polynomial.chebyshev.chebder(to_series)
    )
    values = np.linalg.inv(np.vstack([np.eye(n + 1)[1:-1], -slope[:1], slope[-1:]]))[:, :-1]
    rates, row = (
        (slope @ slope @ values)[1:-1],
        np.polynomial.chebyshev.chebvander(2 * depth - 1, n) @ to_series @ values,
    )
    plant = control.ss(rates[:, :-1], rates[:, -1:], row[:, :-1], row[:, -1:])
    s = control.tf("s")
    pid = regulator.kp + regulator.ki / s + regulator.kd * s / (0.01 * s + 1)
    poles = control.feedback(
        plant * control.ss(pid) * control.ss(control.tf(*control.pade(delay, 6)))
    ).poles()
    rightmost = poles[poles.real.argmax()]
    report = loop.stability()
    assert report.poles[0] == pytest.approx(complex(rightmost.real, abs(rightmost.imag)), rel=1e-5)
    assert (
        report.stable
        == loop.transfer().is_stable()
        == loop.loop_transfer("e").margins().stable
        == (rightmost.real < 0)
    )


def test_closed_loop_steps_match_the_inverse_transform():
    t = np.array([0.05, 0.3, 1.0])

    def closed(s):
        loop = (3 + 4 / s + 0.1 * s) / np.cosh(np.sqrt(s))
        return loop / (1 + loop)

    found = feedback(PID(3, 4, 0.1, 0), unit_wall()).transfer().step(t)
    assert found == pytest.approx(talbot_step(closed, t, nodes=32), abs=1e-6)
    assert feedback(LaplaceFunction("1/sqrt(s)")).transfer().step(t) == pytest.approx(
        1 - special.erfcx(t**0.5), abs=1e-6
    )


def test_an_ideal_derivative_on_a_heated_surface_is_refused_not_guessed():
    with pytest.raises(AnalysisError, match="Give its derivative a filter"):
        feedback(PID(1, 1, 1, 0), unit_wall(0, left="flux")).stability()


def test_a_derivative_elsewhere_does_not_disturb_the_verdict():
    inner = feedback(PID(1, 1, 1, 0), Integrator())
    assert chain(inner, unit_wall()).transfer().is_stable()


def test_a_smith_predictor_round_a_wall_has_the_poles_of_the_loop_without_delay():
    loop = Diagram(inputs=["r"], outputs=["y"])
    loop.add("e", Sum("+--+"), "r", "y", "model", "late")
    loop.add("u", PID(3, 4), "e")
    loop.add("model", unit_wall(), "u")
    loop.add("late", Delay(2), "model")
    loop.add("y", chain(Delay(2), unit_wall()), "u")
    assert loop.stability().poles[0] == pytest.approx(feedback(PID(3, 4), unit_wall()).stability().poles[0])


def test_the_pulse_transfer_of_a_wall_is_the_sum_over_its_modes():
    n = np.arange(200_000) + 0.5
    decay, gain = np.exp(-0.1 * (np.pi * n) ** 2), 2 * (-1) ** np.arange(len(n)) / (np.pi * n)
    gain[-1] /= 2
    s = np.array([0, 3j, 31j])
    exact = (gain * (1 - decay) / (np.exp(0.1 * s[:, None]) - decay)).sum(axis=1)
    transfer = chain(SampleHold(0.1), unit_wall()).transfer()
    assert transfer(s) == pytest.approx(exact, abs=1e-7)
    assert 0 < transfer.approximation_error < 1e-7
    limit = transfer.margins().gain
    verdicts = [
        feedback(SampleHold(0.1), Gain(k * limit), unit_wall()).stability().verdict for k in (0.999, 1.001)
    ]
    assert verdicts == ["stable", "unstable"]


def test_a_sampled_loop_round_a_plate_with_a_pipe_agrees_with_its_step_response():
    plant = panel(1, segments=2).transfer("q", "T")
    steps = np.diff(plant.step(5e3 * np.arange(600)), prepend=0)
    z = np.exp(5e3 * 2e-4j)
    assert chain(SampleHold(5e3), plant).transfer()(2e-4j) == pytest.approx(
        np.polyval(steps[::-1], 1 / z), abs=1e-6
    )


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize(
    "plant",
    [
        unit_wall(),
        unit_wall(0, left="convection", convection=2),
        LaplaceFunction("1/(1 + sqrt(s))"),
        LaplaceFunction("1/sqrt(s + 1)"),
    ],
)
def test_state_space_meets_its_tolerance_at_every_frequency(plant, tolerance):
    transfer = chain(plant).transfer()
    model, s = transfer.to_control(tolerance=tolerance), 1j * np.geomspace(1e-16, 1e16, 300)
    assert abs(model(s) - transfer(s)).max() <= tolerance
    assert (np.diag(model.A) <= 0).all()


def test_a_thermostat_on_a_wall_cycles_between_its_thresholds():
    loop = Diagram(inputs=["r"])
    loop.add("e", Sum("+-"), "r", "y")
    loop.add("power", Relay(-0.05, 0.05, off=-1), "e")
    loop.add("y", unit_wall(0, left="flux"), "power")
    run = loop.simulate(np.linspace(0, 0.2, 2001), {"r": 0.1})
    assert run.switches > 20
    assert (run["y"][500:].min(), run["y"][500:].max()) == pytest.approx((0.05, 0.15), abs=1e-3)


def test_a_transfer_through_a_wall_serves_as_a_block_twice():
    wall = unit_wall()
    wall.add("middle", Xi(0.5), "wall")
    twice = chain(wall.transfer("u", "y"), Lag(1, 0), wall.transfer("u", "middle")).transfer()
    assert twice(3j) == pytest.approx(np.cosh(0.5 * np.sqrt(3j)) / np.cosh(np.sqrt(3j)) ** 2)
