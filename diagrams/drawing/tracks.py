"""Route the wires in the gap between two columns. Each net gets an upright track, which its pins join."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from .netlist import Net, Pin
from .scene import GRID, Dot, Scene, Wire

TRACK_PITCH = 9
EDGE = 6


@dataclass(eq=False)
class _Track:
    """The rows on which wires join from the west and the east. One of them may lead to a second track."""

    net: Net
    west: list[int]
    east: list[int]
    jog: int | None = None
    sequel: _Track | None = None
    x: float = 0.0

    @property
    def span(self) -> tuple[int, int]:
        return min(self.west + self.east), max(self.west + self.east)


def route(west: list[Pin], east: list[Pin]) -> Scene:
    """Return the wires of one gap, which starts at x = 0 and is as wide as they need."""
    by_net = {pin.net: _Track(pin.net, [], []) for pin in west + east}
    for pin in west:
        by_net[pin.net].west.append(pin.y)
    for pin in east:
        by_net[pin.net].east.append(pin.y)
    joined = [track for track in by_net.values() if len(track.west + track.east) > 1]
    straight = [track for track in joined if track.span[0] == track.span[1]]
    bent = _without_deadlock([track for track in joined if track not in straight], {p.y for p in west + east})

    placed: list[_Track] = []
    for track in _from_west_to_east(bent):
        top, bottom = track.span
        near = [other.x for other in placed if other.span[0] <= bottom + GRID and top - GRID <= other.span[1]]
        track.x = max(near) + TRACK_PITCH if near else EDGE
        placed.append(track)
    scene = Scene(max((track.x + EDGE for track in placed), default=EDGE if joined else 0))
    for track in straight:
        y = track.west[0]
        scene.wires.append(Wire(track.net.signal, track.net.weight, ((0, y), (scene.width, y))))
    for track in placed:
        _draw(track, scene)
    return scene


def _precedence(tracks: list[_Track]) -> list[tuple[int, int]]:
    """Return the pairs of which the first must lie to the west, or their wires would share a row."""
    leaving = {y: k for k, track in enumerate(tracks) for y in track.east}
    pairs = [(k, leaving[y]) for k, track in enumerate(tracks) for y in track.west if leaving.get(y, k) != k]
    # On the row of a jog, the roles are the other way round.
    return [(b, a) if tracks[b].sequel is tracks[a] else (a, b) for a, b in pairs]


def _without_deadlock(tracks: list[_Track], taken: set[int]) -> list[_Track]:
    """Where nets would each have to lie west of the next, split one in two with a jog on a free row."""
    import networkx as nx

    while len(tracks) > 1:
        try:
            cycle = nx.find_cycle(nx.DiGraph(_precedence(tracks)))
        except nx.NetworkXNoCycle:
            break
        track = next(tracks[k] for k, _ in cycle if tracks[k].jog is None)
        middle = sum(track.span) // (2 * GRID) * GRID
        jog = next(y for step in count(0, GRID) for y in (middle + step, middle - step) if y not in taken)
        taken.add(jog)
        track.sequel = _Track(track.net, [jog], track.east, jog)
        track.east, track.jog = [jog], jog
        tracks.append(track.sequel)
    return tracks


def _from_west_to_east(tracks: list[_Track]) -> Iterator[_Track]:
    """Take next, of the tracks that are free to go, the one that saves the most crossings by going first."""
    if len(tracks) < 2:
        yield from tracks
        return
    tops, bottoms = np.array([track.span for track in tracks]).T

    def passes(rows: list[int]) -> np.ndarray:
        return ((tops[:, None] < rows) & (rows < bottoms[:, None])).sum(axis=1)

    # Entry (a, b) counts the crossings of two tracks if a lies west of b.
    crossings = np.array([passes(t.east) for t in tracks]) + np.array([passes(t.west) for t in tracks]).T
    regret = np.maximum(crossings - crossings.T, 0)
    waits = np.zeros_like(regret)
    for first, second in _precedence(tracks):
        waits[second, first] = 1
    scores = (regret + waits * (regret.sum() + 1)).astype(float)
    totals = scores.sum(axis=1)
    for _ in tracks:
        k = int(totals.argmin())
        totals -= scores[:, k]
        totals[k] = np.inf
        yield tracks[k]


def _draw(track: _Track, scene: Scene) -> None:
    signal, weight, x = track.net.signal, track.net.weight, track.x
    top, bottom = track.span
    ends = [(0.0, y) for y in track.west if y != track.jog]
    ends += [(track.sequel.x if track.sequel else scene.width, y) for y in track.east]
    scene.wires += [Wire(signal, weight, ((x, y), (end, y))) for end, y in ends]
    scene.wires.append(Wire(signal, weight, ((x, top), (x, bottom))))
    for y in sorted({*track.west, *track.east}):
        if (y in track.west) + (y in track.east) + (y > top) + (y < bottom) > 2:
            scene.dots.append(Dot(signal, weight, ((x, y),)))
