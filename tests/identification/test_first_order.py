import numpy as np
import pytest
from numpy.testing import assert_allclose

from xiloop.blocks import TimeSeries, XiloopError, XiloopWarning
from xiloop.identification import Record, fit_process, read_record

T = np.arange(300.0)
STEP = 1.0 * (T >= 10)


def by_superposition(t, u, gain, time_constant, delay, before=None):
    changes = np.diff(u, prepend=u[0] if before is None else before)
    return -gain * np.expm1(-np.maximum(t[:, None] - t - delay, 0) / time_constant) @ changes


def fitted(t, u, y, **options):
    return fit_process(Record(t, {"u": u, "y": y}), input="u", output="y", **options)


@pytest.mark.parametrize(
    ("file", "columns", "before", "expected"),
    [
        ("tclab_nd_step.csv", ("Q1", "T1"), 0, (0.77152, 151.61, 15.715, 0.17213)),
        ("tclab_nd_step.csv", ("Q1", "T2"), 0, (0.25321, 288.76, 76.35, 0.1851)),
        ("kiln_step.tsv", ("control_ms", "kiln_C"), None, (0.71443, 5113.7, 86.353, 0.79842)),
        ("tclab_apm_mimo.txt", ("Heater 1", "Temperature 1"), None, (0.61186, 210.15, 8.4425, 0.49015)),
    ],
)
def test_measured_records(measured, file, columns, before, expected):
    fit = fit_process(read_record(measured / file), input=columns[0], output=columns[1], input_before=before)
    assert (*fit.parameters.values(), fit.rms) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("seed", range(24))
def test_random_plants_are_recovered_from_uneven_samples(seed):
    rng = np.random.default_rng(seed)
    unit, gain = 10 ** rng.uniform(-4, 4), rng.choice([-1, 1]) * 10 ** rng.uniform(-6, 6)
    t = unit * (50 + np.cumsum(rng.uniform(0.5, 1.5, 300)))
    u = [STEP, np.repeat(rng.normal(size=15), 20), 1.0 * (T // 25 % 2), np.sin(T**2 / 900)][seed % 4] + 3
    truth = (gain, unit * 10 ** rng.uniform(0.2, 1.8), unit * rng.uniform(0, 70))
    clean = by_superposition(t, u, *truth)
    fit = fitted(t, u, clean + 7 * gain)
    assert (*fit.parameters.values(), fit.offset) == pytest.approx((*truth, 7 * gain), rel=1e-5)
    noise = 0.05 * clean.std() * rng.normal(size=300)
    assert fitted(t, u, clean + noise).rms <= np.sqrt(np.mean(noise**2))


def test_the_plant_reproduces_the_fitted_curve():
    u = np.repeat([2, 5, 1], 100)
    fit = fitted(T, u, 20 + by_superposition(T, u, 2, 30, 4.4, before=1) + 0.1 * np.sin(T), input_before=1)
    run = fit.plant.simulate(T, {"u": TimeSeries(T, u - 1, hold=True)})
    assert_allclose(fit.offset + run["y"], fit.fitted, atol=1e-5)
    assert fit.rms == pytest.approx(np.sqrt(np.mean((fit.measured - fit.fitted) ** 2)))
    assert_allclose(fit.plot().lines[1].get_ydata(), fit.fitted)


def test_a_plant_with_no_delay_gets_none():
    assert fitted(T, STEP, by_superposition(T, STEP, 2, 30, 0)).parameters["delay"] == pytest.approx(
        0, abs=1e-6
    )


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (by_superposition(T, STEP, 2, 400, 5), "not settled"),
        (np.maximum(T - 20, 0), "integrator"),
        (1.0 * (T >= 25), "sample faster"),
        (np.where(T == 70, -127, by_superposition(T, STEP, 30, 30, 5)), "spikes at time 70 s"),
        (STEP * (1 - np.exp((10 - T) / 60) * np.cos((T - 10) / 20)), "misses the shape"),
        (np.random.default_rng(0).normal(size=300), "explains only"),
        (np.where(T == 50, np.nan, by_superposition(T, STEP, 2, 30, 5)), "lacks 1"),
    ],
)
def test_doubtful_fits_warn(y, message):
    with pytest.warns(XiloopWarning):
        fit = fitted(T, STEP, y)
    assert any(message in warning for warning in fit.warnings)


@pytest.mark.parametrize(
    ("u", "y", "options", "message"),
    [
        (np.ones(300), T, {}, "input_before="),
        (STEP, np.ones(300), {}, "nothing to fit"),
        (1.0 * (T > 297), T, {}, "too near the end"),
        (STEP, T, {"model": "fodpt"}, "Did you mean 'fopdt'"),
        (STEP, T, {"input_before": np.nan}, "input_before="),
    ],
)
def test_hopeless_fits_are_refused(u, y, options, message):
    with pytest.raises(XiloopError, match=message):
        fitted(T, u, y, **options)
