"""The diagram, and the results of its evaluators."""

from .diagram import Diagram
from .errors import AnalysisError, DiagramError, SimulationError
from .linear.margins import Crossing, Margins
from .linear.stability import Mode, Stability
from .linear.sweep import Peak
from .linear.time_response import StepInfo
from .linear.transfer import Transfer
from .operating import OperatingPoint
from .simulation.run import Simulation

__all__ = [
    "AnalysisError",
    "Crossing",
    "Diagram",
    "DiagramError",
    "Margins",
    "Mode",
    "OperatingPoint",
    "Peak",
    "Simulation",
    "SimulationError",
    "Stability",
    "StepInfo",
    "Transfer",
]
