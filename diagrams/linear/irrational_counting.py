"""Count the roots of a loop through distributed media, by the argument principle on its exact equations."""

from __future__ import annotations

import numpy as np

from ...blocks.checks import Array
from .counting import echo_bound, phase_change, rising
from .pencil import DELAY, STATE, Pencil

SEARCHED_DECADES = 20
# Beside a branch point the line cannot move left, so it leans that way by this much, to take in the axis.
LEAN = 1e-6


def slowest_feature(loop: Pencil) -> float:
    rates = abs(loop.a.diagonal()[loop.kinds == STATE])
    return float(np.r_[loop.corners, rates[rates > 0]].min())


def edge(loop: Pencil, growth: float, omega: Array) -> Array:
    """Return Re s on the left edge of the region that is counted."""
    if growth or not loop.is_branched:
        return np.full(len(omega), growth)
    return np.asarray(-LEAN * np.minimum(abs(omega), 1 / (loop.delay or 1e-300)))


def beside_branch_point(loop: Pencil) -> tuple[float, bool]:
    """Return the smallest s at which det F can be trusted, and whether it vanishes at s = 0."""
    points = slowest_feature(loop) * 0.00113 ** np.arange(1, 14) + 0j
    found = loop.determinant(points)
    last = np.flatnonzero(found.doubt < 1e-4).max(initial=0)
    return float(points[last].real), bool((points * found.slope)[last].real > 0.02)


def _loop_gains(loop: Pencil, s: complex) -> Array:
    """Return M, where F = diag(p)·(I − M)."""
    (batch,) = loop.batches(np.array([s]))
    return np.asarray(np.eye(loop.size) - batch.matrices[0] / batch.p[0][:, None])


def quiet_radius(loop: Pencil, growth: float) -> float | None:
    """Return a radius beyond which every loop gain is below 1, so that no root lies there."""
    allowed = max(0.9, (1 + echo_bound(loop, growth)) / 2)
    ringing = np.concatenate([abs(c.matrix.poles.imag) for c in loop.couplings])
    start = max(100 * max(c.matrix.corners[-1] for c in loop.couplings), abs(growth), *ringing)

    def is_quiet(size: float) -> bool:
        gains = abs(_loop_gains(loop, growth + 1j * size))
        try:  # The spectral radius is below `allowed` just if this solution is positive.
            return bool((np.linalg.solve(allowed * np.eye(loop.size) - gains, np.ones(loop.size)) > 0).all())
        except np.linalg.LinAlgError:
            return False

    sizes, quiet = start * 10.0 ** np.arange(0, SEARCHED_DECADES, 0.43), 0
    with np.errstate(all="ignore"):
        for k, size in enumerate(sizes if allowed < 1 else ()):
            quiet = quiet + 1 if is_quiet(size) else 0
            if quiet == 6:
                return float(4 * sizes[k - 5])
    return None


def count_right_of(loop: Pencil, growth: float) -> int | None:
    """Return how many roots lie right of `edge`, apart from a branch point; None if that cannot be told."""
    radius = quiet_radius(loop, growth)
    if radius is None or ((loop.kinds == DELAY) & (loop.times == 0)).any():
        return None
    if loop.is_branched and not growth:
        nearest = beside_branch_point(loop)[0]
        omega = rising(nearest, radius)[1:]
        path = np.r_[nearest * np.exp([0j, 0.25j * np.pi]), edge(loop, growth, omega) + 1j * omega]
    else:
        path = growth + 1j * rising(0.1 * slowest_feature(loop), radius)
    turn = phase_change(loop, path)
    if turn is None:
        return None
    # On the arc back to the real axis no eigenvalue of M reaches 1, so the phase there is known from its end.
    top = path[-1:]
    with np.errstate(all="ignore"):
        arc = np.angle(1 - np.linalg.eigvals(_loop_gains(loop, top[0]))).sum()
    arc += (loop.kinds == STATE).sum() * np.angle(top[0])
    arc += sum(coupling.own_factor(top)[0][0].imag for coupling in loop.couplings)
    return round((arc - turn) / np.pi)
