"""Regulators designed for a plant."""

from .errors import TuningError
from .result import PIDTuning
from .robust import tune_pid

__all__ = ["PIDTuning", "TuningError", "tune_pid"]
