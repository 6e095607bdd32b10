"""Steady states of a diagram, for linearising it and for starting a run at rest."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..blocks import ParameterError, checks
from ..blocks import primitives as p
from ..blocks.checks import Array
from .errors import AnalysisError
from .expansion import at_steady_state, media, with_steady_gains
from .lowering import Model
from .pointwise import slopes, starting_point, value
from .signals import SignalTable
from .structure import causal_groups, dependencies, name_owners, reached

TOLERANCE = 1e-12
MOST_STEPS = 200
MOST_ITERATIONS = 20


@dataclass(frozen=True, eq=False, repr=False)
class OperatingPoint(SignalTable):
    """A steady state. ``point["y"]`` is a signal's value there: a float, or an array for a vector.

    Pass it to `Diagram.transfer` as ``at=``, or to `Diagram.simulate` as ``initial=``.
    """

    _values: Mapping[str, Any]
    _variables: Array
    _owners: list[str] = field(compare=False)
    _time: float

    def __repr__(self) -> str:
        rows = (
            f"  {name} = {np.array2string(np.asarray(level), precision=6)}" for name, level in self.items()
        )
        return "\n".join(["Operating point", *rows])


def variables_at(point: OperatingPoint, circuit: p.Circuit) -> Array:
    """Return the point's variables, having checked that they are this circuit's."""
    if not isinstance(point, OperatingPoint):
        raise ParameterError(f"Expected the result of operating_point(), not {point!r:.60}.")
    if point._owners != circuit.owners:
        raise ParameterError("The operating point belongs to a diagram of another structure; find it again.")
    return point._variables


def started_at(circuit: p.Circuit, z: Array) -> p.Circuit:
    """Return the circuit with every memory set to the steady state `z`."""
    remembering = p.State | p.Delayed | p.Clocked | p.Latch | p.Slew
    equations = [
        replace(eq, initial=float(level)) if isinstance(eq, remembering) else eq
        for eq, level in zip(circuit.equations, z, strict=True)
    ]
    for hub, (equation, _) in media(circuit).items():
        equations[hub] = at_steady_state(equation, z)
    return p.Circuit(equations, list(circuit.owners))


def started_with_sensors(circuit: p.Circuit, known: int, z: Array) -> p.Circuit:
    """Set the memories of the variables from `known` on, which only read those of the steady state `z`."""
    if all(isinstance(eq, p.Linear | p.Reading) for eq in circuit.equations[known:]):
        return circuit
    frozen = with_steady_gains(circuit)
    frozen.equations[:known] = [p.combine([], level) for level in np.r_[z, np.zeros(known - len(z))].tolist()]
    started = started_at(circuit, _Relaxation(frozen, 0.0).settle(starting_point(frozen)))
    started.equations[:known] = circuit.equations[:known]
    return started


def _levels(name: str, given: Any, variables: Sequence[int]) -> dict[int, float]:
    levels = checks.array(f"The value of {name!r}", given, 1)
    if len(levels) not in (1, len(variables)):
        raise ParameterError(
            f"Signal {name!r} has width {len(variables)}, but {len(levels)} values are given."
        )
    return dict(zip(variables, np.broadcast_to(levels, len(variables)).tolist(), strict=True))


def operating_point(
    model: Model, inputs: Mapping[str, Any], targets: Mapping[str, Any], free: Sequence[str], time: float
) -> OperatingPoint:
    circuit = model.circuit.copy()
    for name, given in inputs.items():
        for variable, level in _levels(name, given, model.input_variables(name)).items():
            circuit.equations[variable] = p.combine([], level)
    wanted = {
        v: level
        for name in targets
        for v, level in _levels(name, targets[name], model.variables(name)).items()
    }
    unknown = [variable for name in free for variable in model.input_variables(name)]
    if len(wanted) != len(unknown):
        raise ParameterError(
            f"There are {len(wanted)} target value(s) and {len(unknown)} free input(s); "
            "name one input in free= for each target."
        )
    z = starting_point(circuit, time)
    for variable, (target, level) in zip(unknown, wanted.items(), strict=True):
        # The input cancels from its own equation, which leaves target = level.
        circuit.equations[variable] = p.combine([(1.0, variable), (1.0, target)], -level)
    z = _Relaxation(with_steady_gains(circuit), time).settle(z)
    values = {name: float(z[v[0]]) if len(v) == 1 else z[v] for name, v in model.signals.items()}
    return OperatingPoint(values, z, model.circuit.owners, time)


class _Relaxation:
    """Backward-Euler steps of growing length toward a steady state.

    Long steps are Newton's method, and reach unstable states too. Short ones follow the motion
    through saturations. Both keep whatever the diagram conserves.
    """

    def __init__(self, circuit: p.Circuit, time: float) -> None:
        self.circuit, self.time = circuit, time
        equations = circuit.equations
        self.is_state = np.array([isinstance(eq, p.State) for eq in equations], dtype=bool)
        self.inertia = np.array([eq.period if isinstance(eq, p.Previous) else 0.0 for eq in equations])
        self.inertia[self.is_state] = 1.0
        self.rows = np.repeat(np.arange(len(equations)), [len(eq.inputs) for eq in equations])
        self.columns = np.array([u for eq in equations for u in eq.inputs], dtype=int)
        self.is_linear = not any(isinstance(eq, p.Multiply | p.Divide | p.Call) for eq in equations)
        graph = dependencies(circuit, lambda eq: not isinstance(eq, p.State | p.Previous))
        self.order = [variable for group in causal_groups(graph) for variable in group]

    def settle(self, z: Array) -> Array:
        rates = [abs(w) for eq in self.circuit.equations if isinstance(eq, p.State) for w in eq.weights]
        step = 1e3 * max(1 / min(rates, default=1.0), self.inertia.max(initial=0.0))
        start, imbalance = abs(z), np.full(len(z), np.inf)
        found: Array | None = None
        for _ in range(MOST_STEPS):
            moved = self._step(z, step, start)
            if moved is None and found is not None:
                return found
            if moved is None:
                step /= 8
                continue
            z, step = moved, step * 8
            start = np.where(start > 0, start, 1e-3 * abs(z))
            residual, jacobian = self._linearise(z)
            imbalance = abs(residual) / self._sizes(z, jacobian, start)
            # One step more takes up what a very slow motion had left.
            if (imbalance <= TOLERANCE).all() and found is not None:
                return z
            found = z if (imbalance <= TOLERANCE).all() else found
            if step > 1e60:
                break
        if np.isinf(imbalance).all():
            imbalance = np.nan_to_num(abs(self._linearise(z)[0]), nan=np.inf)
        restless = name_owners(self.circuit, np.flatnonzero(imbalance >= 0.5 * imbalance.max()))
        raise AnalysisError(
            f"No steady state was found: {restless} will not come to rest. An integrator may have a constant "
            "input, or a limit may put a target out of reach. If a steady state exists, start the blocks and "
            "the free inputs nearer to it."
        )

    def _linearise(self, z: Array) -> tuple[Array, Any]:
        from scipy.sparse import csr_array

        equations = self.circuit.equations
        residual = np.array([value(eq, z, self.time) for eq in equations]) - np.where(self.is_state, 0.0, z)
        entries = np.nan_to_num([slope for eq in equations for slope in slopes(eq, z, self.time)])
        return residual, csr_array((entries, (self.rows, self.columns)), shape=(len(z), len(z)))

    def _sizes(self, z: Array, jacobian: Any, start: Array) -> Array:
        """Return the size of the terms behind each residual, against which it counts as zero."""
        sizes = np.maximum(abs(z), start)
        terms = np.zeros(len(z))
        for variable in [*self.order, *np.flatnonzero(self.inertia)]:
            row = slice(jacobian.indptr[variable], jacobian.indptr[variable + 1])
            terms[variable] = abs(jacobian.data[row]) @ sizes[jacobian.indices[row]]
            if not self.inertia[variable]:
                sizes[variable] = max(sizes[variable], terms[variable])
        return np.where(self.is_state, terms, np.maximum(terms, sizes)) + 1e-300

    def _step(self, before: Array, step: float, start: Array) -> Array | None:
        from scipy.sparse import diags_array
        from scipy.sparse.linalg import splu

        z, drag, has_arrived = before, self.inertia / step, False
        for iteration in range(MOST_ITERATIONS):
            residual, jacobian = self._linearise(z)
            residual -= drag * (z - before)
            if not np.isfinite(residual).all():
                return None
            sizes = self._sizes(z, jacobian, start) + drag * abs(z)
            if iteration and (abs(residual) <= 0.1 * TOLERANCE * sizes).all() and has_arrived:
                return z
            try:
                change = splu((diags_array(drag + ~self.is_state) - jacobian).tocsc()).solve(residual)
            except RuntimeError:
                return None
            if not (abs(change) < 1e100).all():
                return None
            # Pivoting leaves round-off even in what is exactly at rest, where it could never count as small.
            readers = (jacobian != 0).T.tolil().rows
            stirred = list(reached(readers, np.flatnonzero(residual).tolist()))
            z = z.copy()
            z[stirred] += change[stirred]
            # A product of a vanishing and a runaway factor passes for zero too, but never stops moving.
            reach = np.maximum(abs(z), start) + 1e-6 * abs(z).max()
            has_arrived = self.is_linear or (abs(change) <= 1e-2 * reach)[self.is_state].all()
        return None
