"""The process models that can be fitted, by name."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from ..diagrams import Diagram
from . import fopdt
from .experiment import Estimate, Experiment


@dataclass(frozen=True)
class ProcessModel:
    """`units` follows each parameter's value in a summary, and `plant` takes the parameters by name."""

    title: str
    units: dict[str, str]
    estimate: Callable[[Experiment], Estimate]
    plant: Callable[..., Diagram]


MODELS = {
    "fopdt": ProcessModel(
        "first order plus dead time",
        {"gain": "", "time_constant": " s", "delay": " s"},
        fopdt.estimate,
        fopdt.plant,
    ),
}
