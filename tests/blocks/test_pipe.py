"""The coolant pipe, alone and on a plate."""

import numpy as np
import pytest
from scipy import sparse, special
from scipy.sparse.linalg import spsolve

from xiloop.blocks import Integrator, ParameterError, Patch, Pipe, Plate, Sum, Xi, XiMean
from xiloop.diagrams import Diagram, DiagramError

from plants import PANEL, PIPE, panel
from references import MeshedPlate, march

CARRIED = PIPE["mass_flow"] * PIPE["specific_heat"]
FACES = ["x0", "x1", "y0", "y1", "z0", "z1"]


def alone(**changes):
    diagram = Diagram(inputs=["inlet", "contact"])
    diagram.add("pipe", Pipe(**(PIPE | changes)), "inlet", "contact")
    return diagram


def test_the_film_follows_the_reynolds_number():
    pipe = Pipe(**PIPE)
    assert (pipe.velocity, pipe.reynolds) == pytest.approx((1.93, 20865), rel=1e-3)
    dittus_boelter = 0.023 * 20865**0.8 * 8.193**0.4 * 0.1 / 0.008
    assert pipe.film_coefficient == pytest.approx(dittus_boelter, rel=0.1)
    films = [pipe.with_parameters({"mass_flow": m}).film_coefficient for m in np.linspace(0, 0.05, 501)]
    assert films[0] == films[70] == pytest.approx(3.66 * 0.1 / 0.008)
    assert 0 <= np.diff(films).min() <= np.diff(films).max() < 5


@pytest.mark.parametrize("shells", [1, 3])
def test_the_steady_outlet_is_that_of_an_exchanger(shells):
    point = alone(
        segments=40, film=900, wall_conductivity=20, wall_shells=shells, contact_resistance=0.01
    ).operating_point({"inlet": 10, "contact": 40})
    resistance = 0.01 + np.log(14 / 8) / (2 * np.pi * 20) + 1 / (900 * np.pi * 0.008)
    assert point["pipe.outlet"] == pytest.approx(40 - 30 * np.exp(-1.97 / resistance / CARRIED), rel=1e-6)
    assert point["pipe.heat"].sum() == pytest.approx(CARRIED * (point["pipe.outlet"] - 10), rel=1e-10)


def test_a_front_arrives_after_the_transport_time_and_the_pipe_starts_at_its_own_temperature():
    time = 2.97 / Pipe(**PIPE).velocity
    run = alone(initial=30, film=900, wall_density=1e12).simulate(
        [0, 0.999 * time, 1.0000001 * time], {"inlet": 10, "contact": 30}
    )
    resistance = np.log(14 / 8) / (4 * np.pi * 237.5) + 1 / (900 * np.pi * 0.008)
    front = 30 - 20 * np.exp(-1.97 / resistance / CARRIED)
    assert run["pipe.outlet"] == pytest.approx([30, 30, front], rel=1e-6)


def test_many_shells_give_the_bessel_solution_of_a_thick_wall():
    s, pipe = (
        0.2j,
        {"wall_conductivity": 0.4, "wall_shells": 40, "segments": 1, "film": 1e9, "mass_flow": 1e6},
    )
    k = np.sqrt(s * 2689 * 951 / 0.4)
    inner, outer, iv, kv = 0.004 * k, 0.007 * k, special.iv, special.kv
    slope = (iv(1, outer) * kv(0, inner) + kv(1, outer) * iv(0, inner)) / (
        iv(0, outer) * kv(0, inner) - kv(0, outer) * iv(0, inner)
    )
    exact = 2 * np.pi * 0.4 * 1.97 * outer * slope
    assert alone(**pipe).transfer("contact", "pipe.heat")(s) == pytest.approx(exact, rel=2e-3)


