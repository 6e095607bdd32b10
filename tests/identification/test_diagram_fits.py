import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from xiloop.blocks import (
    PID,
    Delay,
    Function,
    Gain,
    Lag,
    Saturation,
    Step,
    Sum,
    ThermalNetwork,
    TransferFunction,
    Wall,
    Xi,
    XiloopError,
    XiloopWarning,
)
from xiloop.diagrams import Diagram
from xiloop.identification import FrequencyRecord, Record, SteadyRecord, fit

from plants import panel
from records import drifting_noise, held_response

T = np.arange(200.0)
PULSES = np.repeat([0, 1, 0, 1.0], 50)
BOUNDS = {"y.gain": (0.1, 10), "y.time_constant": (1, 100), "late.time": (0, 20)}


def delayed_lag():
    plant = Diagram(inputs=["u"], outputs=["y"])
    plant.add("late", Delay(1.0), "u")
    plant.add("y", Lag(1, 5), "late")
    return plant


def pulses(noise=0.0, u=PULSES, before=None):
    return Record(T, {"u": u, "y": held_response([2], [15, 1], 4.4, T, u, before) + noise})


def wall(diffusivity=3e-5):
    diagram = Diagram(inputs=["u"])
    layer = Wall(0.02, diffusivity * 3e6, 7500, 400, left="temperature", right="insulated")
    diagram.add("wall", layer, left="u")
    diagram.add("middle", Xi(0.01), "wall")
    diagram.add("back", Xi(0.02), "wall")
    return diagram


def wall_readings(rng, memory):
    t, roots = np.arange(0, 60, 0.5), np.pi * (np.arange(300) + 0.5)
    decays = np.exp(-np.outer(t, roots**2) * 1.5e-5 / 0.02**2)
    shared = drifting_noise(rng, t.size, memory)
    columns = {
        name: (t > 0) * 100 * (1 - decays @ (2 * np.sin(roots * depth) / roots))
        + 0.3 * (shared + rng.normal(size=t.size))
        for name, depth in (("middle", 0.5), ("back", 1.0))
    }
    return Record(t, {"u": np.full(t.size, 100), **columns})


def test_a_walls_diffusivity_lies_inside_its_interval():
    found = fit(wall(), {"wall.conductivity": (5, 500)}, wall_readings(np.random.default_rng(0), 0.8))
    low, high = found.intervals["wall.conductivity"]
    assert low < 45 < high < 1.03 * low
    assert found.validation_rms == pytest.approx(0.42, rel=0.3)
    assert found.diagram.blocks["wall"].conductivity == found.parameters["wall.conductivity"]
    assert not found.at_rest


def test_intervals_allow_for_a_drift_that_two_sensors_share():
    plant = Diagram(inputs=["u"], outputs=["a", "b"])
    plant.add("k", Gain(1.0), "u")
    plant.add("a", Gain(1.0), "k")
    plant.add("b", Gain(1.0), "k")
    hits = []
    for seed in range(80):
        rng = np.random.default_rng(seed)
        drift = 2 * PULSES + 0.05 * drifting_noise(rng, 200, 0.8)
        record = Record(T, {"u": PULSES, **{name: drift + 0.01 * rng.normal(size=200) for name in "ab"}})
        low, high = fit(plant, ["k.k"], record, starts=1, validation=0, confidence=0.9).intervals["k.k"]
        hits.append(low < 2 < high)
    assert np.mean(hits) == pytest.approx(0.9, abs=0.07)


def test_a_plates_conductivity_from_the_published_response():
    plate = panel().with_parameters({"plate.conductivity": 5.0, "T.position": (0, 1.075, 0.985)})
    record = Record(
        [0, 100, 1000, 10_000, 30_000], {"q": np.ones(5), "T": [0, 1.54255, 2.88732, 3.62108, 3.84798]}
    )
    found = fit(plate, ["plate.conductivity"], record, inputs={"q": "q"}, starts=1)
    assert found.parameters["plate.conductivity"] == pytest.approx(2.3, rel=1e-4)


def test_a_delay_and_a_saturation_level_inside_a_closed_loop():
    # Explicit Euler with a step of 1 ms stands for the real loop.
    state, integral, powers, outputs = 0.0, 0.0, [0.0] * 2300, []
    for k in range(80_000):
        outputs.append(state)
        error = (1.0 if k < 40_000 else 0.3) - state
        powers.append(min(max(2 * error + integral, -1.3), 1.3))
        state, integral = state + 1e-3 * (powers[k] - state) / 10, integral + 1e-3 * 0.2 * error
    loop = Diagram(inputs=["r"])
    loop.add("e", Sum("+-"), "r", "y")
    loop.add("u", PID(kp=2, ki=0.2), "e")
    loop.add("power", Saturation(-1.3, 5.0), "u")
    loop.add("late", Delay(6.0), "power")
    loop.add("y", Lag(1, 10), "late")
    t = np.arange(0, 80, 0.5)
    record = Record(t, {"set point": np.where(t < 40, 1, 0.3), "TC1": outputs[::500]})
    bounds = {"late.time": (0.1, 10), "power.upper": (0.5, 5)}
    found = fit(loop, bounds, record, inputs={"r": "set point"}, outputs={"y": "TC1"})
    assert list(found.parameters.values()) == pytest.approx([2.3, 1.3], rel=1e-3)


