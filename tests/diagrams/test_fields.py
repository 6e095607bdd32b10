"""Fields in a diagram: wiring them, sensing them, and reading them after a run."""

import numpy as np
import pytest
from matplotlib import pyplot as plt

from xiloop.blocks import (
    Function,
    Gain,
    Noise,
    ParameterError,
    Patch,
    ThermalStress,
    Wall,
    Xi,
    XiDifference,
    XiLine,
    XiMean,
)
from xiloop.diagrams import Diagram, DiagramError, SimulationError

from plants import panel, unit_wall


def series(z, t):
    n = np.pi * (np.arange(200) + 0.5)
    return 1 - 2 * np.exp(-np.outer(t, n**2)) @ (np.sin(np.outer(n, z)) / n[:, None])


def test_every_sensor_reads_the_exact_field():
    diagram = unit_wall()
    diagram.add("points", Xi([0.1, 0.6]), "wall")
    diagram.add("line", XiLine(1, 0, 5), "wall")
    diagram.add("drops", XiDifference(0.1, [0.6, 1]), "wall")
    diagram.add("means", XiMean([(0, 1), (0.2, 0.5)]), "wall")
    t = np.array([0.01, 0.2])
    run = diagram.simulate(np.r_[0, t], {"u": 1})
    nodes, weights = np.polynomial.legendre.leggauss(40)
    means = [series(a + (b - a) * (nodes + 1) / 2, t) @ weights / 2 for a, b in [(0, 1), (0.2, 0.5)]]
    assert run["points"][1:] == pytest.approx(series([0.1, 0.6], t), abs=1e-6)
    assert run["line"][1:] == pytest.approx(series(np.linspace(1, 0, 5), t), abs=1e-6)
    assert run["drops"][1:] == pytest.approx(series([0.1], t) - series([0.6, 1], t), abs=1e-6)
    assert run["means"][1:] == pytest.approx(np.transpose(means), abs=1e-6)


def test_the_field_is_read_anywhere_after_a_run_with_no_sensor():
    diagram = Diagram(inputs=["u"])
    diagram.add("wall", Wall(1, 1, 1, 1, initial=20), "u")
    field = diagram.simulate([0, 0.1, 1], {"u": 30}).field("wall")
    z, t = np.linspace(0, 1, 50), [0.5, 0.003]
    assert field.at(z, t) == pytest.approx(20 + 10 * series(z, t), abs=1e-5)
    assert (field.at(0.5).shape, field.at([0.5], 1).shape, np.shape(field.mean(t=1))) == ((3,), (1,), ())


def test_reading_afterwards_equals_a_wired_sensor():
    diagram = panel(1, initial=20, segments=2)
    points, box = [(0, 1.075, 0.985), (0.01, 0.3, 1.9)], [(0, 0.1), (1, 1.2), (0.9, 0.9)]
    wired = diagram.with_parameters({"T.position": points})
    wired.add("box", XiMean(box), "plate")
    t, inputs = [0, 3000, 9000], {"q": Noise(10, 2000), "air": 25}
    start = {"q": 5, "air": 20, "inlet": 10}
    expected = wired.simulate(t, inputs, initial=wired.operating_point(start))
    field = diagram.simulate(t, inputs, initial=diagram.operating_point(start), signals="T").field("plate")
    assert field.at(points) == pytest.approx(expected["T"], abs=1e-5)
    assert field.mean(box) == pytest.approx(expected["box"], abs=1e-5)


def test_a_run_that_cannot_be_repeated_gives_no_field():
    gains = [100]
    diagram = Diagram(inputs=["u"])
    diagram.add("face", Function(lambda u: gains[0] * u), "u")
    diagram.add("wall", Wall(1, 1, 1, 1), "face")
    field = diagram.simulate([0, 1], {"u": 1}).field("wall")
    assert field.at(1, t=1) == pytest.approx(89.2023)
    gains[0] = 300
    with pytest.raises(SimulationError, match="could not be repeated"):
        field.at(1)


