"""A study as one self-contained HTML page."""

from __future__ import annotations

import base64
import io
import warnings
from importlib import metadata, resources
from typing import Any

import jinja2
import matplotlib
import numpy as np
from matplotlib.figure import Figure

from ..diagrams import Diagram
from ..diagrams.plotting import literal
from ..identification import ProcessFit
from ..identification.estimation.criteria import CRITERIA
from ..identification.process.models import MODELS, is_time
from ..tuning import PIDTuning
from .study import Study


def render(study: Study) -> str:
    # Text stays text in the pictures, so the browser finds a font for any script in a column's name.
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "xiloop"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        pictures = _fit_pictures(study.fit)
        if study.tuning:
            pictures |= _loop_pictures(study.tuning, study.fit)
        if study.joint:
            pictures["joint"] = _joint_picture(study.joint.diagram, study.fit)
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["figure"] = _figure
    environment.tests["time"] = is_time
    page = environment.from_string(resources.files(__package__).joinpath("report.html").read_text("utf-8"))
    return page.render(
        study=study,
        fit=study.fit,
        heading=f"{', '.join(study.fit.inputs)} → {', '.join(study.fit.outputs)}",
        model=MODELS[study.fit.model],
        criterion=CRITERIA[study.fit.criterion],
        tuning=study.tuning,
        step=study.tuning and study.tuning.diagram.transfer("r", "y").step_info(),
        load=study.tuning and study.tuning.diagram.transfer("d", "y").step_info(),
        pictures=pictures,
        version=metadata.version("xiloop"),
    )


def _figure(value: float, digits: int = 5) -> str:
    return f"{value:.{digits}g}".replace("-", "−").replace("inf", "∞")


def _canvas(width: float, height: float, *grid: int, **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, figure.subplots(*grid, **options)


def _embedded(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", dpi=150, bbox_inches="tight", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def _fit_pictures(fit: ProcessFit) -> dict[str, str]:
    records = fit.curves[-1].record + 1
    curves, axes = _canvas(9, 1 + 3 * records, records)
    fit.plot(axes)
    residuals, axes = _canvas(9, 0.5 + 2.3 * records, records, 2, width_ratios=(2, 1))
    fit.plot_residuals(axes)
    side = 3 + 0.3 * len(fit.parameters) + max(map(len, fit.parameters)) / 30
    correlations, axes = _canvas(side + 1, side - 0.5)
    fit.plot_correlations(axes)
    return {
        "fit": _embedded(curves),
        "residuals": _embedded(residuals),
        "correlations": _embedded(correlations),
    }


def _joint_picture(loops: Diagram, fit: ProcessFit) -> str:
    pairs = list(zip(loops.inputs, loops.outputs, strict=True))
    t = np.linspace(0, 1.5 * max(loops.transfer(r, y).step_info().settling_time for r, y in pairs), 400)
    figure, grid = _canvas(9, 3.5, 1, len(pairs), sharey=True)
    for axes, set_point, stepped in zip(grid, loops.inputs, fit.outputs, strict=True):
        run = loops.simulate(t, {set_point: 1.0})
        for signal, name in zip(loops.outputs, fit.outputs, strict=True):
            axes.plot(t, run[signal], label=literal(name))
        axes.set(title=f"Step of {literal(stepped)}", xlabel="Time (s)")
        axes.grid(alpha=0.3)
    grid[0].set_ylabel("Change")
    grid[0].legend()
    return _embedded(figure)


def _loop_pictures(tuning: PIDTuning, fit: ProcessFit) -> dict[str, str]:
    responses, grid = _canvas(9, 5, 2, 2, sharex=True)
    tuning.plot(grid)
    for axes, name in zip(grid[:, 0], (fit.outputs[0], fit.inputs[0]), strict=True):
        axes.set_ylabel(f"Change of\n{literal(name)}")
    loop = tuning.diagram.loop_transfer("u")
    bode, pair = _canvas(9, 5, 2, sharex=True)
    loop.bode(ax=pair)
    nyquist, axes = _canvas(9, 5.5)
    loop.nyquist(ax=axes)
    return {"responses": _embedded(responses), "bode": _embedded(bode), "nyquist": _embedded(nyquist)}
