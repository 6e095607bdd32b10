"""The linear programme for a transition of a given duration."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..blocks.checks import Array
from .transition_model import LinearPlant

Range = tuple[float, float]

CHECKS_PER_INTERVAL = 6
TAIL_POINTS = 70
MOST_EXCHANGES = 30
NUMERICAL_TROUBLE = 4
# Between the rows that the solver holds, a signal may stray by the first share of its limit's size.
# The limit is aimed inside by the second.
SLACK = 2e-5
MARGIN = 1e-4
# The final error is aimed at this share of the tolerance, which leaves room between the checks.
AIM = 0.997
# What the final error costs, against moving a control through the whole transition.
ERROR_PRICE = 1e3


@dataclass(frozen=True)
class Demands:
    """What a programme must do. `before` and `bounds` are by control, and the rest by signal or field."""

    bounds: Mapping[str, Range]
    rates: Mapping[str, float]
    before: Mapping[str, float]
    targets: Mapping[str, float]
    tolerances: Mapping[str, float]
    limits: Mapping[str, Range]


def size_of(ends: Range) -> float:
    finite = [end for end in ends if math.isfinite(end)]
    return (np.ptp(finite) if len(finite) == 2 else 0.0) or max(map(abs, finite), default=0.0) or 1.0


def _every(count: int, stride: int) -> Array:
    return np.asarray((np.arange(count) % stride == 0) | (np.arange(count) == count - 1))


class Programme:
    """The unknowns are each control's change from `before` at the knots. After the last, it holds still.

    Every row says rows·u + shares·ρ ≤ room, where ρ is the final error as a share of the tolerance.
    """

    def __init__(self, plant: LinearPlant, demands: Demands, knots: Array) -> None:
        duration = float(knots[-1])
        self.demands, end = demands, plant.prepare(duration)
        self.knots, intervals = knots, len(knots) - 1
        during = np.interp(np.arange(0, intervals, 1 / CHECKS_PER_INTERVAL), np.arange(intervals + 1), knots)
        shortest = np.diff(knots).min() / 4
        soon = np.linspace(0, min(end - duration, plant.time_scale + duration), TAIL_POINTS)
        after = duration + np.sort([*np.geomspace(shortest, end - duration, TAIL_POINTS), *soon])
        self.checks = np.r_[during, after]
        parts: list[tuple[Array, Array, float]] = []
        first: list[Array] = []

        def keep(name: str, t: Array, ends: Range, scale: float, share: float) -> None:
            free, forced = plant.response(name, t, knots)
            # A limit is aimed a little inside, except where no control can move the signal off it.
            moved = abs(forced).sum(axis=2)
            margin = min(MARGIN * scale, 0.1 * demands.tolerances.get(name, math.inf)) * (not share)
            margin = margin * np.minimum(10 * moved / (moved.max() + 1e-300), 1) * (t < duration)[:, None]
            for sign, level in ((-1, ends[0]), (1, ends[1])):
                if math.isfinite(level):
                    parts.append(
                        (
                            sign * forced.reshape(free.size, -1) / scale,
                            (sign * (level - free) - margin).ravel() / scale,
                            share,
                        )
                    )
                    first.append(
                        np.outer(
                            _every(len(t), CHECKS_PER_INTERVAL * (1 + bool(share))),
                            _every(free.shape[1], 1 + free.shape[1] // 6),
                        ).ravel()
                    )

        for name, ends in demands.limits.items():
            keep(name, self.checks, ends, size_of(ends), 0.0)
        for name, target in demands.targets.items():
            keep(name, after, (target, target), demands.tolerances[name], -1.0)
            if plant.lasts:  # It must come to rest, or it would drift out of the tolerance later.
                free, forced = (
                    np.diff(part, axis=0) / demands.tolerances[name]
                    for part in plant.response(
                        name, end - (end - duration) * np.array([0.31, 0.13, 0]), knots
                    )
                )
                parts += [
                    (sign * 1e3 * forced.reshape(free.size, -1), -sign * 1e3 * free.ravel(), -1.0)
                    for sign in (1, -1)
                ]
                first += [np.tile(_every(free.shape[1], 1 + free.shape[1] // 6), len(free))] * 2
        self.rows, self.room = (
            np.vstack([part[0] for part in parts]),
            np.concatenate([part[1] for part in parts]),
        )
        self.shares = np.concatenate([np.full(len(part[1]), part[2]) for part in parts])
        # The solver is given only some of the rows, and then those that its answer breaks.
        self.used = np.concatenate(first)

    def solve(self) -> tuple[float, Array | None]:
        """Return ρ and the calmest controls that meet the demands, shaped (controls, knots).

        If there are none, return a lower bound on ρ, which is infinite if even the limits cannot be kept.
        """
        from scipy.optimize import linprog

        demands, count = self.demands, len(self.knots)
        before = np.repeat([demands.before[name] for name in demands.bounds], count)
        # In these units, a step of each control by 1 about makes the transition.
        is_target = self.shares < 0
        reach = abs(self.rows[is_target].reshape(is_target.sum(), -1, count).sum(axis=2)).max(axis=0)
        units = np.repeat(max(abs(self.room[is_target]).max(), 1.0) / np.where(reach > 0, reach, 1.0), count)
        ends = (np.repeat(list(demands.bounds.values()), count, axis=0) - before[:, None]) / units[:, None]
        spans = np.diff(self.knots, prepend=0)
        most = [
            spans * demands.rates[name] if name in demands.rates else spans + np.inf
            for name in demands.bounds
        ]
        moves = np.kron(np.eye(len(demands.bounds)), np.eye(count) - np.eye(count, k=-1))

        # The unknowns are the controls, ρ, and the rise and the fall into each knot.
        size = len(units)
        cost = np.r_[np.zeros(size), ERROR_PRICE, np.ones(2 * size)]
        steps = np.column_stack([np.zeros(size), np.concatenate(most) / units])
        bounds = np.vstack([ends, [AIM, np.inf], steps, steps])
        balance = np.hstack([moves, np.zeros((size, 1)), -np.eye(size), np.eye(size)])
        for _ in range(MOST_EXCHANGES):
            rows = np.column_stack(
                [self.rows[self.used] * units, self.shares[self.used], np.zeros((self.used.sum(), 2 * size))]
            )
            for method in ("highs-ds", "highs-ipm"):
                found = linprog(cost, rows, self.room[self.used], balance, np.zeros(size), bounds, method)
                if found.status != NUMERICAL_TROUBLE:
                    break
            if not found.success or found.x[size] > AIM + 1e-4:
                return (float(found.x[size]) if found.success else math.inf), None
            u = found.x[:size] * units
            excess = (self.rows @ u + self.shares * found.x[size] - self.room) / np.where(
                is_target, 3e-4, SLACK
            )
            excess[self.used] = 0
            if excess.max() <= 1:
                return float(found.x[size]), (before + u).reshape(-1, count)
            padded = np.r_[0, excess, 0]
            tops = np.flatnonzero((excess > 0.3) & (excess >= padded[:-2]) & (excess >= padded[2:]))
            self.used[tops[np.argsort(-excess[tops])[: 2 * count]]] = True
        return 1.0, None
