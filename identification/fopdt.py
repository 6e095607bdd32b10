"""First order plus dead time: gain·exp(−delay·s) / (time_constant·s + 1).

The gain and the offset enter linearly and are solved for. That leaves a search in two dimensions, the
logarithm of the time constant and the delay: first over a grid, then from each of its best valleys.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..blocks import Delay, Lag
from ..blocks.checks import Array
from ..diagrams import Diagram
from .delay_scan import DelayScan
from .experiment import Estimate, Experiment
from .responses import lag_response

_SHORTEST_LAG = 0.02  # sampling steps
_LONGEST_LAG = 100  # horizons
_LAG_RATIO = 1.8  # between neighbours on the grid
_MOST_VALLEYS = 6


class _Point(NamedTuple):
    unexplained: float
    lag: float
    delay: float


def plant(gain: float, time_constant: float, delay: float) -> Diagram:
    diagram = Diagram(inputs=["u"], outputs=["y"])
    diagram.add("late", Delay(delay), "u")
    diagram.add("y", Lag(gain, time_constant), "late")
    return diagram


def estimate(experiment: Experiment) -> Estimate:
    """Return the least-squares fit."""
    best = min(_descend(experiment, start.lag, start.delay) for start in _valleys(experiment))
    best = _cross_kinks(experiment, best)
    gain, offset, fitted = _regress(experiment, best.lag, best.delay)
    scale, mean = experiment.output_scale, experiment.output_mean
    return Estimate(
        parameters={
            "gain": gain * scale / experiment.input_scale,
            "time_constant": best.lag * experiment.time_scale,
            "delay": best.delay * experiment.time_scale,
        },
        offset=mean + scale * offset,
        fitted=mean + scale * fitted,
        warnings=_doubts(experiment, best),
    )


def _regress(experiment: Experiment, lag: float, delay: float) -> tuple[float, float, Array]:
    """Return the best gain and offset for this lag and delay, and the output that they give."""
    response = lag_response(experiment.edges, experiment.levels, lag, experiment.time - delay)
    mean = response.mean()
    centred = response - mean
    variation = np.sum(centred**2)
    gain = float(np.sum(centred * experiment.output) / variation) if variation > 1e-200 else 0.0
    return gain, float(-gain * mean), gain * centred


def _longest_delay(experiment: Experiment) -> float:
    """Return the delay that leaves two samples of the response."""
    return float(np.unique(experiment.time)[-3])


def _valleys(experiment: Experiment) -> list[_Point]:
    """Return the grid's best local minima along the delay. A periodic input makes one per half period."""
    scan = DelayScan(experiment)
    shortest, longest = 0.3, 10 * experiment.horizon
    least, best_lag = np.full(scan.grid.size, np.inf), np.ones(scan.grid.size)
    for lag in np.geomspace(shortest, longest, math.ceil(math.log(longest / shortest, _LAG_RATIO)) + 2):
        unexplained = scan.unexplained(lag_response(experiment.edges, experiment.levels, lag, scan.grid))
        best_lag[unexplained < least] = lag
        least = np.minimum(least, unexplained)

    least = least[scan.grid <= _longest_delay(experiment)]
    walled = np.pad(least, 1, constant_values=np.inf)
    floors = np.flatnonzero((least < walled[:-2]) & (least <= walled[2:]))
    # The margin allows for the coarseness of the grid.
    floors = floors[least[floors] <= 1.2 * abs(least.min()) + 0.05]
    chosen = {floors[0], *floors[np.argsort(least[floors])[:_MOST_VALLEYS]]}
    return [_Point(least[k], best_lag[k], scan.grid[k]) for k in sorted(chosen)]


def _descend(experiment: Experiment, lag: float, delay: float) -> _Point:
    """Return the local minimum below a starting point."""
    from scipy.optimize import least_squares

    def residuals(point: Array) -> Array:
        return _regress(experiment, math.exp(point[0]), point[1])[2] - experiment.output

    lower = [math.log(_SHORTEST_LAG), 0.0]
    upper = [math.log(_LONGEST_LAG * experiment.horizon), _longest_delay(experiment)]
    solution = least_squares(
        residuals,
        np.clip([math.log(lag), delay], lower, upper),
        bounds=(lower, upper),
        method="dogbox",  # It lands on a bound exactly, and a delay of zero is common.
        x_scale=[1.0, min(max(lag, 1.0), experiment.horizon)],
        ftol=1e-10,
        xtol=1e-10,
        gtol=1e-12,
        max_nfev=60,
    )
    return _Point(2 * solution.cost / experiment.time.size, math.exp(solution.x[0]), float(solution.x[1]))


def _cross_kinks(experiment: Experiment, best: _Point) -> _Point:
    """Look into the neighbouring sampling intervals for a lower minimum.

    The misfit has a kink wherever a delayed edge passes a sample. These matter when the lag is short.
    """
    step = float(np.median(np.diff(np.unique(experiment.time))))
    if best.lag > 30 * step:
        return best
    shifts = (-1.0, -0.5, 0.5, 1.0)
    lag = max(best.lag, step / 2)
    return min(best, *(_descend(experiment, lag, best.delay + shift * step) for shift in shifts))


def _doubts(experiment: Experiment, best: _Point) -> list[str]:
    doubts = []
    lag, watched = best.lag * experiment.time_scale, (experiment.horizon - best.delay) * experiment.time_scale
    if best.lag > 0.99 * _LONGEST_LAG * experiment.horizon:
        doubts.append(
            f"The time constant is at the upper bound of the search, {lag:.4g} s. The response has not "
            "settled and looks like an integrator's: only the ratio of gain to time constant is determined."
        )
    elif watched < 2 * lag:
        doubts.append(
            f"The response has not settled: it was recorded for {watched:.4g} s, under two time constants of "
            f"{lag:.4g} s. The gain and the time constant are poorly determined; record for longer."
        )
    # Towards the lower bound the misfit is flat, so the search may stop anywhere short of it.
    if best.lag < 0.3:
        doubts.append(
            f"The time constant, {lag:.3g} s, is at or near the lower bound that samples "
            f"{experiment.time_scale:.3g} s apart can show. It and the delay are poorly determined; sample "
            "faster."
        )
    if best.delay >= _longest_delay(experiment) - 0.01:
        doubts.append(
            "The delay is at the upper bound of the search: the output responds, if at all, only in its last "
            "samples. Record for longer."
        )
    return doubts
