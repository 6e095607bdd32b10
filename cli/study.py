"""Records taken through fitting and, if asked, tuning."""

from __future__ import annotations

import argparse
import math
import warnings
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from ..blocks import ParameterError, XiloopWarning
from ..diagrams.text_tables import aligned
from ..identification import ProcessFit, Record, fit_process, read_record
from ..identification.columns import column_name
from ..identification.process.models import AUTOMATIC, MODELS
from ..tuning import PIDTuning, Tuning
from .arguments import FIT_OPTIONS, READER_OPTIONS, with_flags
from .regulators import loop_figures, tune_one, tune_together


@dataclass(frozen=True)
class Study:
    """One loop has a `tuning`, and several a `joint` one."""

    source: str
    fit: ProcessFit
    form: str
    tuning: PIDTuning | None
    joint: Tuning | None
    warnings: tuple[str, ...]

    @property
    def samples(self) -> int:
        return sum(len(curve.x) for curve in self.fit.curves)

    @property
    def channels(self) -> dict[tuple[str, str], dict[str, tuple[float, float, float]]]:
        """Each channel's parameters, each with the ends of its interval."""
        ends = iter(self.fit.intervals.values())
        return {
            pair: {name: (value, *next(ends)) for name, value in values.items()}
            for pair, values in self.fit.channels.items()
        }

    @property
    def loops(self) -> list[dict[str, Any]]:
        return loop_figures(self.joint, self.fit) if self.joint else []

    def as_text(self) -> str:
        parts = [str(self.fit), *([str(self.tuning)] if self.tuning else [])]
        if self.joint:
            keys = ("kp", "ki", "kd", "tf", "ms")
            rows = [
                [f"{row['input']} -> {row['output']}", *(f"{row[k]:.5g}" for k in keys)] for row in self.loops
            ]
            parts.append(aligned([[f"{self.form} regulators, tuned together", *keys], *rows]))
        return "\n".join(parts)

    def as_json(self) -> dict[str, Any]:
        """The first channel's keys also stand at the top, since there is usually no other."""
        fit = self.fit
        channels = [
            {"input": source, "output": output}
            | {name: value for name, (value, _, _) in rows.items()}
            | {"intervals": {name: ends for name, (_, *ends) in rows.items()}}
            for (output, source), rows in self.channels.items()
        ]
        values = channels[0] | {
            "model": fit.model,
            "offset": fit.curves[0].offset,
            "input_before": fit.curves[0].input_before[fit.inputs[0]],
            "rms": fit.rms,
            "rms_by_output": fit.rms_by_output,
            "validation_rms": fit.validation_rms,
            "largest_error": fit.largest_error,
            "samples": self.samples,
            "channels": channels,
            "correlations": fit.correlations.tolist(),
            "candidates": [asdict(candidate) for candidate in fit.candidates],
        }
        if self.tuning:
            pid, margins = self.tuning.controller, self.tuning.margins
            values |= {"kp": pid.kp, "ki": pid.ki, "kd": pid.kd, "tf": pid.tf}
            values |= {"ti": self.tuning.ti, "td": self.tuning.td, "ms": margins.ms, "mt": margins.mt}
            values |= {f"{name}_margin": getattr(margins, name) for name in ("gain", "phase", "delay")}
        if loops := self.loops:
            values |= loops[0] | {"loops": loops}
        return dict(_finite(values | {"warnings": list(self.warnings)}))


def _finite(value: Any) -> Any:
    """JSON has no infinity and no NaN."""
    if isinstance(value, dict):
        return {key: _finite(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_finite(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def run_study(options: argparse.Namespace) -> Study:
    def read(paths: list[Path]) -> list[Record]:
        return [
            read_record(path, **{name: getattr(options, name) for name in READER_OPTIONS}) for path in paths
        ]

    tunes = options.command == "tune"
    if tunes and len(options.input) < len(options.output):
        raise ParameterError("Each --output needs an --input to control it.")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", XiloopWarning)
        records = read(options.files)
        # A model with no dead time says nothing of the frequencies that limit a loop.
        delayed = [name for name in AUTOMATIC if MODELS[name].structure.has_delay]
        fit = fit_process(
            records,
            model=delayed if tunes and options.model == "auto" else options.model,
            input_before=_input_before(options, records[0]),
            at_rest=not options.not_at_rest,
            hold=not options.no_hold,
            validation=read(options.validate_on) if options.validate_on else options.validation,
            **{name: getattr(options, name) for name in FIT_OPTIONS},
        )
        form, several = options.form if tunes else "", len(fit.outputs) > 1
        tuning = tune_one(fit, form, options.ms, options.mt) if tunes and not several else None
        joint = tune_together(fit, form, options.ms, options.mt) if tunes and several else None
    doubts = (with_flags(str(warning.message)) for warning in caught if warning.category is XiloopWarning)
    source = ", ".join(record.source for record in records)
    return Study(source, fit, form, tuning, joint, tuple(dict.fromkeys(doubts)))


def _input_before(options: argparse.Namespace, record: Record) -> float | dict[str, float] | None:
    levels = options.input_before or [None]
    if len(levels) == 1:
        return levels[0]
    if len(levels) != len(options.input):
        raise ParameterError("Give --input-before once, or once for each --input.")
    return {column_name(record, column): level for column, level in zip(options.input, levels, strict=True)}
