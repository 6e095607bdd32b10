"""Sparse LU of the three Newton matrices of a step, which share one pattern and pivot order."""

from __future__ import annotations

import math

from .. import layout
from ..collocation import EIGENVALUES, SHIFTS
from ..layout import Run
from .support import compiled, magnitude

# An algebraic pivot starts at 1. One that cancels is nudged, and Newton's iteration mends the rest.
SMALLEST_PIVOT = 1e-9


@compiled
def factor(run: Run, h: float) -> None:
    """Factor the diagram's own frequency-domain matrix at s = λ/h, for each λ of the method."""
    lu, work, columns = run.lu, run.rhs, run.lu_column
    for i in run.pivots:
        v = run.var[i]
        for entry in range(v.lu_first, v.lu_last):
            for k in range(SHIFTS):
                work[columns[entry], k] = 0.0
        for k in range(SHIFTS):
            work[i, k] = EIGENVALUES[k] * (1 / h) if v.kind == layout.STATE else 1.0 + 0j
        if v.kind == layout.DELAYED:
            if v.a < h:  # The delay reads this very step, so it belongs in the matrix.
                for k in range(SHIFTS):
                    z = EIGENVALUES[k] * (-v.a / h)
                    work[run.column[v.first], k] -= math.exp(z.real) * complex(
                        math.cos(z.imag), math.sin(z.imag)
                    )
        else:
            for entry in range(v.first, v.last):
                if run.weight[entry] != 0 and v.kind != layout.HELD:
                    for k in range(SHIFTS):
                        work[run.column[entry], k] -= run.weight[entry]
        for entry in range(v.lu_first, v.lu_middle):
            j = columns[entry]
            above = run.var[j]
            for k in range(SHIFTS):
                lu[entry, k] = work[j, k] * lu[above.lu_middle, k]
            for other in range(above.lu_middle + 1, above.lu_last):
                for k in range(SHIFTS):
                    work[columns[other], k] -= lu[entry, k] * lu[other, k]
        for entry in range(v.lu_middle + 1, v.lu_last):
            for k in range(SHIFTS):
                lu[entry, k] = work[columns[entry], k]
        for k in range(SHIFTS):
            pivot = work[i, k]
            if magnitude(pivot) == 0:
                pivot = complex(SMALLEST_PIVOT, 0.0)
            lu[v.lu_middle, k] = pivot.conjugate() * (1 / (pivot.real**2 + pivot.imag**2))


@compiled
def solve(run: Run) -> None:
    """Overwrite each column of `rhs` with the solution for its own matrix."""
    lu, x, columns = run.lu, run.rhs, run.lu_column
    for i in run.pivots:
        v = run.var[i]
        for entry in range(v.lu_first, v.lu_middle):
            for k in range(SHIFTS):
                x[i, k] -= lu[entry, k] * x[columns[entry], k]
    for place in range(len(run.pivots) - 1, -1, -1):
        i = run.pivots[place]
        v = run.var[i]
        for entry in range(v.lu_middle + 1, v.lu_last):
            for k in range(SHIFTS):
                x[i, k] -= lu[entry, k] * x[columns[entry], k]
        for k in range(SHIFTS):
            x[i, k] *= lu[v.lu_middle, k]
