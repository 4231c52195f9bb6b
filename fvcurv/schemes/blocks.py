"""Matrices of systems with several unknowns in a cell, assembled from their stencils' formulas."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from fvcurv.grid import Grid, Halo
from fvcurv.runtime import PETSc
from fvcurv.runtime.profile import event
from fvcurv.schemes.operators import Operator, StencilOperator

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
    """What is left of it when all unknowns but the first slot's are eliminated."""

    def __init__(self, grid: Grid, channels: int) -> None:
        self.grid, self._channels = grid, channels

    @abstractmethod
    def rows(self) -> Iterator[tuple[int, Row]]:
        """Each slot with its row. A row has the same keys every time."""

    def _by_slot(self, box: np.ndarray) -> np.ndarray:
        return box.reshape(*box.shape[:-1], -1, self._channels)

    @cached_property
    def _halo(self) -> Halo:
        return Halo(self.grid)

    def apply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._halo.fill(x)
        unknowns, products = self._by_slot(self._halo.box), self._by_slot(self.grid.block(y))
        for slot, row in self.rows():
            products[..., slot, :] = sum(
                coefficient * shifted_by(unknowns, offset)[..., column, :]
                for (offset, column), coefficient in row.items()
            )

    @cached_property
    def _first_numbers(self) -> np.ndarray:
        """PETSc's number for slot 0 of each cell and channel, with a ghost layer."""
        cells = self.grid.with_components(1)
        numbers, halo = cells.vector(), Halo(cells)
        numbers.setArray(np.arange(*numbers.getOwnershipRange()))
        halo.fill(numbers)
        return (self.grid.components * halo.box + np.arange(self._channels)).astype(PETSc.IntType)

    def _numbers(self, offset: Offset, slot: int) -> np.ndarray:
        return shifted_by(self._first_numbers, offset) + slot * self._channels

    def room(self) -> PETSc.Mat:
        """A new AIJ matrix that is preallocated for ``fill``. The caller destroys it."""
        grid = self.grid
        own = self._numbers((0,) * grid.ndim, 0)
        first = int(own.flat[0])
        size = grid.components * int(np.prod(grid.local_shape))
        total = grid.components * int(np.prod(grid.shape))
        counts = np.zeros((2, *grid.local_shape, grid.components), PETSc.IntType)
        here, elsewhere = self._by_slot(counts)
        for slot, row in self.rows():
            for key in row:
                columns = self._numbers(*key)
                here[..., slot, :] += (first <= columns) & (columns < first + size)
            elsewhere[..., slot, :] = len(row) - here[..., slot, :]
        # Mirror images are counted twice, which on a tiny grid can be more than there are columns.
        nnz = np.minimum(here.ravel(), size), np.minimum(elsewhere.ravel(), total - size)
        return PETSc.Mat().createAIJ(((size, total),) * 2, nnz=nnz, comm=grid.comm)

    @event("fvAssemble")
    def fill(self, matrix: PETSc.Mat) -> PETSc.Mat:
        """Overwrite the entries of a matrix from ``room``."""
        matrix.zeroEntries()
        for slot, row in self.rows():
            own = self._numbers((0,) * self.grid.ndim, slot)
            keys = sorted(row)  # PETSc inserts ascending columns fastest
            columns = np.stack([self._numbers(*key) for key in keys], axis=-1)
            values = np.stack([np.broadcast_to(row[key], own.shape) for key in keys], axis=-1)
            by_row = (array.reshape(own.size, -1) for array in (own, columns, values))
            matrix.setValuesRCV(*by_row, addv=PETSc.InsertMode.ADD_VALUES)
        matrix.assemble()
        return matrix

    def assemble(self) -> PETSc.Mat:
        return self.fill(self.room())
