"""PI and PID regulators with the most integral action that a robustness limit allows."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..blocks import ParameterError, checks
from ..blocks.checks import Array
from ..diagrams import Margins
from .errors import TuningError
from .gain_window import Circle, complementary_circle, sensitivity_circle
from .loop import closed_loop, plant_transfer
from .plant_curve import plant_curve
from .result import PIDTuning
from .shape_search import Design, ShapeSearch

FORMS = ("PI", "PID")
# The search aims this far inside each limit, so that the peaks between its frequencies meet it too.
CLEARANCE = 2e-6
MOST_ROUNDS = 12
LOOSER_LIMITS = (1.6, 2.0, 3.0, 5.0, 10.0)


def tune_pid(plant: Any, form: str = "PI", *, ms: float = 1.4, mt: float | None = None) -> PIDTuning:
    """Find the regulator with the largest |ki| whose loop is stable and meets the limits.

    A unit load step leaves an integrated error of 1/ki, so this is the best rejection of loads under::

        |1/(1 + L)| ≤ ms  and  |L/(1 + L)| ≤ mt  at every frequency, where L = regulator·plant

    Parameters
    ----------
    plant : Block, Diagram, Transfer, or a python-control or scipy.signal model
        With one input and one output, such as a fit's `plant`. A nonlinear one is linearised at its
        initial state. A sampled one gets a regulator of the same period.
    form : {"PI", "PID"}
        A PID is designed with the filter that it is returned with, tf = kd/(10·kp).
    ms : float
        The limit on the sensitivity, above 1: 1.2 is cautious, and 2 aggressive.
    mt : float, optional
        A limit on the complementary sensitivity, above 1. It curbs the overshoot.

    Returns
    -------
    PIDTuning
        Its stability and its peaks are confirmed on the exact loop.

    Raises
    ------
    TuningError
        If no regulator of this form meets the limits, or if they put no bound on the gains.

    Examples
    --------
    >>> from xiloop.blocks import TransferFunction
    >>> pi = tune_pid(TransferFunction([1], [1, 3, 3, 1]), "PI", ms=1.4).controller
    >>> round(pi.kp, 2), round(pi.ki, 4)
    (0.63, 0.3253)
    """
    if not isinstance(form, str) or form.upper() not in FORMS:
        raise ParameterError(f"form= must be 'PI' or 'PID', not {form!r}.")
    form = form.upper()
    limits = {"ms": _limit("ms", ms)} | ({} if mt is None else {"mt": _limit("mt", mt)})
    curve = plant_curve(plant_transfer(plant))
    if curve.gain[1] / curve.gain[0] > math.sqrt(curve.omega[1] / curve.omega[0]):
        raise TuningError(
            "The plant has no steady gain (a zero at s = 0), so integral action cannot work. If it is a "
            "transfer() of a closed loop, set that loop's regulator gains to zero first."
        )

    search = ShapeSearch(curve, _circles(limits), form == "PID")
    starts = search.scan()
    if not _is_stable(search, starts[0], plant):
        raise TuningError(_why_infeasible(search, plant, form, limits))
    _refuse_unbounded(search, starts[0], form)
    design = max(search.climb(start, 1e-3) for start in starts)
    search = _refined(search, design)
    for _ in range(MOST_ROUNDS):
        design = search.climb(design, 1e-6, span=0.1)
        _refuse_unbounded(search, design, form)
        search = _refined(search, design)
        if _nearness(search, design).max() - 1 > CLEARANCE / 2:
            continue
        controller = design.controller(curve.transfer.period)
        loop = closed_loop(controller, plant)
        margins = loop.loop_transfer("u").margins()
        if margins.stable and all(getattr(margins, name) <= limit for name, limit in limits.items()):
            return PIDTuning(controller, loop, margins, _active(margins, limits))
        missed = np.array([margins.ms_frequency, margins.mt_frequency])
        search = _refined(replace(search, curve=search.curve.with_points(missed)), design)
    raise TuningError(f"The search for a {form} regulator did not converge. Try slightly different limits.")


def _limit(name: str, value: Any) -> float:
    limit = checks.number(f"{name}=", value)
    if not 1.001 <= limit <= 20:
        raise ParameterError(
            f"{name}= must lie between 1.001 and 20, not {limit:g}. Usual values are 1.2 to 2."
        )
    return limit


def _circles(limits: dict[str, float]) -> list[Circle]:
    makers = {"ms": sensitivity_circle, "mt": complementary_circle}
    return [makers[name](limit * (1 - CLEARANCE)) for name, limit in limits.items()]


def _active(margins: Margins, limits: dict[str, float]) -> tuple[str, ...]:
    return tuple(name for name, limit in limits.items() if getattr(margins, name) > limit * (1 - 1e-4))


def _nearness(search: ShapeSearch, design: Design) -> Array:
    """Return each circle's radius over its distance from the loop, at every frequency."""
    curve = search.curve
    loop = design.sign * design.integral_gain * search.shape(design.ti, design.td) * curve.gain
    loop = loop * np.exp(1j * curve.phase)
    loop[curve.followed :] = -abs(loop[curve.followed :])
    return np.array([radius / abs(loop + distance) for distance, radius in search.circles])


def _refined(search: ShapeSearch, design: Design) -> ShapeSearch:
    """Return the search with more frequencies round the points where the loop comes closest to a circle."""
    omega, found = search.curve.omega, []
    for nearness in _nearness(search, design):
        inner = nearness[1:-1]
        tops = 1 + np.flatnonzero((inner > nearness[:-2]) & (inner >= nearness[2:]) & (inner > 0.98))
        for top in tops[np.argsort(-nearness[tops])[:6]]:
            found.append(np.interp(top + np.linspace(-2, 2, 41), np.arange(len(omega)), omega))
    return replace(search, curve=search.curve.with_points(np.concatenate([np.zeros(0), *found])))


def _is_stable(search: ShapeSearch, design: Design, plant: Any) -> bool:
    if design.rank == -math.inf:
        return False
    if design.integral_gain == math.inf:
        return True
    loop = closed_loop(design.controller(search.curve.transfer.period), plant)
    return loop.loop_transfer("u").margins().stable


def _refuse_unbounded(search: ShapeSearch, design: Design, form: str) -> None:
    """Refuse a loop that reaches beyond the plant's features, where it could be made faster at will."""
    curve = search.curve
    beyond = (curve.omega > 10 * curve.features()[1]) & curve.has_asymptote
    gain = (abs(search.shape(design.ti, design.td)) * curve.gain)[beyond]
    if design.integral_gain == math.inf or (design.integral_gain * gain > 1).any():
        raise TuningError(
            f"There is no finite optimum: this plant has so little lag that a {form} regulator meets the "
            "limits at any gain. Add the delay, or the lags of the sensor and the actuator, that a real "
            "loop has."
        )


def _why_infeasible(search: ShapeSearch, plant: Any, form: str, limits: dict[str, float]) -> str:
    stated = " and ".join(f"{name}={limit:g}" for name, limit in limits.items())
    problem = f"No {form} regulator was found that gives a stable loop with {stated}."
    for looser in (limit for limit in LOOSER_LIMITS if limit > min(limits.values())):
        eased = {name: max(limit, looser) for name, limit in limits.items()}
        trial = replace(search, circles=_circles(eased))
        if _is_stable(trial, trial.scan()[0], plant):
            return f"{problem} There is one with {' and '.join(f'{k}={v:g}' for k, v in eased.items())}."
    other = " or try form='PID'" if form == "PI" else ""
    return f"{problem} Looser limits do not help. Look for a hidden growing mode with stability(){other}."
