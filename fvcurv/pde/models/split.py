"""The interfaces between a splitting method and the solver that runs its sweeps."""

from abc import ABC, abstractmethod
from typing import Protocol

from fvcurv.pde.models.problem import Problem, SaddleProblem
from fvcurv.pde.petsc import PETSc
from fvcurv.pde.schemes.operators import Operator


class Invertible(Protocol):
    def solve(self, right_side: PETSc.Vec, x: PETSc.Vec) -> None:
        """Overwrite x with the solution. On entry, x holds a first guess."""


class LinearSolver(Invertible, Protocol):
    def update(self, operator: Operator) -> None:
        """Solve with this matrix from now on."""


class Tools(Protocol):
    """The options and inner solvers that a splitting method may use during one solve."""

    def setting(self, name: str, default: float) -> float:
        """The positive value of the PETSc option with this name, or else the default."""

    def linear_solver(self) -> LinearSolver:
        """A new linear solver, which the PETSc options configure."""

    def minimise(self, problem: SaddleProblem, x: PETSc.Vec, tolerance: float) -> None:
        """Iterate from x, in place, until the relative duality gap is below the tolerance."""


class SplitProblem(Problem, ABC):
    """A problem that is solved by sweeps through a sequence of easier sub-problems."""

    beta: float

    @abstractmethod
    def prepare_sweeps(self, x: PETSc.Vec, tools: Tools) -> None:
        """Start the iteration at x."""

    @abstractmethod
    def sweep(self, x: PETSc.Vec) -> None:
        """Solve each sub-problem once."""

    @abstractmethod
    def residual_norm(self, x: PETSc.Vec) -> float:
        """How far x is from solving the whole problem, in the units of u."""
