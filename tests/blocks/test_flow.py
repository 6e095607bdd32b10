"""Plug flow, against its characteristics and the published spectral model."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

from xiloop.blocks import PID, Constant, Flow, ParameterError, SampleHold, Step, Sum, Xi, XiMean
from xiloop.diagrams import Diagram

from loops import chain

EXCHANGER = Flow(length=1, velocity=1 / 61, exchange=0.03)
STEADY = {"inlet": 0, "air": 30, "beta": 0.03}


def exchanger(exchange=None, initial=0.0):
    diagram = Diagram(inputs=list(STEADY))
    diagram.add(
        "flow", Flow(1, 1 / 61, exchange, initial=initial), *diagram.inputs[: 3 if exchange is None else 2]
    )
    diagram.add("out", Xi(1), "flow")
    return diagram


@pytest.mark.parametrize("exchange", [None, 0.03])
def test_the_exact_transfers(exchange):
    s = np.r_[1e-9j, 0.02j, 0.5 + 3j]
    transfer = exchanger(exchange).transfer(["inlet", "air"], "out", at=STEADY)
    passed = np.exp(-(s + 0.03) * 61)
    assert transfer(s)[:, 0] == pytest.approx(np.c_[passed, 0.03 * (1 - passed) / (s + 0.03)], rel=1e-11)


def test_the_initial_state_is_linearised_at_the_first_value_of_the_exchange():
    diagram = Diagram(inputs=["inlet", "air"])
    diagram.add("beta", Constant(0.03))
    diagram.add("flow", Flow(1, 1 / 61), "inlet", "air", "beta")
    diagram.add("out", Xi(1), "flow")
    assert diagram.transfer("inlet", "out")(0) == pytest.approx(np.exp(-1.83))


def test_the_channel_from_the_exchange_coefficient_has_no_pole_at_zero():
    transfer = exchanger().transfer("beta", "out", at=STEADY | {"inlet": 5})
    s = np.r_[1e-9j, 0.02j, 0.5 + 3j]
    assert transfer(s) == pytest.approx(25 * np.exp(-1.83) * -np.expm1(-61 * s) / s, rel=1e-9)
    assert transfer(0) == pytest.approx(25 * np.exp(-1.83) * 61)
    assert transfer.is_stable()
    assert transfer.to_control(pade=5).dcgain() == pytest.approx(transfer(0).real)
    steps = -0.01 * exchanger().transfer("beta", "out", at=STEADY).step([30.5, 61, 200])
    assert steps == pytest.approx([-2.935568 / 2, -2.935568, -2.935568], abs=1e-6)


@pytest.mark.parametrize("sampled", [False, True])
def test_a_loop_through_the_exchange_coefficient_is_stable_up_to_its_gain_margin(sampled):
    def loop(gain):
        diagram = Diagram(inputs=["r", "inlet", "air", "bias"])
        diagram.add("u", PID(0.0, 2e-5 * gain), "r", "out")
        diagram.add("held", SampleHold(10) if sampled else Sum("+"), "u")
        diagram.add("beta", Sum("++"), "held", "bias")
        diagram.add("flow", Flow(1, 1 / 61), "inlet", "air", "beta")
        diagram.add("out", Xi(1), "flow")
        return diagram

    at = {"r": 30 * (1 - np.exp(-1.83)), "air": 30, "bias": 0.03}
    margin = loop(1).loop_transfer("held", at=at).margins().gain
    if not sampled:
        assert margin == pytest.approx((np.pi / 61) ** 2 / 2 / (2e-5 * 30 * np.exp(-1.83)), rel=1e-8)
    assert [loop(k * margin).stability(at=at).verdict for k in (0.99, 1.01)] == ["stable", "unstable"]


def test_a_varying_exchange_follows_the_characteristics():
    inputs = {
        "inlet": lambda t: 5 * np.cos(t / 9),
        "air": lambda t: 30 + t / 20,
        "beta": lambda t: 0.03 + 0.02 * np.sin(t / 15),
    }

    def parcel(z, t):
        start = max(t - 61 * z, 0.0)

        def warming(time, value):
            return inputs["beta"](time) * (inputs["air"](time) - value)

        first = inputs["inlet"](start) if start else 12.0
        return solve_ivp(warming, (start, t), [first], "DOP853", rtol=1e-11, atol=1e-11).y[0, -1]

    diagram = exchanger(initial=12)
    diagram.add("mean", XiMean((0.2, 0.9)), "flow")
    t = np.array([0, 20, 60, 62, 150])
    run = diagram.simulate(t, inputs)
    assert run["out"][1:] == pytest.approx([parcel(1, time) for time in t[1:]], abs=1e-5)
    assert run.field("flow").at(0.4)[1:] == pytest.approx([parcel(0.4, time) for time in t[1:]], abs=1e-5)
    assert run["mean"][-1] == pytest.approx(quad(parcel, 0.2, 0.9, args=(150,))[0] / 0.7, abs=1e-5)


@pytest.mark.parametrize(("exchange", "beta"), [(None, 0.03), (0.03, 0.03), (None, 0), (0, 0)])
def test_a_run_from_a_steady_state_stays_there_everywhere(exchange, beta):
    diagram = exchanger(exchange, initial=7)
    diagram.add("mean", XiMean(), "flow")
    run = diagram.simulate([0, 30, 200], initial=diagram.operating_point(STEADY | {"inlet": 2, "beta": beta}))
    z = np.array([0, 0.3, 1])
    assert run.field("flow").at(z) == pytest.approx(np.tile(30 - 28 * np.exp(-61 * beta * z), (3, 1)))
    mean = 30 - 28 * quad(lambda z: np.exp(-61 * beta * z), 0, 1)[0]
    assert [*run["mean"], *run.field("flow").mean()] == pytest.approx([mean] * 6, rel=1e-5)


def test_a_step_in_the_exchange_from_a_steady_state():
    diagram = exchanger()
    run = diagram.simulate(
        [0, 20, 100], {"beta": Step(0, final=0.02)}, initial=diagram.operating_point(STEADY)
    )
    assert run["out"] == pytest.approx(30 - 30 * np.exp([-1.83, -1.63, -1.22]), rel=1e-6)


def test_the_spectral_model_has_the_published_matrices():
    model = EXCHANGER.spectral(5, "exchange", ambient=30)
    published = [
        [-0.0464, 0.0492, -0.0273, 0.0383, -0.0295],
        [-0.0164, -0.0464, 0.0820, -0.0230, 0.0492],
        [-0.0055, -0.0492, -0.0464, 0.1148, -0.0211],
        [-0.0055, -0.0098, -0.0820, -0.0464, 0.1475],
        [-0.0033, -0.0164, -0.0117, -0.1148, -0.0464],
    ]
    assert np.round(model.A, 4).tolist() == published
    assert np.round(model.B, 4).ravel().tolist() == [9.3167, 8.3107, 4.9322, 3.8547, 2.8903]
    assert np.round(model.C, 4).ravel().tolist() == [1.4142, -1.4142, 1.4142, -1.4142, 1.4142]


@pytest.mark.parametrize(("order", "error"), [(5, 0.107), (20, 0.029), (80, 0.0075)])
def test_the_spectral_model_converges_as_published(order, error):
    t = np.linspace(0, 200, 2001)
    found = -0.01 * chain(EXCHANGER.spectral(order, "exchange", ambient=30)).transfer().step(t)
    assert abs(found + 2.935568 * np.minimum(t / 61, 1)).max() == pytest.approx(error, rel=0.02)


@pytest.mark.parametrize(("name", "signal"), [("inlet", "inlet"), ("ambient", "air")])
def test_the_other_spectral_inputs_converge_too(name, signal):
    exact = exchanger(0.03)
    exact.add("inside", Xi(0.6), "flow")
    found = chain(EXCHANGER.spectral(200, name, positions=0.6)).transfer()([0, 0.05j])
    assert found == pytest.approx(exact.transfer(signal, "inside")([0, 0.05j]), abs=2e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Flow(1, 0), "Flow: velocity must be positive"),
        (lambda: Flow(1, 1, -1), "exchange must not be negative"),
        (lambda: Flow(1, 1).spectral(3), "needs the steady β"),
        (lambda: EXCHANGER.spectral(3), "needs ambient="),
        (lambda: EXCHANGER.spectral(0, "inlet"), "order must be a whole number"),
        (lambda: EXCHANGER.spectral(3, "beta"), "no input 'beta'"),
        (lambda: EXCHANGER.spectral(3, "inlet", positions=2), r"position \(2\) lies outside"),
    ],
)
def test_bad_parameters_are_named(make, message):
    with pytest.raises(ParameterError, match=message):
        make()
