"""One record taken through fitting and, if asked, tuning."""

from __future__ import annotations

import argparse
import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..blocks import XiloopWarning
from ..blocks.errors import warn
from ..diagrams import Diagram
from ..identification import ProcessFit, fit_process, read_record
from ..tuning import PIDTuning, tune_pid
from .arguments import READER_OPTIONS, with_flags


@dataclass(frozen=True)
class Study:
    source: str
    fit: ProcessFit
    tuning: PIDTuning | None
    warnings: tuple[str, ...]

    def as_text(self) -> str:
        return str(self.fit) + (f"\n{self.tuning}" if self.tuning else "")

    def as_json(self) -> dict[str, Any]:
        fit = self.fit
        values: dict[str, Any] = {
            "input": fit.input,
            "output": fit.output,
            "model": fit.model,
            **fit.parameters,
        }
        values |= {
            "offset": fit.offset,
            "input_before": fit.input_before,
            "rms": fit.rms,
            "samples": fit.time.size,
        }
        if self.tuning:
            pid, margins = self.tuning.controller, self.tuning.margins
            values |= {"kp": pid.kp, "ki": pid.ki, "kd": pid.kd, "tf": pid.tf}
            values |= {"ti": self.tuning.ti, "td": self.tuning.td, "ms": margins.ms, "mt": margins.mt}
            for name in ("gain", "phase", "delay"):
                margin = getattr(margins, name)
                values[f"{name}_margin"] = margin if math.isfinite(margin) else None
        return values | {"warnings": list(self.warnings)}


def run_study(options: argparse.Namespace) -> Study:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", XiloopWarning)
        record = read_record(options.file, **{name: getattr(options, name) for name in READER_OPTIONS})
        fit = fit_process(
            record,
            input=options.input,
            output=options.output,
            model=options.model,
            input_before=options.input_before,
        )
        tuning = None
        if options.command == "tune":
            tuning = tune_pid(_plant_to_tune(fit), options.form, ms=options.ms, mt=options.mt)
    doubts = (with_flags(str(warning.message)) for warning in caught if warning.category is XiloopWarning)
    return Study(record.source, fit, tuning, tuple(dict.fromkeys(doubts)))


def _plant_to_tune(fit: ProcessFit) -> Diagram:
    """Return the fitted plant, with no less delay than its record could have shown."""
    steps = np.diff(fit.time)
    least, fitted = float(np.median(steps[steps > 0])) / 2, fit.parameters["delay"]
    if fitted >= least:
        return fit.plant
    warn(
        f"The fitted delay, {fitted:.3g} s, is shorter than the record can show, and would allow almost any "
        f"gain. The regulator and its margins are for a delay of {least:.3g} s, half the time between "
        "samples."
    )
    return fit.plant.with_parameters({"late.time": least})
