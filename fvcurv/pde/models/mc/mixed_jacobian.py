"""The Jacobian of the five-field system, block by block.

On a face, let g and q be the gradients of u and w, with component 0 along the normal. Let r = 1 / s
and a = q_0 v + r sum_{j > 0} q_j g_j, which is grad w . v. The equations are

    d'(u) + alpha div(p - t) = 0        v - g_0 r = 0        t - a v r = 0
    w - div v = 0                       p - q_0 r = 0

Each block follows by the chain rule from dr / dg_j = -g_j r^3 and the stencils of g and q:

          u   v   w   p   t
    u   [ x       .   x   x ]
    v   [ x   I             ]
    w   [     x   I         ]
    p   [ x       x   I     ]
    t   [ x   x   x       I ]

The block at the dot is the flux through a lower wall on which w = 0. Without u the matrix is
triangular, and its Schur complement onto u is the Jacobian of the equation in u alone.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fvcurv.pde.grid import Grid, Halo
from fvcurv.pde.schemes.blocks import BlockOperator, Offset, Row, shifted_by
from fvcurv.pde.schemes.scheme import Scheme

_U, _W = 0, 1  # the slots of u and w: their places among a cell's unknowns


def slots_of(grid: Grid) -> dict[str, range]:
    """Where each field lies among a cell's unknowns. A flux has a slot for each axis."""
    d = grid.ndim
    fluxes = {name: range(2 + k * d, 2 + (k + 1) * d) for k, name in enumerate("vpt")}
    return {"u": range(_U, _U + 1), "w": range(_W, _W + 1), **fluxes}


class Faces(NamedTuple):
    """What the equations need on the faces, laid out like a ``Scheme``'s coefficients."""

    grad_u: np.ndarray
    r: np.ndarray
    grad_w: np.ndarray
    v: np.ndarray

    @property
    def p(self) -> np.ndarray:
        """The normal component of grad w / s."""
        return self.grad_w[:, 0] * self.r

    @property
    def t(self) -> np.ndarray:
        """The normal component of (grad w . v) v / s."""
        tangential = np.sum(self.grad_w[:, 1:] * self.grad_u[:, 1:], axis=1)
        return (self.grad_w[:, 0] * self.v + self.r * tangential) * self.v * self.r


