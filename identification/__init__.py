"""Measured records, and the models fitted to them."""

from .diagram.fitting import fit
from .diagram.result import DiagramFit
from .errors import RecordError
from .estimation.curve import Curve
from .estimation.result import Fit
from .files.reading import read_record
from .frequency import FrequencyRecord
from .process.fitting import fit_process
from .process.result import ProcessFit
from .process.selection import Candidate
from .record import Record
from .steady import SteadyRecord

__all__ = [
    "Candidate",
    "Curve",
    "DiagramFit",
    "Fit",
    "FrequencyRecord",
    "ProcessFit",
    "Record",
    "RecordError",
    "SteadyRecord",
    "fit",
    "fit_process",
    "read_record",
]
