"""The result of tuning a PID regulator."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..blocks import PID, ParameterError
from ..diagrams import Diagram, Margins

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class PIDTuning:
    """A regulator from `tune_pid`, and the loop that it makes with the plant.

    Attributes
    ----------
    controller : PID
        In parallel form, kp + ki/s + kd·s/(tf·s + 1).
    diagram : Diagram
        The closed loop, with the set point "r" and the load "d" as inputs. Its outputs are the plant's,
        "y", and the regulator's, "u". The load adds to "u".
    margins : Margins
        Those of the loop, with the Ms and Mt that were reached.
    active : tuple of str
        The limits that stop ki from rising: "ms", "mt" or both.
    """

    controller: PID
    diagram: Diagram
    margins: Margins
    active: tuple[str, ...]

    @property
    def ti(self) -> float:
        """The integral time kp/ki of the standard form, kp·(1 + 1/(ti·s) + td·s/(tf·s + 1)), in seconds."""
        return self.controller.kp / self.controller.ki

    @property
    def td(self) -> float:
        """The derivative time kd/kp of the standard form, in seconds."""
        return self.controller.kd / self.controller.kp if self.controller.kd else 0.0

    def plot(self, ax: Any = None) -> Any:
        """Draw the output and the regulator's action after a unit step of the set point, and of the load.

        Parameters
        ----------
        ax : 2 by 2 array of matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.

        Returns
        -------
        ndarray of matplotlib.axes.Axes
            A row for "y" and one for "u"; a column for the set point and one for the load.
        """
        if ax is None:
            import matplotlib.pyplot as plt

            ax = plt.subplots(2, 2, sharex=True, layout="constrained", figsize=(9, 5))[1]
        if np.shape(ax) != (2, 2):
            raise ParameterError("ax must be a 2 by 2 array of axes.")
        # After a load step, u settles as y does after a set-point step, but y may take longer.
        settling = self.diagram.transfer("r", "y").step_info().settling_time
        t = np.linspace(-0.04, 2, 1021) * settling
        responses = self.diagram.transfer().step(t)
        for (row, column), axes in np.ndenumerate(np.asarray(ax)):
            _draw(axes, t, responses[:, row, column], f"C{row}")
        ax[0][0].plot([t[0], 0, 0, t[-1]], [0, 0, 1, 1], color="0.45", linewidth=0.8, linestyle=":")
        ax[0][0].set(title="Unit step of the set point", ylabel="Output y")
        ax[0][1].set(title="Unit step of the load")
        ax[1][0].set(xlabel="Time (s)", ylabel="Regulator u")
        ax[1][1].set(xlabel="Time (s)")
        return np.asarray(ax)

    def __repr__(self) -> str:
        pid = self.controller
        parallel, standard = f"kp {pid.kp:.5g}, ki {pid.ki:.5g} /s", f"Kc {pid.kp:.5g}, Ti {self.ti:.5g} s"
        if pid.kd:
            parallel += f", kd {pid.kd:.5g} s, tf {pid.tf:.5g} s"
            standard += f", Td {self.td:.5g} s, N {self.td / pid.tf:.5g}"
        if not pid.kp:
            standard = "none, as kp is 0"
        sampled = f", sampled every {pid.period:g} s" if pid.period else ""
        return "\n".join(
            [
                f"{'PID' if pid.kd else 'PI'} regulator{sampled}",
                f"  parallel form  {parallel}",
                f"  standard form  {standard}",
                repr(self.margins),
            ]
        )


def _draw(axes: Axes, t: Any, values: Any, colour: str) -> None:
    axes.plot(t, values, color=colour)
    axes.grid(True, alpha=0.25)
    axes.set_xmargin(0)
