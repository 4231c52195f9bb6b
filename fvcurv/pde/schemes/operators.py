"""Linear operators made of -div(D grad .), as the solvers see them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np

from fvcurv.pde.grid import Grid, Halo
from fvcurv.pde.petsc import PETSc, Scope
from fvcurv.pde.schemes.assembly import assembler_for
from fvcurv.pde.schemes.averaging import Averaging
from fvcurv.pde.schemes.scheme import Scheme


class Pointwise(Protocol):
    """A block-diagonal matrix, with one block for the channels of each cell."""

    @property
    def diagonal(self) -> np.ndarray: ...

    def apply(self, scheme: Scheme, padded: np.ndarray) -> None: ...

    def by_channel(self) -> "Pointwise": ...

    def averaged(self, averaging: Averaging) -> "Pointwise": ...


class Operator(ABC):
    """A linear operator with the approximations that preconditioners ask for."""

    @abstractmethod
    def apply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """y = A x."""

    @abstractmethod
    def assemble(self) -> PETSc.Mat:
        """A new AIJ matrix, which the caller destroys."""

    def assemble_nearby(self) -> PETSc.Mat:
        """As ``assemble``, without the terms that reach too far for a preconditioner."""
        return self.assemble()

    def diagonal(self) -> np.ndarray:
        """This rank's part of an approximate diagonal."""
        raise NotImplementedError(f"{type(self).__name__} has to be assembled")

    def factors(self) -> list["Operator"]:
        """Second-order operators, fit for multigrid, whose product approximates this one."""
        return [self]


class StencilOperator(Operator):
    """An operator on a grid, whose matrix is assembled by probing; see ``assembly``."""

    grid: Grid
    reach: int
    """How many cells along each axis a row reaches."""

    def assemble(self) -> PETSc.Mat:
        return assembler_for(self.grid, max(self.reach, 1)).assemble(self.apply)

    def apply_nearby(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """The action of the matrix that multigrid gets, which is near ``assemble_nearby``."""
        self.apply(x, y)


class SecondOrder(StencilOperator):
    """I + weight M(coefficient), where M(D) = -div(D grad .). The caller sets both.

    The argument is mirrored in the walls with the sign ``wall_sign``.
    """

    reach = 1
    weight: float
    coefficient: np.ndarray

    def __init__(self, scheme: Scheme, wall_sign: float = 1.0) -> None:
        self.scheme, self.grid = scheme, scheme.grid
        self.halo = Halo(self.grid, sign=wall_sign)

    def apply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        padded = self.halo.fill(x)
        self.scheme.diffuse(self.coefficient, padded, y, self.weight, plus=padded)

    def diagonal(self) -> np.ndarray:
        return 1.0 + self.weight * self.scheme.diagonal(self.coefficient)


class FourthOrder(StencilOperator):
    """I + weight (M(outer) middle M(inner) - M(lower)).

    The caller sets the weight and the coefficients. M(inner) x is mirrored in the walls with the
    sign ``wall_sign``.
    """

    reach = 2
    weight: float
    outer: np.ndarray
    inner: np.ndarray
    lower: np.ndarray | None = None
    middle: Pointwise | None = None

    def __init__(self, scheme: Scheme, wall_sign: float = 1.0) -> None:
        self.scheme, self.grid, self.wall_sign = scheme, scheme.grid, wall_sign
        self._factors = SecondOrder(scheme, wall_sign), SecondOrder(scheme)
        self._w, self._x = (factor.halo for factor in self._factors)

    def apply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._apply_with(self.middle, x, y)

    def _apply_with(self, middle: Pointwise | None, x: PETSc.Vec, y: PETSc.Vec) -> None:
        padded = self._x.fill(x)
        self.scheme.diffuse(self.inner, padded, self._w.flat)
        if middle is not None:
            middle.apply(self.scheme, self._w.flat)
        self.scheme.diffuse(self.outer, self._w.refresh(), y, self.weight, plus=padded)
        if self.lower is not None:
            self.scheme.diffuse(self.lower, padded, y, -self.weight, accumulate=True)

    def diagonal(self) -> np.ndarray:
        # M(lower) is indefinite. Leaving it out keeps the preconditioner positive.
        diagonal = self.scheme.diagonal(self.outer, self.inner)
        if self.middle is not None:
            diagonal *= self._local_mean(self.middle.diagonal)
        diagonal *= self.weight
        diagonal += 1.0
        return diagonal

    def apply_nearby(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Leaving out what joins the channels leaves a third of the entries, for three."""
        self._apply_with(self.middle and self.middle.by_channel(), x, y)

    def _local_mean(self, block: np.ndarray) -> np.ndarray:
        """Average each cell with its neighbours, with about their weights in the diagonal."""
        scheme, weight = self.scheme, -0.4 / self.grid.laplacian_bound
        scheme.owned(self._x.flat)[...] = block
        padded, mean = self._x.refresh(), np.empty(block.size)
        scheme.diffuse(self._ones, padded, mean, weight, plus=padded)
        return mean

    @cached_property
    def _ones(self) -> np.ndarray:
        return self.scheme.scalars() + 1.0

    def factors(self) -> list[Operator]:
        """(I + sqrt(a) M)^2 lies within a factor 2 of I + a M^2."""
        for factor, coefficient in zip(self._factors, (self.outer, self.inner), strict=True):
            factor.weight, factor.coefficient = np.sqrt(self.weight), coefficient
        return list(self._factors)


class Diagonal(StencilOperator):
    """``entries`` is one number for all unknowns, or one for each of this rank's."""

    reach = 0

    def __init__(self, grid: Grid, entries: float | np.ndarray) -> None:
        self.grid, self._entries = grid, entries

    def apply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        np.multiply(x.getArray(readonly=True), self._entries, out=y.getArray())

    def diagonal(self) -> np.ndarray:
        return np.full(self.grid.components * np.prod(self.grid.local_shape), self._entries)


class Amended(StencilOperator):
    """An operator plus a term that reaches ``reach`` cells. ``add_term(x, y)`` adds it to y.

    Preconditioners see only the term's ``diagonal``.
    """

    def __init__(
        self,
        operator: StencilOperator,
        add_term: Callable[[PETSc.Vec, PETSc.Vec], None],
        reach: int,
        diagonal: np.ndarray | float = 0.0,
    ) -> None:
        self.grid, self.reach = operator.grid, max(operator.reach, reach)
        self.operator, self._add_term, self.term_diagonal = operator, add_term, diagonal

    def apply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.operator.apply(x, y)
        self._add_term(x, y)

    def diagonal(self) -> np.ndarray:
        return self.operator.diagonal() + self.term_diagonal

    def apply_nearby(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.operator.apply_nearby(x, y)
        y.array += self.term_diagonal * x.array_r

    def assemble_nearby(self) -> PETSc.Mat:
        return add_diagonal(self.operator.assemble_nearby(), self.term_diagonal)

    def factors(self) -> list[Operator]:
        return self.operator.factors()


def add_diagonal(matrix: PETSc.Mat, entries: np.ndarray | float) -> PETSc.Mat:
    """Add to the diagonal of this rank's rows, in place."""
    with Scope() as scope:
        diagonal = scope.own(matrix.createVecLeft())
        diagonal.getArray()[:] = entries
        matrix.setDiagonal(diagonal, PETSc.InsertMode.ADD_VALUES)
    return matrix
