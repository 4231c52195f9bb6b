"""The AIJ matrix of a stencil operator, read off from its action.

Cells further apart than twice the stencil's reach never meet in one row. So the operator applied
to a comb of such cells returns one matrix entry in each row, and (2 reach + 1)^d combs for each
component give them all. No model needs assembly code of its own.
"""

from collections.abc import Callable
from itertools import product
from math import prod

import numpy as np

from fvcurv.errors import InputError
from fvcurv.grid import Grid, Halo
from fvcurv.runtime import PETSc
from fvcurv.runtime.profile import event

_MOST_ENTRIES = 2e8  # of a matrix with a wide stencil; assembling it takes some 10 GB


class Assembler:
    """Assembles operators whose rows reach ``reach`` cells along each axis."""

    def __init__(self, grid: Grid, reach: int) -> None:
        self._grid, self._reach = grid, reach
        row = grid.components * prod(min(2 * reach + 1, n) for n in grid.shape)
        if (entries := row * grid.components * prod(grid.shape)) > _MOST_ENTRIES and reach > 2:
            raise InputError(
                f"a blur or global coupling makes the matrix too dense to assemble at this size:"
                f" it has {entries:.1e} entries"
            )
        self._comb, self._response = grid.vector(), grid.vector()
        self._comb.getArray()[:] = np.arange(*self._comb.getOwnershipRange())
        halo = Halo(grid, reach)
        halo.fill(self._comb)
        self._numbers = halo.box.astype(PETSc.IntType)

    @event("fvAssemble")
    def assemble(self, apply: Callable[[PETSc.Vec, PETSc.Vec], None]) -> PETSc.Mat:
        """A new matrix with the non-zero entries of ``apply``."""
        from scipy.sparse import coo_array

        grid, period = self._grid, 2 * self._reach + 1
        first, last = self._comb.getOwnershipRange()
        # Factorisations want the diagonal stored even where it is zero.
        diagonal = np.arange(last - first, dtype=PETSc.IntType)
        entries = [(np.zeros(diagonal.size), diagonal, first + diagonal)]
        cells = [np.arange(part.start, part.stop) for part in grid.owned]
        for *phases, component in product(
            *(range(min(period, n)) for n in grid.shape), range(grid.components)
        ):
            pairs = list(zip(cells, phases, strict=True))
            teeth = [slice((phase - cell[0]) % period, None, period) for cell, phase in pairs]
            self._comb.set(0.0)
            grid.block(self._comb)[(*teeth, component)] = 1.0
            apply(self._comb, self._response)
            nearest = [c - c[0] + (phase - c + self._reach) % period for c, phase in pairs]
            columns = self._numbers[..., component][np.ix_(*nearest)].ravel()
            values = self._response.getArray(readonly=True)
            rows = diagonal[values != 0.0]
            entries.append((values[rows], rows, columns[rows // grid.components]))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        csr = coo_array((values, (rows, columns)), (last - first, self._comb.getSize())).tocsr()
        indices = (index.astype(PETSc.IntType, copy=False) for index in (csr.indptr, csr.indices))
        sizes = (self._comb.getSizes(),) * 2
        return PETSc.Mat().createAIJ(sizes, csr=(*indices, csr.data), comm=grid.comm)


_assemblers: dict[tuple[Grid, int], Assembler] = {}


def assembler_for(grid: Grid, reach: int) -> Assembler:
    """All operators on a grid share one, since its vectors last as long as the grid does."""
    if (grid, reach) not in _assemblers:
        _assemblers[grid, reach] = Assembler(grid, reach)
        grid.scope.callback(_assemblers.pop, (grid, reach))
    return _assemblers[grid, reach]
