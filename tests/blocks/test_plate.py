"""The plate, against tabulated values, a Fourier series, finite elements and conservation laws."""

import numpy as np
import pytest
from scipy.optimize.elementwise import find_root
from scipy.sparse.linalg import spsolve

from xiloop.blocks import ParameterError, Patch, Plate, Wall, Xi, XiLine, XiMean
from xiloop.diagrams import AnalysisError, Diagram, DiagramError

from plants import HEATER, PANEL, panel
from references import MeshedPlate, march

FACES = ["x0", "x1", "y0", "y1", "z0", "z1"]
TABLE = [
    (Xi((0, 1.075, 0.985)), [1.54255, 2.88732, 3.62108, 3.84798, 4.20624]),
    (Xi((0.075, 1.075, 0.985)), [0, 0.07250, 0.53066, 0.75969, 1.12233]),
    (Xi((0.15, 1.075, 0.985)), [0, 0.00091, 0.26047, 0.48610, 0.84436]),
    (Xi((0, 1.4, 1.3)), [0, 0, 0.00039, 0.01850, 0.22408]),
    (XiMean("heater"), [1.2901, 2.3769, 3.0582, 3.2823, 3.6395]),
]


def random_patch(rng, size):
    face = rng.choice(FACES)
    spans = {axis: np.sort(rng.uniform(0, length, 2)) for axis, length in zip("xyz", size, strict=True)}
    return Patch(str(face), **{axis: span for axis, span in spans.items() if axis != face[0]})


@pytest.mark.parametrize(("sensor", "row"), TABLE)
def test_the_tabulated_step_responses(sensor, row):
    diagram = panel()
    diagram.add("y", sensor, "plate")
    found = [
        *diagram.simulate([0, 100, 1000, 1e4, 3e4], {"q": 1})["y"][1:],
        diagram.transfer("q", "y")(0).real,
    ]
    # The tabulated mean is 0.0011 low throughout, as the next test shows.
    assert found == pytest.approx(row, abs=3e-5 if isinstance(sensor, Xi) else 1.2e-3)


def test_the_steady_mean_over_the_heater_matches_a_fourier_series():
    h, count = 0.7488 / 2.3, 3000

    def modes(length, low, high):
        n = np.arange(count)
        bracket = (n * np.pi + 1e-9) / length, (n + 1) * np.pi / length
        k = find_root(lambda k, n: k * length - 2 * np.arctan(h / k) - n * np.pi, bracket, args=(n,)).x
        mean = np.diff([np.sin(k * x - np.arctan(h / k)) for x in (low, high)], axis=0)[0] / (
            k * (high - low)
        )
        return k, mean**2 / (length / 2 + h / (k**2 + h**2))

    (ky, along_y), (kz, along_z) = modes(2.15, *HEATER.y), modes(1.97, *HEATER.z)
    k = np.hypot.outer(ky, kz)
    tanh = np.tanh(0.15 * k)
    series = along_y @ ((k + h * tanh) / (2.3 * ((k**2 + h**2) * tanh + 2 * h * k))) @ along_z
    diagram = panel()
    diagram.add("y", XiMean(HEATER), "plate")
    # Every term is positive, so the series is a lower bound.
    assert 3.6403 < series < diagram.transfer("q", "y")(0).real < series + 2e-4


