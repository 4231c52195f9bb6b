"""The domain of the finite-difference schemes."""

from functools import cached_property

import numpy as np

from fvcurv.domains.domain import Domain
from fvcurv.domains.samples import Samples
from fvcurv.domains.stabiliser import Stabiliser
from fvcurv.errors import InputError
from fvcurv.grid import Grid
from fvcurv.grid.cells import Shape, splittings
from fvcurv.models.equation import Equation
from fvcurv.models.problem import GridBuilder, Problem
from fvcurv.runtime import PETSc
from fvcurv.runtime.options import Options


def choose_blocks(shape: Shape, ranks: int, thinnest: int, options: Options) -> Shape:
    """The blocks along each axis. -da_processors_x counts those along the last one, as in PETSc."""
    names = [f"da_processors_{letter}" for letter in "xyz"[: len(shape)][::-1]]
    asked = [options.take_count(name) for name in names]
    for blocks in splittings(shape, ranks, thinnest):
        if all(wish in (None, count) for wish, count in zip(asked, blocks, strict=True)):
            return blocks
    wishes = " ".join(f"-{name} {n}" for name, n in zip(names, asked, strict=True) if n is not None)
    raise InputError(
        f"{wishes} does not cut shape {shape} into {ranks} blocks of {thinnest} cells or thicker"
    )


class GridDomain(Domain[Problem]):
    def __init__(
        self,
        grid: Grid,
        samples: Samples,
        build: GridBuilder,
        equation: Equation,
        offset: float,
        stabiliser: Stabiliser | None,
    ) -> None:
        self._grid, self._samples, self._build, self._equation = grid, samples, build, equation
        self._offset, self._gain, self._stabiliser = offset, equation.observation.gain, stabiliser

    @cached_property
    def _data(self) -> PETSc.Vec:
        return self._shifted(self._stabilised(self._samples.block(self._grid)), self._offset)

    def _stabilised(self, block: np.ndarray) -> np.ndarray:
        return block if self._stabiliser is None else self._stabiliser.forward(block)

    def _shifted(self, block: np.ndarray, offset: float) -> PETSc.Vec:
        grid, data = self._grid, self._grid.vector()
        np.subtract(block, offset, out=grid.block(data), dtype=float)
        if self._gain != 1:
            grid.block(data)[...] /= self._gain
        return data

    @cached_property
    def _field(self) -> PETSc.Vec:
        return self._grid.vector()

    def pose(self) -> Problem:
        return self._build(self._grid, self._data, self._equation)

    def load(self, problem: Problem, u: np.ndarray, x: PETSc.Vec) -> None:
        mine = self._stabilised(self._samples.layout.to_cells(u)[self._grid.owned])
        self._grid.block(self._field)[...] = mine - self._offset / self._gain
        problem.embed(self._field, x)

    def image(self, problem: Problem, x: PETSc.Vec) -> np.ndarray:
        u = self._in_data_units(problem.solution(x).copy(self._field))
        return self._samples.layout.from_cells(self._grid.gather(u))

    def rows(self, problem: Problem, f: PETSc.Vec) -> np.ndarray:
        return self._samples.layout.from_cells(self._grid.gather(problem.solution(f)))

    def deliver(self, problem: Problem, x: PETSc.Vec) -> tuple[np.ndarray, None]:
        """To save memory it works in place, so x is spoilt."""
        u = self._in_data_units(problem.final_solution(x))
        return self._samples.deliver(self._grid, u), None

    def _in_data_units(self, u: PETSc.Vec) -> PETSc.Vec:
        grid = self._grid
        u.shift(self._offset / self._gain)
        if self._stabiliser is not None:
            blurred = self._equation.observation.psf is not None
            data = None if blurred else self._samples.block(grid)
            self._stabiliser.bring_back(grid.block(u), data, grid.owned, grid.comm)
        return u

    def deliver_data(self) -> tuple[np.ndarray, None]:
        data = self._shifted(self._samples.block(self._grid), 0.0)
        return self._samples.deliver(self._grid, data), None
