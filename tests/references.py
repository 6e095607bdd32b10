"""Independent ways to the same answers. Nothing here uses xiloop."""

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import splu


def talbot_step(function, times, nodes=24):
    """Invert function(s)/s on Talbot's contour. Its singularities must lie near the negative real axis."""
    angle = np.pi * np.arange(1, nodes) / nodes
    contour = np.r_[1, angle * (1 / np.tan(angle) + 1j)]
    weights = np.r_[0.5, 1 + 1j * (angle / np.sin(angle) ** 2 - 1 / np.tan(angle))]
    values = []
    for t in times:
        s = 0.4 * nodes / t * contour
        values.append(0.4 / t * (weights * np.exp(s * t) * function(s) / s).real.sum())
    return np.array(values)


def wall_by_volumes(thickness, conductivity, heat_capacity, films, cells):
    """Return the cells' centres, their capacities, the conductance matrix, and each face's input column."""
    width = np.repeat(np.array(thickness) / cells, cells)
    half = width / (2 * np.repeat(conductivity, cells))
    links = 1 / (half[1:] + half[:-1])
    matrix = sparse.diags([-links, np.r_[links, 0] + np.r_[0, links], -links], [-1, 0, 1]).tolil()
    inputs = np.zeros((len(width), 2))
    for face, (cell, film) in enumerate(zip((0, -1), films, strict=True)):
        inputs[cell, face] = 1 / (half[cell] + 1 / film) if film else 1.0
        matrix[cell, cell] += inputs[cell, face] if film else 0.0
    return np.cumsum(width) - width / 2, width * np.repeat(heat_capacity, cells), matrix.tocsc(), inputs


class MeshedPlate:
    """Quadratic hexahedra on a tensor grid: mass·T′ + stiffness·T = loads."""

    def __init__(self, grids, conductivity, heat_capacity, films):
        self.mesh = skfem.MeshHex.init_tensor(*map(np.array, grids))
        self.element, self.size = skfem.ElementHex2(), [grid[-1] for grid in grids]
        self.basis = skfem.Basis(self.mesh, self.element, intorder=4)
        product = skfem.BilinearForm(lambda u, v, _: u * v)
        self.mass = heat_capacity * product.assemble(self.basis)
        self.stiffness = skfem.BilinearForm(
            lambda u, v, _: sum(conductivity[k] * u.grad[k] * v.grad[k] for k in range(3))
        ).assemble(self.basis)
        for face, film in films.items():
            self.stiffness += film * product.assemble(self._facets(face))

    def _facets(self, face, **spans):
        axis = "xyz".index(face[0])

        def inside(x):
            within = [
                (x["xyz".index(name)] > a) & (x["xyz".index(name)] < b) for name, (a, b) in spans.items()
            ]
            return np.all([np.isclose(x[axis], self.size[axis] * int(face[1])), *within], axis=0)

        return skfem.FacetBasis(
            self.mesh, self.element, facets=self.mesh.facets_satisfying(inside), intorder=4
        )

    def patch(self, face, **spans):
        """The load of one watt on a patch, which is also the row that takes the mean over it."""
        load = skfem.LinearForm(lambda v, _: v).assemble(self._facets(face, **spans))
        return load / load.sum()

    def node(self, point):
        (index,) = np.flatnonzero(np.isclose(self.basis.doflocs.T, point).all(axis=1))
        return np.eye(1, self.basis.N, index)[0]


def march(mass, stiffness, load, end, steps):
    """Return the response to a steady load at time `end`, by an L-stable rule of second order."""
    gamma, step = 1 - np.sqrt(0.5), end / steps
    factors = splu((mass + gamma * step * stiffness).tocsc(), permc_spec="MMD_AT_PLUS_A")
    x = np.zeros(len(load))
    for _ in range(steps):
        first = factors.solve(load - stiffness @ x)
        second = factors.solve(load - stiffness @ (x + (1 - gamma) * step * first))
        x = x + step * ((1 - gamma) * first + gamma * second)
    return x
