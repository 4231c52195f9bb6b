"""What a splitting method and its driver know about each other."""

from abc import ABC, abstractmethod
from typing import Protocol

from fvcurv.pde.models.problem import Problem, SaddleProblem
from fvcurv.pde.petsc import PETSc
from fvcurv.pde.schemes.operators import Operator


class Invertible(Protocol):
    def solve(self, right_side: PETSc.Vec, x: PETSc.Vec) -> None:
        """x holds a first guess."""


class LinearSolver(Invertible, Protocol):
    def update(self, operator: Operator) -> None:
        """Solve with this matrix from now on."""


class Tools(Protocol):
    """What the driver lends for the sub-problems, for the length of one solve."""

    def setting(self, name: str, default: float) -> float:
        """A positive number from the PETSc options."""

    def linear_solver(self) -> LinearSolver:
        """A new linear solver, which the PETSc options configure."""

    def minimise(self, problem: SaddleProblem, x: PETSc.Vec, tolerance: float) -> None:
        """Start from x, and reach this relative duality gap."""


class SplitProblem(Problem, ABC):
    """A problem with an iteration of its own, made of easier problems."""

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
