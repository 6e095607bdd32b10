"""The result of fitting a process model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..blocks.checks import Array
from ..diagrams import Diagram
from ..diagrams.plotting import axes_for, literal
from .models import MODELS

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class ProcessFit:
    """A model fitted to a record by `fit_process`: y = offset + G(s)·(u − input_before).

    Attributes
    ----------
    model : str
        The model's name, such as "fopdt".
    parameters : dict of str to float
        For "fopdt": `gain` in output units per input unit, `time_constant` and `delay` in seconds.
    offset : float
        The output at rest, with the input at `input_before`.
    input_before : float
        The input before the record began.
    rms : float
        The root mean square of `measured` − `fitted`, in output units.
    time, input_values, measured, fitted : ndarray
        The record's seconds, input and output, and the model's output, at the rows that have an output.
    input, output : str
        The names of the two columns.
    warnings : tuple of str
        Reasons to doubt the fit. Each was also issued as a `XiloopWarning`.
    """

    model: str
    parameters: dict[str, float]
    offset: float
    input_before: float
    rms: float
    time: Array
    input_values: Array
    measured: Array
    fitted: Array
    input: str
    output: str
    warnings: tuple[str, ...]

    @property
    def plant(self) -> Diagram:
        """G(s) as a new diagram from "u" to "y", which are changes from `input_before` and `offset`.

        It can be tuned, or added to another diagram as a block.
        """
        return MODELS[self.model].plant(**self.parameters)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the measured and fitted output, with the input on a second scale.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the output.
        """
        ax = axes_for(ax)
        ax.plot(self.time, self.measured, ".", markersize=3, color="C0", label="recorded")
        ax.plot(self.time, self.fitted, color="C1", label=f"fitted, RMS {self.rms:.3g}")
        ax.set(xlabel="Time (s)", ylabel=literal(self.output))
        ax.grid(alpha=0.3)

        input_ax = ax.twinx()
        time, values = [self.time[0], *self.time], [self.input_before, *self.input_values]
        input_ax.step(time, values, where="post", color="0.55", linewidth=1, label="input")
        input_ax.set_ylabel(literal(self.input), color="0.35")
        # Above the axes, the legend can hide neither scale's curves.
        handles = [*ax.get_legend_handles_labels()[0], *input_ax.get_lines()]
        ax.legend(handles=handles, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
        return ax

    def __str__(self) -> str:
        model = MODELS[self.model]
        rows = {
            name.replace("_", " "): f"{value:.5g}{model.units[name]}"
            for name, value in self.parameters.items()
        }
        rows["offset"] = f"{self.offset:.5g} at input {self.input_before:g}"
        rows["RMS error"] = f"{self.rms:.5g} over {self.time.size} samples"
        return "\n".join(
            [
                f"{self.input} -> {self.output}: {model.title}",
                *(f"  {name:<15}{text}" for name, text in rows.items()),
            ]
        )

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.5g}" for name, value in self.parameters.items())
        return f"<ProcessFit {self.model}: {values}, rms={self.rms:.5g}>"
