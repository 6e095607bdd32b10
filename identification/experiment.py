"""One input and one output of a record, checked and scaled for fitting."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..blocks.checks import Array
from .errors import RecordError

_FEWEST_SAMPLES = 5


@dataclass(frozen=True)
class Experiment:
    """Data in units of their own size, so that no search depends on the user's units.

    Time counts short sampling steps from the first change of the input. The input is 0 until then, and
    `levels[j]` from `edges[j]` on. The output has mean 0 and mean square 1.
    """

    time: Array
    output: Array
    edges: Array
    levels: Array
    time_scale: float
    input_scale: float
    output_scale: float
    output_mean: float

    @property
    def horizon(self) -> float:
        """How long the output was watched after the input first changed."""
        return float(self.time[-1])


@dataclass(frozen=True)
class Estimate:
    """What a model's search found, in the user's units."""

    parameters: dict[str, float]
    offset: float
    fitted: Array
    warnings: list[str]


def held(values: Array) -> Array:
    """Fill each missing value with the one before it, and leading ones with the first there is."""
    known = np.flatnonzero(~np.isnan(values))
    return values[known[np.maximum(np.searchsorted(known, np.arange(values.size), side="right") - 1, 0)]]


def prepare(time: Array, drive: Array, response: Array, before: float, names: tuple[str, str]) -> Experiment:
    """Scale the data, or refuse those that no model could be fitted to. Only `response` may hold NaN."""
    measured = ~np.isnan(response)
    instants, output = time[measured], response[measured]
    distinct = np.unique(instants)
    if distinct.size < _FEWEST_SAMPLES:
        raise RecordError(
            f"A fit needs at least {_FEWEST_SAMPLES} samples of {names[1]!r}, but there are {distinct.size}."
        )
    changes = np.flatnonzero(np.diff(drive, prepend=before))
    if not changes.size:
        raise RecordError(
            f"The input {names[0]!r} is {before:g} throughout, so the record shows no response to it. "
            "If it was stepped at the first row, give its earlier value as input_before=."
        )
    start = time[changes[0]]
    if np.sum(distinct > start) < 3:
        raise RecordError(
            f"The input {names[0]!r} first changes at {start:g} s, too near the end to show a response. "
            "If it was also stepped at the first row, give its earlier value as input_before=."
        )
    if np.ptp(output) == 0:
        raise RecordError(f"The output {names[1]!r} is {output[0]:g} throughout, so there is nothing to fit.")

    step = float(np.quantile(np.diff(distinct), 0.1))
    levels = drive[changes] - before
    input_scale, mean = float(np.abs(levels).max()), float(output.mean())
    # Dividing by the range first keeps the squares from overflowing or underflowing.
    output_scale = float(np.ptp(output) * np.std((output - mean) / np.ptp(output)))
    return Experiment(
        time=(instants - start) / step,
        output=(output - mean) / output_scale,
        edges=(time[changes] - start) / step,
        levels=levels / input_scale,
        time_scale=step,
        input_scale=input_scale,
        output_scale=output_scale,
        output_mean=mean,
    )