@pytest.mark.parametrize("criterion", ["squares", "absolute", "robust", "minimax"])
def test_every_criterion_finds_the_plant_and_brackets_it(criterion):
    rng = np.random.default_rng(0)
    noise = rng.uniform(-0.03, 0.03, 200)
    if criterion in ("absolute", "robust"):
        noise[rng.choice(200, 6)] = [40, 40, 40, 40, -40, 9.9e37]
    found = fit(delayed_lag(), BOUNDS, pulses(noise), criterion=criterion, confidence=0.99)
    assert list(found.parameters.values()) == pytest.approx([2, 15, 4.4], rel=0.02)
    assert all(
        low < true < high for (low, high), true in zip(found.intervals.values(), [2, 15, 4.4], strict=True)
    )
    if criterion == "minimax":
        assert found.largest_error <= abs(noise).max() + 1e-9


def test_the_start_is_steady_when_the_record_says_so():
    running = Record(T, {"u": 3 + PULSES, "y": 6 + pulses()["y"]})
    for record, options, at_rest in (
        (running, {}, True),
        (pulses(u=1 - PULSES, before=0), {}, False),
        (
            Record(T, {"u": 1 - PULSES, "y": 8 + pulses(u=1 - PULSES, before=4)["y"]}),
            {"input_before": 4},
            True,
        ),
    ):
        found = fit(delayed_lag(), BOUNDS, record, starts=1, **options)
        assert found.at_rest == at_rest
        assert list(found.parameters.values()) == pytest.approx([2, 15, 4.4], rel=1e-5)


def test_offsets_several_records_and_a_separate_validation():
    records = [
        pulses(20.0),
        Record(T[::3], {"u": PULSES[::3], "y": 25 + held_response([2], [15, 1], 4.4, T[::3], PULSES[::3])}),
    ]
    unseen = Record(T, {"u": PULSES, "y": 1.1 * pulses()["y"]})
    found = fit(delayed_lag(), list(BOUNDS), records, offsets=True, validation=unseen)
    assert list(found.parameters.values()) == pytest.approx([2, 15, 4.4], rel=1e-5)
    assert [curve.offset for curve in found.curves] == pytest.approx([20, 25])
    assert found.validation_rms == pytest.approx(0.1 * pulses()["y"].std(), rel=1e-4)


def test_inputs_may_be_joined_or_given_as_sources():
    ramp, keep = np.clip(T - 20, 0, 30), np.exp(-1 / 15)
    area = 15 * (1 - keep)
    exact = lfilter([2 * (1 - area), 2 * (area - keep)], [1, -keep], ramp)
    plant, bounds = delayed_lag().with_parameters({"late.time": 0}), ["y.gain", "y.time_constant"]
    found = fit(plant, bounds, Record(T, {"u": ramp, "y": exact}), hold=False)
    assert list(found.parameters.values()) == pytest.approx([2, 15], rel=1e-6)
    stepped = Record(T, {"y": -2 * np.expm1(-np.maximum(T - 7.5, 0) / 15)})
    found = fit(plant, bounds, stepped, inputs={"u": Step(7.5)})
    assert list(found.parameters.values()) == pytest.approx([2, 15], rel=1e-6)


def test_a_frequency_response_with_a_wrapped_phase():
    hertz, rng = np.geomspace(1e-3, 0.5, 60), np.random.default_rng(0)
    s = 2j * np.pi * hertz
    measured = 2 * np.exp(-4.4 * s) / (15 * s + 1) * (1 + 0.02 * rng.normal(size=(60, 2)) @ [1, 1j])
    record = FrequencyRecord.from_bode(
        hertz, 20 * np.log10(abs(measured)), np.angle(measured, deg=True), hertz=True, decibels=True
    )
    found = fit(delayed_lag(), BOUNDS, record)
    assert list(found.parameters.values()) == pytest.approx([2, 15, 4.4], rel=0.02)
    assert (found.rms, found.validation_rms) == pytest.approx((0.02, 0.02), rel=0.3)
    assert_allclose(found.plot()[0].lines[0].get_ydata(), 20 * np.log10(abs(measured)))
    both = fit(delayed_lag(), BOUNDS, [record, pulses(0.01 * rng.normal(size=200))])
    assert np.ptp(both.intervals["y.gain"]) < np.ptp(found.intervals["y.gain"]) / 2


def test_a_nonlinear_frequency_response_is_taken_about_its_steady_state():
    plant, omega = Diagram(["q"], ["net.a"]), np.geomspace(1e-4, 1e-1, 20)
    plant.add(
        "net", ThermalNetwork({"a": 500}, radiation={("a", "sky"): 3e-8}, boundaries={"sky": 350}), a="q"
    )
    record = FrequencyRecord(omega, 1 / (500j * omega + 4e-8 * 350**3))
    assert fit(plant, "net.radiation[a, sky]", record, starts=1).parameters[
        "net.radiation[a, sky]"
    ] == pytest.approx(1e-8)


