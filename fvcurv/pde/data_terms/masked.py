"""The terms for data with gaps, which cost nothing whatever u is there."""

import numpy as np

from fvcurv.pde.data_terms.term import Bound, DataTerm
from fvcurv.pde.data_terms.weighted import WeightedLeastSquares
from fvcurv.pde.petsc import PETSc
from fvcurv.pde.schemes.operators import Diagonal
from fvcurv.problem.observation import Kind, Observation


class MaskedLeastSquares(WeightedLeastSquares):
    """Least squares over the known cells, with weights if the noise's level varies."""

    kind = Kind.MASKED

    def _weights_from(self, observation: Observation) -> np.ndarray:
        assert self.known is not None
        self.is_plain_where_known = observation.level_map is None
        return self.known * (
            1.0 if self.is_plain_where_known else super()._weights_from(observation)
        )


class Interpolation(DataTerm):
    """d(u) = 0, with the constraint that u = z in the known cells."""

    kind = Kind.CONSTRAINT
    allows_offset = True

    def value(self, u: PETSc.Vec) -> float:
        return 0.0

    def gradient(self, u: PETSc.Vec, out: PETSc.Vec) -> None:
        out.set(0.0)

    def hessian(self, u: PETSc.Vec) -> Diagonal:
        return Diagonal(self.grid, 0.0)

    def bounds(self) -> tuple[Bound, Bound]:
        z, known = self.data.array_r, True if self.known is None else self.known
        return np.where(known, z, -np.inf), np.where(known, z, np.inf)
