"""Lay out a scheme in columns. An opened subsystem is laid out first, and then counts as one large block."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from ..lowering import Model
from ..scheme import Scheme
from .columns import in_columns
from .figures import figure
from .heights import set_heights
from .netlist import Columns, Role, gaps
from .ordering import untangle
from .reading import Level
from .risers import add_risers
from .scene import GRID, Scene
from .sizing import measure
from .tracks import route

MARGIN = 2 * GRID
# In a scheme of more blocks than this, a wire that passes several columns is named again where it ends.
CROWD, FAR = 24, 3


def lay_out(scheme: Scheme, model: Model, opened: Collection[str]) -> Scene:
    """Return the scene of a diagram, with the subsystems at the given paths opened."""
    inside, _ = _level(scheme, model, opened, "", scheme.outputs)
    scene = Scene(inside.width + 2 * MARGIN, inside.height)
    scene.include(inside, MARGIN, 0)
    return scene


def _level(
    scheme: Scheme, model: Model, opened: Collection[str], scope: str, shown: Sequence[str]
) -> tuple[Scene, Level]:
    level = Level(scheme, model, scope, shown)
    contents = {entry.name: entry.content for entry in scheme.nodes}
    for node in level.nodes:
        if node.role is Role.CLOSED and node.path in opened:
            content = contents[node.name]
            assert isinstance(content, Scheme)
            node.role = Role.OPENED
            node.inner, inside = _level(content, model, opened, node.path + "/", level.exposed[node.name])
            for pins, terminals in ((node.left, inside.inputs), (node.right, inside.outputs)):
                for pin, terminal in zip(pins, terminals, strict=True):
                    pin.offset = terminal.top
                pins.sort(key=lambda pin: pin.offset)
    columns = in_columns(level.nodes, is_framed=bool(scope))
    untangle(columns)
    add_risers(columns)
    _choose_names(columns, is_crowded=len(scheme.nodes) > CROWD)
    return _assemble(columns, is_framed=bool(scope)), level


def _choose_names(columns: Columns, *, is_crowded: bool) -> None:
    """Name each wire where it starts and where it leaves the scheme, but not twice in a short stretch."""
    for node in (node for column in columns for node in column if node.role is not Role.LANE):
        for pin in node.outputs:
            if (
                not pin.net.sinks
                and node.role is not Role.INPUT
                and node.symbol.outline != "bar"
                and pin.mark
            ):
                pin.label = ""
        for pin in node.inputs:
            source = pin.net.source
            distance = abs(node.column - source.node.column)
            if node.role is Role.OUTPUT:
                pin.label = node.name
                if distance == 1 and pin.channel is None and source.node.role is not Role.INPUT:
                    source.label = ""
            elif is_crowded and (distance >= FAR or pin.closes_loop):
                pin.label = pin.label or pin.net.name


def _assemble(columns: Columns, *, is_framed: bool) -> Scene:
    sizes = {node: measure(node) for column in columns for node in column}
    scene = Scene(height=set_heights(columns, sizes, MARGIN))
    for column, (west, east) in zip([*columns, []], gaps(columns), strict=True):
        wiring = route(west, east)
        scene.include(wiring, scene.width, 0)
        scene.width += wiring.width
        left = max((sizes[node].left for node in column), default=0)
        right = max((sizes[node].right for node in column), default=0)
        if is_framed and column and not (west and any(node.right for node in column)):
            left, right = left + GRID, right + GRID
        for node in column:
            scene.include(figure(node, sizes[node], -left, right, is_framed=is_framed), scene.width + left, 0)
        scene.width += left + right
    return scene
