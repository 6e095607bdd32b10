"""Exact responses to an input that is held between its changes."""

from __future__ import annotations

import numpy as np

from ..blocks.checks import Array


def lag_response(edges: Array, levels: Array, time_constant: float, time: Array) -> Array:
    """Solve τ·x' = u − x from rest, where u is 0 before `edges[0]` and `levels[j]` from `edges[j]` on."""
    from scipy.linalg.blas import dtbsv

    # x[j+1] = (1 − r[j])·x[j] + r[j]·u[j] at the edges. With uneven steps this is no fixed filter, but
    # it is a bidiagonal system, which BLAS solves in one compiled pass.
    rise = -np.expm1(-np.diff(edges) / time_constant)
    band = np.ones((2, edges.size), order="F")
    band[1, :-1] = rise - 1
    at_edges = dtbsv(1, band, np.append(0.0, rise * levels[:-1]), lower=1, diag=1)

    latest = np.maximum(np.searchsorted(edges, time, side="right") - 1, 0)
    since = np.maximum(time - edges[latest], 0)
    return at_edges[latest] - (levels - at_edges)[latest] * np.expm1(-since / time_constant)
