"""The AIJ matrix of a stencil operator, assembled by probing.

A probe is a vector of ones on a lattice of cells that are 2 reach + 1 apart, and of zeros
elsewhere. No row involves two of those cells, so the operator's product with a probe holds one
matrix entry for each row. (2 reach + 1)^d probes for each component give all entries.
"""

from collections.abc import Callable, Iterator
from itertools import product
from math import prod

import numpy as np

from fvcurv.core.log import event
from fvcurv.errors import InputError
from fvcurv.pde.grid import Grid, Halo
from fvcurv.pde.petsc import PETSc
from fvcurv.pde.schemes.pattern import Band, FixedPattern

# The most entries of a matrix with a wide stencil. Assembling so many takes some 10 GB.
_MOST_ENTRIES = 2e8

Action = Callable[[PETSc.Vec, PETSc.Vec], None]
Probe = tuple[tuple[int, ...], slice]
"""A probe's first cell along each axis, and its components."""


class Assembler:
    """Assembles operators whose rows reach ``reach`` cells along each axis.

    With ``by_channel`` they must not join channels, and each probe serves all channels at once.
    """

    def __init__(self, grid: Grid, reach: int, by_channel: bool = False) -> None:
        self._grid, self._reach, self._period = grid, reach, 2 * reach + 1
        phases = [min(self._period, n) for n in grid.shape]
        channels = [slice(c, c + 1) for c in range(grid.components)]
        self._probes: list[Probe] = list(
            product(product(*map(range, phases)), [slice(None)] if by_channel else channels)
        )
        entries = len(self._probes) * grid.components * prod(grid.shape)
        if entries > _MOST_ENTRIES and reach > 2:
            raise InputError(
                f"a blur or global coupling makes the matrix too dense to assemble at this size:"
                f" it has {entries:.1e} entries"
            )
        self._probe, self._response = grid.vector(), grid.vector()
        self._probe.getArray()[:] = np.arange(*self._probe.getOwnershipRange()) + 1
        halo = Halo(grid, reach, sign=0.0)
        halo.fill(self._probe)
        self._numbers = halo.box.astype(PETSc.IntType) - 1  # which is -1 beyond the walls

    def _columns(self, probe: Probe) -> np.ndarray:
        """For each row, the column of the probe's only non-zero within its reach."""
        phases, components = probe
        nearest = [
            np.arange(n) + (phase - np.arange(part.start, part.stop) + self._reach) % self._period
            for n, part, phase in zip(self._grid.local_shape, self._grid.owned, phases, strict=True)
        ]
        columns = self._numbers[..., components][np.ix_(*nearest)]
        return np.broadcast_to(columns, self._grid.block_shape).ravel()

    def _responses(self, apply: Action) -> Iterator[np.ndarray]:
        """The operator's response to each probe in turn. All responses share one array."""
        grid, period = self._grid, self._period
        for phases, components in self._probes:
            starts = [
                (phase - part.start) % period
                for phase, part in zip(phases, grid.owned, strict=True)
            ]
            self._probe.set(0.0)
            grid.block(self._probe)[(*(slice(i, None, period) for i in starts), components)] = 1.0
            apply(self._probe, self._response)
            yield self._response.array_r

    @event("fvAssemble")
    def assemble(self, apply: Action) -> PETSc.Mat:
        """A new matrix with the non-zero entries of ``apply``."""
        from scipy.sparse import coo_array

        grid = self._grid
        first, last = self._probe.getOwnershipRange()
        # Factorisations want the diagonal stored even where it is zero.
        diagonal = np.arange(last - first, dtype=PETSc.IntType)
        entries = [(np.zeros(diagonal.size), diagonal, first + diagonal)]
        for probe, values in zip(self._probes, self._responses(apply), strict=True):
            columns = self._columns(probe)
            rows = diagonal[(values != 0.0) & (columns >= 0)]
            entries.append((values[rows], rows, columns[rows]))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        csr = coo_array((values, (rows, columns)), (last - first, self._probe.getSize())).tocsr()
        indices = (index.astype(PETSc.IntType, copy=False) for index in (csr.indptr, csr.indices))
        sizes = (self._probe.getSizes(),) * 2
        return PETSc.Mat().createAIJ(sizes, csr=(*indices, csr.data), comm=grid.comm)

    def preallocate(self) -> FixedPattern:
        """A new matrix with the stencil's whole pattern, for ``fill``."""
        columns = np.stack([self._columns(probe) for probe in self._probes], axis=1)
        return FixedPattern(self._probe, [Band(np.arange(len(columns)), columns)])

    def fill(self, pattern: FixedPattern, apply: Action) -> None:
        """Overwrite a matrix from ``preallocate``. Unlike ``assemble``, it makes no new one."""
        pattern.fill([self._responses(apply)])


_assemblers: dict[tuple[Grid, int, bool], Assembler] = {}


def assembler_for(grid: Grid, reach: int, by_channel: bool = False) -> Assembler:
    """The grid's assembler for this reach. It is cached: its vectors last as long as the grid."""
    if (key := (grid, reach, by_channel)) not in _assemblers:
        _assemblers[key] = Assembler(*key)
        grid.scope.callback(_assemblers.pop, key)
    return _assemblers[key]
