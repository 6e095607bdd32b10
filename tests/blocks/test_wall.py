"""The wall and its stress, against closed forms and finite volumes."""

import itertools
import math

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import eigh_tridiagonal
from scipy.optimize import brentq
from scipy.sparse.linalg import spsolve

from xiloop.blocks import PID, Constant, ParameterError, Sum, ThermalStress, Wall, Xi, XiDifference, XiMean
from xiloop.diagrams import Diagram, DiagramError

from plants import unit_wall
from references import talbot_step, wall_by_volumes

KINDS = ["temperature", "flux", "convection", "insulated"]
STEEL = {"thickness": 0.02, "conductivity": 45, "density": 7500, "specific_heat": 400}


@pytest.mark.parametrize("time", [1e-6, 1, 1e6])
def test_published_values_in_any_unit_of_time(time):
    transfer = unit_wall(time=time).transfer()
    steps = transfer.step(time * np.array([0.1, 0.5, 1, 2]))
    assert steps == pytest.approx([0.0506946, 0.6292226, 0.8920230, 0.9908430], abs=1e-7)
    assert transfer.margins().gain == pytest.approx(math.cosh(math.pi), rel=1e-10)
    assert transfer.poles(5) * time == pytest.approx(-((np.pi * (np.arange(5) + 0.5)) ** 2), rel=1e-12)


def test_the_response_is_exact_and_never_overflows():
    s = np.r_[0, 1j * np.geomspace(1e-9, 1e5, 30), -3 + 2j, 40]
    expected = np.cosh(0.7 * np.sqrt(s)) / np.cosh(np.sqrt(s))
    assert unit_wall(0.3).transfer()(s) == pytest.approx(expected, rel=1e-12, abs=0)
    assert unit_wall().transfer()([1e12j, 1e200j]).tolist() == [0, 0]
    assert unit_wall(0, left="flux").transfer()(1e18j) == pytest.approx(1 / np.sqrt(1e18j), rel=1e-12)


def test_a_flux_heated_wall_is_an_integrator_and_lags():
    transfer = unit_wall(0, left="flux").transfer()
    assert transfer.poles(4) == pytest.approx(-((np.pi * np.arange(4)) ** 2))
    s = 1j * np.geomspace(1e-12, 1e3, 40)
    assert transfer(s) == pytest.approx(1 / (np.sqrt(s) * np.tanh(np.sqrt(s))), rel=1e-13)
    assert transfer(1e-9j).real == pytest.approx(1 / 3, rel=1e-12)
    t = np.array([1e-4, 1e-2, 0.3, 5])
    exact = talbot_step(lambda s: 1 / (np.sqrt(s) * np.tanh(np.sqrt(s))), t)
    assert transfer.step(t) == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize("biot", [1e-9, 0.3, 1e5])
def test_convection_moves_the_poles_to_the_roots_of_the_biot_equation(biot):
    def equation(x):
        return x * math.sin(x) - biot * math.cos(x)

    roots = np.array([brentq(equation, n * np.pi, (n + 0.5) * np.pi, xtol=1e-20) for n in range(3)])
    found = unit_wall(left="convection", convection=biot).stability().poles[:3]
    assert found == pytest.approx(-(roots**2), rel=1e-10)


@pytest.mark.parametrize(("left", "right"), list(itertools.product(KINDS, KINDS))[:-1])
def test_layers_with_every_pair_of_faces_match_finite_volumes(left, right):
    rng = np.random.default_rng([KINDS.index(left), KINDS.index(right)])
    thickness, conductivity, capacity = 10 ** rng.uniform(-0.5, 0.5, (3, 3))
    films = [{"temperature": np.inf, "convection": 2.0}.get(kind, 0.0) for kind in (left, right)]
    film = 2.0 if "convection" in (left, right) else None
    ports = {side: side for side, kind in (("left", left), ("right", right)) if kind != "insulated"}
    columns = [("left", "right").index(side) for side in ports]
    centres, masses, matrix, inputs = wall_by_volumes(thickness, conductivity, capacity, films, 500)
    picked = [100, 499, 750, 1400]
    diagram = Diagram(inputs=list(ports))
    diagram.add(
        "wall", Wall(thickness, conductivity, capacity, 1, left=left, right=right, convection=film), **ports
    )
    diagram.add("T", Xi(centres[picked]), "wall")
    transfer = diagram.transfer(outputs="T")

    def meshed(s):
        solved = spsolve(matrix + s * sparse.diags(masses).tocsc(), inputs.astype(complex))
        return solved[picked][:, columns]

    for s in (0.02j, 0.3 + 1j):
        assert transfer(s) == pytest.approx(meshed(s), abs=2e-5 * abs(meshed(s)).max())
    expected = talbot_step(lambda s: np.array([meshed(point)[0, 0] for point in s]), [2.0], nodes=14)
    assert transfer.step(2.0)[0, 0] == pytest.approx(expected[0], rel=1e-4, abs=1e-7)
    bands = matrix.diagonal() / masses, matrix.diagonal(1) / np.sqrt(masses[1:] * masses[:-1])
    rates = eigh_tridiagonal(*bands, eigvals_only=True, select="i", select_range=(0, 7))
    assert diagram.stability().poles[:8] == pytest.approx(-rates, rel=2e-4, abs=1e-8)


