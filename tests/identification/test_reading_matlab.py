import io
import struct
import sys
import zlib

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat
from scipy.io.matlab import MatlabObject

from xiloop.blocks import XiloopWarning
from xiloop.identification import RecordError, read_record

T, U, Y = np.arange(20.0), np.arange(20.0) % 3, np.sqrt(np.arange(20.0))


def saved(variables, version="7"):
    """Return a MATLAB file, in which a dict is a struct and a list is a cell or struct array."""
    file = io.BytesIO()
    if version != "7.3":
        contents = {name: for_scipy(value) for name, value in variables.items()}
        savemat(file, contents, format="4" if version == "4" else "5", do_compression=version == "7")
        return file.getvalue()
    with h5py.File(file, "w", userblock_size=512) as root:
        for name, value in variables.items():
            write_hdf5(root, name, value)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + file.getvalue()[128:]


def for_scipy(value):
    if isinstance(value, dict):
        return {key: for_scipy(field) for key, field in value.items()}
    if isinstance(value, list) and isinstance(value[0], dict):
        return np.array([tuple(entry.values()) for entry in value], [(key, object) for key in value[0]])
    return np.array(value, dtype=object) if isinstance(value, list) else value


def write_hdf5(group, name, value):
    def references(items):
        store = group.file.require_group("#refs#")
        return np.array([[write_hdf5(store, str(len(store)), item).ref] for item in items], h5py.ref_dtype)

    if isinstance(value, dict):
        node, kind = group.create_group(name), "struct"
        for key, field in value.items():
            write_hdf5(node, key, field)
    elif isinstance(value, list) and isinstance(value[0], dict):
        node, kind = group.create_group(name), "struct"
        for key in value[0]:
            node[key] = references([entry[key] for entry in value])
    elif isinstance(value, list):
        node, kind = group.create_dataset(name, data=references(value)), "cell"
    elif isinstance(value, str):
        node, kind = group.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2")), "char"
    else:
        node, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        # The suffix is wrong on purpose.
        path = tmp_path / "test.dat"
        path.write_bytes(content if isinstance(content, bytes) else saved(content))
        return read_record(path, **options)

    return read


@pytest.mark.parametrize("version", ["4", "6", "7", "7.3"])
@pytest.mark.parametrize("seed", range(30))
def test_variables_read_the_same_however_they_were_saved(read, version, seed):
    rng = np.random.default_rng(seed)
    t = 0.5 * np.arange(rng.integers(12, 60))
    u, y = rng.integers(0, 100, t.size).astype(rng.choice(["u1", "i2", "f4", "f8"])), rng.normal(size=t.size)
    tv, uv, yv = (x[:, None] if rng.random() < 0.5 else x for x in (t, u, y))
    signals = [{"values": x[:, None], "dimensions": 1.0, "label": s} for x, s in ((u, "<u>"), (y, "y"))]
    stamps = [f"2024-03-17 10:00:{at:04.1f}" for at in t]
    forms = [
        ({"y": yv, "u": uv, "t": tv}, "u", "y"),
        ({"U": uv, "Time_ms": 1000 * tv, "Y": yv}, "u", "y"),
        ({"data": np.c_[t, u, y]}, 2, 3),
        ({"ans": np.c_[t, u, y].T}, 2, 3),
        ({"tout": tv, "yout": np.c_[u, y]}, "yout(1)", "yout(2)"),
        ({"log": {"time": tv, "oven": {"u": uv, "y": yv}}}, "u", "y"),
        ({"scope": {"time": tv, "signals": signals, "blockName": "model/Scope"}}, "u", "y"),
        ({s: {"time": tv, "signals": {"values": x}} for s, x in (("u", uv), ("y", yv))}, "u", "y"),
        ({"a": {"data": np.c_[y, t, u], "colheaders": ["y", "time", "u"]}}, "u", "y"),
        ({"when": stamps, "u": uv, "y": yv}, "u", "y"),
    ]
    variables, drive, response = forms[seed % (5 if version == "4" else len(forms))]
    settings = (
        {"gain": 2.0, "note": "oven 2", "pid": np.ones(3), "A": np.eye(2)} if rng.random() < 0.5 else {}
    )
    record = read(saved(settings | variables, version))
    assert_allclose(record.time, t, rtol=0, atol=1e-12)
    assert_array_equal(np.c_[record[drive], record[response]], np.c_[u, y])
    assert (len(record.columns), record.warnings) == (3, ())


