"""Costs of a misfit between K u and z, where K is a convolution with reflecting walls.

A gap costs nothing. A saturated cell says only that K u is at least z, so it costs nothing
wherever that holds.
"""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from fvcurv.pde.data_terms.term import DataTerm
from fvcurv.pde.grid import Grid
from fvcurv.pde.petsc import PETSc
from fvcurv.pde.schemes.convolution import Convolution, reach_of
from fvcurv.pde.schemes.operators import StencilOperator
from fvcurv.problem.observation import Kind, Observation


class _NormalOperator(StencilOperator):
    """K* W K, with a diagonal W. Its diagonal is as if W were smooth, and the walls far away."""

    def __init__(self, grid: Grid, blur: Convolution, psf: np.ndarray) -> None:
        self.grid, self.reach = grid, max(psf.shape) - 1
        self._blur, self._between, self._squares = blur, grid.vector(), np.sum(psf**2)
        self.weights: np.ndarray | None = None
        """W, or None for the identity."""

    def apply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._blur.mult(None, x, self._between)
        if self.weights is not None:
            self._between.array *= self.weights
        self._blur.multTranspose(None, self._between, y)

    def diagonal(self) -> np.ndarray:
        if self.weights is None:
            return np.full(self._between.getLocalSize(), self._squares)
        return self._squares * self.gathered(self.weights)

    def gathered(self, weights: np.ndarray) -> np.ndarray:
        """For each cell of u, the mean weight of the data that it is spread over."""
        self._between.setArray(weights)
        self._blur.multTranspose(None, self._between, self._means)
        return np.abs(self._means.array_r)

    @cached_property
    def _means(self) -> PETSc.Vec:
        return self.grid.vector()


class BlurredTerm(DataTerm):
    """The sum over the cells of a cost of K u. Arrays are this rank's, and flat."""

    def __init__(self, grid: Grid, data: PETSc.Vec, observation: Observation) -> None:
        super().__init__(grid, data, observation)
        assert observation.psf is not None
        self.psf: np.ndarray = observation.psf
        self._blur, self._blurred = Convolution(grid, self.psf), grid.vector()
        self._hessian = _NormalOperator(grid, self._blur, self.psf)
        self._saturated = None
        if observation.saturated is not None:
            self._saturated = observation.saturated(grid.owned).ravel()

    @classmethod
    def halo_width(cls, observation: Observation) -> int:
        assert observation.psf is not None
        return reach_of(observation.psf)

    @abstractmethod
    def _costs_and_slopes(self, blurred: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's cost and its derivative, in new arrays."""

    def _curvatures(self, blurred: np.ndarray, expected: bool) -> np.ndarray | None:
        """The second derivatives, or a smooth guess at them; None if they are all one."""
        return None

    def _blur_of(self, u: PETSc.Vec) -> np.ndarray:
        self._blur.mult(None, u, self._blurred)
        return self._blurred.array_r

    def _counted(self, blurred: np.ndarray) -> np.ndarray | None:
        """The cells that have a cost; None if all have."""
        if self._saturated is None:
            return self.known
        counted = ~self._saturated | (blurred <= self.data.array_r)
        return counted if self.known is None else counted & self.known

    def _evaluate(self, u: PETSc.Vec) -> tuple[float, np.ndarray]:
        blurred = self._blur_of(u)
        costs, slopes = self._costs_and_slopes(blurred)
        if (counted := self._counted(blurred)) is not None:
            costs *= counted
            slopes *= counted
        return self.grid.comm.allreduce(float(costs.sum())), slopes

    def value(self, u: PETSc.Vec) -> float:
        return self._evaluate(u)[0]

    def gradient(self, u: PETSc.Vec, out: PETSc.Vec) -> None:
        self.value_and_gradient(u, out)

    def value_and_gradient(self, u: PETSc.Vec, out: PETSc.Vec) -> float:
        value, slopes = self._evaluate(u)
        self._blurred.setArray(slopes)
        self._blur.multTranspose(None, self._blurred, out)
        return value

    def hessian(self, u: PETSc.Vec) -> StencilOperator:
        blurred = self._blur_of(u)
        curvatures, counted = self._curvatures(blurred, expected=False), self._counted(blurred)
        if counted is not None:
            curvatures = counted * (1.0 if curvatures is None else curvatures)
        self._hessian.weights = curvatures
        return self._hessian

    def first_guess(self, u: PETSc.Vec) -> None:
        """The data, blurred again. A curvature model would keep the peaks of their noise."""
        self._blur.mult(None, self.data, u)

    def local_curvature(self, u: PETSc.Vec) -> np.ndarray | float:
        blurred = self._blur_of(u)
        curvatures, counted = self._curvatures(blurred, expected=True), self._counted(blurred)
        weights = 1.0 if curvatures is None else curvatures
        return weights if counted is None else self._hessian.gathered(counted * weights)

    def allow_single_precision(self, allowed: bool) -> None:
        self._blur.single_precision = allowed


class BlurredLeastSquares(BlurredTerm):
    """d(u) = |K u - z|^2 / 2."""

    kind = Kind.NONLOCAL
    allows_offset = True  # because the kernel sums to one

    def __init__(self, grid: Grid, data: PETSc.Vec, observation: Observation) -> None:
        super().__init__(grid, data, observation)
        # |K|^2 is at most the product of K's largest row sum and its largest column sum.
        sizes, column_sums = np.abs(self.psf), self._slope
        self._blurred.set(1.0)
        blur = self._blur if self.psf.min() >= 0 else Convolution(grid, sizes)
        blur.multTranspose(None, self._blurred, column_sums)
        self.steepest = float(sizes.sum() * column_sums.max()[1])

    def _costs_and_slopes(self, blurred: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        misfit = blurred - self.data.array_r
        return 0.5 * misfit * misfit, misfit
