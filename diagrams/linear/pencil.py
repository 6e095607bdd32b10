"""The signal equations of a linear system as one matrix function, F(λ) = diag(p) − diag(q)·A.

Each row is a *channel* that holds something back: a state (p = λ, q = 1), a delay (p = 1,
q = exp(−λ·time)) or an ideal derivative (p = 1, q = λ). The response is C·F⁻¹·diag(q)·B + D, and
det F is the characteristic function.

For a continuous system λ is s. For a sampled one it is δ = (z − 1)/period, which keeps its digits
when the sampling is fast, and a delay is a whole number of periods.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...blocks.checks import Array
from ..structure import causal_groups

STATE, DELAY, DERIVATIVE = range(3)
EPSILON = float(np.finfo(float).eps)
LARGEST_DENSE = 60
BATCH_ENTRIES = 2_000_000


class Response(NamedTuple):
    """The response at several points, and a bound on its round-off; NaN where F is singular."""

    value: Array
    doubt: Array


class Determinant(NamedTuple):
    """det F at several points."""

    logarithm: Array
    shares: Array  # Each channel's part of the logarithm's derivative.
    doubt: Array  # Relative round-off: about 1 or more at a root.

    @property
    def slope(self) -> Array:
        return np.asarray(self.shares.sum(axis=-1))


@dataclass(frozen=True, eq=False)
class Pencil:
    a: Any  # A sparse matrix.
    b: Array
    c: Array
    d: Array
    kinds: Array
    times: Array
    owners: Sequence[str]
    period: float = 0.0

    @property
    def size(self) -> int:
        return len(self.kinds)

    @property
    def precision(self) -> float:
        """The relative error of the entries. Those of a sampled system come from a matrix exponential."""
        return (100 if self.period else 2) * EPSILON

    @cached_property
    def dense(self) -> Array:
        return np.asarray(self.a.toarray())

    def from_s(self, s: Any) -> Array:
        s = np.asarray(s, dtype=complex)
        return np.expm1(s * self.period) / self.period if self.period else s

    def to_s(self, points: Any) -> Array:
        points = np.asarray(points, dtype=complex)
        if not self.period:
            return points
        step = points * self.period
        with np.errstate(divide="ignore"):  # z = 0 decays infinitely fast.
            near_one = 0.5 * np.log1p(np.where(abs(step) < 0.5, 2 * step.real + abs(step) ** 2, 0.0))
            growth = np.where(abs(step) < 0.5, near_one, np.log(abs(1 + step)))
        return np.asarray(growth / self.period + 1j * (np.angle(1 + step) / self.period))

    def disturbed(self, share: float) -> Pencil:
        """Return the pencil with each entry changed by up to this share, which undoes any cancellation."""
        rng = np.random.default_rng(0)
        a = self.a.copy()
        a.data, b, c = (m * (1 + share * rng.uniform(-1, 1, m.shape)) for m in (a.data, self.b, self.c))
        return replace(self, a=a, b=b, c=c)

    def loops(self) -> Iterator[Pencil]:
        """Yield the strongly connected parts. The determinant is the product of theirs."""
        graph = np.split(self.a.indices, self.a.indptr[1:-1]) if self.size else []
        diagonal = self.a.diagonal()
        for group in causal_groups([row.tolist() for row in graph]):
            if len(group) > 1 or self.kinds[group[0]] == STATE or diagonal[group[0]]:
                yield replace(
                    self,
                    a=self.a[group][:, group] if len(group) > 1 else type(self.a)(diagonal[group][None]),
                    b=self.b[group],
                    c=self.c[:, group],
                    kinds=self.kinds[group],
                    times=self.times[group],
                    owners=[self.owners[k] for k in group],
                )

    def _diagonals(self, points: Array) -> tuple[Array, Array]:
        at = points[:, None]
        p = np.where(self.kinds == STATE, at, 1.0)
        q = np.where(self.kinds == DERIVATIVE, at, 1.0)
        delays = self.kinds == DELAY
        if delays.any():
            q[:, delays] = np.exp(-self.to_s(at) * self.times[delays])
        return p, q

    def _batches(self, points: Array) -> Iterator[tuple[Array, Array, Array, Array, Array]]:
        """Yield, for a few points at a time: the points, q, F, the sizes of F's terms, and F⁻¹."""
        index = np.arange(self.size)
        width = max(self.size, len(self.c), self.b.shape[1], 1)
        for batch in np.array_split(points, max(len(points) * width**2 // BATCH_ENTRIES, 1)):
            p, q = self._diagonals(batch)
            matrices = -q[:, :, None] * self.dense
            sizes = abs(matrices)
            matrices[:, index, index] += p
            sizes[:, index, index] += abs(p)
            yield batch, q, matrices, sizes, _inverses(matrices)

    def response(self, points: Array) -> Response:
        """Return the response at a flat array of points, shaped (points, outputs, inputs)."""
        with np.errstate(all="ignore"):
            if self.size > LARGEST_DENSE and self.a.nnz < 0.1 * self.size**2 and len(points):
                parts = [self._sparse_response(points[k : k + 1]) for k in range(len(points))]
            else:
                parts = []
                for _, q, matrices, sizes, inverses in self._batches(points):
                    driven = q[:, :, None] * self.b
                    x = inverses @ driven
                    # One refinement makes the error small in every channel, however they are scaled.
                    x += inverses @ (driven - matrices @ x)
                    parts.append(self._output(x, abs(self.c @ inverses) @ (sizes @ abs(x) + abs(driven))))
        return Response(*(np.concatenate(part) for part in zip(*parts, strict=True)))

    def _output(self, x: Array, spread: Array) -> Response:
        return Response(self.c @ x + self.d, self.precision * (spread + abs(self.c) @ abs(x) + abs(self.d)))

    def _sparse_response(self, point: Array) -> Response:
        from scipy.sparse import diags_array
        from scipy.sparse.linalg import splu

        (p,), (q,) = self._diagonals(point)
        matrix, driven = (diags_array(p) - diags_array(q) @ self.a).tocsc(), q[:, None] * self.b
        try:
            factors = splu(matrix)
        except RuntimeError:
            return Response(np.full((1, *self.d.shape), np.nan + 0j), np.full((1, *self.d.shape), np.nan))
        x = factors.solve(driven)
        x += factors.solve(driven - matrix @ x)
        seen = factors.solve(self.c.T.astype(complex), trans="T").T
        return self._output(x[None], abs(seen) @ (abs(matrix) @ abs(x) + abs(driven)))

    def determinant(self, points: Array) -> Determinant:
        """Return det F at a flat array of points. The pencil must have no derivative."""
        parts = []
        with np.errstate(all="ignore"):
            for batch, q, matrices, sizes, inverses in self._batches(points):
                sign, magnitude = np.linalg.slogdet(matrices)
                lateness = self.times * q / (1 + self.period * batch[:, None])
                shares = np.where(
                    self.kinds == STATE,
                    np.einsum("nkk->nk", inverses),
                    lateness * np.einsum("kj,njk->nk", self.dense, inverses),
                )
                doubt = self.precision * np.einsum("nij,nji->n", sizes, abs(inverses))
                doubt[sign == 0] = np.inf
                parts.append((magnitude + 1j * np.angle(sign), shares, doubt))
        return Determinant(*(np.concatenate(part) for part in zip(*parts, strict=True)))


def _inverses(matrices: Array) -> Array:
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full_like(matrices, np.nan)
        return np.concatenate([_inverses(half) for half in np.array_split(matrices, 2)])
