import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import simpson, solve_ivp
from scipy.interpolate import CubicSpline

from xiloop.blocks import (
    Air,
    Convection,
    OfTemperature,
    OfTime,
    Step,
    Sum,
    Surface,
    ThermalNetwork,
    XiloopError,
    insulation_stack,
)
from xiloop.diagrams import Diagram
from xiloop.tuning import tune_pid

from networks import CAPACITIES, NODES, SIGMA, compartment, compartment_by_scipy, holding, integrated


def test_the_compartment_cools_to_its_published_temperatures():
    run = compartment().simulate([0, 43_200])
    assert [run[node][-1] for node in NODES] == pytest.approx([192.377, 253.177, 152.578], abs=5e-4)


def test_a_heated_compartment_matches_scipy_and_keeps_its_energy():
    t = np.linspace(0, 43_200, 2001)
    run = compartment(flows=True).simulate(t, {"Q": lambda time: 1500 + 900 * np.sin(time / 2000)})
    temperatures = np.array([run[node] for node in NODES])
    assert_allclose(
        temperatures, compartment_by_scipy(t, lambda time: 1500 + 900 * np.sin(time / 2000)), rtol=1e-7
    )
    kept = simpson(run["Q"] - run["net.1->space"] - run["net.3->space"], x=t)
    assert kept == pytest.approx(CAPACITIES @ (temperatures[:, -1] - 273), rel=1e-5)
    assert_allclose(run["net.1->3"], 7.41 * (run["net.1"] - run["net.3"]), atol=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_random_networks_with_massless_nodes(seed):
    """scipy sees each massless node as one of tiny capacity."""
    rng = np.random.default_rng(seed)
    count = rng.integers(3, 12)
    capacities = 10 ** rng.uniform(1, 4, count) * (np.arange(count) % 3 != 1)
    g, chi = (
        np.triu(rng.random((count + 1,) * 2) < 0.3, 1) * 10 ** rng.uniform(low, low + 2, (count + 1,) * 2)
        for low in (-1, -10)
    )
    (chi if seed % 2 else g)[np.arange(count), np.arange(count) + 1] += 1e-9 if seed % 2 else 0.5
    loads, start, sink = rng.uniform(0, 20, count), rng.uniform(150, 400, count), rng.uniform(4, 300)
    network = ThermalNetwork(
        dict(enumerate(capacities)),
        *({pair: matrix[pair] for pair in zip(*np.nonzero(matrix), strict=True)} for matrix in (g, chi)),
        boundaries={count: sink},
        initial=dict(enumerate(start)),
        loads=dict(enumerate(loads)),
    )

    def heat(T):
        T = np.r_[T, sink]
        return ((g + g.T) * (T - T[:, None]) + (chi + chi.T) * (T**4 - T[:, None] ** 4)).sum(axis=1)[
            :-1
        ] + loads

    t, diagram = np.linspace(0, 5000, 11), holding(network)
    exact = solve_ivp(
        lambda _, T: heat(T) / np.maximum(capacities, 1e-6), (0, 5000), start, "Radau", t, rtol=1e-8
    ).y
    run, point = diagram.simulate(t), diagram.operating_point()
    assert_allclose([run[f"net.{k}"][1:] for k in range(count)], exact[:, 1:], rtol=2e-6)
    assert_allclose(heat(np.array([point[f"net.{k}"] for k in range(count)])), 0, atol=1e-7)
    assert diagram.stability(at=point).stable


def test_coefficients_of_time_and_temperature_and_a_port():
    knots, levels = np.linspace(250, 330, 5), np.array([1.0, 1.2, 2.5, 2.8, 2.0])
    spline, t = CubicSpline(knots, levels), np.linspace(0, 4000, 41)
    network = ThermalNetwork(
        {"a": OfTemperature([280, 320], [500, 900]), "b": OfTime([0, 3000], [300, 600])},
        {("a", "b"): OfTemperature(knots, levels, cubic=True), ("b", "sink"): "switch"},
        boundaries={"sink": OfTime([0, 2000], [300, 180])},
        loads={"a": OfTime([0, 1000, 1500], [90, 60, -5])},
        surfaces={
            "a": Surface(
                0.1,
                OfTemperature([200, 400], [0.2, 0.8]),
                "sink",
                absorptance=0.3,
                solar=OfTime([0, 4000], [0, 1400]),
                infrared=200,
            )
        },
        coefficients={"switch": None},
        initial=290,
    )

    def rates(time, T):
        sink, emissivity = np.interp(time, [0, 2000], [300, 180]), np.interp(T[0], [200, 400], [0.2, 0.8])
        flow = spline(np.clip(T.mean(), 250, 330)) * (T[0] - T[1])
        outside = 0.1 * (emissivity * (200 - SIGMA * (T[0] ** 4 - sink**4)) + 0.3 * 0.35 * time)
        return [
            (np.interp(time, [0, 1000, 1500], [90, 60, -5]) + outside - flow)
            / np.interp(T[0], [280, 320], [500, 900]),
            (flow - 2.0 * (time >= 900) * (T[1] - sink)) / np.interp(time, [0, 3000], [300, 600]),
        ]

    run = holding(network, switch="G").simulate(t, {"G": Step(900, final=2.0)})
    assert_allclose([run["net.a"], run["net.b"]], integrated(rates, t, [290.0, 290.0]), rtol=1e-7)


def test_air_carries_off_the_heat_through_two_units_in_a_row():
    network = ThermalNetwork(
        {"first": 500, "second": 500},
        boundaries=["inlet"],
        air={"near": Air("inlet", 0.02), "far": Air("near", 0.02)},
        convection={("first", "near"): Convection(forced=60), ("far", "second"): Convection(natural=1.5)},
        loads={"first": 100, "second": 50},
    )
    diagram = holding(network, inlet="air")
    point, capacity_rate = diagram.operating_point({"air": 300}), 1005 * 0.02
    expected = {
        "net.far_outlet": 300 + 150 / capacity_rate,
        "net.first": 300 + 50 / capacity_rate + 100 / (60 * 0.02**0.8),
        "net.second": 300 + 125 / capacity_rate + (50 / 1.5) ** 0.8,
    }
    run = diagram.simulate([0, 1e4], {"air": 300})
    for name, value in expected.items():
        assert (point[name], run[name][-1]) == pytest.approx((value, value), rel=1e-8)


@pytest.mark.parametrize("capacity", [0, 20])
def test_foils_divide_the_radiant_flux_by_the_number_of_gaps(capacity):
    diagram = holding(
        insulation_stack(19, emissivity=0.04, area=2, foil_capacity=capacity), outer="hot", inner="cold"
    )
    inputs, expected = {"hot": 400, "cold": 80}, 2 * SIGMA * (400**4 - 80**4) / 49 / 20
    assert diagram.operating_point(inputs)["net.foil19->inner"] == pytest.approx(expected, rel=1e-9)
    assert diagram.simulate([0, 1e7], inputs)["net.foil19->inner"][-1] == pytest.approx(expected, rel=1e-6)


def test_the_linearisation_is_the_analytic_jacobian_and_can_be_tuned():
    diagram = compartment()
    point = diagram.operating_point({"Q": 1500})
    slopes = 4 * np.array([1.327e-7, 0, 5.796e-7]) * np.array([point[node] for node in NODES]) ** 3
    links = np.array([[0, 0.566, 7.41], [0.566, 0, 0.01], [7.41, 0.01, 0]])
    stiffness, s = np.diag(links.sum(axis=1) + slopes) - links, 1j * np.geomspace(1e-6, 1e-2, 9)
    plant = diagram.transfer("Q", "net.3", at=point)
    assert_allclose(
        plant(s), [np.linalg.inv(x * np.diag(CAPACITIES) + stiffness)[2, 0] for x in s], rtol=1e-10
    )
    loop = Diagram(inputs=["r"])
    loop.add("e", Sum("+-"), "r", "net.3")
    loop.add("Q", tune_pid(plant).controller, "e")
    loop.add("net", diagram.blocks["net"], **{"1": "Q"})
    run = loop.simulate([0, 3e5], {"r": 188}, initial=loop.operating_point({"r": point["net.3"]}))
    assert run["net.3"] == pytest.approx([point["net.3"], 188], abs=1e-3)


def test_parameters_are_addressed_by_node_link_and_field():
    network = ThermalNetwork(
        {"a": 1, "b": 2},
        {("a", "b"): OfTime([0, 1], 3)},
        surfaces={"b": Surface(1, 0.5, "sky")},
        boundaries=["sky"],
    )
    changes = {
        "net.capacities[b]": 7,
        "net.conduction[b, a].values[1]": 4,
        "net.surfaces['b'].emissivity": 0.9,
    }
    diagram = holding(network, sky="T")
    changed = diagram.with_parameters(changes).blocks["net"]
    assert (changed.capacities["b"], changed.conduction["a", "b"](0.5), changed.surfaces["b"].emissivity) == (
        7,
        3.5,
        0.9,
    )
    for address, message in (
        ("net.capacities[c]", "no entry"),
        ("net.surfaces[b].emisivity", "'emissivity'"),
    ):
        with pytest.raises(XiloopError, match=message):
            diagram.with_parameters({address: 1})


def test_a_large_network_stays_sparse():
    """A fin of 3,000 nodes, against its closed form."""
    count = 3000
    chain = {(k, k + 1): 1e6 for k in range(count - 1)} | {("base", 0): 2e6}
    network = ThermalNetwork(
        dict.fromkeys(range(count), 1.0),
        chain,
        convection={(k, "air"): 1.0 for k in range(count)},
        boundaries={"base": 400, "air": 300},
    )
    diagram = holding(network)
    tracemalloc.start()
    tip = diagram.operating_point()[f"net.{count - 1}"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * count**2 / 4
    late = diagram.simulate([0, 30], signals=f"net.{count - 1}")[f"net.{count - 1}"][-1]
    assert (tip, late) == pytest.approx((300 + 100 / np.cosh(3),) * 2, rel=1e-7)


def test_tables_build_the_same_network():
    nodes = pd.DataFrame(
        {"Node": [1, 2, 3, "space"], "Capacity (J/K)": [*CAPACITIES, "boundary"], "T0": [273, 273, 273, 4]}
    )
    links = [
        {"from": 1, "to": 2, "G": 0.5},
        {"from": 2, "to": 1, "G": 0.066},
        {"from": 1, "to": 3, "G": 7.41},
        {"from": 2, "to": 3, "G": 0.01},
        {"from": 1, "to": "space", "radiation": 1.327e-7},
        {"from": 3, "to": "space", "radiation": 5.796e-7},
    ]
    run = holding(ThermalNetwork.from_tables(nodes, pd.DataFrame(links))).simulate([0, 43_200])
    assert run["net.2"][-1] == pytest.approx(253.177, abs=5e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"conduction": {("a", "b"): -1}}, r"conduction\[a, b\] must not be negative"),
        (
            {"conduction": {("a", "b"): OfTemperature([1, 2, 3, 4], [5, 0.1, 0.1, 5], cubic=True)}},
            "must not be negative",
        ),
        ({"conduction": {("a", "c"): 1}}, "names 'c', which is no node"),
        ({"conduction": {("a", "b"): 1, ("b", "a"): 1}}, "given twice"),
        ({"conduction": {("a", "a"): 1}}, "to itself"),
        ({"conduction": {("a", "b"): "G"}}, "does not define"),
        ({"conduction": {("a", "b"): np.sin}}, "Tabulate it"),
        ({"radiation": {("a", "sky"): 0.8}}, "Multiply an area by σ"),
        ({"capacities": {"a": -1, "b": 1}}, r"capacities\[a\]"),
        ({"initial": 0}, "initial is 0, but temperatures are in kelvin"),
        ({"initial": {"a": 300, "b": -20}}, r"initial\[b\]"),
        ({"initial": {"a": 300}}, "no temperature for node 'b'"),
        ({"boundaries": {"sky": -270}}, r"boundaries\[sky\]"),
        ({"boundaries": ["a"]}, "'a' names two things"),
        ({"loads": {"sky": 1}}, "a boundary"),
        ({"surfaces": {"a": Surface(1, 1.2, "sky")}}, r"surfaces\[a\].emissivity must not be above 1"),
        ({"surfaces": {"a": Surface(1, 0.2, "sky", solar=1360)}}, "needs an absorptance"),
        ({"convection": {("a", "b"): Convection(forced=1)}}, "must be in air="),
        ({"air": {"p": Air("q", 1), "q": Air("p", 1)}}, "circle"),
        ({"flows": [("a", "sky")]}, "no link joins them"),
    ],
)
def test_bad_networks_are_refused_by_name(changes, message):
    with pytest.raises(XiloopError, match=message):
        ThermalNetwork(**{"capacities": {"a": 1, "b": 1}, "boundaries": {"sky": 4}} | changes)


