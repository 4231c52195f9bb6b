"""A box of cells shared among ranks: its blocks, its spacing and its DMDA."""

from collections.abc import Iterator
from math import prod

import numpy as np

from fvcurv.core import MPI
from fvcurv.core.threads import copy_rows
from fvcurv.pde.petsc import PETSc
from fvcurv.pde.petsc.option_sources import hidden
from fvcurv.pde.petsc.scope import Scope

Shape = tuple[int, ...]


def _factorisations(count: int, factors: int) -> Iterator[Shape]:
    if factors == 1:
        yield (count,)
        return
    for first in range(count, 0, -1):
        if count % first == 0:
            yield from ((first, *rest) for rest in _factorisations(count // first, factors - 1))


def splittings(shape: Shape, ranks: int, thinnest: int) -> list[Shape]:
    """The ways to cut the cells into ``ranks`` blocks that are ``thinnest`` cells thick or more.

    Each gives the number of blocks along every axis. The one with the smallest halo comes first.
    Ties split the slowest axis, which keeps the kernels' rows long.
    """
    fitting = [
        blocks
        for blocks in _factorisations(ranks, len(shape))
        if all(b == 1 or n // b >= thinnest for n, b in zip(shape, blocks, strict=True))
    ]
    return sorted(fitting, key=lambda blocks: np.sum((np.array(blocks) - 1) / shape))


def partition(shape: Shape, ranks: int, thinnest: int = 2) -> Shape:
    """The best of the ``splittings``, for as many of ``ranks`` as have one."""
    return next(
        best for count in range(ranks, 0, -1) for best in splittings(shape, count, thinnest)
    )


def _cut(cells: int, blocks: int, granule: int) -> np.ndarray:
    """The cells in each block. The last granule may be incomplete."""
    granules = -(-cells // granule)
    counts = granule * (granules // blocks + (np.arange(blocks) < granules % blocks))
    counts[-1] -= -cells % granule
    return counts


class Grid:
    """Cells in one to three dimensions, each with ``components`` interleaved values.

    Axes are in NumPy's order; PETSc's are the reverse. ``scope`` destroys every PETSc object.
    Each block starts at a multiple of ``granule`` cells.
    """

    def __init__(
        self,
        scope: Scope,
        comm: MPI.Comm,
        shape: Shape,
        spacing: tuple[float, ...],
        components: int = 1,
        blocks: Shape | None = None,
        granule: int = 1,
    ) -> None:
        self.scope, self.comm = scope, comm
        self.shape, self.spacing, self.components = shape, spacing, components
        self.ndim, self.granule = len(shape), granule
        self.blocks = blocks or partition(shape, comm.size)
        self.counts = [_cut(n, b, granule) for n, b in zip(shape, self.blocks, strict=True)]
        """Along each axis, the cells in each block."""
        self.owned = self._owned_by(comm.rank)
        self.local_shape = tuple(part.stop - part.start for part in self.owned)
        self._dmdas: dict[int, PETSc.DMDA] = {}

    def _owned_by(self, rank: int) -> tuple[slice, ...]:
        return tuple(
            slice(int(counts[:block].sum()), int(counts[: block + 1].sum()))
            for counts, block in zip(self.counts, np.unravel_index(rank, self.blocks), strict=True)
        )

    @property
    def laplacian_bound(self) -> float:
        """A bound on the eigenvalues of the discrete Laplacian."""
        return 4.0 * sum(h**-2 for h in self.spacing)

    def dmda(self, stencil_width: int) -> PETSc.DMDA:
        """A DMDA with these cells and blocks, for equations that reach ``stencil_width`` cells.

        It is made on first use, collectively: its index maps take more memory than three vectors.
        """
        if stencil_width not in self._dmdas:
            self._dmdas[stencil_width] = self.new_dmda(stencil_width).setUp()
        return self._dmdas[stencil_width]

    def new_dmda(self, stencil_width: int) -> PETSc.DMDA:
        """As ``dmda``, but not shared with anyone, and not yet set up."""
        dmda = PETSc.DMDA().create(
            dof=self.components,
            sizes=self.shape[::-1],
            proc_sizes=self.blocks[::-1],
            ownership_ranges=[counts.tolist() for counts in self.counts[::-1]],
            stencil_type=PETSc.DMDA.StencilType.BOX,
            stencil_width=stencil_width,
            setup=False,
            comm=self.comm,
        )
        dmda.setInterpolationType(PETSc.DMDA.InterpolationType.Q0)  # the values sit in cells
        return self.scope.own(dmda)

    def stencil_matrix(self, stencil_width: int) -> PETSc.Mat:
        """A new AIJ matrix of zeros with the stencil's whole pattern, which the caller destroys."""
        with hidden("mat_type"):
            return self.dmda(stencil_width).createMatrix()

    def with_components(self, components: int, scope: Scope | None = None) -> "Grid":
        """The same cells on the same ranks, with another number of values, or another scope."""
        cells = self.comm, self.shape, self.spacing
        return Grid(scope or self.scope, *cells, components, self.blocks, self.granule)

    def vector(self, scope: Scope | None = None) -> PETSc.Vec:
        """A new vector of zeros, laid out as the DMDA's. It goes with ``scope``, or the grid's.

        Its memory is NumPy's, which comes in huge pages. PETSc's own takes several times as long
        to touch for the first time, and threads cannot share that work.
        """
        sizes = [prod(shape) * self.components for shape in (self.local_shape, self.shape)]
        vector = PETSc.Vec().createWithArray(np.zeros(sizes[0]), sizes, self.components, self.comm)
        return (scope or self.scope).own(vector)

    def block(self, vector: PETSc.Vec, readonly: bool = False) -> np.ndarray:
        """This rank's part of ``vector``, as a view of shape ``(*local_shape, components)``."""
        return vector.getArray(readonly).reshape(*self.local_shape, self.components)

    def channel_sums(self, block: np.ndarray) -> np.ndarray:
        """The sum over all cells, for each channel, from each rank's block."""
        mine = [part.sum() for part in np.moveaxis(block, -1, 0)]
        return np.asarray(self.comm.allreduce(np.array(mine, dtype=float)))

    def scatter(self, whole: np.ndarray) -> PETSc.Vec:
        """A new vector with this rank's block of an array that every rank holds."""
        vector = self.vector()
        self.block(vector)[...] = whole[self.owned].reshape(*self.local_shape, self.components)
        return vector

    def gather(self, vector: PETSc.Vec) -> np.ndarray:
        """The whole of ``vector`` on every rank, with shape ``(*shape, components)``."""
        whole = np.empty((*self.shape, self.components))
        for rank in range(self.comm.size):
            owned, mine = self._owned_by(rank), rank == self.comm.rank
            block = self.block(vector, readonly=True) if mine else np.empty_like(whole[owned])
            self.comm.Bcast(block, root=rank)
            copy_rows(block, whole[owned])
        return whole
