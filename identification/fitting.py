"""Fit a process model to one input and one output of a record."""

from __future__ import annotations

import numpy as np

from ..blocks import checks
from ..blocks.errors import ParameterError, suggestion, warn
from .errors import RecordError
from .experiment import held, prepare
from .models import MODELS
from .names import find_column
from .record import Record
from .residuals import residual_doubts
from .result import ProcessFit


def fit_process(
    record: Record,
    *,
    input: str | int,
    output: str | int,
    model: str = "fopdt",
    input_before: float | None = None,
) -> ProcessFit:
    """Fit a process model to a record by least squares. No starting values are needed.

    The model "fopdt" is first order plus dead time::

        time_constant·x'(t) = gain·(u(t − delay) − input_before) − x(t),    y = offset + x

    The process is at rest when the record begins. The input u may have any shape and is held between its
    samples, which may be uneven. The delay need not be a whole number of samples.

    Parameters
    ----------
    record : Record
        From `read_record`, or made from arrays.
    input, output : str or int
        The columns of u and y, by name or by number from 1.
    model : {"fopdt"}
        The model to fit.
    input_before : float, optional
        The input before the record began; by default its first sample. Give it when the step was made at
        the first row.

    Returns
    -------
    ProcessFit
        The gain is in output units per input unit; the time constant and the delay are in seconds.

    Raises
    ------
    RecordError
        If a column is unknown, the input or the output never changes, or there are too few samples.

    Warns
    -----
    XiloopWarning
        If the model fits poorly, the response has not settled, a bound of the search is active, or the
        record has spikes, a gap or missing values in these columns.
    """
    if not isinstance(record, Record):
        raise ParameterError(
            f"record must be a Record, not a {type(record).__name__}. "
            "Use read_record(path) or Record(time, {name: values})."
        )
    if not isinstance(model, str) or model not in MODELS:
        raise ParameterError(f"model= cannot be {model!r}. {suggestion(model, MODELS)}")
    columns = [find_column(wanted, record.columns) for wanted in (input, output)]
    input_name, output_name = (record.columns[k] for k in columns)
    if columns[0] == columns[1]:
        raise ParameterError(f"input= and output= are the same column, {input_name!r}.")
    drive, response = record[input], record[output]
    if np.isnan(drive).all():
        raise RecordError(f"Column {input_name!r} is empty.")

    doubts = list(record._gap_warnings)
    measured = ~np.isnan(response)
    if lacking := np.isnan(drive).sum():
        doubts.append(
            f"The input {input_name!r} lacks {lacking} of its values; its last value is held there."
        )
    if lacking := np.sum(~measured):
        doubts.append(f"The output {output_name!r} lacks {lacking} of its values; the fit uses the rest.")
    drive = held(drive)
    before = float(drive[0]) if input_before is None else checks.number("input_before=", input_before)

    experiment = prepare(record.time, drive, response, before, (input_name, output_name))
    estimate = MODELS[model].estimate(experiment)
    unexplained = float(np.mean(((response[measured] - estimate.fitted) / experiment.output_scale) ** 2))
    doubts += residual_doubts(output_name, record.time[measured], response[measured], estimate.fitted)
    doubts += estimate.warnings
    for message in doubts:
        warn(message)
    return ProcessFit(
        model=model,
        parameters=estimate.parameters,
        offset=estimate.offset,
        input_before=before,
        rms=experiment.output_scale * unexplained**0.5,
        time=checks.array("time", record.time[measured]),
        input_values=checks.array("input", drive[measured]),
        measured=checks.array("output", response[measured]),
        fitted=checks.array("fitted", estimate.fitted),
        input=input_name,
        output=output_name,
        warnings=tuple(doubts),
    )