def test_what_only_a_solve_can_show_is_refused_by_name():
    def diagram(capacity=1, **others):
        links = {("a", "sky"): 1, ("b", "c"): 1, ("a", "b"): 0} | others.pop("links", {})
        return holding(
            ThermalNetwork({"a": 1, "b": capacity, "c": capacity}, links, boundaries=["sky"], **others),
            sky="T",
            a="Q",
            **dict.fromkeys(others.get("coefficients", ()), "G"),
        )

    joined = {"links": {("a", "b"): 1}}
    for solve, message in (
        (lambda: diagram().operating_point({"T": 4}), "nodes 'b', 'c' have no path to a boundary"),
        (lambda: diagram(0).simulate([0, 1], {"T": 4}), "node 'b' has no capacity, and no path"),
        (lambda: diagram().simulate([0, 1]), "boundary 'sky' is not above 0 K at t = 0"),
        (lambda: diagram().simulate([0, 9], {"T": [90, -90]}), "boundary 'sky' is not above 0 K at t = 4.5"),
        (lambda: diagram().simulate([0, 9], {"T": 4, "Q": -50}), "node 'a' is not above 0 K at t = 1.99"),
        (
            lambda: diagram(**joined).operating_point({"T": 4, "Q": -50}),
            "node 'a' is not above 0 K in the steady",
        ),
        (
            lambda: diagram(**joined).operating_point({"Q": 5}),
            "boundary 'sky' is not above 0 K in the steady",
        ),
        (
            lambda: diagram(links={("a", "b"): "G"}, coefficients={"G": None}).simulate(
                [0, 9], {"T": 4, "G": [1, -2]}
            ),
            "coefficient 'G' is negative at t = 3",
        ),
    ):
        with pytest.raises(XiloopError, match=message):
            solve()


@pytest.mark.parametrize("load", [0.0, 1e-12])
def test_a_cryogenic_steady_state_is_found_from_room_temperature(load):
    diagram = Diagram()
    diagram.add(
        "net",
        ThermalNetwork({"a": 10}, {}, {("a", "sink"): 1e-9}, boundaries={"sink": 0.1}, loads={"a": load}),
    )
    assert diagram.operating_point()["net.a"] == pytest.approx((0.1**4 + load / 1e-9) ** 0.25, rel=1e-8)
