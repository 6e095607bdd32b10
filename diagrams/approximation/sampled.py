"""A linear plant from one tick of a clock to the next, for long runs and for loops that are sampled."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...blocks import Gain, ParameterError, StateSpace, checks
from ...blocks import primitives as p
from ...blocks.checks import Array
from ...blocks.errors import suggestion
from ...blocks.vector_fitting import Fit, Samples, fit, on_poles, stacked, starting_poles
from ..diagram import Diagram
from ..errors import AnalysisError
from ..linear.transfer import Transfer
from ..structure import dependencies, instantaneous, name_owners, reached

# The fit reaches this many radians per period. Anything faster must have died out by the next tick.
REACH = 30.0
POINTS_PER_DECADE, MOST_DECADES, MOST_POLES = 7, 14, 40
# More frequencies are added where the response turns by more than this share between two.
LARGEST_TURN, MOST_POINTS = 0.4, 400
_LINEAR = (p.Linear, p.State, p.Delayed, p.Distributed, p.Reading)


@dataclass(frozen=True, eq=False, repr=False)
class SampledModel:
    """The result of `sampled_model`.

    Attributes
    ----------
    period : float
        The shortest time between ticks for which it holds, s.
    order : int
        How many poles its channels share.
    error : float
        The largest error of its frequency response, as a share of the peak gain, scaled as in
        `Approximation`. Above 5/period, where it hardly shows at the ticks, it counts for less and less.
    """

    period: float
    order: int
    error: float
    _fit: Fit
    _scales: Array
    _inputs: Mapping[str, int]
    _outputs: Mapping[str, range]

    def plant(
        self,
        initial: Mapping[str, Any] | None = None,
        *,
        period: float | None = None,
        outputs: Sequence[str] | None = None,
    ) -> Diagram:
        """Return the model as a subsystem with the plant's own ports, to stand in its place.

        Its inputs are read at the ticks and held. Its outputs are the plant's at the latest tick.

        Parameters
        ----------
        initial : mapping, optional
            It starts in the steady state for these inputs, which are zero where left out. A body that starts
            at one temperature has that at all its temperature inputs.
        period : float, optional
            A longer time between ticks, s.
        outputs : sequence of str, optional
            Keep only these, which makes runs quicker.
        """
        from scipy.linalg import expm

        period = self.period if period is None else checks.positive("period", period)
        if period < self.period:
            raise ParameterError(f"The model holds for periods from {self.period:g} s up, not {period:g} s.")
        kept = list(self._outputs if outputs is None else [outputs] if isinstance(outputs, str) else outputs)
        for names, known in ((kept, self._outputs), (initial or {}, self._inputs)):
            for name in (name for name in names if name not in known):
                raise ParameterError(f"The plant has no port {name!r}. {suggestion(name, known)}")
        rows = [row for name in kept for row in self._outputs[name]]
        a, b, c = self._fit.matrices()
        # One more state holds the input that is just ending, for whatever is faster than the fit.
        step = expm(np.block([[a, b], [np.zeros((1, len(a) + 1))]]) * period)
        reads = np.column_stack([c, self._fit.d]).reshape(*self._scales.shape, -1) * self._scales[:, :, None]
        carry, drive, rest = (
            step * (np.arange(len(step)) < len(a)),
            step[:, -1:],
            np.r_[-np.linalg.solve(a, b)[:, 0], 1],
        )
        levels = np.concatenate([self._level(name, (initial or {}).get(name, 0.0)) for name in self._inputs])
        copies = np.eye(len(levels))
        block = StateSpace(
            np.kron(copies, carry),
            np.kron(copies, drive),
            reads[rows].reshape(len(rows), -1),
            initial=np.kron(levels, rest),
            period=period,
        )
        inner = _unused("model", [*self._inputs, *kept])
        diagram = Diagram(self._inputs, kept)
        diagram.add(inner, block, list(self._inputs))
        first = 0
        for name in kept:
            width = len(self._outputs[name])
            diagram.add(name, Gain(1.0), [f"{inner}[{k}]" for k in range(first, first + width)])
            first += width
        return diagram

    def _level(self, name: str, given: Any) -> Array:
        level = checks.array(f"initial[{name!r}]", given, 1)
        if len(level) not in (1, self._inputs[name]):
            raise ParameterError(
                f"initial[{name!r}] has {len(level)} values for {self._inputs[name]} channel(s)."
            )
        return np.broadcast_to(level, self._inputs[name])

    def __repr__(self) -> str:
        return f"Model of order {self.order} at {self.period:g} s, within {self.error:.2g} of the peak gain"


def _unused(name: str, taken: Sequence[str]) -> str:
    return _unused(name + "_", taken) if name in taken else name


def sampled_model(
    plant: Diagram, period: float, *, tolerance: float = 1e-4, check_stability: bool = True
) -> SampledModel:
    """Return a linear plant's response at the ticks of a clock, to inputs that are held between them.

    A plate with pipes has thousands of states, and delays of under a second that every jump of an input
    stirs. None of that shows at ticks minutes apart. So the exact frequency response is fitted on a few
    poles, up to 30/period, and these are stepped exactly. A run then costs one matrix product for each tick.

    Parameters
    ----------
    plant : Diagram
        Linear and stable, with declared inputs and outputs, and with no sources or constant terms of its own.
        Its blocks' initial states are not used.
    period : float
        In seconds.
    tolerance : float
        The error allowed, as a share of the peak gain.
    check_stability : bool
        False skips the search for poles, which is slow in a large plant, and needless if it is only passive
        bodies and pipes.

    Examples
    --------
    >>> from xiloop.blocks import Wall, Xi
    >>> wall = Diagram(["u"], ["back"])
    >>> wall.add("wall", Wall(1, 1, 1, 1), "u")
    >>> wall.add("back", Xi(1), "wall")
    >>> sampled_model(wall, 0.5).plant().simulate([0, 0.5, 1], {"u": 1})["back"].round(3).tolist()
    [0.0, 0.629, 0.892]
    """
    period, tolerance = checks.positive("period", period), checks.positive("tolerance", tolerance)
    if not isinstance(plant, Diagram) or not plant.inputs or not plant._lumped_outputs:
        raise ParameterError("The plant must be a Diagram that declares its inputs and outputs.")
    model = plant._model
    inputs = {name: model.signals[name] for name in plant.inputs}
    outputs = {name: model.variables(name) for name in plant._lumped_outputs}
    _check_kind(model.circuit, [v for group in inputs.values() for v in group], outputs)
    transfer = plant.transfer()
    if check_stability:
        _check_poles(transfer, period, tolerance)
    samples, scales = _sampled_response(transfer, REACH / period)
    mixes = np.linalg.svd(stacked(samples.values), full_matrices=False)[2][:MOST_POLES].T
    few = replace(samples, values=samples.values @ mixes, steady=samples.steady @ mixes)
    for order in (*range(1, 8), *range(8, MOST_POLES + 1, 2)):
        poles = fit(few, starting_poles(few, order), rounds=6).poles
        found = on_poles(samples, poles, samples.weights)
        if found.error <= tolerance or 1.5 * order > len(samples.omega):
            break
    if found.error > tolerance:
        raise AnalysisError(
            f"No sampled model is within {tolerance:g}; order {order} reaches {found.error:.2g}. The plant "
            "may have long delays or an integrator. Keep those outside it, or ease the tolerance."
        )
    ends = np.cumsum([len(group) for group in outputs.values()])
    rows = {
        name.replace(".", "_").replace("/", "_"): range(end - len(outputs[name]), end)
        for name, end in zip(outputs, ends, strict=True)
    }
    return SampledModel(
        period, order, found.error, found, scales, {name: len(v) for name, v in inputs.items()}, rows
    )


def _check_kind(circuit: p.Circuit, inputs: Sequence[int], outputs: Mapping[str, Sequence[int]]) -> None:
    read = reached(dependencies(circuit), [v for group in outputs.values() for v in group])
    if others := [v for v in read if not isinstance(circuit.equations[v], _LINEAR)]:
        raise AnalysisError(
            "The plant must be linear, continuous and free of sources, unlike "
            f"{name_owners(circuit, others)}. Keep such blocks outside it."
        )
    at_once = dependencies(circuit, instantaneous)
    for name, variables in outputs.items():
        if not reached(at_once, variables).isdisjoint(inputs):
            raise AnalysisError(
                f"The output {name!r} jumps with an input, so it has no one value at a tick. "
                "Keep that path outside the plant."
            )


def _check_poles(transfer: Transfer, period: float, tolerance: float) -> None:
    if not transfer.is_stable():
        raise AnalysisError(
            "The plant is not stable. Keep an integrator outside it, or give the body some cooling."
        )
    poles = transfer.poles()
    if ((abs(poles.imag) > REACH / period) & (poles.real * period > np.log(tolerance))).any():
        raise AnalysisError(
            f"The plant rings faster than ticks {period:g} s apart can follow. Shorten the period."
        )


def _sampled_response(transfer: Transfer, top: float) -> tuple[Samples, Array]:
    """Return the scaled response from `top` down to where it is a straight line, and the scales."""

    def response(omega: Array) -> Array:
        return transfer._analysis.response(1j * omega).value

    omega = top * 10.0 ** -np.arange(0, 6, 1 / POINTS_PER_DECADE)[::-1]
    found = response(np.r_[0, omega])
    steady, values = found[0].real, found[1:]
    if not np.isfinite(steady).all():
        raise AnalysisError(
            "The plant has no steady state. Keep an integrator outside it, or give the body some cooling."
        )
    while True:
        peaks = np.maximum(abs(values).max(axis=0), abs(steady))
        rows = np.where(peaks.any(axis=1), peaks.max(axis=1), 1.0)[:, None]
        scales = rows * np.where(peaks.any(axis=0), (peaks / rows).max(axis=0), 1.0)
        turns = abs(np.diff(values / scales, axis=0)).max(axis=(1, 2))
        more = np.sqrt(omega[1:] * omega[:-1])[turns > LARGEST_TURN]
        if abs((values[0] - steady) / scales).max() > 0.1 and omega[0] > top * 10.0**-MOST_DECADES:
            more = np.r_[more, omega[0] * 10.0 ** -np.linspace(1 / POINTS_PER_DECADE, 1, POINTS_PER_DECADE)]
        if not more.size or len(omega) > MOST_POINTS:
            flat = (values / scales).reshape(len(omega), -1)
            # What is wrong at many radians per period averages out before the tick.
            return Samples(
                omega, flat, 1 / (1 + (6 * omega / top) ** 2), (steady / scales).ravel(), direct=True
            ), scales
        order = np.argsort(np.r_[omega, more])
        omega, values = np.r_[omega, more][order], np.concatenate([values, response(more)])[order]
