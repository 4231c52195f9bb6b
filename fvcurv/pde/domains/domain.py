"""The link between the user's arrays and a solver's vectors."""

from abc import ABC, abstractmethod

import numpy as np

from fvcurv.pde.models.problem import Problem
from fvcurv.pde.petsc import PETSc
from fvcurv.problem.five_fields import Fields


class Domain[P: Problem](ABC):
    """The data, shared among the ranks of one solve. All methods are collective.

    Arrays are whole, and have the user's shape and units. ``problem.blocks`` says how a solver's
    vectors differ from those.
    """

    @abstractmethod
    def pose(self) -> P:
        """A new problem on the data."""

    @abstractmethod
    def load(self, problem: P, u: np.ndarray, x: PETSc.Vec) -> None:
        """Make x the iterate that holds u."""

    @abstractmethod
    def image(self, problem: P, x: PETSc.Vec) -> np.ndarray:
        """The u that the iterate holds."""

    @abstractmethod
    def rows(self, problem: P, f: PETSc.Vec) -> np.ndarray:
        """A residual's rows for u, in the solver's units."""

    @abstractmethod
    def deliver(self, problem: P, x: PETSc.Vec) -> tuple[np.ndarray, Fields | None]:
        """A result's image, and its five fields if they cannot be had from the image."""

    @abstractmethod
    def deliver_data(self) -> tuple[np.ndarray, Fields | None]:
        """As ``deliver``, where the data over the gain are the solution. It poses no problem."""
