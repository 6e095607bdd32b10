import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from xiloop.blocks import (
    PID,
    Function,
    Gain,
    Integrator,
    Lag,
    ParameterError,
    Saturation,
    Sine,
    Sum,
    Switch,
    TransferFunction,
)
from xiloop.diagrams import (
    Diagram,
    DiagramError,
    SimulationError,
)

from loops import chain, feedback, saturated_loop

T = np.linspace(0, 10, 21)


def two_zones():
    zone = feedback(PID(2, 1), Lag(1, 3))
    building = Diagram(inputs=["r"])
    building.add("zone1", zone, "r")
    building.add("zone2", zone, r="zone1")
    return building


def test_a_misspelt_signal_gets_the_nearest():
    diagram = Diagram(inputs=["power"])
    diagram.add("heater", Gain(1), "powr")
    with pytest.raises(DiagramError, match=r"'heater'.*'powr'.*Did you mean 'power'"):
        diagram.simulate(T)
    loop = saturated_loop()
    for ask in (
        lambda: loop.simulate(T)["powr"],
        lambda: loop.transfer("r", "powr"),
        lambda: loop.loop_transfer("powr"),
    ):
        with pytest.raises(ValueError, match="Did you mean 'power'"):
            ask()
    with pytest.raises(ValueError, match="Did you mean 'r'"):
        loop.simulate(T, {"R": 1})


@pytest.mark.parametrize(
    ("arguments", "ports", "message"),
    [
        (("e", Sum("+-"), "u"), {}, "'e'.*port 'u2' is open"),
        (("g", Gain(1), "u", "u"), {}, "'g'.*1 input port"),
        (("g", Switch()), {"contrl": "u"}, "'g'.*Did you mean 'control'"),
        (("g", Gain(1), 3.0), {}, "'g'.*Constant"),
        (("y", Gain(1), "u"), {}, "'y' is taken"),
        (("a.b", Gain(1), "u"), {}, "cannot be a name"),
    ],
)
def test_a_refused_block_leaves_the_diagram_as_it_was(arguments, ports, message):
    diagram = chain(Gain(2))
    with pytest.raises(DiagramError, match=message):
        diagram.add(*arguments, **ports)
    assert list(diagram.blocks) == ["y"]


def test_a_width_mismatch_names_the_block():
    diagram = Diagram(inputs={"a": 2, "b": 3})
    diagram.add("total", Sum("++"), "a", "b")
    with pytest.raises(DiagramError, match=r"'total'.*width"):
        diagram.simulate(T)


def test_a_nan_parameter_names_the_block():
    with pytest.raises(ParameterError, match=r"'zone2/b0'.*kp.*NaN"):
        two_zones().with_parameters({"zone2/b0.kp": np.nan})
    with pytest.raises(ParameterError, match=r"Did you mean 'u.kp'"):
        saturated_loop().with_parameters({"u.Kp": 1})


def test_subsystems_have_their_own_parameters_and_signals():
    building = two_zones()
    changed = building.with_parameters({"zone2/b0.kp": 5})
    assert (changed.parameters["zone1/b0.kp"], building.parameters["zone2/b0.kp"]) == (2, 2)
    s = 0.4j
    first, second = ((kp + 1 / s) / (3 * s + 1) for kp in (2, 5))
    assert changed.transfer("r", "zone2/e")(s) == pytest.approx(first / (1 + first) / (1 + second))
    assert changed.loop_transfer("zone2/b0")(s) == pytest.approx(second)


def test_a_subsystem_with_several_outputs_names_them():
    splitter = Diagram(inputs=["u"], outputs=["twice", "slow"])
    splitter.add("twice", Gain(2), "u")
    splitter.add("slow", Integrator(), "u")
    diagram = Diagram(inputs=["u"])
    diagram.add("split", splitter, "u")
    splitter.add("later", Gain(1), "nothing")
    run = diagram.simulate(T, {"u": 1})
    assert_allclose([run["split.twice"], run["split.slow"]], [2 + 0 * T, T], atol=1e-12)


def test_one_entry_of_an_array_has_an_address():
    changed = chain(TransferFunction([1], [2, 1])).with_parameters({"y.denominator[0]": 5})
    assert_allclose(changed.transfer().poles(), [-0.2])


def test_the_graph_mirrors_the_wiring():
    (cycle,) = nx.simple_cycles(nx.DiGraph(saturated_loop().graph))
    assert set(cycle) == {"e", "u", "power", "load", "late", "y"}


def test_a_run_changes_nothing_and_additions_count():
    loop = saturated_loop()
    first = loop.simulate(T, {"r": 1})["y"]
    loop.simulate(T, {"d": 5})
    assert_array_equal(loop.simulate(T, {"r": 1})["y"], first)
    loop.add("double", Gain(2), "y")
    assert_allclose(loop.simulate(T, {"r": 1})["double"], 2 * first, atol=1e-7)


def test_a_nonlinear_algebraic_loop_is_solved():
    y = feedback(Function(lambda e: e**3)).simulate(T, {"r": T - 3})["y"]
    assert_allclose(np.cbrt(y) + y, T - 3, atol=1e-3)
    assert_allclose(y, (T - 3 - y) ** 3, atol=1e-5)
    limited = feedback(Gain(9), Saturation(-1, 1)).simulate(T, {"r": Sine(2)})["y"]
    assert_allclose(limited, np.clip(1.8 * np.sin(T), -1, 1), atol=1e-6)


def test_an_algebraic_loop_with_no_solution_is_named():
    with pytest.raises(SimulationError, match=r"algebraic loop.*y"):
        feedback(Function(lambda e: e**2 + 1)).simulate(T, {"r": 0})
