"""Measured records, and the models fitted to them."""

from .errors import RecordError
from .files.reading import read_record
from .fitting import fit_process
from .record import Record
from .result import ProcessFit

__all__ = ["ProcessFit", "Record", "RecordError", "fit_process", "read_record"]