def test_steady_tests_give_the_intervals_of_linear_regression():
    from scipy.stats import linregress, t

    plant = Diagram(inputs=["u"], outputs=["y"])
    plant.add("scaled", Lag(1, 5), "u")
    plant.add("bias", Step(-1))
    plant.add("y", Sum("++"), "scaled", "bias")
    u = np.arange(6.0)
    y = 3 + 2 * u + [0.1, -0.1, 0.05, 0, -0.12, 0.07]
    found, line = (
        fit(plant, ["scaled.gain", "bias.final"], SteadyRecord({"u": u, "y": y}), starts=1),
        linregress(u, y),
    )
    half = t.ppf(0.975, 4) * line.stderr
    assert found.intervals["scaled.gain"] == pytest.approx((line.slope - half, line.slope + half), rel=1e-5)


def test_parameters_that_the_data_cannot_determine_are_named():
    plant = Diagram(inputs=["u"], outputs=["y"])
    plant.add("limit", Saturation(-9, 9), "u")
    plant.add("k", Gain(1.0), "limit")
    plant.add("late", Delay(4.4), "k")
    plant.add("y", Lag(1, 5), "late")
    bounds = {"limit.upper": (5, 20), "k.k": (0.1, 10), "y.gain": (0.1, 10), "y.time_constant": (1, 100)}
    with pytest.warns(
        XiloopWarning, match="cannot determine the parameters 'limit.upper', 'k.k' and 'y.gain':"
    ):
        found = fit(plant, bounds, pulses(0.01 * np.sin(T**2)), starts=1)
    assert found.intervals["k.k"] == (0.1, 10)
    assert found.intervals["y.time_constant"] == pytest.approx((15, 15), rel=0.01)


@pytest.mark.parametrize(
    ("bounds", "record", "message"),
    [
        (BOUNDS | {"y.time_constant": (1, 14)}, pulses(), "'y.time_constant' is at its upper bound, 14"),
        (BOUNDS, Record(T[:75], {"u": PULSES[:75], "y": pulses()["y"][:75]}), "has not settled"),
        (BOUNDS, pulses(np.random.default_rng(0).normal(size=200)), "explains only"),
        (BOUNDS, pulses(20.0), "offsets=True"),
        (BOUNDS, pulses(0.3 * np.exp(-T / 15)), "starts at 0.3, but the model at 0"),
        (BOUNDS, pulses(30.0 * (T == 70)), "spikes at time 70 s"),
    ],
)
def test_doubtful_fits_warn(bounds, record, message):
    with pytest.warns(XiloopWarning):
        assert message in " ".join(fit(delayed_lag(), bounds, record, starts=1, at_rest=False).warnings)


def test_unstable_and_refused_trials_are_passed_over():
    plant = Diagram(inputs=["u"], outputs=["y"])
    plant.add("y", TransferFunction([1], [1, -3.0]), "u")
    record = Record(T, {"u": PULSES, "y": held_response([1], [1, 0.2], 0, T, PULSES)})
    assert fit(plant, {"y.denominator[1]": (-5, 5)}, record).parameters == pytest.approx(
        {"y.denominator[1]": 0.2}
    )


def test_an_interrupted_fit_keeps_its_best_point():
    calls = []

    def same(u):
        calls.append(u)
        if len(calls) == 4000:
            raise KeyboardInterrupt
        return u

    plant = delayed_lag()
    plant.add("seen", Function(same), "y")
    with pytest.warns(XiloopWarning):
        found = fit(plant, BOUNDS, pulses(), outputs={"seen": "y"})
    assert not found.converged
    assert (
        found.rms
        < np.sqrt(np.mean((delayed_lag().simulate(T, {"u": PULSES})["y"] - pulses()["y"]) ** 2)) * 1.01
    )


@pytest.mark.parametrize(
    ("parameters", "options", "message"),
    [
        (["y.gian"], {}, "Did you mean 'y.gain'"),
        ({"y.gain": (2, 2)}, {}, "no room"),
        (BOUNDS, {"inputs": {"v": "u"}}, "no input"),
        (BOUNDS, {"inputs": {"u": 1}}, "Write '1' for that column"),
        (BOUNDS, {"outputs": {"z": "y"}}, "'z'"),
        (BOUNDS, {"outputs": {"y": "T9"}}, "no column 'T9'"),
        (BOUNDS, {"noise": {"T": 1}}, "not measured"),
        (BOUNDS, {"records": Record(T, {"u": PULSES, "T": T})}, r"outputs=\{'y': 'T'\}"),
        (BOUNDS, {"records": "step.csv"}, "read_record"),
        (BOUNDS, {"records": SteadyRecord({"u": [1], "y": [2]})}, "cannot determine so many"),
        ({"y.time_constant": (-5, -1)}, {}, "must not be negative"),
    ],
)
def test_bad_arguments_are_refused(parameters, options, message):
    with pytest.raises(XiloopError, match=message):
        fit(delayed_lag(), parameters, **{"records": pulses()} | options)
