"""What a filter offers. It is built from a grid, a block of data and an ``Equation``."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from math import prod
from operator import isub

import numpy as np

from fvcurv.core.collective import ALONE
from fvcurv.core.grid import BlockGrid
from fvcurv.core.threads import share_rows
from fvcurv.errors import InputError
from fvcurv.filters.linear import FilterOperator, Solving
from fvcurv.problem.equation import Equation
from fvcurv.problem.fixed_point import FixedPointIteration, LinearSolve
from fvcurv.problem.trace import Outcome, Trace


class Filter(ABC):
    """It holds its own iterate, and runs once. All methods are collective."""

    grid: BlockGrid

    @abstractmethod
    def run(self, trace: Trace, solving: Solving) -> Outcome:
        """Take all the steps. An observer of the trace gets the filter itself."""

    @abstractmethod
    def image(self) -> np.ndarray:
        """The present iterate in the data's units, as a new block."""

    def final_image(self) -> np.ndarray:
        """As ``image``, after the run. It may reuse the filter's work space."""
        return self.image()


class ImplicitFilter(Filter, FixedPointIteration):
    """A filter whose steps solve linear systems. The block ``x`` is their iterate."""

    x: np.ndarray
    operator: FilterOperator
    """The matrix that goes with the last residual."""

    @abstractmethod
    def residual(self, step: int, f: np.ndarray) -> None:
        """f = F(x), for the equation of the given step."""

    def run(self, trace: Trace, solving: Solving) -> Outcome:
        self._f, self._change = np.empty((2, *self.x.shape))
        with solving.solver_for(self.operator) as self._solve:
            outcome = self.iterate(self, trace, solving.tolerance, solving.method.max_steps)
        del self._f, self._change
        return outcome._replace(tolerance=solving.tolerance)

    def evaluate(self, step: int) -> float:
        self.residual(step, self._f)
        return float(self.grid.comm.allreduce(float(np.vdot(self._f, self._f))) ** 0.5)

    def correct(self) -> LinearSolve:
        solve = self._solve(self._f, self._change)
        if not solve.failure:
            share_rows(isub, self.x, self._change)
        return solve


def filtered(
    build: Callable[..., Filter],
    data: np.ndarray,
    equation: Equation,
    spacing: tuple[float, ...],
    granule: int,
) -> np.ndarray:
    """Run a filter as a part of another, on cells that this rank holds whole. Any thread may."""
    grid = BlockGrid(ALONE, data.shape[:-1], spacing, data.shape[-1], granule=granule)
    model = build(grid, data, equation)
    if not (outcome := model.run(Trace(), Solving())).converged:
        raise InputError(f"the filter cannot take these data: {outcome.reason}")
    return model.final_image()


def with_mean_of(data: np.ndarray, u: np.ndarray, grid: BlockGrid) -> np.ndarray:
    """A new block: u, shifted so that each channel has the mean of the data. Collective."""
    return u - grid.channel_sums(u - data) / prod(grid.shape)
