"""The domain of the finite-difference schemes."""

from functools import cached_property
from typing import Any

import numpy as np

from fvcurv.core.distributed import Field
from fvcurv.pde.domains.domain import Domain
from fvcurv.pde.grid import Grid
from fvcurv.pde.models.problem import Problem
from fvcurv.pde.petsc import PETSc, Scope
from fvcurv.problem.blocks import BlockData
from fvcurv.problem.description import Description
from fvcurv.problem.equation import Equation


class GridDomain(Domain[Problem]):
    def __init__(self, scope: Scope, data: BlockData, description: Description) -> None:
        self._grid, self._data, self._description = Grid.like(scope, data.grid), data, description

    @cached_property
    def _z(self) -> PETSc.Vec:
        return self._grid.wrapped(self._data.block)

    def pose(self, scope: Scope, equation: Equation) -> Problem:
        build = self._description.selection.form.build
        return build(self._grid.in_scope(scope), self._z, equation)

    def load(self, problem: Problem, u: Field, x: PETSc.Vec) -> None:
        with Scope() as scope:
            problem.embed(
                self._grid.wrapped(np.ascontiguousarray(self._data.block_of(u)), scope), x
            )

    def image(self, problem: Problem, x: PETSc.Vec) -> Any:
        return self._data.image(self._grid.block(problem.solution(x), readonly=True).copy())

    def rows(self, problem: Problem, f: PETSc.Vec) -> Any:
        rows = self._grid.block(problem.solution(f), readonly=True)
        return self._description.samples.image(self._grid, rows)

    def deliver(self, problem: Problem, x: PETSc.Vec) -> tuple[Any, None]:
        """To save memory this works in place, and so overwrites x."""
        return self._data.deliver(self._grid.block(problem.solution(x))), None

    def deliver_data(self) -> tuple[Any, None]:
        return self._data.deliver_data(), None
