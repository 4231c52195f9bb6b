"""The colour flow of Sapiro and Ringach (1996), for images.

    du/dt = g(l+ - l-) d2u/dxi2,    g(x) = 1 / sqrt(1 + x / beta)

l+ and l- are the eigenvalues of sum_l grad u_l grad u_l^T over the channels l, and xi is the
direction of least change. The flow is stopped at the time alpha, long before any steady state.
"""

import numpy as np

from fvcurv.pde.grid import Grid, Halo
from fvcurv.pde.models.problem import FixedStepProblem
from fvcurv.pde.petsc import PETSc
from fvcurv.pde.schemes.operators import Diagonal
from fvcurv.problem.equation import Equation


class SapiroRingach(FixedStepProblem):
    """Explicit steps, with central differences."""

    grid: Grid

    def __init__(self, grid: Grid, data: PETSc.Vec, equation: Equation) -> None:
        self.grid, self.start, self.beta, self._halo = grid, data, equation.beta, Halo(grid)
        self.steps = int(np.ceil(equation.alpha * grid.laplacian_bound / 1.6))
        self._matrix = Diagonal(grid, self.steps / equation.alpha)

    def step_residual(self, x: PETSc.Vec, step: int, f: PETSc.Vec) -> None:
        self._halo.fill(x)
        u, (hy, hx), middle = self._halo.box, self.grid.spacing, slice(1, -1)
        down = (u[2:] - u[:-2]) / (2 * hy)
        uy, ux = down[:, middle], (u[middle, 2:] - u[middle, :-2]) / (2 * hx)
        uyy, uxx = np.diff(u[:, middle], 2, 0) / hy**2, np.diff(u[middle], 2, 1) / hx**2
        uxy = (down[:, 2:] - down[:, :-2]) / (2 * hx)
        # The direction of greatest change, at angle theta to x, as (l+ - l-) exp(2 i theta).
        doubled = np.sum((ux + 1j * uy) ** 2, axis=-1, keepdims=True)
        spread = np.abs(doubled)
        direction = doubled / np.maximum(spread, 1e-12 * self.beta)
        along = (uxx + uyy) / 2 - direction.real * (uxx - uyy) / 2 - direction.imag * uxy
        self.grid.block(f)[...] = -along / np.sqrt(1 + spread / self.beta)

    def step_matrix(self, x: PETSc.Vec) -> Diagonal:
        return self._matrix