def test_an_anisotropic_plate_matches_finite_elements():
    films = {"x0": 8.0, "x1": 30.0, "y1": 200.0, "z0": 15.0}
    sources = {
        "top": Patch("x0", y=(0.1, 0.16), z=(0.04, 0.1)),
        "edge": Patch("y0", x=(0.02, 0.04), z=(0.1, 0.2)),
    }
    points = [(0, 0.13, 0.07), (0.04, 0.13, 0.07), (0.04, 0, 0.15), (0.04, 0.3, 0), (0.02, 0.1, 0.1)]
    diagram = Diagram(inputs=["top", "edge", "air"])
    plate = Plate((0.04, 0.3, 0.2), (2, 9, 5), 1500, 1000, convection=films, sources=sources)
    diagram.add("plate", plate, top="top", edge="edge", ambient="air")
    diagram.add("points", Xi(points), "plate")
    diagram.add("means", XiMean(["top", "edge", "x1"]), "plate")
    transfer = diagram.transfer(["top", "edge"], ["points", "means"])

    grids = (
        [0, 0.002, 0.008, 0.02, 0.028, 0.04],
        [0, 0.01, 0.04, 0.075, 0.094, 0.1, 0.106, 0.12, 0.14, 0.154, 0.16, 0.166, 0.185, 0.23, 0.3],
        [0, 0.02, 0.035, 0.04, 0.045, 0.06, 0.08, 0.095, 0.1, 0.105, 0.12, 0.15, 0.2],
    )
    meshed = MeshedPlate(grids, (2, 9, 5), 1.5e6, films)
    loads = np.array(
        [meshed.patch("x0", y=(0.1, 0.16), z=(0.04, 0.1)), meshed.patch("y0", x=(0.02, 0.04), z=(0.1, 0.2))]
    )
    rows = np.array([*map(meshed.node, points), *loads, meshed.patch("x1")])
    for s in (0, 1e-3j):
        expected = rows @ spsolve((meshed.stiffness + s * meshed.mass).tocsc(), loads.T, "MMD_AT_PLUS_A")
        assert transfer(s) == pytest.approx(expected, rel=2e-3, abs=2e-4)
    expected = rows @ march(meshed.mass, meshed.stiffness, loads[0] + loads[1], 600, 40)
    assert transfer.step(600).sum(axis=1) == pytest.approx(expected, rel=3e-3, abs=2e-4)


@pytest.mark.parametrize("films", [(0, 0), (1e-7, 0), (3, 700), (1e7, 20)])
def test_a_plate_heated_all_over_one_face_is_a_wall(films):
    diagram = Diagram(inputs=["q", "air"])
    sources, convection = {"q": Patch("y0")}, dict(zip(("y0", "y1"), films, strict=True))
    diagram.add(
        "plate", Plate((0.5, 0.1, 2), 4, 900, 800, convection=convection, sources=sources), "q", "air"
    )
    diagram.add("T", XiLine((0.1, 0, 2), (0.5, 0.1, 0.3), 3), "plate")
    s = 1j * np.geomspace(1e-7, 1e3, 11)[:, None]
    k, (near, far) = np.sqrt(s * 900 * 800 / 4), np.array(films) / 4
    z, mirror = np.array([0, 0.05, 0.1]), (k - far) / (k + far)
    exact = (np.exp(-k * z) + mirror * np.exp(-k * (0.2 - z))) / (
        4 * (k + near - (k - near) * mirror * np.exp(-0.2 * k))
    )
    found = diagram.transfer("q", "T")(s[:, 0])[..., 0]
    assert (abs(found - exact) <= 1e-9 * abs(exact[:, :1])).all()


