"""What a model may know about a data term."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import ClassVar

import numpy as np

from fvcurv.grid import Grid
from fvcurv.noise.level_maps import LevelMap
from fvcurv.runtime import PETSc
from fvcurv.schemes.operators import StencilOperator


@dataclass(frozen=True, eq=False, kw_only=True)
class Observation:
    """What is known about how the data were made.

    Attributes:
        psf: the blur's kernel on the grid's axes, scaled to sum to one; None if there is no blur.
        gain: the sum that the kernel had. The solvers see the data divided by it.
        level_map: how the noise's level varies in space; None if it does not.
    """

    psf: np.ndarray | None = None
    gain: float = 1.0
    level_map: LevelMap | None = None


class Kind(Enum):
    """The structure of a data term's Hessian. A model declares which kinds it can take."""

    PLAIN = auto()
    """The identity: the term is |u - z|^2 / 2."""
    WEIGHTED = auto()
    """One over the squares of the observation's level map."""
    POINTWISE = auto()
    """Any other diagonal: each cell's cost depends on that cell alone."""
    NONLOCAL = auto()
    """Anything else, such as that of a blur."""


class DataTerm(ABC):
    """A convex cost d(u), for data that are shared among the ranks. All methods are collective."""

    kind: ClassVar[Kind]
    allows_offset: ClassVar[bool]
    """Whether adding one constant to u and z changes nothing. If so, the data are centred."""
    steepest = 1.0
    """A bound on the norm of the Hessian."""
    flattest = 0.0
    """A bound from below on its eigenvalues."""

    def __init__(self, grid: Grid, data: PETSc.Vec, observation: Observation) -> None:
        self.grid, self.data = grid, data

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
