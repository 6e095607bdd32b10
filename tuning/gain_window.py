"""For a regulator of fixed shape, the largest gain that keeps the loop outside its forbidden circles.

With L = k·G, each frequency forbids an interval of k: the chord of a circle along the ray through G.
The gaps between these intervals are the gains that meet the limits. The circles enclose −1, so all
the loops of one gap have the same number of unstable poles, and the Nyquist criterion ranks the gaps.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..blocks.checks import Array
from .plant_curve import PlantCurve


class Circle(NamedTuple):
    """A disc about −distance that the loop's Nyquist curve must stay out of."""

    distance: float
    radius: float


def sensitivity_circle(ms: float) -> Circle:
    """|1/(1 + L)| > ms inside it."""
    return Circle(1.0, 1 / ms)


def complementary_circle(mt: float) -> Circle:
    """|L/(1 + L)| > mt inside it."""
    return Circle(mt**2 / (mt**2 - 1), mt / (mt**2 - 1))


class Window(NamedTuple):
    """The top of a gap. The loop has a fixed number less `rank` of unstable poles, so higher is better."""

    rank: float
    gain: float


def best_window(curve: PlantCurve, shape: Array, sign: int, circles: Sequence[Circle]) -> Window:
    """Return the highest of the best-ranked gaps for L = k·sign·shape·plant, with k > 0.

    `shape` is the regulator's response on the curve's frequencies. It must have integral action.
    """
    followed = curve.followed
    gain = curve.gain * abs(shape)
    phase = curve.phase[:followed] + np.angle(shape[:followed]) + np.pi * (sign < 0)
    lows, highs = _forbidden(curve, gain, phase, circles)

    # Each passage of the phase through 180° while |L| > 1 is an encirclement of −1.
    sheet = np.rint(phase / (2 * np.pi))
    passes = np.flatnonzero(np.diff(sheet))
    pass_gains = 1 / np.sqrt(gain[passes]) / np.sqrt(gain[passes + 1])
    changes = 2 * (sheet[passes + 1] - sheet[passes])
    if curve.levels_off:  # A curve that ends left of −1 makes half an encirclement.
        pass_gains = np.append(pass_gains, 1 / gain[-1])
        changes = np.append(changes, round(phase[-1] / np.pi - 2 * sheet[-1]))

    best, covered = Window(-math.inf, 0.0), 0.0
    for low, high in [*sorted(zip(lows.tolist(), highs.tolist(), strict=True)), (math.inf, math.inf)]:
        if low > covered:
            inside = low / 2 + covered / 2 if low < math.inf else 2 * covered or 1 / gain[0]
            rank = 2 * sheet[0] - (sign < 0) + changes[pass_gains < inside].sum()
            best = max(best, Window(float(rank), low))
        covered = max(covered, high)
    return best


def _forbidden(
    curve: PlantCurve, gain: Array, phase: Array, circles: Sequence[Circle]
) -> tuple[Array, Array]:
    """Return the ends of the forbidden intervals, one for each stretch of the curve that faces a circle."""
    followed = len(phase)
    cosine = -np.cos(phase)
    lows, highs = [np.zeros(0)], [np.zeros(0)]
    for distance, radius in circles:
        facing = np.flatnonzero(cosine >= math.sqrt(1 - (radius / distance) ** 2))
        if facing.size:
            middle = distance * cosine[facing]
            half_chord = np.sqrt(np.maximum(middle**2 - distance**2 + radius**2, 0))
            starts = np.flatnonzero(np.diff(facing, prepend=-2) > 1)
            lows.append(np.minimum.reduceat((middle - half_chord) / gain[facing], starts))
            highs.append(np.maximum.reduceat((middle + half_chord) / gain[facing], starts))
            # A stretch that reaches an end of the curve goes on along the asymptote.
            if facing[0] == 0:
                lows[-1][0] = 0.0
            if facing[-1] == len(gain) - 1 and not curve.levels_off:
                highs[-1][-1] = math.inf
        if followed < len(gain):
            lows.append(np.array([(distance - radius) / gain[followed:].max()]))
            highs.append(np.array([math.inf]))
    return np.concatenate(lows), np.concatenate(highs)