def test_a_plate_cools_as_the_product_of_three_walls():
    diagram = Diagram(inputs=["air"])
    size, point = (0.1, 0.2, 0.4), (0.0, 0.15, 0.39)
    diagram.add("plate", Plate(size, 2, 1000, 900, convection=25, initial=80), ambient="air")
    diagram.add("T", Xi(point), "plate")
    for axis, length, depth in zip("xyz", size, point, strict=True):
        wall = Wall(length, 2, 1000, 900, left="convection", right="convection", convection=25, initial=80)
        diagram.add(f"wall {axis}", wall, "air", "air")
        diagram.add(axis, Xi(depth), f"wall {axis}")
    run = diagram.simulate(np.r_[0, np.geomspace(1, 1e4, 9)], {"air": 20})
    assert run["T"] == pytest.approx(20 + 60 * np.prod([(run[k] - 20) / 60 for k in "xyz"], axis=0), abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_random_plates_are_reciprocal_and_balance_their_energy(seed):
    rng = np.random.default_rng(seed)
    size, films = 10 ** rng.uniform(-2, 0.3, 3), 10 ** rng.uniform(-1, 2, 6) * (seed > 0)
    sources = {name: random_patch(rng, size) for name in "abc"}
    convection = dict(zip(FACES, films, strict=True))
    diagram = Diagram(inputs=["a", "b", "c", "air"])
    diagram.add(
        "plate",
        Plate(size, 10 ** rng.uniform(-1, 2, 3), 2000, 900, convection=convection, sources=sources),
        *diagram.inputs,
    )
    diagram.add("patches", XiMean(list(sources)), "plate")
    diagram.add("faces", XiMean(FACES), "plate")
    diagram.add("mean", XiMean(), "plate")
    transfer = diagram.transfer(list(sources), ["patches", "faces", "mean"])
    s = 1j * np.geomspace(1e-7, 1e-2, 6)
    for value in (transfer(s), transfer.to_control()(s).transpose(2, 0, 1)):
        assert value[:, :3] == pytest.approx(value[:, :3].transpose(0, 2, 1), rel=1e-7, abs=1e-10)
    value = transfer(s)
    lost = (films * size.prod() / np.repeat(size, 2)) @ value[:, 3:9]
    assert lost + 1.8e6 * size.prod() * s[:, None] * value[:, 9] == pytest.approx(1, abs=1e-7)


def test_two_halves_of_a_patch_act_as_the_whole_even_on_their_edges():
    cuts = {"whole": (1.0, 1.2), "low": (1.0, 1.1), "high": (1.1, 1.2)}
    sources = {name: Patch("x1", y=ends, z=(0, 0.3)) for name, ends in cuts.items()}
    diagram = Diagram(inputs=[*sources, "air"])
    diagram.add("plate", Plate(**PANEL, convection=50, sources=sources), *diagram.inputs)
    diagram.add("T", Xi([(0.15, 1.1, 0), (0.15, 1.1, 0.3), (0.15, 1.2, 0.1)]), "plate")
    whole, low, high = diagram.transfer(list(sources), "T")([0, 1e-2j, 1e3j]).T
    assert whole == pytest.approx((low + high) / 2, rel=1e-9)
    # At first the surface heats as a half-space: half as much on an edge that has material beyond it.
    half_space = 1 / (0.06 * np.sqrt(2.3 * 1440 * 1480 * 1e3j))
    assert whole[:, 2] == pytest.approx(half_space * np.array([1, 0.5, 0.5]), rel=2e-3)


def test_many_patches_act_as_each_does_alone():
    rng = np.random.default_rng(5)
    sources = {f"q{k}": random_patch(rng, PANEL["size"]) for k in range(32)}
    diagram = Diagram(inputs=[*sources, "air"])
    diagram.add("plate", Plate(**PANEL, convection=0.7488, sources=sources), *diagram.inputs)
    diagram.add("T", XiLine((0, 0, 0), PANEL["size"], 11), "plate")
    t = [0, 1e3, 3e4]
    together = diagram.simulate(t, dict.fromkeys(sources, 1.0))
    parts = [diagram.simulate(t, dict.fromkeys(list(sources)[k::4], 1.0))["T"] for k in range(4)]
    assert together["T"] == pytest.approx(sum(parts), abs=1e-6)
    assert 0 < together.approximation_error <= 1e-8


def test_far_into_the_left_half_plane_the_response_is_refused_rather_than_wrong():
    with pytest.raises(AnalysisError, match=r"'plate' cannot be computed at s = -0\.01"):
        panel().transfer("q", "T")(-0.01)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"size": (1, 2)}, "size must be three lengths"),
        ({"size": (1, 0, 2)}, r"Plate: size\[1\] must be positive"),
        ({"specific_heat": -1}, "specific_heat must be positive"),
        ({"conductivity": (1, 2)}, "one for each of x, y and z"),
        ({"convection": -1}, "convection must not be negative"),
        ({"convection": {"top": 1}}, "no face 'top'"),
        ({"sources": {"lamp": Patch("x1", y=(2, 2.2))}}, "source 'lamp' lies off its face 'x1'"),
        ({"sources": {"ambient": HEATER}}, "cannot be called 'ambient'"),
        ({"sources": {"lamp": (0, 1)}}, "source 'lamp' must be a Patch"),
    ],
)
def test_bad_parameters_are_named(changes, message):
    with pytest.raises(ParameterError, match=message):
        Plate(**(PANEL | changes))


@pytest.mark.parametrize(
    ("face", "spans", "message"),
    [
        ("top", {}, "no face 'top'"),
        ("x0", {"x": (0, 1)}, "fixes x"),
        ("x0", {"y": (1, 1)}, "y must be two ends"),
    ],
)
def test_bad_patches_are_named(face, spans, message):
    with pytest.raises(ParameterError, match=message):
        Patch(face, **spans)


def test_sources_may_be_left_open_but_not_the_surroundings():
    diagram = Diagram(inputs=["air"])
    plate = Plate(**PANEL, convection=1, initial=5, sources={"heater": HEATER})
    with pytest.raises(DiagramError, match="port 'ambient' is open"):
        diagram.add("plate", plate)
    diagram.add("plate", plate, ambient="air")
    assert diagram.simulate([0, 1e4], {"air": 5}).field("plate").mean("heater") == pytest.approx(5)
