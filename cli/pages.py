"""Fill a report's template, with its pictures embedded."""

from __future__ import annotations

import base64
from importlib import metadata, resources
from typing import TYPE_CHECKING, Any

from ..identification.process.models import is_time
from .pictures import rendered

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def page(template: str, **values: Any) -> str:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(
            lambda name: resources.files("xiloop.cli").joinpath(name).read_text("utf-8")
        ),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["figure"] = _figure
    environment.tests["time"] = is_time
    return environment.get_template(template).render(version=metadata.version("xiloop"), **values)


def _figure(value: float, digits: int = 5) -> str:
    return f"{value:.{digits}g}".replace("-", "−").replace("inf", "∞")


def embedded(figure: Figure) -> str:
    return link(rendered(figure, "svg"))


def link(svg: bytes) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
