import numpy as np
import pytest
from numpy.testing import assert_allclose

from xiloop.blocks import (
    PID,
    Delay,
    Gain,
    Integrator,
    Lag,
    Saturation,
    Sine,
    StateSpace,
    ThermalNetwork,
    TimeSeries,
    TransferFunction,
    XiloopError,
)
from xiloop.diagrams import Diagram, sampled_model

from plants import panel
from records import held_response


def chain(*blocks):
    plant, signal = Diagram(["u"], ["y"]), "u"
    for k, block in enumerate(blocks, 1):
        plant.add(name := "y" if k == len(blocks) else f"x{k}", block, signal)
        signal = name
    return plant


@pytest.mark.parametrize("seed", range(6))
def test_random_delayed_plants_are_exact_at_the_ticks(seed):
    rng = np.random.default_rng(seed)
    lag, delay = 10 ** rng.uniform(-1, 3), rng.uniform(0, 0.2)
    denominator = np.polymul([lag, 1], [rng.uniform(1, 9), rng.uniform(0.3, 3), 1])
    model, t = (
        sampled_model(chain(Delay(delay), TransferFunction([2], denominator)), 1.0),
        np.arange(0, 120.0, 1 + seed % 2),
    )
    u = np.repeat(rng.normal(size=6), len(t) // 6)
    run = model.plant(period=t[1]).simulate(t, {"u": TimeSeries(t, u, hold=True)})
    assert_allclose(run["y"], held_response([2], denominator, delay, t, u, 0), atol=1e-3)
    assert model.error <= 3e-4


def test_a_loop_round_a_plate_with_a_pipe_matches_the_continuous_simulator():
    plant = panel(1, initial=15, segments=2)

    def closed(subsystem):
        loop = Diagram(["r", "air"])
        loop.add("q", PID(30, 0.02, period=500, lower=0, upper=40), "r", "plant")
        loop.add("plant", subsystem, q="q", air="air", inlet="air")
        return loop.simulate(
            np.arange(0, 5001.0, 250), {"r": 18, "air": 15}, signals=["plant", "q"], tolerance=1e-5
        )

    exact, stepped = closed(plant), closed(sampled_model(plant, 250).plant({"air": 15, "inlet": 15}))
    assert_allclose(stepped["plant"], exact["plant"], atol=2e-3)
    assert stepped.steps == 20


def test_a_linear_network_keeps_its_loads_and_fixed_boundaries():
    network = ThermalNetwork(
        {"a": 100},
        {("a", "wall"): 2, ("a", "air"): 3},
        boundaries={"wall": 280, "air": None},
        loads={"a": 10},
    )
    plant = Diagram(["T"], ["net.a"])
    plant.add("net", network, air="T")
    t = np.arange(0, 100.0, 10)
    run = sampled_model(plant, 10).plant({"T": 290}).simulate(t, {"T": 300})
    assert_allclose(run["net_a"], 294 - 6 * np.exp(-t / 20), atol=1e-3)


def test_a_discrete_diagram_still_follows_a_moving_source_between_ticks():
    d = Diagram(["u"])
    d.add("x", StateSpace(0.5, 1, 1, period=1), "u")
    t = np.linspace(0, 3, 13)
    assert_allclose(d.simulate(t, {"u": Sine(1, 2)})["u"], np.sin(2 * t), atol=1e-6)
    assert_allclose(d.simulate(t, {"u": 1})["x"], 2 - 2 * 0.5 ** np.floor(t))


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        ([Saturation(-1, 1), Lag(1, 1)], "unlike block 'x1'"),
        ([Gain(2)], "jumps with an input"),
        ([Integrator()], "not stable"),
        ([TransferFunction([1], [1e-6, 1e-6, 1])], "rings faster"),
        ([Delay(40), Lag(1, 0.01)], "Delays must be far shorter"),
        ([Delay(1), Lag(1, 0.5)], "Delays must be far shorter"),
        ([Delay(2), Lag(1, 2)], "Delays must be far shorter"),
        ([Delay(0.95), Lag(1, 0.1)], "Delays must be far shorter"),
    ],
)
def test_plants_that_it_does_not_suit_are_refused(blocks, message):
    with pytest.raises(XiloopError, match=message):
        sampled_model(chain(*blocks), 1.0)