def test_a_wall_starts_at_its_initial_temperature_and_stores_what_it_is_given():
    diagram = Diagram(inputs=["q"])
    diagram.add("wall", Wall([0.01, 0.03], 45, 7500, 400, left="flux", right="flux", initial=290), right="q")
    diagram.add("mean", XiMean(), "wall")
    t = np.linspace(0, 100, 11)
    assert diagram.simulate(t, {"q": 6e4})["mean"] == pytest.approx(290 + 6e4 * t / (3e6 * 0.04), rel=1e-9)
    assert diagram.simulate(t)["mean"] == pytest.approx(290, rel=1e-14)


def test_the_mean_of_a_flux_heated_wall_is_a_pure_integrator():
    diagram = unit_wall(left="flux")
    diagram.add("mean", XiMean(), "wall")
    transfer = diagram.transfer("u", "mean")
    assert transfer.poles().tolist() == [0]
    assert transfer.step([0.01, 3]) == pytest.approx([0.01, 3], rel=1e-9)


@pytest.mark.parametrize("film", [1e-4, 10])
def test_a_thin_metal_sheet_is_followed_over_ten_decades_of_time(film):
    diagram = Diagram(inputs=["q", "air"])
    diagram.add(
        "wall", Wall(1e-3, 400, 8900, 385, left="flux", right="convection", convection=film), "q", "air"
    )
    diagram.add("y", Xi(0), "wall")
    t = np.r_[0, np.logspace(-2, 8, 11)]
    lumped = -np.expm1(-t * film / 3426.5) / film
    assert diagram.simulate(t, {"q": 1})["y"] == pytest.approx(lumped, abs=1e-6 * lumped[-1] + 1e-3 / 400)


def test_a_regulator_that_starts_saturated_has_a_steady_state():
    loop = Diagram(inputs=["r", "air"])
    loop.add("u", PID(5000, 100, lower=0, upper=1e5), "r", "y")
    loop.add("wall", Wall(**STEEL, left="flux", right="convection", convection=100, initial=20), "u", "air")
    loop.add("y", Xi(0.02), "wall")
    assert loop.operating_point({"r": 200, "air": 20})["u"] == pytest.approx(18_000)


def test_riding_the_stress_limit_gives_the_published_temperatures():
    diagram = Diagram()
    diagram.add("wall", Wall(**STEEL, initial=290), left="u")
    diagram.add("T", Xi([0, 0.01, 0.02]), "wall")
    diagram.add("limit", Constant(164.103))
    diagram.add("u", Sum("++"), "T[2]", "limit")
    diagram.add("drop", XiDifference(0, 0.02), "wall")
    run = diagram.simulate([0, 2, 10])
    expected = [[457.327, 322.333, 293.224], [549.829, 426.752, 385.727]]
    assert run["T"][1:] == pytest.approx(np.array(expected), abs=1e-3)
    assert run["drop"] == pytest.approx(164.103)


def test_a_steady_ramp_gives_the_textbook_stresses():
    diagram = Diagram(inputs=["u"])
    diagram.add("wall", Wall(**STEEL, initial=290), left="u")
    diagram.add("stress", ThermalStress(195e9, 1e-5, poisson=0.3), "wall")
    diagram.add("faces", Xi([0, 0.02]), "stress")
    run = diagram.simulate([0, 300], {"u": [290, 590]})
    unit = 195e9 * 1e-5 / 0.7 * 0.02**2 / 15e-6
    assert run["faces"][-1] == pytest.approx([-unit / 3, unit / 6], rel=1e-5)
    assert run.field("stress").at(0.02, 300) == pytest.approx(unit / 6, rel=1e-5)


def test_bonded_layers_balance_their_forces():
    diagram = Diagram(inputs=["u"])
    diagram.add("wall", Wall([1, 3], [1, 2], 1, 1, initial=20), left="u")
    diagram.add("stress", ThermalStress([2e9, 1e9], [1e-5, 3e-5]), "wall")
    diagram.add("inside", Xi([0.5, 2]), "stress")
    diagram.add("force", XiMean(), "stress")
    strain = 100 * (2e9 * 1e-5 + 3 * 1e9 * 3e-5) / 5e9
    expected = [2e9 * (strain - 1e-3), 1e9 * (strain - 3e-3)]
    assert diagram.operating_point({"u": 120})["inside"] == pytest.approx(expected)
    assert diagram.simulate([0, 1], {"u": 120})["force"] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"thickness": 0}, "Wall: thickness must be positive"),
        ({"conductivity": [1, -2]}, r"conductivity\[1\] must be positive"),
        ({"density": math.nan}, "density must be finite"),
        ({"thickness": [1, 2], "density": [1, 2, 3]}, "thickness has 2.*density has 3"),
        ({"left": "temprature"}, "left cannot be.*'temperature'"),
        ({"right": "convection"}, "needs convection="),
        ({"convection": 5}, "neither left nor right"),
        ({"left": "convection", "convection": (1, 2)}, "one for each convective face"),
    ],
)
def test_bad_parameters_are_named(changes, message):
    with pytest.raises(ParameterError, match=message):
        Wall(**(STEEL | changes))


def test_only_a_flux_may_be_left_open_and_ports_keep_their_names():
    diagram = Diagram(inputs=["u"])
    with pytest.raises(DiagramError, match="port 'left' is open"):
        diagram.add("wall", Wall(**STEEL))
    diagram.add("wall", Wall(**STEEL, left="insulated", right="temperature"), right="u")
    with pytest.raises(DiagramError, match="no port 'right'"):
        diagram.with_parameters({"wall.left": "temperature", "wall.right": "insulated"})
