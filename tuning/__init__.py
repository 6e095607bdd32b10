"""Regulators and open-loop programmes designed for a plant, and the figures that judge them."""

from .alternance import minimax
from .chamber import ChamberMatch, match_chamber
from .errors import TuningError
from .figures import Figures
from .outcome import ActivePeak, Tuning
from .quality_table import Quality, Specification, quality
from .response import tune_response
from .result import PIDTuning
from .riding import RidingLaw, limit_riding
from .robust import tune_pid
from .rules import RuleComparison, compare_rules, tune_by_rule
from .several_loops import relative_gain_array, smith_predictor, tune_loops
from .tracking import TrackingProgramme, tracking_programme
from .transition import Transition, fastest_transition

__all__ = [
    "ActivePeak",
    "ChamberMatch",
    "Figures",
    "PIDTuning",
    "Quality",
    "RidingLaw",
    "RuleComparison",
    "Specification",
    "TrackingProgramme",
    "Transition",
    "Tuning",
    "TuningError",
    "compare_rules",
    "fastest_transition",
    "limit_riding",
    "match_chamber",
    "minimax",
    "quality",
    "relative_gain_array",
    "smith_predictor",
    "tracking_programme",
    "tune_by_rule",
    "tune_loops",
    "tune_pid",
    "tune_response",
]
