"""d(u) = sum of (u - z)^2 / (2 m^2), for Gaussian noise whose level is m times sigma in a cell."""

import numpy as np

from fvcurv.core import MPI
from fvcurv.pde.data_terms.term import DataTerm
from fvcurv.pde.grid import Grid
from fvcurv.pde.petsc import PETSc
from fvcurv.pde.schemes.operators import Diagonal
from fvcurv.problem.observation import Kind, Observation

_LEAST = 0.1  # a wider range of weights would slow the solvers, and change little


class WeightedLeastSquares(DataTerm):
    kind = Kind.WEIGHTED
    allows_offset = True

    def __init__(self, grid: Grid, data: PETSc.Vec, observation: Observation) -> None:
        super().__init__(grid, data, observation)
        self._weights = self._weights_from(observation)
        self.steepest = grid.comm.allreduce(float(self._weights.max()), MPI.MAX)
        self.flattest = grid.comm.allreduce(float(self._weights.min()), MPI.MIN)

    def _weights_from(self, observation: Observation) -> np.ndarray:
        assert observation.level_map is not None
        grid = self.grid
        factors = np.maximum(observation.level_map.block(grid.owned), _LEAST)
        return np.broadcast_to(factors**-2, (*grid.local_shape, grid.components)).ravel()

    def value(self, u: PETSc.Vec) -> float:
        return self.grid.comm.allreduce(0.5 * self._weights @ (u.array_r - self.data.array_r) ** 2)

    def gradient(self, u: PETSc.Vec, out: PETSc.Vec) -> None:
        out.waxpy(-1.0, self.data, u)
        out.array *= self._weights

    def hessian(self, u: PETSc.Vec) -> Diagonal:
        return Diagonal(self.grid, self._weights)

    def least_weight(self) -> float:
        mine = self._weights.min(where=self._weights > 0, initial=self.steepest)
        return float(self.grid.comm.allreduce(mine, MPI.MIN))

    def proximal_step(self, point: PETSc.Vec, step: float, near: PETSc.Vec) -> None:
        point.axpy(-1.0, self.data)
        point.array /= 1 + step * self._weights
        point.axpy(1.0, self.data)
