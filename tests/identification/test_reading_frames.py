import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from xiloop.blocks import ParameterError, XiloopWarning
from xiloop.identification import Record, RecordError, read_record

START = pd.Timestamp("2024-03-30 23:59:30")
# Berlin's clocks go forward 30 s later.
SPRING = pd.Timestamp("2024-03-31 01:59:30", tz="Europe/Berlin")
CLOCKS = [
    ("Time", lambda span: span.total_seconds()),
    ("time [ms]", lambda span: pd.array(span // pd.Timedelta("1ms"), "Int64")),
    ("since", lambda span: span),
    ("when", lambda span: START + span),
    ("when", lambda span: (START + span).as_unit("ms")),
    ("when", lambda span: SPRING + span),
    ("when", lambda span: (START + span).to_period("ms")),
    ("Clock", lambda span: (START + span).time),
    ("Date", lambda span: (START + span).strftime("%d.%m.%Y %H:%M:%S.%f")),
]
STORES = [
    lambda x: x,
    lambda x: pd.array(x, "Float64"),
    lambda x: pd.Categorical(x),
    lambda x: x.astype(object),
    lambda x: pd.array([f"{value:.4f}" for value in x], "string"),
    lambda x: [f"{value:.4f}".replace(".", ",") if k % 2 else value for k, value in enumerate(x)],
]


@pytest.mark.parametrize("seed", range(90))
def test_a_frame_reads_the_same_whatever_its_types(seed):
    rng = np.random.default_rng(seed)
    t = np.r_[0, np.cumsum(rng.integers(8, 24, rng.integers(15, 40)))] / 4
    values = np.round(rng.normal(size=(2, t.size)) * 100, 3)
    name, clock = CLOCKS[seed % len(CLOCKS)]
    u, y = (STORES[rng.integers(len(STORES))](x) for x in values)
    frame = pd.DataFrame({"U (%)": u, name: clock(pd.to_timedelta(t, "s")), 7.5: y, "state": "heating"})
    frame = frame.set_index(name) if seed % 2 else frame.set_axis(rng.permutation(t.size))
    record = (read_record if rng.random() < 0.5 else Record.from_frame)(frame)
    assert_allclose(record.time, t, rtol=0, atol=1e-9)
    assert_array_equal([record["u"], record["7.5"]], values)
    assert record.warnings == ()


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (pd.DataFrame({"y": [5, 6, 7]}), {"period": 2}),
        (pd.DataFrame({"y": [5, 6, 7]}, index=[0.0, 2.0, 4.0]), {}),
        (pd.DataFrame({"y": [5, 6, 7]}, index=[0, 2000, 4000]), {"time": "index", "time_unit": "ms"}),
        (pd.DataFrame([[5, 0], [6, 2], [7, 4]]), {"time": "1"}),
        (pd.DataFrame({("y", "K"): [5, 6, 7], ("time", "ms"): [0, 2000, 4000]}), {}),
        (pd.DataFrame({"run": "a", "t": [0, 2, 4], "y": [5, 6, 7]}).set_index(["run", "t"]), {}),
        (
            pd.DataFrame(
                {
                    "y": [5, 6, 7],
                    "date": pd.to_datetime(["2024-01-02", "2024-01-03", "2024-01-03"]),
                    "time": ["23:59:58", "00:00:00", "00:00:02"],
                }
            ),
            {},
        ),
    ],
)
def test_other_layouts(frame, options):
    record = Record.from_frame(frame, **options)
    assert (record.time.tolist(), record[1].tolist()) == ([0, 2, 4], [5, 6, 7])


def test_missing_cells_are_reported_with_their_position():
    when = pd.to_datetime([None, 1, 2, 3], unit="s")
    with pytest.warns(XiloopWarning):
        record = read_record(pd.DataFrame({"when": when, "on": pd.array([True, True, None, False])}))
    assert record.warnings == ("Left out row 0: no time can be read.", "Column 'on' has no number at row 2.")
    assert_array_equal([record.time, record["on"]], [[0, 1, 2], [1, np.nan, 0]])


def test_mistakes_are_explained():
    frame = pd.DataFrame({"u": [1, 1], "y": [2, 2]})
    for mistake, message in (
        (lambda: Record(frame), "Record.from_frame"),
        (lambda: Record([0, 1], frame), "Record.from_frame"),
        (lambda: Record("step.csv"), "read_record"),
        (lambda: Record({"t": [0, 1]}), "dict of names and arrays"),
        (lambda: Record.from_frame(frame["u"]), "not a Series"),
        (lambda: read_record(np.eye(2)), r"Record\(time"),
        (lambda: read_record(frame[:0]), "empty"),
        (lambda: read_record(frame), "time=.*period="),
        (lambda: read_record(pd.DataFrame(np.eye(2)), time=1), "label as text, '1' or '0'"),
    ):
        with pytest.raises(RecordError, match=message):
            mistake()
    with pytest.raises(ParameterError, match="in seconds"):
        Record(pd.date_range(START, periods=2), {"y": [1, 2]})


def test_a_record_and_its_frames_share_nothing():
    given = pd.DataFrame({"time": [1000.0, 2000.0], "y": [1.0, 2.0], "note": "a"})
    record = read_record(given, time_unit="ms")
    frame = record.to_frame()
    assert frame.to_dict() == {"time": {1: 1000, 2: 2000}, "y": {1: 1, 2: 2}}
    assert Record.from_frame(frame).time.tolist() == [1, 2]
    given.iloc[0, 1] = frame.iloc[0, 1] = 9
    assert record["y"].tolist() == [1, 2]


def test_reading_text_imports_no_other_reader(tmp_path):
    (tmp_path / "a.csv").write_text("time,y\n0,1\n1,2\n")
    code = "import sys, xiloop.identification as i; i.read_record('a.csv'); print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, check=True)
    assert not {b"pandas", b"h5py", b"python_calamine"} & set(run.stdout.split())
