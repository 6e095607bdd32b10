import csv
import dataclasses
import json
import os
import re
from pathlib import Path
from types import MappingProxyType

import numpy as np
import pytest

from xiloop import blocks
from xiloop.blocks import PID, Block, Function, Gain, Lag, catalogue
from xiloop.diagrams import Diagram, DiagramError, balanced_model

from specimens import FOLDER, REGISTRY, SPECIMENS, run


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def holding(block, signal="u"):
    d = Diagram(["u"], ["y"])
    d.add("y", block, signal)
    return d


def reloaded(diagram, registry=None):
    diagram.save("d.json", registry=registry)
    return Diagram.load("d.json", registry=registry)


def assert_same_run(first, second):
    a, b = run(first), run(second)
    assert list(a) == list(b)
    for name in a:
        np.testing.assert_array_equal(a[name], b[name], err_msg=name)


def test_every_exported_block_and_value_is_in_a_fixture():
    saved = {
        name
        for path in FOLDER.glob("*.json")
        for name in re.findall(r'"type": "(\w+)"', path.read_text("utf-8"))
    }
    kinds = {name: getattr(blocks, name) for name in blocks.__all__ if name != "Block"}
    needed = {
        name
        for name, kind in kinds.items()
        if isinstance(kind, type) and (issubclass(kind, Block) or dataclasses.is_dataclass(kind))
    }
    assert needed - saved == set(), "Add a specimen, as tests/specimens.py describes."


@pytest.mark.parametrize("name", SPECIMENS)
def test_an_old_file_gives_its_old_results(name):
    found = run(Diagram.load(FOLDER / f"{name}.json", registry=REGISTRY))
    with (FOLDER / f"{name}.csv").open(encoding="utf-8-sig") as file:
        _, *columns = zip(*csv.reader(file, quoting=csv.QUOTE_NONNUMERIC), strict=True)
    for signal, *expected in columns:
        assert found[signal] == pytest.approx(expected, abs=1e-5 * max(map(abs, expected))), signal


@pytest.mark.parametrize("name", SPECIMENS)
def test_a_loaded_diagram_is_identical(name):
    original = SPECIMENS[name]()
    loaded = reloaded(original, REGISTRY)
    assert_same_run(original, loaded)
    assert (repr(loaded), loaded.outputs) == (repr(original), original.outputs)
    loaded.save("again.json", registry=REGISTRY)
    assert Path("again.json").read_bytes() == Path("d.json").read_bytes()


def test_foreign_and_reduced_models():
    import control
    from scipy import signal

    tank = control.nlsys(lambda t, x, u, _: u - x**3, lambda t, x, u, _: 2 * x, states=1, inputs=1, outputs=1)
    d = Diagram(["u"])
    d.add("matrix", control.tf([[[1]], [[2]]], [[[1, 1]], [[3, 1]]]), "u")
    d.add("sampled", control.ss(0.5, 1, 1, 0, dt=0.5), "u")
    d.add("roots", signal.ZerosPolesGain([], [-1 + 1j, -1 - 1j], 2), "u")
    d.add("reduced", balanced_model(blocks.ParallelLags([1, 0.1], [5, 1]), order=1), "u")
    d.add("tank", tank, "u")
    d = d.with_parameters({"tank.initial": [0.5]})
    assert_same_run(d, reloaded(d, {"tank": tank}))
    with pytest.raises(DiagramError, match="block 'tank', parameter 'derivative'"):
        d.save("d.json")


def test_a_default_filter_goes_on_following_the_gains():
    assert reloaded(holding(PID(2, 1, 4))).with_parameters({"y.kd": 8}).parameters["y.tf"] == 0.4


@dataclasses.dataclass(frozen=True)
class Coating:
    emissivity: float = 0.9


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Holder(Block):
    held: object


@dataclasses.dataclass
class Kelvin:
    degrees: float

    def __post_init__(self):
        self.degrees += 273.15


class Secretive(Gain):
    def __init__(self, k, extra=0):
        super().__init__(k)


OWN = {kind.__name__: kind for kind in (Holder, Coating, Kelvin, Secretive)}


