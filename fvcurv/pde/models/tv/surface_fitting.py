"""Smooth the normals, then fit a surface to them (Lysaker, Osher and Tai 2004).

With s = sqrt(|grad u|^2 + beta), the two stages are

    min over |n| = 1 of   |n - n0|^2 / 2 + c sum |grad n|,      n0 = (grad z, sqrt(beta)) / s
    min over u of         d(u) + alpha sum (s - grad u . n)

where c is ``smoothing``. The paper's normals are those of the level lines, which is the limit of a
small beta. The first stage marches in time for ``steps`` steps. The second is TV denoising of the
data z - alpha div n, since the sum of -grad u . n is that of u div n.
"""

import numpy as np

from fvcurv.pde.grid import Grid
from fvcurv.pde.models.tv.smoothed import TotalVariation
from fvcurv.pde.petsc import PETSc
from fvcurv.pde.schemes.forward import ForwardDifferences
from fvcurv.problem.equation import Equation

# The beta that smooths |grad n|, in units of 1 / h^2. At a crease, |grad n| is 1 / h.
_NORMALS_BETA = 1e-2


def surface_fitting(grid: Grid, data: PETSc.Vec, equation: Equation) -> TotalVariation:
    """Run the first stage, collectively, and return the problem of the second."""
    differences = ForwardDifferences(grid)
    z = grid.block(data, readonly=True)
    normals = differences.gradient(z, np.sqrt(equation.beta))
    normals /= np.linalg.norm(normals, axis=0)
    for channel in np.moveaxis(normals, -1, 0):
        field = np.moveaxis(channel, 0, -1)
        field[...] = smoothed_normals(grid, field, equation.smoothing[-1], equation.steps)
    shifted = grid.vector()
    grid.block(shifted)[...] = z - equation.alpha * differences.divergence(normals)
    return TotalVariation(grid, shifted, equation)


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
