"""Read a record from a delimited text file."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from ...blocks import checks
from ...blocks.checks import Array
from ...blocks.errors import ParameterError
from ..errors import RecordError, places
from ..names import SECONDS_IN
from ..record import Record, record_of_file
from .cells import Numbers, decimal_marks, holds_numbers, is_missing, parse_numbers
from .decoding import read_lines
from .stamps import DATE_ORDERS, is_stamp
from .table import Table, read_table
from .timing import TimeReader, Timing

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


def read_record(
    path: str | os.PathLike[str],
    *,
    time: str | int | None = None,
    time_unit: str | None = None,
    period: float | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_line: int | None = None,
    date_order: str | None = None,
) -> Record:
    """Read a table of measurements from CSV, TSV or text in columns, as people and loggers save it.

    The options are needed only where the file does not say; the refusal then names the one to give.
    Missing cells, repeated times and gaps are reported with their lines, as warnings.

    Parameters
    ----------
    path : str or path
        A text file of at most 500 MB and 10 million lines.
    time : str or int, optional
        The column of times, by name or by number from 1. Numbers keep their origin; clock times and
        dates count from the first row.
    time_unit : {"ns", "us", "ms", "s", "min", "h", "d"}, optional
        The unit of that column; by default the one in its name, or else seconds. For a clock time of
        two fields, such as 12:30, the unit of the last field.
    period : float, optional
        Seconds between rows, in place of a time column: row k is at t = k·period, from k = 0.
    separator : str, optional
        One character, "tab", or "space" for any run of white space.
    decimal : {".", ","}, optional
        The decimal mark, for columns in which every mark could also group thousands, as in 1,234.
    encoding : str, optional
        Needed for encodings other than UTF-8, -16 and -32, and Windows-1251 and -1252.
    header_line : int, optional
        The line that holds the names, from 1; 0 if there is none.
    date_order : {"dmy", "mdy", "ymd"}, optional
        How to read a date such as 01/02/2024.

    Returns
    -------
    Record

    Raises
    ------
    RecordError
        If the file cannot be opened, holds no table, is ambiguous, or its time goes backward.
    """
    if not isinstance(path, str | os.PathLike):
        raise RecordError(
            f"read_record takes the path of a text file, not a {type(path).__name__}. "
            "For data in memory, use Record(time, {name: values})."
        )
    if period is not None:
        period = checks.positive("period=", period)
        if time is not None or time_unit is not None:
            raise ParameterError(
                "period= is in seconds and replaces the time column: drop time= and time_unit=."
            )
    if header_line is not None:
        header_line = checks.whole("header_line=", header_line, least=0)
    _check_choice("decimal", decimal, (".", ","))
    _check_choice("date_order", date_order, DATE_ORDERS)
    unit, separator, file = _seconds_in(time_unit), _separator(separator), Path(path)

    try:
        table = read_table(read_lines(file, encoding), separator, header_line)
        samples = [table.sample(k) for k in range(len(table.names))]
        numbers = _read_numbers(table, samples, decimal)
        if period is not None:
            return _record(file.name, table, samples, numbers, _periodic(table, period))
        stamps = {k: _usual_stamp(sample) for k, sample in enumerate(samples) if k not in numbers}
        reader = TimeReader(table, numbers, {k: cell for k, cell in stamps.items() if cell}, unit, date_order)
        return _record(file.name, table, samples, numbers, reader.read(time))
    except RecordError as error:
        raise RecordError(f"{file.name or file}: {error}") from None


def _check_choice(option: str, value: Any, choices: tuple[str, ...]) -> None:
    if value is not None and value not in choices:
        raise ParameterError(f"{option}= must be {' or '.join(map(repr, choices))}, not {value!r}.")


def _seconds_in(unit: str | None) -> float | None:
    if unit is None:
        return None
    if str(unit).casefold() not in SECONDS_IN:
        raise ParameterError(f"time_unit= must be ns, us, ms, s, min, h or d, not {unit!r}.")
    return SECONDS_IN[unit.casefold()]


def _separator(given: str | None) -> str | None:
    if given is None:
        return None
    separator = _SEPARATOR_NAMES.get(str(given), str(given))
    if len(separator) != 1 or separator in '"\r\n':
        raise ParameterError(f"separator= must be one character, 'tab' or 'space', not {given!r}.")
    return separator


def _read_numbers(table: Table, samples: list[list[str]], decimal: str | None) -> dict[int, Numbers]:
    numeric = {k: table.columns[k] for k, sample in enumerate(samples) if holds_numbers(sample)}
    marks = decimal_marks(numeric, table.names, table.lines, table.separator, decimal)
    return {k: parse_numbers(text, marks[k]) for k, text in numeric.items()}


def _usual_stamp(sample: list[str]) -> str:
    """Return a typical cell of a column of dates or clock times, and "" for any other column."""
    stamps = sorted(filter(is_stamp, sample), key=len)
    return stamps[len(stamps) // 2] if 2 * len(stamps) > len(sample) else ""


def _periodic(table: Table, period: float) -> Timing:
    # A blank line after every row is only spacing, but a few of them may stand for lost samples.
    doubtful = 0 < len(table.blank_lines) < table.lines.size - 1
    notes = (f"Not counted as a sample: empty {places(table.blank_lines)}.",) if doubtful else ()
    return Timing(period * np.arange(table.lines.size), None, notes)


def _record(
    source: str, table: Table, samples: list[list[str]], numbers: dict[int, Numbers], timing: Timing
) -> Record:
    notes = [*table.notes, *timing.notes]
    untimed = np.isnan(timing.seconds) & ~table.ragged
    kept = ~(untimed | table.ragged)
    if not kept.any():
        raise RecordError("No row has a time that can be read. Check time= and date_order=.")
    if timing.column is not None and untimed.any():
        notes.append(f"Left out {_faulty_cells(table, timing.column, untimed)}: no time can be read.")

    values: list[Array | str] = []
    for k, name in enumerate(table.names):
        if k not in numbers:
            example = next(cell for cell in samples[k] if not is_missing(cell))
            values.append(
                timing.seconds[kept] if k == timing.column else f"holds text, such as {example!r:.40}"
            )
            continue
        missing = np.isnan(numbers[k].values) & kept
        if missing.sum() == kept.sum():
            values.append("is empty")
            continue
        values.append(numbers[k].values[kept])
        if missing.any():
            notes.append(f"Column {name!r} has no number at {_faulty_cells(table, k, missing)}.")
    return record_of_file(timing.seconds[kept], table.names, values, source, notes, table.lines[kept])


def _faulty_cells(table: Table, column: int, faulty: Array) -> str:
    """Return the lines of these cells, and the first thing that one of them holds."""
    cells = table.cells(column)
    content = next(filter(None, (cells[row].strip() for row in np.flatnonzero(faulty))), "")
    return places(table.lines[faulty]) + (f" (found {content[:40]!r})" if content else "")
