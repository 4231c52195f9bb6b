"""The domain of the finite-difference schemes."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from fvcurv.core import collective
from fvcurv.core.threads import share_rows
from fvcurv.errors import InputError
from fvcurv.filters.filling import fill_gaps
from fvcurv.noise.transforms.stabiliser import Stabiliser
from fvcurv.pde.domains.domain import Domain
from fvcurv.pde.grid import Grid
from fvcurv.pde.grid.cells import Shape, splittings
from fvcurv.pde.models.problem import GridBuilder, Problem
from fvcurv.pde.petsc import PETSc
from fvcurv.pde.petsc.options import Options
from fvcurv.problem.equation import Equation
from fvcurv.problem.samples import Cells, Samples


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
    """``untouched`` says which values of a block go into the result as they came, if any do."""

    def __init__(
        self,
        grid: Grid,
        samples: Samples,
        build: GridBuilder,
        equation: Equation,
        *,
        offset: float,
        stabiliser: Stabiliser | None,
        untouched: Callable[[Cells], np.ndarray | None],
        options: Options,
    ) -> None:
        self._grid, self._samples, self._build, self._equation = grid, samples, build, equation
        self._offset, self._gain, self._stabiliser = offset, equation.observation.gain, stabiliser
        self._untouched, self._options = untouched, options

    def _read[T](self, reader: Callable[[Cells], T]) -> T:
        """Call a reader on this rank's cells. If a file fails on one rank, all of them raise."""
        return collective.together(self._grid.comm, lambda: reader(self._grid.owned))

    def _completed(self) -> np.ndarray:
        """This rank's data, with a guess in the gaps."""
        samples, grid = self._samples, self._grid
        known = self._read(samples.known)
        if not samples.has_gaps:
            return known
        middle, extent = samples.low / 2 + samples.high / 2, samples.high - samples.low
        np.subtract(known, middle, out=grid.block(self._field), dtype=float)
        fill_gaps(grid, self._field, samples.patch_sample.contrast or extent or 1.0, self._options)
        # A guess that overshoots could be a negative count, or pass for a saturated value.
        guesses = np.clip(grid.block(self._field) + middle, samples.low, samples.high)
        return np.where(np.isnan(known), guesses, known)

    @cached_property
    def _data(self) -> PETSc.Vec:
        return self._shifted(self._stabilised(self._completed()), self._offset)

    def _stabilised(self, block: np.ndarray) -> np.ndarray:
        return block if self._stabiliser is None else self._stabiliser.forward(block)

    def _shifted(self, block: np.ndarray, offset: float) -> PETSc.Vec:
        grid, data = self._grid, self._grid.vector()
        share_rows(lambda z, out: np.subtract(z, offset, out, dtype=float), block, grid.block(data))
        if self._gain != 1:
            grid.block(data)[...] /= self._gain
        return data

    @cached_property
    def _field(self) -> PETSc.Vec:
        return self._grid.vector()

    def pose(self) -> Problem:
        return self._build(self._grid, self._data, self._equation)

    def load(self, problem: Problem, u: np.ndarray, x: PETSc.Vec) -> None:
        """Where u is NaN, the iterate gets the data's own guess."""
        grid = self._grid
        mine = self._stabilised(self._samples.layout.to_cells(u)[grid.owned])
        data = grid.block(self._data, readonly=True)
        grid.block(self._field)[...] = np.where(
            np.isnan(mine), data, mine - self._offset / self._gain
        )
        problem.embed(self._field, x)

    def image(self, problem: Problem, x: PETSc.Vec) -> np.ndarray:
        u = self._in_data_units(problem.solution(x).copy(self._field))
        return self._samples.layout.from_cells(self._grid.gather(u))

    def rows(self, problem: Problem, f: PETSc.Vec) -> np.ndarray:
        return self._samples.layout.from_cells(self._grid.gather(problem.solution(f)))

    def deliver(self, problem: Problem, x: PETSc.Vec) -> tuple[np.ndarray, None]:
        """The result's image. To save memory this works in place, and so overwrites x."""
        u = self._in_data_units(problem.final_solution(x))
        return self._samples.deliver(self._grid, u), None

    def _in_data_units(self, u: PETSc.Vec) -> PETSc.Vec:
        grid = self._grid
        u.shift(self._offset / self._gain)
        if self._stabiliser is not None:
            blurred = self._equation.observation.psf is not None
            data = None if blurred else self._read(self._samples.known)
            self._stabiliser.bring_back(grid.block(u), data, grid.owned, grid.comm)
        return self._with_untouched(u)

    def _with_untouched(self, u: PETSc.Vec) -> PETSc.Vec:
        if (untouched := self._read(self._untouched)) is not None:
            np.copyto(self._grid.block(u), self._read(self._samples.values), where=untouched)
        return u

    def deliver_data(self) -> tuple[np.ndarray, None]:
        data = self._shifted(self._completed(), 0.0)
        np.clip(data.array_r, *self._equation.observation.bounds, out=data.array)
        return self._samples.deliver(self._grid, self._with_untouched(data)), None
