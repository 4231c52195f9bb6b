"""The link between the user's arrays and a solver's vectors."""

from abc import ABC, abstractmethod
from typing import Any

from fvcurv.core.distributed import Field
from fvcurv.pde.models.problem import Problem
from fvcurv.pde.petsc import PETSc, Scope
from fvcurv.problem.equation import Equation
from fvcurv.problem.five_fields import Fields


class Domain[P: Problem](ABC):
    """The data, shared among the ranks of one solve. All methods are collective.

    An image is an object like the user's, in their units. ``problem.blocks`` says how a solver's
    vectors differ from that.
    """

    @abstractmethod
    def pose(self, scope: Scope, equation: Equation) -> P:
        """A new problem on the data. It may give some of its objects to ``scope``."""

    @abstractmethod
    def load(self, problem: P, u: Field, x: PETSc.Vec) -> None:
        """Make x the iterate that holds u."""

    @abstractmethod
    def image(self, problem: P, x: PETSc.Vec) -> Any:
        """The u that the iterate holds."""

    @abstractmethod
    def rows(self, problem: P, f: PETSc.Vec) -> Any:
        """A residual's rows for u, as an image in the solver's units."""

    @abstractmethod
    def deliver(self, problem: P, x: PETSc.Vec) -> tuple[Any, Fields | None]:
        """A result's image, and its five fields if they cannot be had from the image."""

    @abstractmethod
    def deliver_data(self) -> tuple[Any, Fields | None]:
        """As ``deliver``, where the data over the gain are the solution. It poses no problem."""
