"""What a solver may know about an equation."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Self

import numpy as np

from fvcurv.pde.data_terms.term import DataTerm
from fvcurv.pde.grid import Grid
from fvcurv.pde.petsc import PETSc, Scope
from fvcurv.pde.schemes.operators import Operator
from fvcurv.problem.equation import Equation


class Problem:
    """A model with its data shared among the ranks.

    An iterate x is a vector of all unknowns. Unless the form is mixed, those are just the field u.
    """

    start: PETSc.Vec
    """The data z, as an iterate."""
    grid: Grid | None = None
    """The cells that an iterate lives on; None on a mesh."""
    reach = 1
    """How many cells away an unknown still acts on the equation, by way of the regulariser."""
    matrix_free = True
    """Whether the linearisations are quick to apply, and have a diagonal, without assembly."""
    sparse = True
    """Whether the linearisations join only cells within ``reach``. If not, assembly cuts them."""
    nearby_by_channel = False
    """Whether the ``apply_nearby`` of its linearisations joins no channels."""

    def new_iterate(self, scope: Scope) -> PETSc.Vec:
        """A vector like ``start``, with any values."""
        return scope.own(self.start.duplicate()) if self.grid is None else self.grid.vector(scope)

    def solution(self, x: PETSc.Vec) -> PETSc.Vec:
        """The restored field u that x holds, valid until the next call."""
        return x

    def embed(self, u: PETSc.Vec, x: PETSc.Vec) -> None:
        """Make x the iterate that holds the field u."""
        u.copy(x)

    def energy(self, x: PETSc.Vec) -> float:
        """The data term plus alpha times the regulariser, for the forms that have an energy."""
        raise NotImplementedError(f"{type(self).__name__} has no energy")

    def splits(self) -> dict[str, np.ndarray]:
        """For a mixed form, each field's local unknowns, in an order that suits Gauss-Seidel."""
        return {}

    def forget(self) -> None:
        """Drop whatever the linearisations remember of earlier iterates."""


GridBuilder = Callable[[Grid, PETSc.Vec, Equation], Problem]