@pytest.mark.parametrize("flow", [PIPE["mass_flow"], 1e-3, 0])
def test_the_heat_taken_is_carried_off_or_stored(flow):
    diagram = alone(mass_flow=flow, touching=None, segments=3)
    diagram.add("total", Sum("+++"), "pipe.heat[0]", "pipe.heat[1]", "pipe.heat[2]")
    diagram.add("taken", Integrator(), "total")
    diagram.add("rise", Sum("+-"), "pipe.outlet", "inlet")
    diagram.add("carried", Integrator(flow * 1600), "rise")
    run = diagram.simulate([0, 3000], {"inlet": 10, "contact": 10})
    capacity = np.pi * 2.97 * (0.004**2 * 692 * 1600 + (0.007**2 - 0.004**2) * 2689 * 951)
    assert run["taken"][-1] - run["carried"][-1] == pytest.approx(10 * capacity, rel=1e-5)


@pytest.mark.parametrize("direction", ["z", "-z"])
def test_a_plate_with_a_pipe_matches_finite_elements(direction):
    pipe = PIPE | {"length": 0.5, "touching": (0.1, 0.3), "segments": 4, "mass_flow": 4e-4, "film": 600.0}
    films, heater = dict.fromkeys(FACES, 5.0), {"y": (0.1, 0.16), "z": (0.05, 0.1)}
    diagram = Diagram(inputs=["q", "air", "inlet"])
    diagram.add(
        "plate",
        Plate((0.04, 0.2, 0.2), 5, 1500, 1000, convection=5, sources={"q": Patch("x0", **heater)}),
        "q",
        "air",
    )
    diagram.add(
        "pipe", Pipe(**pipe, strip=Patch("x1", y=(0.04, 0.07)), direction=direction), "inlet", "plate"
    )
    diagram.add("T", Xi([(0, 0.13, 0.075), (0.022, 0.04, 0.2)]), "plate")

    grids = (
        [0, 0.008, 0.022, 0.034, 0.04],
        [0, 0.03, 0.04, 0.046, 0.064, 0.07, 0.085, 0.1, 0.11, 0.13, 0.15, 0.16, 0.2],
        [0, 0.035, 0.05, 0.06, 0.075, 0.09, 0.1, 0.115, 0.15, 0.2],
    )
    meshed = MeshedPlate(grids, (5, 5, 5), 1.5e6, films)
    strips = np.array([meshed.patch("x1", y=(0.04, 0.07), z=(z, z + 0.05)) for z in np.arange(4) * 0.05])
    strips = strips[:: -1 if direction == "-z" else 1]
    # Four wall nodes, then 1,000 upwind cells of coolant, of which the 201st to the 600th touch them.
    plate, cells, area = meshed.basis.N, 1000, np.pi * 0.004**2
    size, half = plate + 4 + cells, np.log(14 / 8) / (4 * np.pi * 237.5 * 0.05)
    links = sparse.lil_matrix((404, size))
    links[:4, :plate], links[:4, plate : plate + 4] = strips, -np.eye(4)
    links[4 + np.arange(400), plate + np.arange(400) // 100] = 1
    links[4 + np.arange(400), plate + 204 + np.arange(400)] = -1
    conductances = np.r_[[1 / half] * 4, [0.01 / (half + 1 / (600 * np.pi * 0.008 * 0.05))] * 400]
    advection = 0.64 * (sparse.eye(cells) - sparse.eye(cells, k=-1))
    stiffness = (
        sparse.block_diag([meshed.stiffness, np.zeros((4, 4)), advection])
        + links.T @ sparse.diags(conductances) @ links
    )
    wall = (np.pi * 0.007**2 - area) * 0.05 * 2689 * 951
    mass = sparse.block_diag(
        [meshed.mass, wall * np.eye(4), 692 * 1600 * area * 0.5 / cells * sparse.eye(cells)]
    )
    load = np.r_[20 * meshed.patch("x0", **heater), np.zeros(4), -5 * 0.64, np.zeros(cells - 1)]

    def readings(x):
        return [
            meshed.node((0, 0.13, 0.075)) @ x[:plate],
            meshed.node((0.022, 0.04, 0.2)) @ x[:plate],
            x[-1],
            *(links[:4] @ x / half),
        ]

    inputs = {"q": 20, "inlet": -5}
    run, point = diagram.simulate([0, 1500], inputs), diagram.operating_point(inputs)
    found = [*run["T"][-1], run["pipe.outlet"][-1], *run["pipe.heat"][-1]]
    assert found == pytest.approx(readings(march(mass, stiffness, load, 1500, 60)), rel=5e-3, abs=0.01)
    found = [*point["T"], point["pipe.outlet"], *point["pipe.heat"]]
    assert found == pytest.approx(
        readings(spsolve(stiffness.tocsc(), load, "MMD_AT_PLUS_A")), rel=5e-3, abs=0.01
    )


def test_a_plate_with_ten_pipes_is_stable_and_balances_its_heat():
    diagram = panel(10, initial=20)
    diagram.add("faces", XiMean(FACES), "plate")
    inputs = {"q": 40, "air": 20, "inlet": 10}
    point = diagram.operating_point(inputs)
    areas = np.prod(PANEL["size"]) / np.repeat(PANEL["size"], 2)
    carried = sum(CARRIED * (point[f"pipe{k}.outlet"] - 10) for k in range(10))
    assert carried + 0.7488 * areas @ (point["faces"] - 20) == pytest.approx(40, rel=1e-8)
    report = panel(10).stability()
    assert report.stable
    # Even the coarsest model settles, and at the rate of the exact slowest mode.
    run = diagram.simulate([0, 2e5, 2.4e5, 2e6], inputs, tolerance=1e-2)
    assert run["T"][-1] == pytest.approx(point["T"], abs=1e-3)
    left = run["faces"][1:3, 2] - point["faces"][2]
    assert np.log(left[1] / left[0]) / 4e4 == pytest.approx(report.poles[0].real, rel=0.02)


def test_standing_coolant_only_adds_capacity_to_an_insulated_plate():
    diagram = panel(1, convection=0, mass_flow=0)
    ramp = 1e-13j * diagram.transfer("q", "T")(1e-13j)
    pipe = np.pi * 1.97 * (0.004**2 * 692 * 1600 + (0.007**2 - 0.004**2) * 2689 * 951)
    assert 1 / ramp.real == pytest.approx(np.prod(PANEL["size"]) * 1440 * 1480 + pipe, rel=1e-6)
    assert diagram.stability().verdict == "marginal"
    assert diagram.with_parameters({"pipe0.mass_flow": 0.05}).stability().stable


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bore": 0}, "Pipe: bore must be positive"),
        ({"mass_flow": -1}, "mass_flow must not be negative"),
        ({"wall_density": None}, "wall_density must be a real number"),
        ({"segments": 0}, "segments must be a whole number"),
        ({"conductivity": None}, "give film="),
        ({"touching": (1, 3)}, "touching must be two distances"),
        ({"strip": Patch("x0"), "direction": "x"}, "direction cannot be 'x'"),
    ],
)
def test_bad_parameters_are_named(changes, message):
    with pytest.raises(ParameterError, match=message):
        Pipe(**(PIPE | changes))


@pytest.mark.parametrize(
    ("strip", "message"),
    [
        (None, "'plate' is a field. To lay it on a plate, give it strip="),
        (Patch("x0", y=(2.14, 2.16)), r"'pipe' \(Pipe\): in 'plate', .* lies off its face"),
        (Patch("x0", y=(1, 1.02), z=(0, 1)), "strip is 1 m long in z, but the pipe is in contact over 1.97"),
    ],
)
def test_a_pipe_that_does_not_fit_its_plate_is_named(strip, message):
    diagram = panel()
    diagram.add("pipe", Pipe(**PIPE, strip=strip), "inlet", "plate")
    with pytest.raises((ParameterError, DiagramError), match=message):
        diagram.simulate([0, 1])
