import csv
import io
from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from xiloop.blocks import ParameterError, XiloopWarning
from xiloop.identification import Record, RecordError, read_record
from xiloop.identification.files import limits

START = datetime(2024, 3, 17, 23, 59, 30)
CLOCKS = [
    ("Time (s)", lambda t: f"{t:.1f}"),
    ("time_ms", lambda t: f"{1000 * t:.0f}"),
    ("TIME [min]", lambda t: f"{t / 60:.10f}"),
    ("Clock", lambda t: f"{START + timedelta(seconds=t):%H:%M:%S}"),
    ("Timestamp", lambda t: (START + timedelta(seconds=t)).isoformat()),
    ("Date", lambda t: f"{START + timedelta(seconds=t):%d/%m/%Y %H:%M:%S}"),
]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "test.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_record(path, **options)

    return read


@pytest.mark.parametrize("seed", range(120))
def test_a_table_reads_the_same_however_it_was_saved(read, seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    t = np.r_[0.0, np.cumsum(rng.integers(2, 6, rng.integers(8, 60)))]
    values = np.round(rng.normal(size=(len(t), 2)) * 10.0 ** rng.integers(0, 5, 2), 2)
    separator, (clock, stamp) = pick(",", ";", "\t"), pick(*CLOCKS)
    mark = "." if separator == "," else pick(".", ",")
    encoding, name = pick(
        *((code, "Température °C") for code in ("utf-8", "utf-8-sig", "utf-16", "cp1252")),
        ("cp1251", "Температура"),
    )
    rows = [[clock, "Heater 1 (%)", name]]
    rows += [[stamp(time), f"{u:.2f}", f"{y:.2f}"] for time, (u, y) in zip(t, values, strict=True)]
    rows = [[cell.replace(".", mark) for cell in row] + [""] * (seed % 5 == 0) for row in rows]
    text, ending = io.StringIO(), pick("\n", "\r\n")
    quoting = pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=ending).writerows(rows)
    title = pick("", "# run 7, oven 2\n", "Oven test\nOperator: night shift\n\n")
    record = read((title + text.getvalue() + pick("", "\n\n", "End of record\n")).encode(encoding))
    assert_allclose(record.time, t, atol=1e-7)
    assert_array_equal(np.c_[record["heater 1"], record[name]], values)
    assert record.warnings == ()


