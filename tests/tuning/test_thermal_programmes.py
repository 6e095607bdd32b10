import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq, lsq_linear
from scipy.signal import lsim

from xiloop.blocks import (
    Convection,
    Delay,
    Lag,
    Saturation,
    ThermalNetwork,
    XiloopError,
    XiloopWarning,
    climatic_chamber,
)
from xiloop.diagrams import Diagram
from xiloop.tuning import match_chamber, tracking_programme

from networks import compartment, compartment_by_scipy, holding

T = np.linspace(0, 43_200, 121)
WANTED = 273 - 10 * np.sin(4 * np.pi * T / 43_200)


def test_the_compartments_heater_programme_reaches_the_optimum():
    found = tracking_programme(
        compartment(), T, control="Q", output="net.1", wanted=WANTED, bounds=(0, None), smoothing=0
    )
    replayed = compartment_by_scipy(T, lambda t: np.interp(t, T, found.values))[0]
    assert (found.cost, np.sum((replayed - WANTED) ** 2)) == pytest.approx((1.19, 1.19), rel=0.005)
    assert found.values.min() == 0
    assert np.sum((compartment().simulate(T)["net.1"] - WANTED) ** 2) == pytest.approx(357_079, rel=1e-5)
    assert_allclose(found.plot()[1].lines[0].get_ydata(), found.values)


def test_by_default_a_programme_does_not_zigzag():
    found = tracking_programme(compartment(), T, control="Q", output="net.1", wanted=WANTED, bounds=(0, None))
    assert found.cost < 1.03 * 1.193
    assert np.count_nonzero(np.diff(np.sign(np.diff(found.values[20:])))) <= 5


@pytest.mark.parametrize("delay", [0, 2])
def test_a_linear_plant_gets_the_bounded_least_squares_programme(delay):
    t, plant = np.arange(25.0), Diagram(inputs=["u"])
    plant.add("late", Delay(delay), "u")
    plant.add("y", Lag(2, 5), "late")
    pulses = np.transpose(
        [np.r_[np.zeros(delay), lsim(([2], [5, 1]), unit, t)[1][: 25 - delay]] for unit in np.eye(25)]
    )
    wanted, penalty = np.sin(t / 3), 0.1 * np.diff(np.eye(25), 2, axis=0)
    exact = lsq_linear(
        np.vstack([pulses, penalty]), np.r_[wanted, np.zeros(23)], (-0.5, 0.8), method="bvls"
    ).x
    found = tracking_programme(
        plant, t, control="u", output="y", wanted=wanted, bounds=(-0.5, 0.8), smoothing=0.01
    )
    assert_allclose(found.values, exact, atol=1e-4)


def test_smoothing_keeps_its_price_behind_a_saturation():
    t, plant = np.arange(41.0), Diagram(inputs=["u"])
    plant.add("limited", Saturation(0, 2), "u")
    plant.add("y", Lag(1, 5), "limited")
    ask = {"control": "u", "output": "y", "wanted": 1 + 0.8 * np.sin(t / 2.5), "inputs": {"u": 1}}
    assert (
        tracking_programme(plant, t, **ask).cost
        < 1.04 * tracking_programme(plant, t, **ask, smoothing=0).cost
    )


def test_an_input_with_no_effect_is_refused():
    plant = Diagram(inputs=["u", "v"])
    plant.add("y", Lag(2, 5), "v")
    with pytest.raises(XiloopError, match="no effect on 'y'"):
        tracking_programme(plant, T, control="u", output="y", wanted=1.0)


UNIT = ThermalNetwork(
    {"unit": 1e4}, {("unit", "plate"): 5.320}, {("unit", "bay"): 5.701e-9}, boundaries=["plate", "bay"]
)


def chamber(unit=UNIT, /, **ports):
    films = dict.fromkeys(unit.nodes, Convection(forced=2.0))
    network = climatic_chamber(unit, replacing="bay", convection=films, wall_convection=60.0, flow=2.0)
    return holding(network, plate="plate", inlet="inlet", **ports)


def test_one_node_is_matched_exactly():
    flight = holding(UNIT, unit="Q", plate="plate", bay="bay").operating_point(
        {"Q": 120, "plate": 313, "bay": 323}
    )
    hot = flight["net.unit"]
    assert hot == pytest.approx(333.9, abs=0.01)
    found = match_chamber(
        chamber(unit="Q"), {"net.unit": hot}, {"inlet": (303, 393)}, {"Q": 120, "plate": 313}
    )
    shed, film = 120 - 5.320 * (hot - 313), 2 * 2**0.8

    def air_under(wall):
        return wall - 5.701e-9 * (hot**4 - wall**4) / 60

    wall = brentq(
        lambda wall: film * (hot - air_under(wall)) + 5.701e-9 * (hot**4 - wall**4) - shed, 250, 400
    )
    assert found.settings["inlet"] == pytest.approx(air_under(wall) - shed / (2 * 1005 * 2), abs=1e-6)
    assert found.within_reach
    assert found.largest_difference < 1e-6


def test_a_forgotten_input_is_warned_of():
    with pytest.warns(XiloopWarning, match="'Q' is neither"):
        match_chamber(chamber(unit="Q"), {"net.unit": 330}, {"inlet": (303, 393)}, {"plate": 313})


def test_the_cold_case_is_out_of_reach():
    settings = {"inlet": (303, 393), "net.air[air].flow": (0.2, 2)}
    with pytest.warns(XiloopWarning, match="does not reach"):
        found = match_chamber(chamber(unit="Q"), {"net.unit": 260.7}, settings, {"Q": 0, "plate": 263})
    assert not found.within_reach
    assert found.active_bounds == {"inlet": "lower", "net.air[air].flow": "lower"}
    assert "OUT OF REACH" in repr(found)


def test_many_nodes_share_what_is_left_and_beat_a_grid_of_settings():
    unit = ThermalNetwork(
        dict.fromkeys("abc", 1e3),
        {("a", "plate"): 5, ("a", "b"): 1, ("b", "c"): 0.5},
        {(node, "bay"): 4e-9 for node in "abc"},
        boundaries=["plate", "bay"],
        loads={"a": 60, "b": 25, "c": 8},
    )
    point = holding(unit, plate="plate", bay="bay").operating_point({"plate": 313, "bay": 323})
    flight, diagram = {f"net.{node}": point[f"net.{node}"] for node in "abc"}, chamber(unit)
    found = match_chamber(
        diagram, flight, {"inlet": (303, 393), "net.air[air].flow": (0.02, 2)}, {"plate": 313}, tolerance=10
    )
    for flow in np.geomspace(0.02, 2, 3):
        trial = diagram.with_parameters({"net.air[air].flow": flow})
        for inlet in np.linspace(315, 345, 7):
            tried = trial.operating_point({"inlet": inlet, "plate": 313})
            assert found.largest_difference <= max(abs(tried[name] - flight[name]) for name in flight)
    assert max(found.differences.values()) == pytest.approx(-min(found.differences.values()), rel=1e-4)
    assert len(found.plot().patches) == 3
