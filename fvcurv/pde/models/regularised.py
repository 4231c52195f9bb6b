"""What the models on a grid share: E(u) = d(u) + alpha R(u), for any data term d.

A model supplies the regulariser Q_l of each channel l. R is their sum, unless the coupling is
"global": then R = sqrt(sum_l Q_l^2) (Blomgren and Chan 1998), which gives channel l the weight
Q_l / R, so that a weak channel is smoothed less.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from fvcurv.core import MPI
from fvcurv.core.log import event
from fvcurv.pde.data_terms.built_in import data_term_of
from fvcurv.pde.grid import Grid, Halo
from fvcurv.pde.grid.transfer import coarsening
from fvcurv.pde.models.metric import SpectralMetric
from fvcurv.pde.models.problem import Metric, Minimisable
from fvcurv.pde.petsc import PETSc
from fvcurv.pde.schemes.operators import Amended, Diagonal, Operator, StencilOperator
from fvcurv.pde.schemes.scheme import Scheme
from fvcurv.problem.equation import Equation
from fvcurv.problem.observation import Kind


class Regularised(Minimisable):
    """A problem in u alone, on a finite-difference scheme."""

    grid: Grid

    def __init__(self, grid: Grid, data: PETSc.Vec, equation: Equation) -> None:
        self.grid, self.start, self.equation = grid, data, equation
        self.ndim, self.laplacian_bound = grid.ndim, grid.laplacian_bound
        self.alpha, self.beta = equation.alpha, equation.beta
        self.scheme = Scheme(grid, equation.scheme)
        self.variational = equation.scheme == "forward"
        self.coupling = equation.coupling
        self.data_term = data_term_of(equation)(grid, data, equation.observation)
        self.nonlocal_data_term = self.data_term.kind in (Kind.NONLOCAL, Kind.LIKELIHOOD)
        self.sparse = not self.nonlocal_data_term and self.coupling != "global"

    @cached_property
    def halo(self) -> Halo:
        """The halo of the iterate that was last prepared."""
        return Halo(self.grid)

    @abstractmethod
    def prepare(self, x: PETSc.Vec) -> None:
        """Take x as the iterate of ``regularisers``, ``add_force`` and ``denoising_matrix``."""

    @abstractmethod
    def regularisers(self) -> np.ndarray:
        """The value Q_l of the regulariser for each channel l, summed over all ranks."""

    @abstractmethod
    def add_force(self, f: PETSc.Vec, alpha: float, weights: np.ndarray | None = None) -> None:
        """Add the *force* alpha weights[l] dQ_l/du to each channel l of f. Weights default to 1."""

    @abstractmethod
    def denoising_matrix(
        self, x: PETSc.Vec, kind: str, damping: float, weights: np.ndarray | None
    ) -> StencilOperator:
        """I + A, where A is this kind of linearisation of the force that ``add_force`` adds."""

    def regulariser_derivative(self, force: np.ndarray) -> Callable[[PETSc.Vec], np.ndarray]:
        """The map from a step to the change in each Q_l. ``force`` is what ``add_force`` adds."""
        return lambda step: self.grid.channel_sums(force * self.grid.block(step, readonly=True))

    @event("fvEnergy")
    def energy(self, x: PETSc.Vec) -> float:
        self.prepare(x)
        return self.data_term.value(x) + self._regulariser_energy()

    def _regulariser_energy(self) -> float:
        total = np.linalg.norm if self.coupling == "global" else np.sum
        return self.alpha * float(total(self.regularisers()))

    @event("fvResidual")
    def residual(self, x: PETSc.Vec, f: PETSc.Vec) -> None:
        self.prepare(x)
        self.data_term.gradient(x, f)
        self._add_coupled_force(f)

    def _add_coupled_force(self, f: PETSc.Vec) -> None:
        self.add_force(f, self.alpha, self.weights()[0] if self.coupling == "global" else None)

    @event("fvResidual")
    def energy_and_residual(self, x: PETSc.Vec, f: PETSc.Vec) -> tuple[float, float]:
        self.prepare(x)
        self.scratch.set(0.0)
        self._add_coupled_force(self.scratch)
        energy = self.data_term.value_and_gradient(x, f) + self._regulariser_energy()
        f.axpy(1.0, self.scratch)
        return energy, float(self.scratch.norm())

    def residual_norm(self, x: PETSc.Vec) -> float:
        self.residual(x, self.scratch)
        return float(self.scratch.norm())

    def metric(self, x: PETSc.Vec) -> Metric:
        """The regulariser's diagonal is estimated by lagged diffusivity, whatever the model."""
        scheme = self.scheme
        r = scheme.inverse_length(self.halo.fill(x), self.beta, scheme.scalars())
        diagonal = self.alpha * scheme.diagonal(r, r if self.order == 4 else None)
        return SpectralMetric(self.data_term, x, diagonal, self.order)

    @event("fvLinearise")
    def linearise(self, x: PETSc.Vec, kind: str, damping: float = 0.0) -> Operator:
        if kind == "gradient":
            return Diagonal(self.grid, self.stiffness() - 1.0 + self.data_term.steepest)
        self.prepare(x)
        if self.coupling != "global":
            return self.with_data_term(x, self.denoising_matrix(x, kind, damping, None))
        weights, size = self.weights()
        matrix = self.denoising_matrix(x, kind, damping, weights)
        if kind == "stabilised":
            return self.with_data_term(x, matrix)
        self.scratch.set(0.0)
        self.add_force(self.scratch, 1.0)
        force = self.grid.block(self.scratch).copy()
        derivative = self.regulariser_derivative(force)
        # The weights change with u as well, which adds a term of low rank that joins all cells.
        change = self.alpha * (np.eye(weights.size) - np.outer(weights, weights)) / size

        def add_change(step: PETSc.Vec, y: PETSc.Vec) -> None:
            self.grid.block(y)[...] += force * (change @ derivative(step))

        return self.with_data_term(x, Amended(matrix, add_change, reach=max(self.grid.shape)))

    def with_data_term(self, x: PETSc.Vec, denoising: StencilOperator) -> StencilOperator:
        """Replace the identity in a denoising matrix by the data term's Hessian."""
        if self.data_term.kind is Kind.PLAIN:
            return denoising
        hessian = self.data_term.hessian(x)

        def add_difference(step: PETSc.Vec, y: PETSc.Vec) -> None:
            hessian.apply(step, self.scratch)
            y.maxpy([1.0, -1.0], [self.scratch, step])

        return Amended(denoising, add_difference, hessian.reach, hessian.diagonal() - 1.0)

    def weights(self) -> tuple[np.ndarray, float]:
        """The channels' weights Q_l / R under global coupling, and the regulariser R."""
        sizes = self.regularisers()
        total = float(np.linalg.norm(sizes))
        return (sizes / total, total) if total else (np.full(sizes.size, sizes.size**-0.5), np.inf)

    @cached_property
    def scratch(self) -> PETSc.Vec:
        """A vector that any method may overwrite."""
        return self.grid.vector()

    def weighted(self, coefficient: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
        """A coefficient, or a field with its halo, with each channel multiplied by its weight."""
        if weights is None:
            return coefficient
        # NumPy is slow along an axis as short as the channels', so repeat them for a whole row.
        row = np.tile(weights, self.grid.local_shape[-1] + 2)
        return (coefficient.reshape(-1, row.size) * row).reshape(coefficient.shape)

    def squared_slopes(self, x: PETSc.Vec) -> tuple[float, float]:
        u, comm = self.halo.fill(x), self.grid.comm
        slopes = self.scheme.owned(self.scheme.gradient_product(u, u, self.scheme.scalars()))
        mean = comm.allreduce(slopes.sum()) / (self.ndim * x.getSize())
        return float(mean), float(comm.allreduce(slopes.max(), MPI.MAX))

    def on(self, grid: Grid, data: PETSc.Vec) -> Self:
        return type(self)(grid, data, replace(self.equation, alpha=self.alpha, beta=self.beta))

    def coarsened(self) -> tuple[Self, PETSc.Mat, PETSc.Mat] | None:
        # Other data terms would need their observation on the coarse grid too.
        if self.data_term.kind is not Kind.PLAIN or (coarse := coarsening(self.grid)) is None:
            return None
        grid, interpolation, restriction = coarse
        data = grid.vector()
        restriction.mult(self.start, data)
        return self.on(grid, data), interpolation, restriction