@pytest.mark.parametrize("seed", range(80))
def test_a_bare_table_reads_the_same_however_it_was_spaced(read, seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    t = 0.25 * np.arange(rng.integers(8, 60))
    values = np.round(rng.normal(size=(len(t), 2)) * 10.0 ** rng.integers(0, 5, 2), 2)
    separator, style, timed = pick(" ", "    ", "\t", ", ", ";"), pick(".2f", "12.2f", ".8e"), pick(0, 1)
    mark = "." if "," in separator else pick(".", ",")
    names, units = ["time", "U", "y"][1 - timed :], ["[s]", "[%]", "[K]"][1 - timed :]
    rows = pick([], [names], [names, units])
    rows += [[f"{x:{style}}".replace(".", mark) for x in row[1 - timed :]] for row in np.c_[t, values]]
    lines = [separator.join(row) for row in rows]
    lines.insert(rng.integers(len(lines)), pick("# door opened", "% 3 of 4", "// note"))
    lines += pick([], ["-----"], ["", separator.join(["Mean", *rows[-1][1:]])], [f"{len(t)} rows"])
    content = pick("\n", "\r\n", "\r").join(lines).encode(pick("ascii", "utf-16-le", "utf-16-be", "utf-32"))
    record = read(content, period=None if timed else 0.25)
    assert_array_equal(np.c_[record.time, record[timed + 1], record[timed + 2]], np.c_[t, values])
    assert record.warnings == ()


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("0 1 5\n2 1 6\n4 1 7\n", {}),
        ("Time   Heater 1   T\n 0   1   5\n 2   1   6\n 4   1   7\n", {}),
        ("time,u,y\nms,%,degC\n0,1,5\n2000,1,6\n4000,1,7\n", {}),
        ("time,u,y\nms,1,K\n0,1,5\n2000,1,6\n4000,1,7\n", {}),
        ("time,u,y\n０．０,1,5\n2,1,6\n4,1,7\n", {}),
        ("time,u,y\n0,1,5\n2000,1,6\n4000,1,7\n", {"time_unit": "ms"}),
        ("a,u,y\n9,1,5\n3,1,6\n7,1,7\n", {"period": 2}),
        ("u,when,y\n1,0,5\n1,2,6\n1,4,7\n", {"time": "when"}),
        ("time,u,y\n00:00,1,5\n00:02,1,6\n00:04,1,7\n", {"time_unit": "s"}),
    ],
)
def test_other_layouts(read, text, options):
    record = read(text, **options)
    assert (record.time.tolist(), record[3].tolist()) == ([0, 2, 4], [5, 6, 7])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,y\n0,1\n1,\n2,3\n3,4\n", "'y' has no number at line 3"),
        ("time,y\n0,1\n1,2\n2,oops\n3,4\n", "line 4 .*'oops'"),
        ("time,y\n0,1\n1,2\n1,3\n2,4\n", "repeats at line 4"),
        ("time,y\n0,1\n1,2\n2,3,9\n3,4\n4,5\n", "Left out line 4"),
        ("time,y\n0,1\n1,2\n2,3\n3x,4\n", "Left out line 5 .*'3x,4'"),
        ("time,u,y\n0,1,1\n1,1,2\n2,1,3\noops,1,4\nEnd\n", "Left out line 5 "),
        ("time,u,y\n0,1,1\n1,1,2\n2,1,3\n3,,oops\n", "Left out line 5 "),
        ("time,y\n0,1\n1,2\n2,3\nNaN,NaN\n", "Left out line 5 "),
        ("time,u,y\noops,bad,1\n1,1,2\n2,1,3\n3,1,4\n", "Left out line 2 "),
        ("time\ty\n0.0\tabout 1\n1.0\t2.25\n2.0\t3.25\n3.0\t4.25\n", "'y' has no number at line 2"),
        ("time,y\noops,1\n1,2\n2,3\n3,4\n", "Left out line 2 "),
        ("time,y\n0,1\n1,2\n2,3\n3,4\n90,5\n91,6\n", "gap of 87 s before line 6"),
    ],
)
def test_faults_are_reported_with_their_line(read, text, message):
    with pytest.warns(XiloopWarning, match=message):
        assert len(read(text).warnings) == 1


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("time,y\n", "no rows of numbers"),
        (b"PK\x03\x04rest", "workbook"),
        (bytes(range(256)), "binary"),
        ("time,y\n0,1\n2,2\n1,3\n3,4\n", "backward at line 4"),
        ("u,y\n5,1\n5,2\n5,3\n", "time=.*period="),
        ("time,y\n10:00,1\n10:01,2\n10:02,3\n", "time_unit="),
        ("time\ty\n0\t1,234\n1\t2,345\n2\t3,456\n", "Line 2.*decimal="),
        ("date,y\n01/02/2024,1\n01/03/2024,2\n01/04/2024,3\n", "date_order="),
    ],
)
def test_unreadable_and_ambiguous_files_are_refused(read, content, message):
    with pytest.raises(RecordError, match=f"test.csv: .*{message}"):
        read(content)


def test_a_unit_given_twice_is_named_once(read):
    assert read("time,y (K)\ns,K\n0,1\n1,2\n").columns == ("time (s)", "y (K)")


def test_missing_and_oversized_files_are_refused(tmp_path):
    with pytest.raises(RecordError, match="Cannot open"):
        read_record(tmp_path / "absent.csv")
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(RecordError, match="limit of 500 MB"):
        read_record(tmp_path / "huge.csv")


def test_columns_are_found_by_name_or_number():
    record = Record([0, 1], {"Heater (%)": [1, 2], "T (K)": [3, 4], "T (C)": [5, 6]})
    assert record["heater"][0] == record[1][0] == record["1"][0] == 1
    for wanted, message in (("heatr", "Did you mean 'Heater"), ("T", "columns 2 and 3"), (0, "1 to 3")):
        with pytest.raises(RecordError, match=message):
            record[wanted]


def test_a_span_keeps_its_times_and_only_its_own_faults(read):
    with pytest.warns(XiloopWarning):
        record = read("time,y,note\n0,1,a\n1,,a\n2,3,a\n3,4,a\n90,5,a\n91,6,a\n92,7,a\n")
    early, late = record.between(1, 3), record.between(start=1.5)
    assert_array_equal([early.time, early["y"]], [[1, 2, 3], [np.nan, 3, 4]])
    assert (early.warnings, early._gap_warnings) == (("Column 'y' has no value at line 3.",), ())
    assert late.warnings == late._gap_warnings == record._gap_warnings != ()
    assert (late.columns, late.source) == (record.columns, "test.csv")
    with pytest.raises(RecordError, match="runs from 0 to 92 s"):
        record.between(10, 20)
    with pytest.raises(ParameterError, match="after end"):
        record.between(3, 1)


def test_a_measured_logger_file(measured):
    with pytest.warns(XiloopWarning, match="gap of 842 s"):
        record = read_record(measured / "stage_logger_title_rows.csv")
    # The file's own title rows state these.
    assert (record.time.size, record.time[-1], record["T1"].max()) == (1540, 3918, 37.6)
