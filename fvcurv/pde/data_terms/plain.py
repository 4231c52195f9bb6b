"""d(u) = |u - z|^2 / 2, the data term of white Gaussian noise."""

from fvcurv.pde.data_terms.term import DataTerm
from fvcurv.pde.petsc import PETSc, Scope
from fvcurv.pde.schemes.operators import Diagonal
from fvcurv.problem.observation import Kind


class LeastSquares(DataTerm):
    kind = Kind.PLAIN
    allows_offset = True
    flattest = 1.0
    is_plain_where_known = True

    def value(self, u: PETSc.Vec) -> float:
        with Scope() as scope:
            misfit = scope.own(u.duplicate())
            self.gradient(u, misfit)
            return 0.5 * float(misfit.norm()) ** 2

    def gradient(self, u: PETSc.Vec, out: PETSc.Vec) -> None:
        out.waxpy(-1.0, self.data, u)

    def hessian(self, u: PETSc.Vec) -> Diagonal:
        return Diagonal(self.grid, 1.0)

    def proximal_step(self, point: PETSc.Vec, step: float, near: PETSc.Vec) -> None:
        point.axpby(step / (1 + step), 1 / (1 + step), self.data)
