"""d(u) = |K u - z|^2 / 2, where K is a convolution with reflecting walls."""

import numpy as np

from fvcurv.data_terms.term import DataTerm, Kind, Observation
from fvcurv.grid import Grid
from fvcurv.runtime import PETSc
from fvcurv.schemes.convolution import Convolution, reach_of
from fvcurv.schemes.operators import StencilOperator


class _NormalOperator(StencilOperator):
    """K* K. Its diagonal is that of a cell far from the walls."""

    def __init__(self, grid: Grid, blur: Convolution, psf: np.ndarray) -> None:
        self.grid, self.reach = grid, max(psf.shape) - 1
        self._blur, self._between = blur, grid.vector()
        self._diagonal = np.full(self._between.getLocalSize(), np.sum(psf**2))

    def apply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._blur.mult(None, x, self._between)
        self._blur.multTranspose(None, self._between, y)

    def diagonal(self) -> np.ndarray:
        return self._diagonal


class BlurredLeastSquares(DataTerm):
    kind = Kind.NONLOCAL
    allows_offset = True  # because the kernel sums to one

    def __init__(self, grid: Grid, data: PETSc.Vec, observation: Observation) -> None:
        super().__init__(grid, data, observation)
        psf = observation.psf
        assert psf is not None
        self._blur, self._misfit = Convolution(grid, psf), grid.vector()
        self._hessian = _NormalOperator(grid, self._blur, psf)
        # |K|^2 is at most the product of K's largest row sum and its largest column sum.
        column_sums = self._slope
        self._misfit.set(1.0)
        Convolution(grid, np.abs(psf)).multTranspose(None, self._misfit, column_sums)
        self.steepest = float(np.abs(psf).sum() * column_sums.max()[1])

    @classmethod
    def halo_width(cls, observation: Observation) -> int:
        assert observation.psf is not None
        return reach_of(observation.psf)

    def _misfit_of(self, u: PETSc.Vec) -> PETSc.Vec:
        self._blur.mult(None, u, self._misfit)
        self._misfit.axpy(-1.0, self.data)
        return self._misfit

    def value(self, u: PETSc.Vec) -> float:
        return 0.5 * float(self._misfit_of(u).norm()) ** 2

    def gradient(self, u: PETSc.Vec, out: PETSc.Vec) -> None:
        self._blur.multTranspose(None, self._misfit_of(u), out)

    def hessian(self, u: PETSc.Vec) -> StencilOperator:
        return self._hessian
