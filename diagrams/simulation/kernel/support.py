"""Compiler settings and small helpers shared by the kernel's files."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic

from ....blocks.checks import Array

EPSILON = 2.0**-52

# With no allocation there is no need for reference counts, which would dominate a small step.
OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
compiled = njit(no_cpython_wrapper=True, **OPTIONS)


@intrinsic
def call_python(_: Any, address: Any, variable: Any, first: Any, last: Any, t: Any, h: Any) -> Any:
    """Call a C function by its address, which unlike a ctypes object leaves the kernel cacheable."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        prototype = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments[1:]])
        builder.call(builder.inttoptr(arguments[0], prototype.as_pointer()), arguments[1:])
        return context.get_dummy_value()

    return types.void(*[types.int64] * 4, types.float64, types.float64), generate


@compiled
def resolution(clock: Any) -> float:
    """Return the span of time within which two instants count as one."""
    return 64 * EPSILON * max(abs(clock.t), 1e-6 * clock.span)


@compiled
def horner(poly: Array, row: int, tau: float) -> float:
    total = 0.0
    for power in range(poly.shape[1] - 1, -1, -1):
        total = total * tau + poly[row, power]
    return total


@compiled
def recall(past: Array, segment: int, channel: int, tau: float) -> float:
    tau = min(max(tau, 0.0), 1.0)
    total = 0.0
    for power in range(past.shape[2] - 1, -1, -1):
        total = total * tau + past[segment, channel, power]
    return total


@compiled
def magnitude(z: complex) -> float:
    """Return |z| to within √2, which neither overflows nor needs a root."""
    return abs(z.real) + abs(z.imag)
