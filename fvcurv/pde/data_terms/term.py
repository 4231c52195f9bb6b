"""What a model may know about a data term."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np

from fvcurv.pde.grid import Grid
from fvcurv.pde.grid.halos import widened
from fvcurv.pde.petsc import PETSc
from fvcurv.pde.schemes.operators import StencilOperator
from fvcurv.problem.observation import Kind, Observation

Bound = np.ndarray | float
# Further than this many cells from any datum, the guess in a gap counts as one. Without a cost
# there, a solver would spend nearly all its steps on cells that the result does not even show.
_FREE_DEPTH = 6


class DataTerm(ABC):
    """A convex cost d(u), for data that are shared among the ranks. All methods are collective."""

    kind: ClassVar[Kind]
    allows_offset: ClassVar[bool]
    """Whether adding one constant to u and z changes nothing. If so, the data are centred."""
    steepest = 1.0
    """A bound on the norm of the Hessian."""
    flattest = 0.0
    """A bound from below on its eigenvalues."""
    is_plain_where_known = False
    """Whether the term is |u - z|^2 / 2 over the known cells."""

    def __init__(self, grid: Grid, data: PETSc.Vec, observation: Observation) -> None:
        self.grid, self.data, self._bounds = grid, data, observation.bounds
        self.known: np.ndarray | None = None
        """Which of this rank's values have a cost; None if there are no gaps on any rank."""
        if observation.gaps is not None:
            known = ~observation.gaps(grid.owned)
            self._count = grid.comm.allreduce(np.count_nonzero(known))
            if not observation.exact:
                known |= ~widened(grid, known, _FREE_DEPTH + self.halo_width(observation))
            self.known = known.ravel()

    @classmethod
    def halo_width(cls, observation: Observation) -> int:
        """The ghost layers that the term needs. No rank's block is thinner than this."""
        return 0

    @abstractmethod
    def value(self, u: PETSc.Vec) -> float:
        """d(u), summed over the cells."""

    @abstractmethod
    def gradient(self, u: PETSc.Vec, out: PETSc.Vec) -> None:
        """Write the first derivative to ``out``."""

    @abstractmethod
    def hessian(self, u: PETSc.Vec) -> StencilOperator:
        """The second derivative."""

    def value_and_gradient(self, u: PETSc.Vec, out: PETSc.Vec) -> float:
        """Return d(u) and write its gradient. A term may share work between the two."""
        self.gradient(u, out)
        return self.value(u)

    def bounds(self) -> tuple[Bound, Bound]:
        """The bounds on u: two numbers, or arrays for this rank's values. Few solvers take any."""
        return self._bounds

    def first_guess(self, u: PETSc.Vec) -> None:
        """Write a field from which to descend an energy that has this term."""
        self.data.copy(u)

    def local_curvature(self, u: PETSc.Vec) -> np.ndarray | float:
        """For each of this rank's values, about how much the Hessian scales a smooth change."""
        return self.hessian(u).diagonal()

    def least_weight(self) -> float:
        """The weight of the least certain datum; for a term without weights, ``steepest``."""
        return self.steepest

    def allow_single_precision(self, allowed: bool) -> None:  # noqa: B027 - most terms gain nothing
        """Let later evaluations use it, where it is faster."""

    def count(self) -> int:
        """The number of data."""
        return int(self.data.getSize() if self.known is None else self._count)

    def proximal_step(self, point: PETSc.Vec, step: float, near: PETSc.Vec) -> None:
        """Overwrite ``point`` with the u that minimises d(u) + |u - point|^2 / (2 step).

        A term that has no formula for this inherits the method. It then minimises the quadratic
        that lies above d and touches it at ``near``, which gives an iteration the same limit.
        """
        self.gradient(near, self._slope)
        point.maxpy([step * self.steepest, -step], [near, self._slope])
        point.scale(1 / (1 + step * self.steepest))

    @cached_property
    def _slope(self) -> PETSc.Vec:
        return self.grid.vector()
