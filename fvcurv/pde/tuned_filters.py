"""The filters where PETSc is at hand: they then obey its options, and can use any KSP."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from fvcurv.core import MPI
from fvcurv.core.options import KRYLOV_OPTION
from fvcurv.filters.linear import ROUGH_CG_STEPS, FilterOperator, Solve, Solving
from fvcurv.filters.workspace import FilterWorkspace
from fvcurv.pde.grid import Grid
from fvcurv.pde.models.problem import Problem
from fvcurv.pde.petsc import Options, PETSc, Scope
from fvcurv.pde.schemes.operators import StencilOperator
from fvcurv.pde.solvers.linear.steps import StepKsp
from fvcurv.problem.description import Description
from fvcurv.problem.fixed_point import LinearSolve


class TunedFilterWorkspace(FilterWorkspace):
    options: Options

    def __init__(self, description: Description, comm: MPI.Comm, speaks: bool) -> None:
        super().__init__(description, comm, speaks)
        self.options = Options(description.petsc_options, description.options_prefix)

    def _tuned(self, solving: Solving, prefix: str = "") -> Solving:
        return tuned(solving, self.options, prefix, self.comm)


def tuned(solving: Solving, options: Options, prefix: str, comm: MPI.Comm) -> Solving:
    """``solving`` with a KSP, if the user has options for one that start with ``prefix``."""
    asked = options.given_like(f"{prefix}(?:{KRYLOV_OPTION})")
    if not comm.allreduce(asked) and solving.method.options == ROUGH_CG_STEPS.options:
        return solving
    return solving._replace(solver_for=partial(_ksp_for, solving, options, prefix))


@contextmanager
def _ksp_for(
    solving: Solving, options: Options, prefix: str, operator: FilterOperator
) -> Iterator[Solve]:
    with options.under(prefix), options.fresh_defaults(), Scope() as scope:
        matrix = _OnVectors(Grid.like(scope, operator.grid), operator)
        ksp = StepKsp(scope, matrix, solving.method, options, solving.tolerance is not None)

        def solve(f: np.ndarray, x: np.ndarray) -> LinearSolve:
            return ksp.solve(matrix, matrix.grid.wrapped(f), matrix.grid.wrapped(x))

        yield solve


class _OnVectors(StencilOperator, Problem):
    """A filter's operator, as the matrix and the problem that a KSP is set up for."""

    grid: Grid

    def __init__(self, grid: Grid, operator: FilterOperator) -> None:
        self.grid, self._operator = grid, operator
        self.reach, self.start = operator.reach, grid.vector()

    def apply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._operator.apply(self.grid.block(x, readonly=True), self.grid.block(y))

    def diagonal(self) -> np.ndarray:
        return self._operator.diagonal()
