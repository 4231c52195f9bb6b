"""Second-order total generalised variation, TGV (Bredies, Kunisch and Pock 2010).

    min over u and v of   d(u) + alpha sum |grad u - v| + alpha c sum |(grad v + grad v^T) / 2|

where c, a length, is ``smoothing``. The vector field v takes up the smooth part of the gradient, so
that a ramp costs nothing, while an edge costs as much as in TV. The problem is convex. It is solved
as a saddle point, with the dual variables p for the first sum and q for the second.

The duality gap is finite only if p + div q = 0. ``gap`` replaces that constraint by the penalty
|v| |p + div q|. The result vanishes only at the solution, but does not bound the error.
"""

import numpy as np

from fvcurv.core.log import event
from fvcurv.pde.data_terms.built_in import data_term_of
from fvcurv.pde.grid import Grid, Halo
from fvcurv.pde.models.problem import SaddleProblem
from fvcurv.pde.models.tgv import kernels
from fvcurv.pde.petsc import PETSc
from fvcurv.pde.schemes.scheme import Scheme
from fvcurv.problem.equation import Equation

_U_STEP, _V_STEP = 0.1, 0.2  # the primal step for u, and that for v relative to it


class TotalGeneralisedVariation(SaddleProblem):
    """Works in units in which the smallest spacing is one."""

    grid: Grid
    convexity = 0.0  # the energy is not strictly convex in v
    polishes = False

    def __init__(self, grid: Grid, data: PETSc.Vec, equation: Equation) -> None:
        self.grid, self.start, self.alpha = grid, data, equation.alpha
        self.data_term = data_term_of(equation)(grid, data, equation.observation)
        self._weight = self.data_term.least_weight()  # a larger one would understate the gap
        self._scheme, self._halo, self._h = Scheme(grid, "forward"), Halo(grid), min(grid.spacing)
        self._length = equation.smoothing[-1] / self._h
        self.gradient_norm = self._h * np.sqrt(grid.laplacian_bound)
        self._axes = self._scheme.strides, tuple(self._h / h for h in grid.spacing)
        self._group = (0,) * (grid.components if equation.coupling == "local" else 1)
        self._rows = self._scheme.rows, np.uint64(grid.local_shape[-1] * grid.components)
        self._inside = np.zeros((grid.ndim, *self._halo.box.shape), np.uint8)
        cells = np.ix_(*(np.arange(part.start - 1, part.stop + 1) for part in grid.owned))
        for faces, cell, n in zip(self._inside, cells, grid.shape, strict=True):
            faces[...] = ((cell >= 0) & (cell < n - 1))[..., None]
        self._inside = self._inside.reshape(grid.ndim, -1)
        self._u, self._before, self._u_bar, self._div_p = (grid.vector() for _ in range(4))
        self._last: tuple[np.ndarray, ...] | None = None

    def begin(self, tolerance: float) -> None:
        d, size = self._inside.shape
        self._v, self._v_bar, self._p = np.zeros((3, d, size))
        self._q = np.zeros((d * d, size))
        self.start.copy(self._u).copy(self._u_bar)
        self._div_p.set(0.0)

    def resume(self, x: PETSc.Vec) -> float:
        x.copy(self._u).copy(self._u_bar)
        if self._last is not None:
            self._v, self._p, self._q = self._last
            self._primal_step(0.0)
        return self.gap()

    def _with_ghosts(self, fields: np.ndarray) -> np.ndarray:
        for field in fields:
            self._halo.mirror(field, 1.0)
        return fields

    def _primal_step(self, step: float) -> None:
        duals = self._with_ghosts(self._p), self._with_ghosts(self._q)
        results = self._v, self._v_bar, self._div_p.array
        kernels.primal_step(self._axes, *self._rows, step, self._inside, *duals, *results)

    @event("fvPrimalDual")
    def step(self, tau: float, sigma: float, theta: float) -> None:
        """u, v, p and q each get a step size, such that each scaled block has a norm below one."""
        u_step = _U_STEP * tau / self._weight
        v_step, norm = _V_STEP * u_step, self.gradient_norm**2
        p_step = 1 / (u_step * norm + 2 * v_step)
        q_step = 1 / (2 * v_step * norm)
        radius = self.alpha / self._h
        numbers = p_step, q_step, radius, radius * self._length
        primal = self._halo.fill(self._u_bar), self._with_ghosts(self._v_bar)
        layout = self._axes, self._group, *self._rows
        kernels.dual_step(*layout, numbers, self._inside, *primal, self._p, self._q)
        self._primal_step(v_step)
        self._u.copy(self._before)
        self._u.axpy(u_step, self._div_p)
        self.data_term.proximal_step(self._u, u_step, near=self._before)
        self._u.copy(self._u_bar).axpby(-theta, 1 + theta, self._before)

    def gap(self) -> float:
        self.data_term.gradient(self._u, self._before)
        self._before.axpy(-1.0, self._div_p)
        misfit = self._before.norm() ** 2 / (2 * self._weight)
        fields = self._halo.fill(self._u), self._with_ghosts(self._v), self._p, self._q
        sums = np.empty(5)
        kernels.sums(self._axes, self._group, *self._rows, self._inside, *fields, sums)
        mismatch, strain, paired, v_squared, dual_squared = self.grid.comm.allreduce(sums)
        regulariser = self.alpha / self._h * (mismatch + self._length * strain)
        slack = regulariser - paired + np.sqrt(v_squared) * np.sqrt(dual_squared)
        return max(float(slack + misfit), 0.0)

    def write(self, x: PETSc.Vec) -> PETSc.Vec:
        return self._u.copy(x)

    def finish(self, x: PETSc.Vec) -> float:
        self.write(x)
        self._last = self._v, self._p, self._q
        return self.gap()
