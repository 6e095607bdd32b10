import io

import numpy as np
import pytest
from numpy.testing import assert_allclose

from xiloop.blocks import (
    Delay,
    Gain,
    Integrator,
    Lag,
    Ramp,
    SampleHold,
    TransferFunction,
)
from xiloop.diagrams import Diagram

from loops import chain, feedback


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_bode_shows_the_unwrapped_phase_and_the_margins():
    omega = np.array([0.1, 1, 30, 100])
    gain, phase = feedback(Delay(1), Integrator(0.5)).loop_transfer("e").bode(omega)
    assert_allclose(gain.lines[0].get_ydata(), 20 * np.log10(0.5 / omega))
    assert_allclose(phase.lines[0].get_ydata(), -90 - np.degrees(omega))
    assert legend(gain) == ["gain margin 3.14 at 1.57 rad/s"]
    assert legend(phase) == ["phase margin 61.4° at 0.5 rad/s"]


def test_nyquist_marks_the_margins():
    axes = feedback(Delay(1), Integrator(0.5)).loop_transfer("e").nyquist()
    assert {"Ms 1.59", "gain margin 3.14", "phase margin 61.4°"} <= set(legend(axes))


def test_nyquist_of_a_lag_is_a_circle():
    x, y = chain(Lag(2, 3)).transfer().nyquist().lines[0].get_data()
    assert_allclose(np.hypot(x - 1, y), 1)


@pytest.mark.parametrize(
    "blocks",
    [
        [Gain(0.5)],
        [Gain(0.5), Delay(1)],
        [SampleHold(0.1), Lag(5, 1)],
        [TransferFunction([1, 11, 10], [0.01, 1, 0.01, 1])],
        [TransferFunction([1, 0.5, 0.05], [1, 0, 0, 0])],
        [Delay(1), Integrator(1.8)],
    ],
)
def test_awkward_loops_are_drawn_within_finite_axes(blocks):
    loop = feedback(*blocks).loop_transfer("e")
    for axes in (*loop.bode(), loop.nyquist()):
        axes.figure.savefig(io.BytesIO(), dpi=30)
        assert np.isfinite(axes.axis()).all()
        assert np.isfinite(axes.lines[0].get_ydata()).sum() > 50


def test_a_signal_name_is_shown_as_it_is():
    diagram = Diagram()
    diagram.add(r"_cost $\x$", Ramp())
    axes = diagram.simulate([0, 1]).plot()
    axes.figure.savefig(io.BytesIO(), dpi=30)
    assert legend(axes) == [r" _cost \$\x\$"]
