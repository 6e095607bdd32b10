"""The slower path on which the kernel calls users' Python functions."""

from __future__ import annotations

import ctypes

import numpy as np

from ...blocks import XiloopError
from ...blocks.checks import Array
from ...blocks.primitives import Call, Circuit
from ..pointwise import DOMAIN_ERRORS
from .collocation import POINTS
from .layout import Run

_PROTOTYPE = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 3, ctypes.c_double, ctypes.c_double)


class Callbacks:
    """Serves the calls of one run, reading and writing the kernel's own arrays.

    An exception cannot cross the kernel. One that means "undefined here" becomes a NaN, from which
    the solver backs away; any other stops the run. The latest of each variable's is kept.
    """

    def __init__(self, circuit: Circuit, run: Run) -> None:
        self._run = run
        self._calls: dict[int, tuple[Call, slice, Array]] = {}
        self.complaints: dict[str, BaseException] = {}
        self.fatal: tuple[str, BaseException] | None = None
        self._owners = circuit.owners
        for variable, equation in reversed(list(enumerate(circuit.equations))):
            if isinstance(equation, Call):
                first = variable - equation.index
                if first not in self._calls:
                    self._calls[first] = (equation, slice(first, variable + 1), np.array(equation.inputs))
                self._calls[variable] = self._calls[first]
        if self._calls:
            self._pointer = _PROTOTYPE(self._serve)
            run.clock["callback"] = ctypes.cast(self._pointer, ctypes.c_void_p).value

    def _serve(self, variable: int, first: int, last: int, t: float, h: float) -> None:
        """Fill the right-hand sides at the points first to last − 1, or the slopes if there are none."""
        equation, outputs, inputs = self._calls[variable]
        try:
            if self.fatal:
                self._run.side[outputs] = np.nan
            elif first == last:
                self._differentiate(variable, t)
            else:
                for point in range(first, last):
                    u = self._run.stage[inputs, point]
                    self._run.side[outputs, point] = self._value(variable, equation, t + POINTS[point] * h, u)
        except BaseException as error:
            self.fatal = (self._owners[variable], error)
            self._run.clock["failed"] = 1
            self._run.side[outputs] = np.nan

    def _value(self, variable: int, equation: Call, t: float, u: Array) -> Array | float:
        try:
            return equation.function(t, u)
        except XiloopError:
            raise
        except DOMAIN_ERRORS as error:
            self.complaints[self._owners[variable]] = error
            return np.nan

    def _differentiate(self, variable: int, t: float) -> None:
        equation, outputs, inputs = self._calls[variable]
        var, u = self._run.var, self._run.stage[inputs, 0]
        here = self._value(variable, equation, t, u)
        slopes = np.zeros((outputs.stop - outputs.start, len(u)))
        sizes = np.maximum(abs(u), 1e-3 * np.maximum(var["size"][inputs], var["peak"][inputs]))
        for k, size in enumerate(sizes):
            for step in (1e-7 * (size or 1.0), -1e-7 * (size or 1.0)):  # The second stays inside a domain.
                moved = u.copy()
                moved[k] += step
                column = (self._value(variable, equation, t, moved) - here) / (moved[k] - u[k])
                if np.isfinite(column).all():
                    slopes[:, k] = column
                    break
        start = var["first"][outputs.start]
        self._run.weight[start : start + slopes.size] = slopes.ravel()
