"""Smooth the normals, then fit a surface to them (Lysaker, Osher and Tai 2004).

With s = sqrt(|grad u|^2 + beta), the two stages are

    min over |n| = 1 of   |n - n0|^2 / 2 + c sum |grad n|,      n0 = (grad z, sqrt(beta)) / s
    min over u of         d(u) + alpha sum (s - grad u . n)

where c is ``smoothing``. The paper's normals are those of the level lines, which is the limit of a
small beta. The first stage marches in time for ``steps`` steps. The second is TV denoising of the
data z - alpha div n, since the sum of -grad u . n is that of u div n.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from fvcurv.pde.grid import Grid
from fvcurv.pde.models.tv.smoothed import TotalVariation
from fvcurv.pde.petsc import PETSc, Scope
from fvcurv.pde.schemes.forward import ForwardDifferences
from fvcurv.problem.equation import Equation

# The beta that smooths |grad n|, in units of 1 / h^2. At a crease, |grad n| is 1 / h.
_NORMALS_BETA = 1e-2


class SurfaceFitting(TotalVariation):
    """The problem of the second stage. Making it runs the first."""

    def __init__(self, grid: Grid, data: PETSc.Vec, equation: Equation) -> None:
        self._z, self._first_stage = grid.block(data, readonly=True), equation
        self._divergence = _divergence_of_normals(grid, self._z, equation)
        shifted = grid.wrapped(self._z - equation.alpha * self._divergence)
        super().__init__(grid, shifted, equation)

    def change(self, alpha: float, beta: float) -> None:
        if beta != self._first_stage.beta:
            self._first_stage = replace(self._first_stage, beta=beta)
            self._divergence = _divergence_of_normals(self.grid, self._z, self._first_stage)
        self.grid.block(self.start)[...] = self._z - alpha * self._divergence
        super().change(alpha, beta)

    def on(self, grid: Grid, data: PETSc.Vec) -> Any:
        """The data there have been shifted already."""
        return TotalVariation(grid, data, replace(self.equation, alpha=self.alpha, beta=self.beta))


def _divergence_of_normals(grid: Grid, z: np.ndarray, equation: Equation) -> np.ndarray:
    differences = ForwardDifferences(grid)
    normals = differences.gradient(z, np.sqrt(equation.beta))
    normals /= np.linalg.norm(normals, axis=0)
    for channel in np.moveaxis(normals, -1, 0):
        field = np.moveaxis(channel, 0, -1)
        with Scope() as scope:
            vectors = grid.with_components(field.shape[-1], scope)
            field[...] = smoothed_normals(vectors, field, equation.smoothing[-1], equation.steps)
    return differences.divergence(normals)


def smoothed_normals(cells: Grid, first: np.ndarray, weight: float, steps: int) -> np.ndarray:
    """Gradient descent from ``first``, normalised after each step. Components are on axis -1."""
    grid = cells.with_components(first.shape[-1])
    data, x, f = grid.vector(), grid.vector(), grid.vector()
    grid.block(data)[...] = first
    beta = _NORMALS_BETA / min(grid.spacing) ** 2
    equation = Equation(alpha=weight, beta=beta, scheme="forward", coupling="local")
    problem = TotalVariation(grid, data, equation)
    data.copy(x)
    for _ in range(steps):
        problem.residual(x, f)
        x.axpy(-1.5 / problem.stiffness(), f)
        n = grid.block(x)
        n /= np.sqrt(np.einsum("...k,...k->...", n, n))[..., None]
    return grid.block(x)
