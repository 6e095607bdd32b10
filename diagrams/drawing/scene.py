"""A finished drawing as plain geometry, in points, with y running down the page."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

# Wires run on rows this far apart, so two of them either coincide exactly or are clearly apart.
GRID = 6
ARROW_LENGTH = 7.0

Point = tuple[float, float]
Weight = Literal["scalar", "vector", "field"]
Shape = Literal["box", "circle", "bar", "subsystem", "frame"]


def on_grid(length: float) -> int:
    """Round a length up to whole rows."""
    return GRID * math.ceil(length / GRID)


class Outline(NamedTuple):
    """The edge of a block. A "frame" surrounds an opened subsystem."""

    path: str
    shape: Shape
    points: tuple[Point, Point]


class Wire(NamedTuple):
    """One straight stretch of a signal. As an arrowhead, it runs from the base to the tip."""

    signal: str
    weight: Weight
    points: tuple[Point, Point]


class Stroke(NamedTuple):
    """A line that carries no signal: a fraction's rule, a little graph or its axis, a tick on a wire."""

    style: Literal["rule", "curve", "axis"]
    points: tuple[Point, ...]


class Dot(NamedTuple):
    signal: str
    weight: Weight
    points: tuple[Point]


class Font(NamedTuple):
    size: float
    italic: bool = False
    colour: str = "black"


class Label(NamedTuple):
    """One line of text. Its point lies on the baseline."""

    text: str
    font: Font
    anchor: Literal["left", "center", "right"]
    points: tuple[Point]


@dataclass
class Scene:
    width: float = 0.0
    height: float = 0.0
    outlines: list[Outline] = field(default_factory=list)
    wires: list[Wire] = field(default_factory=list)
    arrows: list[Wire] = field(default_factory=list)
    dots: list[Dot] = field(default_factory=list)
    strokes: list[Stroke] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)

    def include(self, other: Scene, right: float, down: float) -> None:
        """Add a moved copy of all that is in another scene."""
        for kind in ("outlines", "wires", "arrows", "dots", "strokes", "labels"):
            getattr(self, kind).extend(
                element._replace(points=tuple((x + right, y + down) for x, y in element.points))
                for element in getattr(other, kind)
            )


def welded(wires: list[Wire]) -> list[Wire]:
    """Join the stretches of each signal that continue one another, so that no seam shows."""
    lines: dict[tuple[str, Weight, bool, float], list[tuple[Point, Point]]] = {}
    for signal, weight, points in wires:
        start, end = sorted((round(x, 6), round(y, 6)) for x, y in points)
        is_level = start[1] == end[1]
        if start != end:
            lines.setdefault((signal, weight, is_level, start[is_level]), []).append((start, end))
    whole = []
    for (signal, weight, _, _), stretches in lines.items():
        (start, end), *rest = sorted(stretches)
        for first, last in rest:
            if first > end and math.dist(first, end) > 1e-4:
                whole.append(Wire(signal, weight, (start, end)))
                start = first
            end = max(end, last)
        whole.append(Wire(signal, weight, (start, end)))
    return whole
