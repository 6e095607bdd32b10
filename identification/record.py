"""A measured record: times and named columns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..blocks import checks
from ..blocks.checks import Array
from ..blocks.errors import warn
from .errors import RecordError, places
from .names import find_column
from .sampling import check_order, gap_warnings


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Record:
    """Signals sampled at common instants. `read_record` makes one from a file.

    ``record["Heater 1"]`` or ``record[2]`` is a read-only array shaped like `time`, with NaN where a
    value is missing. A name may differ from the column's in case and spaces, and may leave out its
    unit. A number counts `columns` from 1.

    Parameters
    ----------
    time : array_like
        In seconds. It may be uneven and may repeat, but must not go backward.
    columns : mapping of str to array_like
        The signals, each with one value per time.
    source : str
        Where the record came from.

    Attributes
    ----------
    time : ndarray
        In seconds.
    columns : tuple of str
        The names. For a file these are all its columns in order, the time column among them.
    source : str
        The file's name.
    warnings : tuple of str
        Missing values, repeated times and gaps. Each was also issued as a `XiloopWarning`.

    Examples
    --------
    >>> record = Record([0, 1, 2], {"Heater (%)": [0, 50, 50], "T": [20.0, 20.0, 20.4]})
    >>> record["heater"]
    array([ 0., 50., 50.])
    """

    time: Array
    columns: tuple[str, ...]
    source: str
    warnings: tuple[str, ...]
    # A column that holds no numbers is kept as the reason why, so that the others keep their numbers.
    _values: tuple[Array | str, ...]
    _gap_warnings: tuple[str, ...]

    def __init__(self, time: ArrayLike, columns: Mapping[str, ArrayLike], *, source: str = "") -> None:
        seconds = checks.array("time", time, 1)
        if not seconds.size:
            raise RecordError("time is empty.")
        if not isinstance(columns, Mapping) or not all(isinstance(name, str) for name in columns):
            raise RecordError('columns must be a dict of names and arrays, such as {"u": u, "y": y}.')
        values = [_signal(name, column, seconds.size) for name, column in columns.items()]
        indices = np.arange(seconds.size)
        notes = [
            f"Column {name!r} has no value at {places(indices[np.isnan(column)], 'sample')}."
            for name, column in zip(columns, values, strict=True)
            if np.isnan(column).any()
        ]
        self._fill(seconds, list(columns), values, str(source), notes, indices, "sample")

    def _fill(
        self,
        time: Array,
        names: Sequence[str],
        values: Sequence[Array | str],
        source: str,
        notes: Sequence[str],
        numbers: Array,
        noun: str,
    ) -> None:
        repeats, gaps = check_order(time, numbers, noun), gap_warnings(time, numbers, noun)
        for array in (time, *values):
            if isinstance(array, np.ndarray):
                array.flags.writeable = False
        vars(self).update(
            time=time,
            columns=tuple(names),
            source=source,
            warnings=(*notes, *repeats, *gaps),
            _values=tuple(values),
            _gap_warnings=tuple(gaps),
        )
        for message in self.warnings:
            warn(message)

    def __getitem__(self, column: str | int) -> Array:
        index = find_column(column, self.columns)
        values = self._values[index]
        if isinstance(values, str):
            raise RecordError(f"Column {self.columns[index]!r} {values}.")
        return values

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __repr__(self) -> str:
        origin = f" from {self.source}" if self.source else ""
        return (
            f"<Record{origin}: {self.time.size} rows over {self.time[-1] - self.time[0]:g} s, "
            f"columns {', '.join(map(repr, self.columns))}>"
        )


def record_of_file(
    time: Array,
    names: Sequence[str],
    values: Sequence[Array | str],
    source: str,
    notes: Sequence[str],
    lines: Array,
) -> Record:
    """Return a record whose names may repeat, and whose messages speak of the file's lines."""
    record = Record.__new__(Record)
    record._fill(time, names, values, source, notes, lines, "line")
    return record


def _signal(name: str, values: ArrayLike, size: int) -> Array:
    try:
        if np.asarray(values).dtype.kind not in "biufO":
            raise TypeError
        signal: Array = np.ma.array(values, dtype=float, copy=True).filled(np.nan)
    except (TypeError, ValueError):
        raise RecordError(f"Column {name!r} must be an array of real numbers.") from None
    if signal.shape != (size,):
        raise RecordError(f"Column {name!r} has shape {signal.shape}, but there are {size} times.")
    if np.isinf(signal).any():
        where = places(np.flatnonzero(np.isinf(signal)), "sample")
        raise RecordError(f"Column {name!r} is infinite at {where}. Use NaN for a missing value.")
    return signal
