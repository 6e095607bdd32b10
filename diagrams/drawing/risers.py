"""Bring wires into a sum from above and below, and feedback into a regulator from below."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

from .netlist import Columns, Node, Pin, Riser, Role, gap_of, gaps

MOST_CIRCLE_INPUTS = 5


def add_risers(columns: Columns) -> None:
    fed: set[Node] = set()
    for column in columns:
        for node in list(column):
            if node.symbol.outline == "circle" and len(node.left) > MOST_CIRCLE_INPUTS:
                node.symbol = replace(node.symbol, outline="box")
            for pin, from_below in _turned_pins(node):
                lane = _passing_lane(column, pin, from_below, fed) or _new_lane(column, pin, from_below)
                fed.add(lane)
                node.left.remove(pin)
                node.risers.append(Riser(pin, lane, from_below))
    _trim(columns, fed)


def _returns(pin: Pin) -> bool:
    return pin.closes_loop and gap_of(pin.net.source) > pin.node.column


def _turned_pins(node: Node) -> list[tuple[Pin, bool]]:
    """Choose the pins that leave the left side, and say of each whether it goes to the bottom."""
    if len(node.left) < 2 or node.has_fixed_pins:
        return []
    returning = [pin for pin in node.left if _returns(pin)]
    if node.symbol.outline != "circle":
        return [(returning[0], True)] if len(node.left) == 2 and len(returning) == 1 else []
    first, last = node.left[0], (returning or node.left)[-1]
    if len(node.left) > 2:
        return [(last, True)] + [(first, False)] * (first not in returning)
    # The longer path keeps to the straight line.
    if returning or first.net.source.node.depth >= last.net.source.node.depth:
        return [(last, True)]
    return [(first, False)]


def _passing_lane(column: list[Node], pin: Pin, from_below: bool, fed: set[Node]) -> Node | None:
    """Find a lane of the pin's own net that can be reached across nothing but other wires."""
    k = column.index(pin.node)
    for other in column[k + 1 :] if from_below else column[:k][::-1]:
        if other.role is Role.LANE and other.pins[0].net is pin.net:
            return other
        if other.role is not Role.LANE or other in fed:
            break
    return None


def _new_lane(column: list[Node], pin: Pin, from_below: bool) -> Node:
    """Add a lane next to the pin's node, which ends at the middle of the column."""
    lane = Node(pin.net.signal, "", Role.LANE, column=pin.node.column)
    (lane.right if _returns(pin) else lane.left).append(Pin(lane, pin.net))
    column.insert(column.index(pin.node) + from_below, lane)
    return lane


def _trim(columns: Columns, fed: set[Node]) -> None:
    """Remove the ends of lanes that led only to a pin that has turned."""
    for west, east in list(gaps(columns)):
        pins = west + east
        counts = Counter(pin.net for pin in pins)
        for pin in pins:
            lane = pin.node
            if lane.role is Role.LANE and pin.drives and counts[pin.net] == 1:
                if lane in fed:
                    (lane.left if pin in lane.left else lane.right).remove(pin)
                else:
                    columns[lane.column].remove(lane)