class FiveFieldJacobian(BlockOperator):
    """``MixedMeanCurvature.linearise`` sets the annotated attributes at each iterate."""

    faces: Faces
    alpha: float
    weights: np.ndarray
    """The factor on each slot's equation."""
    data_hessian: np.ndarray
    mass: np.ndarray
    """The coefficient c of a step in pseudo-time, which adds alpha M(c) to the block of u."""

    def __init__(self, grid: Grid, scheme: Scheme, wall_sign: float) -> None:
        super().__init__(grid, scheme.grid.components)
        self._scheme, self._slots, self._zero_curvature = scheme, slots_of(grid), wall_sign < 0
        self._unit, self._here = np.eye(grid.ndim, dtype=int), (0,) * grid.ndim
        signs = Halo(scheme.grid, sign=wall_sign)
        signs.flat[:] = 1.0
        signs.refresh()
        self._w_signs = signs.box
        """The sign with which w is mirrored into each ghost cell, and 1 elsewhere."""
        walls = np.zeros((grid.ndim, *signs.box.shape), bool)
        for k, cells in enumerate(grid.owned):
            np.moveaxis(walls[k], k, 0)[0] = cells.start == 0
        self.lower_walls = walls.reshape(grid.ndim, -1)
        """True on the faces of the lower walls, whose fluxes are not unknowns."""

    def rows(self) -> Iterator[tuple[int, Row]]:
        for slot, row in self._unweighted_rows():
            for key in row:
                row[key] *= self.weights[slot]
            yield slot, row

    def _unweighted_rows(self) -> Iterator[tuple[int, Row]]:
        yield _U, self._row_of_u()
        yield _W, self._row_of_w()
        for k in range(self.grid.ndim):
            yield from self._rows_of_fluxes(k)

    def _below(self, k: int) -> Offset:
        return tuple(-self._unit[k])

    def _at(self, flat: np.ndarray, offset: Offset) -> np.ndarray:
        """Values on the upper faces of the cells at this offset from the owned ones."""
        return shifted_by(flat.reshape(self._w_signs.shape), offset)

    def _derivative(self, k: int, j: int) -> dict[Offset, float]:
        """The stencil of a gradient's component j, on the upper face across axis k."""
        axis = (k + j) % self.grid.ndim
        normal, along, h = self._unit[k], self._unit[axis], self.grid.spacing[axis]
        if j == 0:
            return {self._here: -1 / h, tuple(normal): 1 / h}
        return {
            tuple(side * normal + sign * along): sign / (4 * h)
            for side in (0, 1)
            for sign in (-1, 1)
        }

    def _add_gradient(self, row: Row, slot: int, k: int, by_component: list[np.ndarray]) -> None:
        """Add the columns of u or w to the row of a flux on the upper faces across axis k.

        ``by_component[j]`` is the row's derivative by component j of that field's gradient.
        """
        for j, derivative in enumerate(by_component):
            for offset, weight in self._derivative(k, j).items():
                sign = shifted_by(self._w_signs, offset) if slot == _W else 1.0
                row[offset, slot] += weight * sign * derivative

    def _add_divergence(self, row: Row, flux: str, factor: float) -> None:
        """Add factor div(flux), without what flows through the lower walls."""
        for k, (slot, h) in enumerate(zip(self._slots[flux], self.grid.spacing, strict=True)):
            stored = ~self._at(self.lower_walls[k], self._below(k))
            row[self._here, slot] += factor / h
            row[self._below(k), slot] -= factor / h * stored

    def _row_of_w(self) -> Row:
        row: Row = defaultdict(float, {(self._here, _W): 1.0})
        self._add_divergence(row, "v", -1.0)
        return row

    def _row_of_u(self) -> Row:
        row: Row = defaultdict(float)
        row[self._here, _U] = self.data_hessian.reshape(*self.grid.local_shape, -1).copy()
        self._add_divergence(row, "p", self.alpha)
        self._add_divergence(row, "t", -self.alpha)
        for k, h in enumerate(self.grid.spacing):
            below, above = self._below(k), tuple(self._unit[k])
            for face, neighbour in (below, below), (self._here, above):
                conductance = self.alpha / h**2 * self._at(self.mass[k], face)
                row[self._here, _U] += conductance
                row[neighbour, _U] -= conductance
            if self._zero_curvature:
                self._add_wall_flux(row, k)
        return row

    def _add_wall_flux(self, row: Row, k: int) -> None:
        """Add the derivative of -alpha p / h, for p = 2 w r / h on the lower wall across axis k."""
        faces, below, h = self.faces, self._below(k), self.grid.spacing[k]
        factor = -self.alpha / h * self._at(self.lower_walls[k], below)
        r, q = self._at(faces.r[k], below), self._at(faces.grad_w[k, 0], below)
        row[self._here, _W] += factor * 2 * r / h
        for j in range(1, self.grid.ndim):
            axis, g = (k + j) % self.grid.ndim, self._at(faces.grad_u[k, j], below)
            for sign in -1, 1:  # the ghost cell mirrors the one inside the wall
                weight = sign / (2 * self.grid.spacing[axis])
                row[tuple(sign * self._unit[axis]), _U] -= weight * factor * q * g * r**3

    def _rows_of_fluxes(self, k: int) -> Iterator[tuple[int, Row]]:
        """The rows of v, p and t on the upper faces across axis k."""
        faces, owned = self.faces, self._scheme.owned
        g, r, q, v = (owned(part[k]) for part in faces)
        slot_v, slot_p, slot_t = (self._slots[name][k] for name in "vpt")
        dr = -g * (r * r * r)

        row: Row = defaultdict(float, {(self._here, slot_v): 1.0})
        self._add_gradient(row, _U, k, [-r - g[0] * dr[0], *(-g[0] * dr[1:])])
        yield slot_v, row

        row = defaultdict(float, {(self._here, slot_p): 1.0})
        self._add_gradient(row, _U, k, list(-q[0] * dr))
        self._add_gradient(row, _W, k, [-r])
        yield slot_p, row

        tangential = np.sum(q[1:] * g[1:], axis=0)
        a = q[0] * v + r * tangential
        by_g = -v * (a + r * tangential) * dr
        by_g[1:] -= v * r * r * q[1:]
        row = defaultdict(float, {(self._here, slot_t): 1.0})
        row[self._here, slot_v] = -(a + q[0] * v) * r
        self._add_gradient(row, _U, k, list(by_g))
        self._add_gradient(row, _W, k, [-v * v * r, *(-v * r * r * g[1:])])
        yield slot_t, row
