import csv
import sys

import numpy as np
import pytest

from xiloop.blocks import Delay, Gain, Lag, ParameterError, SampleHold, XiloopWarning
from xiloop.diagrams import Diagram
from xiloop.identification import Record, fit_process, read_record
from xiloop.tuning import Specification, quality

T = np.linspace(0, 40, 81)


def plant(name="θ, °C"):
    d = Diagram(["u"], [name])
    d.add("late", Delay(2), "u")
    d.add(name, Lag(3, 5), "late")
    d.add("v", Gain([[1], [-1e-7]]), name)
    return d


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("name", ["θ, °C", 'a;"b"c', "7", "T"])
def test_a_run_is_read_back_to_the_last_bit(tmp_path, name):
    run = plant(name).simulate(T, {"u": 1})
    run.to_csv(tmp_path / "run.csv")
    record, frame = read_record(tmp_path / "run.csv"), run.to_frame()
    assert record.columns == (frame.index.name, *frame) == ("seconds", "u", "late", name, "v[0]", "v[1]")
    assert record.time.tolist() == frame.index.tolist() == T.tolist()
    for signal in frame:
        assert record[signal].tolist() == frame[signal].tolist() == run[signal].tolist()


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\t1"])
def test_a_name_never_becomes_a_formula(tmp_path, name):
    run = plant(name).simulate(T, {"u": -1})
    run.to_csv(tmp_path / "run.csv", name, "u")
    quality(run, {name: -3}).to_csv(tmp_path / "quality.csv")
    assert rows(tmp_path / "run.csv")[:2] == [["seconds", f"'{name}", "u"], ["0.0", "0.0", "-1.0"]]
    assert rows(tmp_path / "quality.csv")[1][0] == f"'{name}"
    assert list(run.to_frame(name)) == [name]


def test_a_frequency_response_keeps_its_phase_between_sparse_frequencies():
    omega = np.array([0.1, 10, 50])
    frame = plant().transfer().to_frame(omega)
    exact = 3 * np.exp(-2j * omega) / (5j * omega + 1)
    assert frame["phase_deg"].tolist() == pytest.approx(np.degrees(-2 * omega - np.arctan(5 * omega)))
    assert (frame["real"] + 1j * frame["imaginary"]).tolist() == pytest.approx(exact)
    assert frame["gain_db"].tolist() == pytest.approx(20 * np.log10(abs(exact)))
    several = plant().transfer(["u", "late"], "v").to_frame(omega)
    assert several["gain[v[1], u]"].tolist() == pytest.approx(1e-7 * abs(exact), rel=1e-9)


def test_frequencies_beyond_the_sampling_are_doubted():
    d = plant()
    d.add("held", SampleHold(2), "u")
    with pytest.warns(XiloopWarning, match="above 1.571 rad/s"):
        d.transfer("u", "held").to_frame([1, 2])


def test_a_fit_gives_its_curves_and_its_estimates():
    y = plant("y").simulate(T, {"u": 1})["y"] + 0.01 * np.random.default_rng(0).normal(size=T.size)
    record = Record(T, {"u": np.ones(T.size), "y": y})
    fit = fit_process([record, record], input="u", output="y", input_before=0)
    curves, estimates = fit.to_frame(), fit.to_frame("parameters")
    assert list(curves) == ["record", "output", "measured", "fitted", "residual", "u"]
    assert curves[curves["record"] == 1]["fitted"].tolist() == fit.curves[1].fitted.tolist()
    assert estimates.loc["delay"].tolist() == [fit.parameters["delay"], *fit.intervals["delay"]]
    with pytest.raises(ParameterError, match="'curves' or 'parameters'"):
        fit.to_frame("other")


def test_quality_has_a_row_for_each_signal_and_csv_needs_no_pandas(tmp_path, monkeypatch):
    found = quality(plant("y").simulate(T, {"u": 1}), {"y": 3}, Specification(ranges={"u": (0, 2)}))
    assert found.to_frame().loc["y", "iae"] == found.figures["y"].iae
    monkeypatch.setitem(sys.modules, "pandas", None)
    found.to_csv(tmp_path / "quality.csv")
    assert rows(tmp_path / "quality.csv")[2] == ["u", *[""] * 8, "1.0", "1.0"]
    with pytest.raises(ImportError, match="pip install pandas"):
        found.to_frame()
