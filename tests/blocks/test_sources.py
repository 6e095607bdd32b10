import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from xiloop.blocks import (
    Constant,
    Cyclogram,
    Noise,
    Ramp,
    Sine,
    Step,
    TimeSeries,
)
from xiloop.diagrams import Diagram

T = np.linspace(-2, 10, 97)


def output(source, t=T):
    diagram = Diagram()
    diagram.add("y", source)
    return diagram.simulate(t)["y"]


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (Constant(3), 3 + 0 * T),
        (Constant([1, 2]), np.tile([1, 2], (97, 1))),
        (Step(2, initial=-1, final=4), np.where(T >= 2, 4, -1)),
        (Step(10), 1.0 * (T >= 10)),
        (Ramp(2, time=1, initial=5), 5 + 2 * np.maximum(T - 1, 0)),
        (Sine(2, 3, phase=1, offset=4), 4 + 2 * np.sin(3 * T + 1)),
        (Cyclogram([1, 2], [5, 7], 3), np.where((T % 3 >= 1) & (T % 3 < 2), 5, 7)),
        (TimeSeries([0, 1, 4], [1, 3, 0]), np.interp(T, [0, 1, 4], [1, 3, 0])),
        (TimeSeries([0, 1, 4], [1, 3, 0], hold=True), np.select([T >= 4, T >= 1], [0, 3], 1)),
    ],
)
def test_sources_give_their_waveforms(source, expected):
    assert_allclose(output(source), expected, atol=1e-6)


def test_noise_depends_on_its_seed_alone():
    t = np.arange(10_000) + 0.5
    values = output(Noise(2, 1, seed=3, mean=5), t)
    assert_array_equal(output(Noise(2, 1, seed=3, mean=5), t[5000::7]), values[5000::7])
    assert (values.mean(), values.std()) == pytest.approx((5, 2), abs=0.06)
    assert abs(np.corrcoef(values[1:], values[:-1])[0, 1]) < 0.03
    assert abs(np.corrcoef(values, output(Noise(2, 1, seed=4), t))[0, 1]) < 0.03