def test_fields_pass_through_the_walls_of_subsystems():
    body = Diagram(inputs=["u"], outputs=["wall"])
    body.add("wall", Wall(1, 1, 1, 1), "u")
    probe = Diagram(inputs=["field"], outputs=["T"])
    probe.add("T", Xi([0.5, 1]), "field")
    diagram = Diagram(inputs=["u"], outputs=["T", "body"])
    diagram.add("T", probe, "body")
    diagram.add("body", body, "u")
    assert diagram.transfer()(1j)[1, 0] == pytest.approx(1 / np.cosh(np.sqrt(1j)))
    run = diagram.simulate([0, 1], {"u": 1})
    assert run.field("body/wall").at(1) == pytest.approx(run["T"][:, 1], abs=1e-6)
    assert diagram.stability().stable
    assert diagram.graph.has_edge("body", "T/field")


@pytest.mark.parametrize(
    ("block", "signal", "message"),
    [
        (Gain(2), "plate", r"'b' \(Gain\): port 'u' takes a signal, but 'plate' is a field. Put a ξ-block"),
        (Gain(2), ["q", "wall"], "but 'wall' is a field"),
        (Wall(1, 1, 1, 1), "wall", "but 'wall' is a field"),
        (Xi(0), "q", r"'b' \(Xi\): port 'field' takes one field"),
        (Xi(0), "wall[0]", "takes one field"),
        (Xi((0.2, 1, 1)), "plate", r"'b' \(Xi\): position \(0.2, 1, 1\) lies outside 'plate'"),
        (Xi(-1e-6), "wall", "lies outside 'wall', which runs from 0 to 1 m"),
        (Xi(0.1), "plate", "must have three coordinates"),
        (Xi([(0, 0, 0), (1, 1, 1)]), "wall", "'wall' has one coordinate"),
        (XiLine((0, 0, 0), (0, 0, 2), 3), "plate", r"end \(0, 0, 2\) lies outside"),
        (XiLine((0, 0, 0), (1, 1, 1), 3), "wall", "each be one position"),
        (XiDifference([0, 1], [0, 0.5, 1]), "wall", "first has 2 positions and second has 3"),
        (XiMean(Patch("z1", x=(0, 0.2))), "plate", "lies off its face 'z1'"),
        (XiMean("heatr"), "plate", "Did you mean 'heater'"),
        (XiMean((0, 0.1)), "plate", "three pairs of ends"),
        (XiMean(Patch("x0")), "wall", "no patches"),
        (ThermalStress(1, 1), "plate", "field of a Wall, which 'plate' is not"),
        (ThermalStress([1, 2], 1), "wall", "modulus has 2 values"),
    ],
)
def test_bad_wiring_and_positions_are_refused_by_name(block, signal, message):
    diagram = panel()
    diagram.add("wall", Wall(1, 1, 1, 1), "q")
    diagram.add("b", block, signal)
    with pytest.raises((DiagramError, ParameterError), match=message):
        diagram.simulate([0, 1])


def test_a_field_is_not_mistaken_for_a_signal():
    diagram = unit_wall()
    run = diagram.simulate([0, 1])
    with pytest.raises(DiagramError, match="'wall' is a field, not a signal"):
        diagram.transfer("u", "wall")
    with pytest.raises(DiagramError, match=r"run\.field\('wall'\)"):
        run.plot("wall")
    with pytest.raises(DiagramError, match="no field 'y'"):
        run.field("y")
    with pytest.raises(ParameterError, match="within the run"):
        run.field("wall").at(0.5, t=2)
    with pytest.raises(ParameterError, match="use plot_profile"):
        run.field("wall").plot_face("x0")


def test_a_depth_that_is_a_rounded_sum_of_layers_is_on_the_face():
    diagram = Diagram(inputs=["u"])
    diagram.add("wall", Wall([0.1, 0.7], 1, 1, 1, left="insulated", right="temperature"), "u")
    diagram.add("y", Xi(0.8), "wall")
    assert diagram.transfer("u", "y")(1e9j) == 1


def test_the_plots_show_the_field():
    field = unit_wall().simulate(np.linspace(0, 1, 21), {"u": 1}).field("wall")
    (line,) = field.plot_profile(t=0.2).lines
    assert line.get_ydata() == pytest.approx(series(line.get_xdata(), [0.2])[0], abs=1e-6)
    ax = plt.subplots()[1]
    assert field.plot_history(ax=ax) is ax
    assert ax.collections[0].get_array()[-1, 10] == pytest.approx(0.6292226, abs=1e-6)
    ax = panel().simulate([0, 1000], {"q": 1}, tolerance=1e-3).field("plate").plot_face("x0")
    assert ax.collections[0].get_array().max() == pytest.approx(2.88732, abs=1e-3)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("y (m)", "z (m)")
