"""Operators made of matrices that are already assembled."""

import numpy as np

from fvcurv.pde.petsc import PETSc, Scope
from fvcurv.pde.schemes.operators import Operator, add_diagonal


class Sparse(Operator):
    """diag(``shift``) + weight (``matrix`` + outer inner), where ``product`` = (outer, inner)."""

    def __init__(
        self,
        matrix: PETSc.Mat,
        weight: float = 1.0,
        product: tuple[PETSc.Mat, PETSc.Mat] | None = None,
        shift: np.ndarray | float = 1.0,
    ) -> None:
        self._matrix, self._weight, self._product, self._shift = matrix, weight, product, shift

    def apply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._matrix.mult(x, y)
        if self._product:
            with Scope() as scope:
                between = scope.own(x.duplicate())
                self._product[1].mult(x, between)
                self._product[0].multAdd(between, y, y)
        y.scale(self._weight)
        y.getArray()[:] += self._shift * x.getArray(readonly=True)

    def diagonal(self) -> np.ndarray:
        with Scope() as scope:
            parts = [scope.own(m.getDiagonal()).array for m in self._product or [self._matrix]]
            return self._shift + self._weight * np.prod(parts, axis=0)

    def assemble(self) -> PETSc.Mat:
        if self._product:
            total = self._product[0].matMult(self._product[1])
            total.axpy(1.0, self._matrix)
        else:
            total = self._matrix.copy()
        total.scale(self._weight)
        return add_diagonal(total, self._shift)

    def factors(self) -> list[Operator]:
        if not self._product:
            return [self]
        return [Sparse(matrix, np.sqrt(self._weight)) for matrix in self._product]