class NonlinearProblem(Problem, ABC):
    """F(x) = 0. A homotopy may change ``alpha`` and ``beta``."""

    alpha: float
    beta: float
    ndim: int
    order: int
    """The order of the differential equation: 2 or 4."""
    laplacian_bound: float
    """The largest eigenvalue of the discrete Laplacian."""
    saddle_point = False
    """Whether to prefer a direct solver however mild the problem is."""
    uneven_cells = False
    """Whether the stiffness differs from cell to cell by their size and shape, as on a mesh."""
    variational = False
    """Whether F is the gradient of ``energy``."""
    nonlocal_data_term = False
    """Whether assembled matrices leave out most of the data term, as they do a blur."""

    @abstractmethod
    def residual(self, x: PETSc.Vec, f: PETSc.Vec) -> None:
        """f = F(x)."""

    @abstractmethod
    def linearise(self, x: PETSc.Vec, kind: str, damping: float = 0.0) -> Operator:
        """The matrix of a step from x, valid until the next call.

        With ``damping``, it is that of a step in pseudo-time; a larger value shortens the step.
        """

    @abstractmethod
    def squared_slopes(self, x: PETSc.Vec) -> tuple[float, float]:
        """The mean and the maximum of |grad u|^2."""

    def stiffness(self, squared_slope: float = 0.0) -> float:
        """The condition number of the linearisations, where |grad u|^2 has the given value."""
        diffusion = self.laplacian_bound / math.sqrt(self.beta + squared_slope)
        return 1.0 + self.alpha * diffusion ** (self.order // 2)

    def easy_beta(self) -> float:
        """A beta at which Newton's method can be expected to converge from ``start``.

        The equation is nearly linear once beta passes |grad z|^2, or the stiffness is small.
        """
        weak = (0.25 * self.alpha) ** (4 / self.order) * self.laplacian_bound**2
        return min(self.squared_slopes(self.start)[1], weak)

    def change(self, alpha: float, beta: float) -> None:
        """Become the problem that is posed with these. A homotopy only sets them. Collective."""
        self.alpha, self.beta = alpha, beta

    def has_principal_part(self, kind: str) -> bool:
        """Whether this kind of linearisation has a ``PrincipalPart``."""
        return False

    def eliminate(self, x: PETSc.Vec) -> None:
        """Make the auxiliary unknowns, if any, agree with the u of x."""

    def in_u_alone(self) -> "NonlinearProblem":
        """The problem without its auxiliary unknowns, if they can be eliminated; or itself."""
        return self

    def on(self, grid: Grid, data: PETSc.Vec) -> Self:
        """The same equation on other cells, if it is one in u alone."""
        raise NotImplementedError(f"{type(self).__name__} is tied to its cells")

    def coarsened(self) -> tuple[Self, PETSc.Mat, PETSc.Mat] | None:
        """The problem on the next coarser grid, if it has one.

        The two matrices interpolate u from that grid, and restrict it to that grid.
        """
        return None

    def trusted_fraction(self, step: PETSc.Vec) -> float:
        """How much of a step in pseudo-time its linearisation can be trusted for, up to 1."""
        return 1.0

    def explicit_iteration(self) -> "ExplicitIteration | None":
        """A new explicit iteration that starts at the data, if the problem has kernels for one."""
        return None


class EliminableProblem(NonlinearProblem):
    """A mixed form whose other fields follow from u, one from another, without a solve.

    It has ``eliminate`` and ``in_u_alone``, and its linearisations are ``BlockOperator``s.
    """


class ExplicitIteration(ABC):
    """An iterate u with a velocity, which needs no matrix to move. All methods are collective."""

    @abstractmethod
    def step(self, beta: float, length: float, momentum: float) -> None:
        """Set the velocity to momentum velocity - length F(u), and add it to u."""

    @abstractmethod
    def measured_step(self, beta: float, length: float, momentum: float) -> float:
        """As ``step``, and always in all cells. Return the norm of the F(u) that it used."""

    @abstractmethod
    def rest_where_settled(self, goal: float) -> float:
        """Until the next measured step, pause where the last one found F(u) to be small.

        It is small where it is below its even share of the norm ``goal``. Return what a step then
        costs, as a share of one in all cells.
        """

    @abstractmethod
    def write(self, x: PETSc.Vec) -> PETSc.Vec:
        """Write u to x."""


class Metric(ABC):
    """A symmetric, positive definite matrix P that is near the inverse of an energy's Hessian."""

    @abstractmethod
    def apply(self, x: PETSc.Vec, free: np.ndarray | None) -> None:
        """Overwrite x with P x. Rows and columns that are not ``free`` count as zero."""

    @abstractmethod
    def squared_length(self, x: PETSc.Vec) -> float:
        """x . P x."""


class Minimisable(NonlinearProblem):
    """A problem with what it takes to descend its energy, which has to be ``variational``."""

    data_term: DataTerm

    @abstractmethod
    def energy_and_residual(self, x: PETSc.Vec, f: PETSc.Vec) -> tuple[float, float]:
        """Write F(x) to f. Return the energy, and the norm of the regulariser's part of F."""

    @abstractmethod
    def metric(self, x: PETSc.Vec) -> Metric:
        """A new metric for iterates near x."""


class Freezable(ABC):
    """A problem whose outer operator can be held fixed."""

    @abstractmethod
    def freeze(self, x: PETSc.Vec | None) -> None:
        """Hold the outer operator at x, or with None let it follow the iterate again."""


class MultilevelProblem(NonlinearProblem):
    """A problem with what a multigrid cycle needs."""

    @abstractmethod
    def hold_coupling(self, hold: bool) -> None:
        """Fix whatever depends on the whole field, near its value at the last residual; or stop."""

    @abstractmethod
    def red_cells(self) -> np.ndarray:
        """One colour of a chessboard over the whole grid, for each local unknown."""

    @abstractmethod
    def smoothing_matrix(self, gamma: float | None) -> tuple[Operator, np.ndarray]:
        """The smoother's matrix at the last residual's iterate, and which unknowns lie on edges.

        The matrix joins neighbours only. ``gamma`` is the weight of its stabilising term; None
        takes the least that is safe.
        """


class FixedStepProblem(Problem, ABC):
    """A model that is defined by a few steps of a fixed-point iteration."""

    beta: float
    steps: int
    warm_up = 0
    """Steps before those, on equations that lead up to the model's own."""

    def first_guess(self, x: PETSc.Vec) -> None:
        self.start.copy(x)

    @abstractmethod
    def step_residual(self, x: PETSc.Vec, step: int, f: PETSc.Vec) -> None:
        """f = F(x), for the equation of the given step."""

    @abstractmethod
    def step_matrix(self, x: PETSc.Vec) -> Operator:
        """The matrix that goes with the last residual."""

    def spectrum(self) -> tuple[float, float] | None:
        """Bounds on the eigenvalues of every such matrix divided by its diagonal, if known."""
        return None


class SaddleProblem(Problem, ABC):
    """A convex problem with a primal and a dual iterate of its own."""

    convexity: float
    """The least curvature of the energy, from 0 to 1. Unless it is 0, the gap bounds the error."""
    polishes = True
    """Whether a small problem is quick to solve far beyond the default tolerance."""
    gradient_norm: float
    """The norm of the operator between the primal and the dual variable."""

    @abstractmethod
    def begin(self, tolerance: float) -> None:
        """Start from the data, in a precision that can reach this relative gap."""

    @abstractmethod
    def resume(self, x: PETSc.Vec) -> float:
        """After ``begin``: move to x, with the dual iterate of the last solve. Return their gap."""

    @abstractmethod
    def step(self, tau: float, sigma: float, theta: float) -> None:
        """A dual step of size sigma, a primal one of size tau, and extrapolation by theta."""

    @abstractmethod
    def gap(self) -> float:
        """The primal energy less the dual one."""

    @abstractmethod
    def write(self, x: PETSc.Vec) -> PETSc.Vec:
        """Write the primal iterate to x."""

    @abstractmethod
    def finish(self, x: PETSc.Vec) -> float:
        """As ``write``, with any last corrections. Return the gap of what was written."""
