"""A study as one self-contained HTML page."""

from __future__ import annotations

import base64
import io
import math
import warnings
from importlib import metadata, resources
from typing import Any

import jinja2
import matplotlib
from matplotlib.figure import Figure

from ..diagrams.plotting import literal
from ..identification import ProcessFit
from ..tuning import PIDTuning
from .study import Study

# Beyond this many samples the data are drawn as pixels, which keeps the page small.
MOST_VECTOR_POINTS = 1500


def render(study: Study) -> str:
    # Text stays text in the pictures, so the browser finds a font for any script in a column's name.
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "xiloop"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        pictures = {"fit": _fit_picture(study.fit)}
        if study.tuning:
            pictures |= _loop_pictures(study.tuning, study.fit)
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["figure"] = _figure
    page = environment.from_string(resources.files(__package__).joinpath("report.html").read_text("utf-8"))
    return page.render(
        study=study,
        fit=study.fit,
        tuning=study.tuning,
        step=study.tuning and study.tuning.diagram.transfer("r", "y").step_info(),
        load=study.tuning and study.tuning.diagram.transfer("d", "y").step_info(),
        pictures=pictures,
        version=metadata.version("xiloop"),
    )


def _figure(value: float, digits: int = 5) -> str:
    return f"{value:.{digits}g}".replace("-", "−") if math.isfinite(value) else "∞"


def _canvas(width: float, height: float, *grid: int, **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, figure.subplots(*grid, **options)


def _embedded(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", dpi=150, bbox_inches="tight", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def _fit_picture(fit: ProcessFit) -> str:
    figure, (above, below) = _canvas(9, 5, 2, sharex=True, height_ratios=(3, 1))
    fit.plot(above).set_xlabel("")
    below.plot(fit.time, fit.measured - fit.fitted, ".", markersize=2)
    below.axhline(0, color="C1", linewidth=1)
    below.set(xlabel="Time (s)", ylabel="Residual")
    below.grid(alpha=0.3)
    for axes in figure.axes:
        for line in axes.lines:
            line.set_rasterized(fit.time.size > MOST_VECTOR_POINTS)
    return _embedded(figure)


def _loop_pictures(tuning: PIDTuning, fit: ProcessFit) -> dict[str, str]:
    responses, grid = _canvas(9, 5, 2, 2, sharex=True)
    tuning.plot(grid)
    for axes, name in zip(grid[:, 0], (fit.output, fit.input), strict=True):
        axes.set_ylabel(f"Change of\n{literal(name)}")
    loop = tuning.diagram.loop_transfer("u")
    bode, pair = _canvas(9, 5, 2, sharex=True)
    loop.bode(ax=pair)
    nyquist, axes = _canvas(9, 5.5)
    loop.nyquist(ax=axes)
    return {"responses": _embedded(responses), "bode": _embedded(bode), "nyquist": _embedded(nyquist)}