@pytest.mark.parametrize(
    "value",
    [
        (None, True, 2**80, -0.0, 5e-324, 1 / 3, np.inf, -np.inf, np.nan, complex(-0.0, np.inf)),
        ["a", ("b", []), 'inf "[\\', "温度\n\udc80"],
        {"type": "Gain", "array": {("a", "b"): Coating(0.5), 3: 1.0, "c": 2}},
        (
            np.array([[1, np.inf]]),
            np.array([1j, 2]),
            np.array([2**60 + 1]),
            np.array([True]),
            np.zeros((0, 3)),
        ),
    ],
)
def test_values_come_back_as_they_were(value):
    assert repr(reloaded(holding(Holder(value)), OWN).parameters["y.held"]) == repr(value)


def test_a_newly_exported_block_saves_with_large_mappings(monkeypatch):
    for name, kind in OWN.items():
        monkeypatch.setattr(blocks, name, kind, raising=False)
    monkeypatch.setattr(blocks, "__all__", [*blocks.__all__, *OWN])
    links = {(f"n{k}", f"n{k + 1}"): k / 7 if k % 100 else Coating(k) for k in range(100_000)}
    assert reloaded(holding(Holder(MappingProxyType(links)))).parameters["y.held"] == links


def test_a_parameter_added_later_takes_its_listed_value_not_its_default(monkeypatch):
    holding(Lag(1, 2)).save("d.json")
    document = json.loads(Path("d.json").read_text())
    del document["blocks"][0]["parameters"]["initial"]
    Path("d.json").write_text(json.dumps(document))
    with pytest.raises(DiagramError, match="block 'y': 'initial' is missing"):
        Diagram.load("d.json")
    monkeypatch.setitem(catalogue.ADDED_LATER, "Lag", {"initial": 7})
    assert Diagram.load("d.json").parameters["y.initial"] == 7


def test_a_registered_name_cannot_shadow_a_built_in_one():
    d = holding(Gain(2))
    d.add("own", Holder(1), "u")
    assert [type(block) for block in reloaded(d, {"Gain": Holder}).blocks.values()] == [Gain, Holder]


def test_methods_and_whole_objects_can_be_registered():
    class Plain(Block):
        def double(self, u):
            return 2 * u

    plain = Plain()
    d = holding(Function(plain.double))
    d.add("plain", plain, "u")
    loaded = reloaded(d, {"double": plain.double, "plain": plain})
    assert (loaded.parameters["y.function"](2), loaded.blocks["plain"]) == (4, plain)
    with pytest.raises(DiagramError, match="block 'plain': Plain is no dataclass"):
        d.save("d.json", registry={"double": plain.double, "Plain": Plain})
    with pytest.raises(DiagramError, match=r"block 'y', parameter 'function'.*registry=\{'double'"):
        Diagram.load("d.json")


def nested(levels):
    d = holding(Gain([[2]]))
    for _ in range(levels):
        d = holding(d)
    return d


def test_the_stated_depth_of_subsystems_opens():
    assert run(reloaded(nested(35)))["y"][-1] == 2


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (holding(Function(np.tanh)), "block 'y', block 'y', parameter 'function'.*tanh.*registry"),
        (type("Mine", (Gain,), {})(2), "block 'y': the class Mine is not built in"),
        (Holder({1, 2}), "parameter 'held'.*set"),
        (Holder({1.5: 2}), "parameter 'held'.*a key"),
        (blocks.PadeDelay(1, 10**6), "block 'y'.*limit"),
        (Holder(Kelvin(20)), "block 'y' would load with other parameters"),
        (Secretive(1, 2), "block 'y': Secretive takes 'extra'"),
        (nested(400), "nested too deeply"),
    ],
    ids=["function", "subclass", "set", "key", "order", "changing", "hidden", "depth"],
)
def test_what_cannot_be_saved_is_named_and_the_old_file_stays(block, message):
    Path("d.json").write_text("old")
    with pytest.raises(DiagramError, match=message):
        holding(block).save("d.json", registry=OWN)
    assert (Path("d.json").read_text(), os.listdir()) == ("old", ["d.json"])
