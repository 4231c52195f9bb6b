"""Exact solves with I - c Laplacian, which the cosine transform makes diagonal."""

from functools import reduce

import numpy as np

from fvcurv.grid import Grid
from fvcurv.runtime import PETSc


class CosineSolver:
    """Every rank transforms the whole grid, so more ranks do not make it faster."""

    def __init__(self, grid: Grid, weight: float) -> None:
        along_axes = [
            (2 / h * np.sin(np.pi / 2 * np.arange(n) / n)) ** 2
            for n, h in zip(grid.shape, grid.spacing, strict=True)
        ]
        self._grid = grid
        self._eigenvalues = 1 + weight * reduce(np.add.outer, along_axes)[..., None]

    def solve(self, right_side: PETSc.Vec, x: PETSc.Vec) -> None:
        from scipy.fft import dctn, idctn

        grid, axes = self._grid, range(self._grid.ndim)
        spectrum = dctn(grid.gather(right_side), axes=axes, overwrite_x=True)
        spectrum /= self._eigenvalues
        grid.block(x)[...] = idctn(spectrum, axes=axes, overwrite_x=True)[grid.owned]
