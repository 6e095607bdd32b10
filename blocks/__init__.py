"""The blocks that diagrams are wired from."""

from .algebra import Demux, Gain, Mux, Product, Sum
from .base import Block
from .delays import Delay, PadeDelay, SampleHold, UnitDelay
from .errors import ParameterError, XiloopError, XiloopWarning
from .functions import DynamicFunction, Function
from .lags import Integrator, Lag, LeadLag, ParallelLags
from .linear import DiscreteTransferFunction, StateSpace, TransferFunction, ZeroPoleGain
from .nonlinear import DeadZone, LookupTable, Max, Min, RateLimit, Relay, Saturation, Switch
from .pid import PID
from .sources import Constant, Cyclogram, Noise, Ramp, Sine, Step, TimeSeries

__all__ = [
    "PID",
    "Block",
    "Constant",
    "Cyclogram",
    "DeadZone",
    "Delay",
    "Demux",
    "DiscreteTransferFunction",
    "DynamicFunction",
    "Function",
    "Gain",
    "Integrator",
    "Lag",
    "LeadLag",
    "LookupTable",
    "Max",
    "Min",
    "Mux",
    "Noise",
    "PadeDelay",
    "ParallelLags",
    "ParameterError",
    "Product",
    "Ramp",
    "RateLimit",
    "Relay",
    "SampleHold",
    "Saturation",
    "Sine",
    "StateSpace",
    "Step",
    "Sum",
    "Switch",
    "TimeSeries",
    "TransferFunction",
    "UnitDelay",
    "XiloopError",
    "XiloopWarning",
    "ZeroPoleGain",
]
