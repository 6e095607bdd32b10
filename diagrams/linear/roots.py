"""Roots of the characteristic function: all of a rational one, and the rightmost with delays."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...blocks.checks import Array
from ..errors import AnalysisError
from ..structure import name_blocks
from .counting import count_right_of, echo_gain
from .pencil import STATE, Pencil
from .rational import register_lengths, with_pade, with_registers

MOST_REGISTERS = 400
MOST_SEEDS = 4000
# Further left than this many reciprocal delays, exp(−sT) magnifies round-off into false roots.
DEEPEST = 20.0
# A point counts as a root when errors this many times the entries' own could make it one.
LENIENCE = 50.0


@dataclass(frozen=True)
class Spectrum:
    """Roots in the pencil's variable, and their growth rates Re s, which are exactly 0 on the axis.

    Every root that grows faster than `complete_above` is listed. `endless` marks an infinite chain
    of roots that do not decay.
    """

    roots: Array
    growth: Array
    complete_above: float = -math.inf
    endless: bool = False

    def where(self, chosen: Array) -> Spectrum:
        return Spectrum(self.roots[chosen], self.growth[chosen], self.complete_above, self.endless)

    def ordered(self) -> Spectrum:
        """Return it rightmost first, with the upper of each conjugate pair before the lower."""
        return self.where(np.lexsort((-self.roots.imag, abs(self.roots.imag), -self.growth)))


def merge(spectra: Iterable[Spectrum]) -> Spectrum:
    parts = [Spectrum(np.zeros(0, complex), np.zeros(0)), *spectra]
    return Spectrum(
        np.concatenate([part.roots for part in parts]),
        np.concatenate([part.growth for part in parts]),
        max(part.complete_above for part in parts),
        any(part.endless for part in parts),
    ).ordered()


def is_finite(loop: Pencil) -> bool:
    """Whether all the roots of a strongly connected pencil come from one eigenvalue problem."""
    if loop.period:
        return bool(register_lengths(loop).sum() <= MOST_REGISTERS)
    return bool((loop.kinds == STATE).all())


def estimates(loop: Pencil, order: int = 6) -> Array:
    """Return the roots, or where there are delays, guesses at those of low frequency."""
    try:
        matrices = with_registers(loop) if loop.period and is_finite(loop) else with_pade(loop, order)
    except np.linalg.LinAlgError:  # A direct loop of gain 1 is singular at every other order.
        matrices = with_pade(loop, order + 1)
    return np.linalg.eigvals(matrices[0]).astype(complex)


def spectrum(loop: Pencil, count: int) -> Spectrum:
    """Return the roots of a strongly connected pencil: at least `count` rightmost, if they exist."""
    if loop.size == 1 and loop.kinds[0] == STATE and not loop.period:
        return Spectrum(loop.a.diagonal().astype(complex), loop.a.diagonal())
    if is_finite(loop):
        return _on_axis(loop, _without_stray_zeros(loop, estimates(loop)))
    floor, endless = _leftmost_line(loop)
    line, uncountable = floor, False
    for order in (count + 6, 2 * count + 20, 4 * count + 60, 8 * count + 200):
        candidates = _polish(loop, _best_guesses(loop, order))
        if order > 2 * count + 20:
            candidates = np.r_[candidates, _along_line(loop, line, candidates, 4 * order)]
        found = _on_axis(loop, candidates).ordered()
        tried, line = line, _line_below(found.growth, count, floor)
        if uncountable and line == tried:
            continue
        right, counted = found.growth > line, count_right_of(loop, line)
        uncountable = counted is None
        if counted == right.sum():
            if echo_gain(loop) and not loop.period:
                # Such a chain has no rightmost members, so its lowest frequencies stand for it.
                rest = np.flatnonzero(~right)
                spare = max(count - int(right.sum()), 0)
                lowest = rest[np.argsort(abs(found.roots[rest].imag), kind="stable")]
                right[lowest[: spare + spare % 2]] = True
            return Spectrum(found.roots[right], found.growth[right], line, endless)
    if found.growth.max(initial=-1.0) > 0:  # One growing root settles the verdict, whatever was missed.
        return Spectrum(found.roots, found.growth, math.inf, endless)
    # Fewer roots than were asked for still settle it, if they are all that lie right of some line.
    for nearer in min(line, 0.0) * 0.7 ** np.array([1, 2, 4, 8, 16]):
        right = found.growth > nearer
        if floor < nearer < 0 and count_right_of(loop, nearer) == right.sum():
            return Spectrum(found.roots[right], found.growth[right], nearer, endless)
    raise AnalysisError(
        f"The rightmost roots of the loop through {name_blocks(loop.owners)} could not be confirmed: too "
        "many lie close together. Judge it with simulate()."
    )


def _without_stray_zeros(loop: Pencil, roots: Array) -> Array:
    """Drop the ring into which round-off scatters z = 0, when parallel delays of samples repeat it."""
    if not loop.times.any():
        return roots
    z = abs(1 + loop.period * roots)
    found = loop.determinant(roots)
    # From a true root, Newton's method would hardly move.
    stray = (z < 0.95) & (found.doubt < 0.02) & (abs(found.slope) * z < 1e3 * loop.period)
    return np.asarray(roots[~stray & (z > 1e-12)])


def surely_decays(loop: Pencil) -> bool:
    """Whether a count alone shows all roots in the left half-plane. It is quicker than finding them."""
    if is_finite(loop):
        return False
    return (bool(loop.period) or echo_gain(loop) < 1 - 1e-9) and count_right_of(loop, 0.0) == 0


def _leftmost_line(loop: Pencil) -> tuple[float, bool]:
    """Return the leftmost Re s at which roots can be counted, and whether endlessly many do not decay."""
    span = float(loop.times.max())
    low, gain = -DEEPEST / span, 0.0 if loop.period else echo_gain(loop)
    if gain == 0:
        return low, False
    endless = gain >= 1 - 1e-12
    allowed = 0.9 if endless else max(0.9, (1 + gain) / 2)
    high = max(math.log(gain / allowed), 0.0) / float(loop.times[loop.kinds != STATE].min())
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (middle, high) if echo_gain(loop, middle) > allowed else (low, middle)
    return high, endless


def _line_below(growth: Array, count: int, floor: float) -> float:
    """Return a growth rate in a clear gap after the first `count` of the ordered roots."""
    for k in range(count, len(growth)):
        if growth[k - 1] - growth[k] > 1e-6 * abs(growth[k]) and growth[k - 1] > floor:
            return float(max((growth[k - 1] + growth[k]) / 2, floor))
    return floor


def _best_guesses(loop: Pencil, order: int) -> Array:
    guesses = estimates(loop, order)
    span = loop.times.max()
    guesses = guesses[(guesses.imag >= 0) & (guesses.real * span > -DEEPEST - 2)]
    trusted = abs(guesses) * span < 1.5 * order
    ranked = [part[np.argsort(-part.real)] for part in (guesses[trusted], guesses[~trusted])]
    # Beyond the approximant's range, a guess still marks a resonance of the plant.
    return loop.from_s(np.r_[ranked[0][:order], ranked[1][:4]])


def _polish(loop: Pencil, upper: Array) -> Array:
    """Refine guesses in the upper half-plane together, by Aberth's method, and return both halves.

    Each repels the others, so a root is found as many times as it is repeated, and no more.
    """
    roots, real = upper.copy(), upper.imag == 0
    moving = np.ones(len(roots), dtype=bool)
    alive = moving.copy()
    reach = 1 / loop.times.max()
    with np.errstate(all="ignore"):
        for _ in range(100):
            active = np.flatnonzero(moving)
            if not active.size:
                break
            found = loop.determinant(roots[active])
            gaps = roots[active, None] - np.r_[roots[alive], roots[alive & ~real].conj()]
            step = 1 / (found.slope - np.where(gaps != 0, 1 / gaps, 0).sum(axis=1))
            step = np.where(real[active], step.real, step)
            arrived = (found.doubt > 0.3) | (abs(step) <= 1e-15 * abs(roots[active]) + 1e-18 * reach)
            step = np.where(arrived, 0, step * np.minimum(1, 2 * reach / abs(step)))
            roots[active] -= step
            lost = ~(loop.to_s(roots[active]).real > -(DEEPEST + 4) * reach)
            alive[active[lost]] = False
            moving[active[arrived | lost]] = False
    kept = alive & ~moving
    return np.r_[roots[kept], roots[kept & ~real].conj()]


def _along_line(loop: Pencil, growth: float, known: Array, most: int) -> Array:
    """Return the rightmost new roots that Newton's method finds from a vertical line.

    A long delay's chain of roots may come furthest right at frequencies beyond any approximant's reach.
    """
    reach = 1 / loop.times.max()
    omega = np.pi * reach * np.arange(1, MOST_SEEDS)
    roots = loop.from_s(growth + 1j * omega[omega * loop.period < np.pi])
    with np.errstate(all="ignore"):
        for _ in range(25):
            step = 1 / loop.determinant(roots).slope
            step = np.where(np.isfinite(step), step, 0)
            roots = roots - np.where(abs(step) > reach, step * reach / abs(step), step)
    s = loop.to_s(roots)
    arrived = (abs(step) < 1e-9 * reach) & (s.imag > 1e-3 * reach) & (s.real > growth - reach)
    new: list[complex] = []
    for root in roots[arrived][np.argsort(-s.real[arrived])]:
        if len(new) < most and abs(np.r_[known, new] - root).min(initial=np.inf) > 1e-5 * reach:
            new.append(root)
    return np.r_[new, np.conj(new)]


def multiplicity(pencil: Pencil, point: complex, smallest: float) -> int:
    """Return how many roots lie within round-off of a point. `smallest` is a negligible distance."""
    if not pencil.determinant(np.array([point])).doubt[0] * LENIENCE >= 1:
        return 0
    for radius in smallest * 10.0 ** np.arange(20):
        found = pencil.determinant(np.array([point + radius]))
        if found.doubt[0] * LENIENCE < 1e-2:
            return max(round(float((radius * found.slope[0]).real)), 1)
    return 1


def _on_axis(loop: Pencil, roots: Array) -> Spectrum:
    """Put exactly on the axis those roots that only round-off keeps off it."""
    roots = roots.copy()
    s = loop.to_s(roots)
    growth = s.real.copy()
    free = np.ones(len(roots), dtype=bool)
    undamped = np.flatnonzero((abs(s.real) < 1e-4 * abs(s.imag)) & (s.imag > 0))
    for index in (None, *undamped):
        if not free.any() or (index is not None and not free[index]):
            continue
        point = 0j
        if index is not None:
            # An eigenvalue is accurate only relative to the largest; a Newton step mends that.
            slope = loop.determinant(roots[index : index + 1]).slope[0]
            nudge = 1 / slope if abs(slope * roots[index]) > 1e8 else 0
            point = complex(loop.from_s(1j * abs(loop.to_s(roots[index] - nudge).imag)))
            point = complex(point.real) if roots[index].imag == 0 else point
        scale = float(abs(point) or abs(roots).max() or 1 / (loop.period or loop.times.max() or 1.0))
        repeats = multiplicity(loop, point, 1e-18 * scale if index is None else 1e-15 * scale)
        for target in dict.fromkeys([point, point.conjugate()]):
            nearest = np.argsort(np.where(free, abs(roots - target), np.inf))[:repeats]
            roots[nearest], growth[nearest], free[nearest] = target, 0.0, False
    return Spectrum(roots, growth)