def test_choosing_variables(read):
    runs = {"a": {"t": T, "y": U}, "b": {"t": 2 * T, "y": Y}}
    with pytest.raises(RecordError, match=r"'a\.t' and 'b\.t' are different.*variable="):
        read(runs)
    for wanted in ("b", "B", "b.t, b.y", ["b.t", "b.y"]):
        record = read(runs, variable=wanted)
        assert_array_equal(np.c_[record.time, record["y"]], np.c_[2 * T, Y])
    with pytest.raises(RecordError, match=r"no variable 'bb'\. Did you mean 'b'"):
        read(runs, variable="bb")
    assert_array_equal(read(runs, variable="a.y, b.y", period=1)["b.y"], Y)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"t": T, "y": np.where(T == 2, np.inf, Y)}, "'y' has no number at row 3"),
        ({"when": ["", "10:00:01", "10:00:02"], "y": Y[:3]}, "Left out row 1: no time"),
        ({"t": T, "y": Y, "u": U[1:]}, "Left out .* 19 rows in variable 'u'"),
    ],
)
def test_faults_are_reported(read, variables, message):
    with pytest.warns(XiloopWarning, match=message):
        assert len(read(variables).warnings) == 1


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"gain": 2.0}, "no vectors"),
        ({"a": np.c_[T, Y], "b": np.c_[T, Y][1:]}, "differ in length.*variable="),
        ({"t": T[1:], "u": U, "y": Y}, "19 rows in variable 't'"),
        ({"u": U, "y": U}, "period="),
        ({"t": np.r_[T, 3], "y": np.r_[Y, 0]}, "backward at row 21"),
        ({"t": 739_000 + T / 86400, "y": Y}, "in days.*time_unit="),
        ({"z": MatlabObject(np.zeros((1, 1), [("Ts", object)]), "iddata")}, r"iddata.*z\.SamplingInstants"),
        (saved({"t": T, "y": Y})[:-30], "damaged"),
        (saved({"t": T, "y": Y}, "7.3")[:900], "damaged"),
        (b"# Created by Octave 8\n# name: t\n0\n1\n", "save -v7"),
    ],
    ids=range(10),
)
def test_refusals(read, content, message):
    with pytest.raises(RecordError, match=f"test.dat: .*{message}"):
        read(content)


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize(
    ("value", "place", "byte", "message"),
    [
        (Y, 48, 0, "unknown type 0"),
        (Y, 48, 14, "unknown type 14"),
        (Y, 17, 8, "wrong parts"),
        ({"y": Y}, 35, 6, "larger than its parts"),
    ],
    ids=["no type", "a matrix for numbers", "no imaginary part", "a vast struct"],
)
def test_damage_that_would_crash_the_loader_is_refused(read, packed, value, place, byte, message):
    variable = bytearray(saved({"y": value}, "6")[128:])
    variable[place] = byte
    if packed:
        variable = struct.pack("<II", 15, len(zlib.compress(variable))) + zlib.compress(variable)
    with pytest.raises(RecordError, match=f"damaged.*{message}"):
        read(saved({}) + variable + saved({"t": T}, "6")[128:])


def test_complex_values_are_not_cut_to_their_real_part(read):
    with pytest.raises(RecordError, match=r"'y' holds .*1j"):
        read({"t": T, "y": Y + 1j})["y"]


def test_objects_are_refused_with_a_way_to_save_them(read):
    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    # An object is an array of class 17 that holds its name, "MCOS", its class and a matrix of handles.
    flags = element(6, struct.pack("<II", 17, 0))
    texts = b"".join(element(1, text) for text in (b"ts", b"MCOS", b"timeseries"))
    classic = saved({}, "6") + element(14, flags + texts + saved({"x": np.ones(6, "u4")}, "6")[128:])
    file = io.BytesIO(saved({"ts": np.ones(6)}, "7.3"))
    with h5py.File(file, "r+") as root:
        root["ts"].attrs["MATLAB_class"] = np.bytes_("timeseries")
    for content in (classic, file.getvalue()):
        with pytest.raises(RecordError, match=r"'ts' is a MATLAB timeseries.*t = ts\.Time"):
            read(content)


def test_sizes_are_checked_before_unpacking(read):
    packed = zlib.compress(struct.pack("<II", 14, 2_000_000_000))
    classic = saved({}) + struct.pack("<II", 15, len(packed)) + packed
    file = io.BytesIO(saved({}, "7.3"))
    with h5py.File(file, "r+") as root:
        root.create_dataset("y", (10**6, 10**6), float, compression="gzip")
    for content in (classic, file.getvalue()):
        with pytest.raises(RecordError, match="limit of 1 GB"):
            read(content)
    with pytest.raises(RecordError, match="limit of 10,000,000 rows"):
        read({"y": np.zeros(10_000_001, "u1")}, period=1)


def test_version_7_3_names_the_package_that_it_needs(read, monkeypatch):
    content = saved({"t": T, "y": Y}, "7.3")
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(RecordError, match=r"needs h5py.*-v7"):
        read(content)
