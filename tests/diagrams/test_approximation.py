"""Models of low order: their errors are measured again here, on closed forms and python-control."""

import control
import numpy as np
import pytest

from xiloop.blocks import (
    PID,
    Delay,
    Flow,
    Lag,
    LaplaceFunction,
    ParallelLags,
    ParameterError,
    SampleHold,
    TransferFunction,
    Wall,
    Xi,
    ZeroPoleGain,
)
from xiloop.diagrams import AnalysisError, Diagram, balanced_model, modal_model, rational_model

from loops import chain, feedback
from plants import panel, unit_wall

METHODS = [rational_model, modal_model, balanced_model]
S = 1j * np.geomspace(1e-3, 1e5, 20_000)


@pytest.mark.parametrize("system", [unit_wall(), LaplaceFunction("1/cosh(sqrt(s))")])
@pytest.mark.parametrize(("order", "bound"), [(3, 0.01), (4, 9.1e-4), (6, 1.1e-5)])
def test_a_wall_is_fitted_within_the_published_errors(system, order, bound):
    model = rational_model(system, order=order)
    plain = model.transfer.to_control()
    assert plain.nstates == order
    assert abs(plain(S[::10]) - 1 / np.cosh(np.sqrt(S[::10]))).max() == pytest.approx(model.error, rel=0.01)
    assert model.error < bound
    assert plain.poles().real.max() < 0
    assert plain.dcgain() == pytest.approx(1, abs=1e-13)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("time", [1e-6, 1, 1e6])
def test_a_tolerance_gives_the_lowest_order_that_meets_it(method, time):
    system = unit_wall(0.4, time=time)
    model = method(system, tolerance=1e-3)
    exact = np.cosh(0.6 * np.sqrt(S)) / np.cosh(np.sqrt(S))
    assert abs(chain(model).transfer()(S / time) - exact).max() == pytest.approx(model.error, rel=0.01)
    assert model.error <= 1e-3 < method(system, order=model.order - 1).error
    assert model.transfer(0) == pytest.approx(1, abs=1e-10)
    assert model.transfer.is_stable()


@pytest.mark.parametrize("method", METHODS)
def test_an_integrator_is_kept_exactly(method):
    model = method(unit_wall(0, left="flux"), tolerance=5e-3)
    exact = 1 / (np.sqrt(S) * np.tanh(np.sqrt(S)))
    assert (
        abs(model.transfer(S) - exact).max()
        <= 1.01 * model.absolute_error
        == pytest.approx(1.01 * model.error / 3, rel=1e-3)
    )
    assert model.transfer(1e-6j) == pytest.approx(1 / 1e-6j + 1 / 3, abs=1e-6)


def test_the_modal_form_of_a_wall_beats_the_published_one():
    model = modal_model(unit_wall(), order=3)
    assert model.error < 0.02
    assert model.block.time_constants[0] == pytest.approx(0.406, rel=0.05)


def test_a_modal_form_is_recovered_with_its_feedthrough():
    given = ParallelLags([1.782, -0.187, 0.4], [23594.447, 1706.903, 0], integrator=1.697e-6)
    found = modal_model(given, tolerance=1e-8).block
    assert found.time_constants == pytest.approx(given.time_constants, rel=1e-7)
    assert [*found.gains, found.integrator] == pytest.approx([*given.gains, given.integrator], rel=1e-7)


def test_a_whole_loop_with_a_delay_is_fitted():
    loop = feedback(PID(2, 4), Delay(0.1), unit_wall())
    model = rational_model(loop, tolerance=1e-3)
    opened = (2 + 4 / S) * np.exp(-0.1 * S) / np.cosh(np.sqrt(S))
    assert abs(model.transfer(S) - opened / (1 + opened)).max() == pytest.approx(
        model.absolute_error, rel=0.01
    )
    assert model.error <= 1e-3


def test_a_pure_transport_needs_a_bandwidth():
    flow = Diagram(inputs=["u", "air"])
    flow.add("flow", Flow(1, 1 / 61, 0.03), "u", "air")
    flow.add("y", Xi(1), "flow")
    model = rational_model(flow.transfer("u", "y"), tolerance=1e-4, bandwidth=0.1)
    s = 1j * np.linspace(0, 0.1, 500)
    assert abs(model.transfer(s) - np.exp(-61 * (s + 0.03))).max() <= 1e-4 * np.exp(-1.83)
    assert "up to 0.1 rad/s" in repr(model)
    with pytest.raises(AnalysisError, match=r"never fades.*bandwidth="):
        rational_model(flow.transfer("u", "y"), tolerance=0.01)
    with pytest.raises(AnalysisError, match=r"No model up to order 60 is within 1e-06"):
        rational_model(chain(Delay(1), Lag(1, 1)), tolerance=1e-6)


