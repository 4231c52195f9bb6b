"""The equation of a user's own regulariser R:  d'(u) + alpha R'(u) = 0.

The Hessian of R is assembled from central differences of its gradient.
Recommended: -ksp_type cg -pc_type jacobi.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np

from fvcurv.core import MPI
from fvcurv.errors import InputError
from fvcurv.pde.grid import Grid
from fvcurv.pde.grid.halos import Patch
from fvcurv.pde.models.regularised import Regularised
from fvcurv.pde.petsc import PETSc
from fvcurv.pde.schemes.operators import StencilOperator
from fvcurv.problem.equation import Equation
from fvcurv.problem.regulariser import Regulariser

# The finite-difference step, relative to h sqrt(beta). Over a change of that size in u, the
# regulariser is nearly quadratic.
_DIFFERENCE_STEP = 1e-5

CellFunction = Callable[[np.ndarray, tuple[float, ...], float], np.ndarray]


def check(regulariser: Regulariser, spacing: tuple[float, ...], beta: float) -> None:
    """Raise InputError if the regulariser's values have the wrong shape, or its reach is too short.

    Either would otherwise show only as a wrong Hessian, or as seams between the ranks' blocks.
    """
    reach, ndim = regulariser.reach, len(spacing)
    if not isinstance(reach, int) or reach < 1:
        raise InputError(f"{regulariser}.reach must be a positive whole number, not {reach!r}")
    side = 2 * reach + 7
    u = np.random.default_rng(0).normal(0, beta**0.5 * min(spacing), (side,) * ndim)
    moved = u.copy()
    moved[(side // 2,) * ndim] *= -1
    for name in "density", "gradient":
        before, after = (getattr(regulariser, name)(x.copy(), spacing, beta) for x in (u, moved))
        if np.shape(before) != u.shape or not np.isfinite(before).all():
            raise InputError(f"{regulariser}.{name} must return finite values in the shape of u")
        changed = np.argwhere(np.abs(after - before) > 1e-12 * np.abs(before).max())
        if (found := np.abs(changed - side // 2).max(initial=0)) > reach:
            raise InputError(f"{regulariser}.{name} reaches {found} cells, but reach is {reach}")


class _DifferencedHessian(StencilOperator):
    """I + alpha R''(u), at the iterate that the problem last linearised."""

    def __init__(self, problem: "CustomRegularised") -> None:
        self.grid, self.reach, self._problem = problem.grid, problem.reach, problem
        self._step = Patch(problem.grid, problem.reach)
        self.u: np.ndarray
        self.channel_weights: np.ndarray | float

    def apply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        problem, step = self._problem, self._step.fill(x)
        largest = self.grid.comm.allreduce(np.abs(step).max(), MPI.MAX) or 1.0
        length = _DIFFERENCE_STEP * problem.beta**0.5 * min(self.grid.spacing) / largest
        ahead, behind = (
            problem.evaluate(problem.regulariser.gradient, self.u + sign * length * step)
            for sign in (1, -1)
        )
        self.grid.block(x.copy(y))[...] += self.channel_weights * (ahead - behind) / (2 * length)


class CustomRegularised(Regularised):
    """Each rank calls the regulariser on its block plus a margin, one channel at a time."""

    matrix_free = False

    def __init__(
        self, regulariser: Regulariser, grid: Grid, data: PETSc.Vec, equation: Equation
    ) -> None:
        super().__init__(grid, data, replace(equation, scheme="forward"))  # only to measure slopes
        self.regulariser, self.reach = regulariser, regulariser.reach
        self.order = 2 if self.reach == 1 else 4
        self._patch = Patch(grid, self.reach)
        self._hessian = _DifferencedHessian(self)

    def on(self, grid: Grid, data: PETSc.Vec) -> Self:
        return type(self)(self.regulariser, grid, data, self.equation)

    def evaluate(self, function: CellFunction, patch: np.ndarray) -> np.ndarray:
        """Call the regulariser's ``density`` or ``gradient`` on a patch. Return the owned cells."""
        channels = np.moveaxis(patch, -1, 0)
        values = [function(u.copy(), self.grid.spacing, self.beta) for u in channels]
        return np.stack(values, axis=-1)[self._patch.owned]

    def prepare(self, x: PETSc.Vec) -> None:
        self._u = self._patch.fill(x)

    def regularisers(self) -> np.ndarray:
        return self.grid.channel_sums(self.evaluate(self.regulariser.density, self._u))

    def add_force(self, f: PETSc.Vec, alpha: float, weights: np.ndarray | None = None) -> None:
        factors = alpha if weights is None else alpha * weights
        self.grid.block(f)[...] += factors * self.evaluate(self.regulariser.gradient, self._u)

    def denoising_matrix(
        self, x: PETSc.Vec, kind: str, damping: float, weights: np.ndarray | None
    ) -> StencilOperator:
        self._hessian.u = self._u.copy()
        self._hessian.channel_weights = self.alpha if weights is None else self.alpha * weights
        return self._hessian

    def easy_beta(self) -> float:
        """Nothing is known about the regulariser's size, so only the slopes count."""
        return self.squared_slopes(self.start)[1]
