"""Matrices of systems with several unknowns in a cell, assembled from their stencils' formulas."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from fvcurv.pde.grid import Grid, Halo
from fvcurv.pde.petsc import PETSc, Scope
from fvcurv.pde.schemes.operators import Operator, StencilOperator
from fvcurv.pde.schemes.pattern import Band, FixedPattern

Offset = tuple[int, ...]
"""From one cell to another: -1, 0 or 1 along each axis."""
Row = dict[tuple[Offset, int], np.ndarray | float]
"""One equation's coefficients, by the cell and the slot of the unknown that each multiplies.

A *slot* is the place of an unknown within its cell. An array has a value for each owned cell and
channel. A cell beyond a wall stands for its mirror image.
"""


def shifted_by(box: np.ndarray, offset: Offset) -> np.ndarray:
    """From a block with one ghost layer, the values at this offset from each owned cell."""
    return box[tuple(slice(1 + step, step - 1 or None) for step in offset)]


class BlockOperator(StencilOperator):
    """An operator with one ``Row`` for each slot. Channels do not act on each other.

    The unknowns of a cell lie together, by slot and then by channel.
    """

    reach = 1
    schur_complement: Operator
    """The operator on the first slot's unknowns, after all the others are eliminated."""

    def __init__(self, grid: Grid, channels: int) -> None:
        self.grid, self._channels = grid, channels

    @abstractmethod
    def rows(self) -> Iterator[tuple[int, Row]]:
        """Each slot with its row. A row has the same keys every time, in the same order."""

    def by_slot(self, box: np.ndarray) -> np.ndarray:
        """A view with the slots on a first axis, and the channels alone on the last."""
        return np.moveaxis(box.reshape(*box.shape[:-1], -1, self._channels), -2, 0)

    @cached_property
    def _halo(self) -> Halo:
        return Halo(self.grid)

    def apply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._halo.fill(x)
        unknowns, products = self.by_slot(self._halo.box), self.by_slot(self.grid.block(y))
        for slot, row in self.rows():
            products[slot] = sum(
                coefficient * shifted_by(unknowns[column], offset)
                for (offset, column), coefficient in row.items()
            )

    def preallocate(self) -> FixedPattern:
        """A new matrix with this operator's pattern, for ``fill``."""
        with Scope() as scope:
            grid = self.grid.with_components(self.grid.components, scope)
            vector, halo = grid.vector(), Halo(grid)
            first, last = vector.getOwnershipRange()
            vector.setArray(np.arange(first, last))
            halo.fill(vector)
            numbers, bands = self.by_slot(halo.box.astype(PETSc.IntType)), []
            for slot, row in self.rows():
                rows = shifted_by(numbers[slot], (0,) * grid.ndim).ravel() - first
                columns = [shifted_by(numbers[column], offset).ravel() for offset, column in row]
                bands.append(Band(rows, np.stack(columns, axis=1)))
            return FixedPattern(vector, bands)

    def fill(self, pattern: FixedPattern) -> PETSc.Mat:
        return pattern.fill(row.values() for _, row in self.rows())

    def assemble(self) -> PETSc.Mat:
        with Scope() as scope:  # the copy owns its arrays, as a user would expect
            return scope.own(self.fill(self.preallocate())).copy()