@pytest.mark.parametrize("method", [rational_model, balanced_model])
@pytest.mark.parametrize("inputs", [["q"], ["q", "air", "inlet"]])
def test_a_transfer_matrix_of_a_plate(method, inputs):
    diagram = panel(convection=0.7488 * (len(inputs) > 1)).with_parameters(
        {"T.position": [(0.075, 1.075, 0.985), (0, 1.4, 1.3)]}
    )
    exact = diagram.transfer(inputs, "T")
    model, s = method(exact, tolerance=1e-3), 1j * np.geomspace(1e-8, 1e3, 500)
    assert model.error <= 1e-3
    assert abs(model.transfer(s) - exact(s)).max() == pytest.approx(model.absolute_error, rel=0.03)
    assert (model.transfer.to_control().poles() == 0).sum() == (len(inputs) == 1)


@pytest.mark.parametrize("seed", range(5))
def test_balanced_reduction_lies_between_the_hankel_bounds(seed):
    rng = np.random.default_rng(seed)
    a = rng.normal(size=(30, 30))
    a -= (np.linalg.eigvals(a).real.max() + 0.3) * np.eye(30)
    system = control.ss(a, rng.normal(size=(30, 1)), rng.normal(size=(1, 30)), 0.5)
    gramians = control.lyap(a, system.B @ system.B.T) @ control.lyap(a.T, system.C.T @ system.C)
    hankel = np.sqrt(np.sort(abs(np.linalg.eigvals(gramians)))[::-1])
    model = balanced_model(system, order=6)
    assert hankel[6] <= model.absolute_error <= 2 * hankel[6:].sum()
    assert model.transfer(0) == pytest.approx(system.dcgain(), rel=1e-10)
    assert model.transfer.is_stable()


def test_balanced_reduction_of_a_long_chain_keeps_a_growing_mode():
    system = chain(TransferFunction([1], [1, -0.1]), *(Lag(1, 1 / k**2) for k in range(1, 50)))
    model = balanced_model(system, tolerance=1e-5)
    assert model.order <= 6
    assert model.transfer.poles()[0] == pytest.approx(0.1)
    assert abs(model.transfer(S[::100]) - system.transfer()(S[::100])).max() < 1e-4


def test_a_high_order_gets_a_finer_model_of_the_wall_to_balance():
    assert balanced_model(unit_wall(), order=8).error < 1e-6


def test_resonances_and_repeated_poles_are_recovered():
    system = ZeroPoleGain([3], [-1, -1, -1, -0.001 + 20j, -0.001 - 20j], 400)
    assert rational_model(system, tolerance=1e-9).order == 5


def test_the_plot_shows_the_error():
    model = rational_model(unit_wall(), order=3)
    assert model.plot().lines[2].get_ydata().max() == pytest.approx(model.absolute_error, rel=0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rational_model(Lag(1, 1)), "either order= or tolerance="),
        (lambda: rational_model(Lag(1, 1), order=0), "order must be a whole number"),
        (lambda: modal_model(Lag(1, 1), order=99), "at most 16"),
        (lambda: balanced_model(Lag(1, 1), tolerance=2), "share of the peak gain"),
        (lambda: rational_model(Wall(1, 1, 1, 1), order=3), "ξ-block"),
        (lambda: rational_model("wall", order=3), "not a str"),
        (lambda: rational_model(TransferFunction([1], [1, -1]), order=1), "not stable"),
        (lambda: modal_model(TransferFunction([1], [1, 1, 0, 0]), order=1), "not stable"),
        (lambda: rational_model(LaplaceFunction("1/sqrt(s)"), order=3), "branch point"),
        (lambda: rational_model(TransferFunction([1, 1], [1]), order=1), "Give bandwidth="),
        (lambda: rational_model(chain(SampleHold(1), Lag(1, 1)), order=1), "sampled"),
        (lambda: balanced_model(chain(Delay(1), Lag(1, 1)), order=1), "Use rational_model"),
        (lambda: modal_model(panel(), order=1), "one input and one output"),
    ],
)
def test_refusals_say_what_to_do(call, message):
    with pytest.raises((ParameterError, AnalysisError), match=message):
        call()
