"""PETSc's view of a grid: its vectors and its DMDA."""

from copy import copy
from functools import reduce
from math import prod

import numpy as np

from fvcurv.core import MPI
from fvcurv.core.distributed import Cells
from fvcurv.core.grid import BlockGrid, Cuts, Shape
from fvcurv.pde.petsc import PETSc, Scope
from fvcurv.pde.petsc.option_sources import hidden


class Grid(BlockGrid):
    """PETSc's axes are the reverse of ours. ``scope`` destroys every PETSc object."""

    def __init__(
        self,
        scope: Scope,
        comm: MPI.Comm,
        shape: Shape,
        spacing: tuple[float, ...],
        components: int = 1,
        blocks: Shape | None = None,
        granule: int = 1,
        cuts: Cuts | None = None,
    ) -> None:
        super().__init__(comm, shape, spacing, components, blocks, granule, cuts)
        self.scope = self._scope_of_dmdas = scope
        self._dmdas: dict[int, PETSc.DMDA] = {}

    @classmethod
    def like(cls, scope: Scope, grid: BlockGrid, components: int | None = None) -> "Grid":
        """The same cells on the same ranks, perhaps with another number of values in each."""
        cells = grid.comm, grid.shape, grid.spacing
        return cls(scope, *cells, components or grid.components, None, grid.granule, grid.counts)

    def in_scope(self, scope: Scope) -> "Grid":
        """The same grid, with the same DMDAs, but its other objects go with ``scope``."""
        other = copy(self)
        other.scope = scope
        return other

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
        return self._scope_of_dmdas.own(dmda)

    def numbers(self, cells: Cells) -> np.ndarray:
        """The places that the values of any box have in a vector. It does not communicate."""
        blocks, place = [], np.zeros((), int)
        for counts, part in zip(self.counts, cells, strict=True):
            starts, along = counts.cumsum() - counts, np.arange(part.start, part.stop)
            blocks.append(block := np.searchsorted(starts, along, side="right") - 1)
            place = place[..., None] * counts[block] + along - starts[block]
        sizes = reduce(np.multiply.outer, self.counts)
        place += (sizes.cumsum().reshape(sizes.shape) - sizes)[np.ix_(*blocks)]
        values = place[..., None] * self.components + np.arange(self.components)
        return values.astype(PETSc.IntType)

    def stencil_matrix(self, stencil_width: int) -> PETSc.Mat:
        """A new AIJ matrix of zeros with the stencil's whole pattern, which the caller destroys."""
        with hidden("mat_type"):
            return self.dmda(stencil_width).createMatrix()

    def with_components(self, components: int, scope: Scope | None = None) -> "Grid":
        return Grid.like(scope or self.scope, self, components)

    def vector(self, scope: Scope | None = None) -> PETSc.Vec:
        """A new vector of zeros, laid out as the DMDA's. It goes with ``scope``, or the grid's.

        Its memory is NumPy's, which comes in huge pages. PETSc's own takes several times as long
        to touch for the first time, and threads cannot share that work.
        """
        return self.wrapped(np.zeros(self.block_shape), scope)

    def wrapped(self, block: np.ndarray, scope: Scope | None = None) -> PETSc.Vec:
        """As ``vector``, but in the memory of a contiguous block of doubles."""
        sizes = block.size, prod(self.shape) * self.components
        vector = PETSc.Vec().createWithArray(block.ravel(), sizes, self.components, self.comm)
        return (scope or self.scope).own(vector)

    def block(self, vector: PETSc.Vec, readonly: bool = False) -> np.ndarray:
        """This rank's part of ``vector``, as a view of shape ``block_shape``."""
        return vector.getArray(readonly).reshape(self.block_shape)

    def scatter(self, whole: np.ndarray) -> PETSc.Vec:
        """A new vector with this rank's block of an array that every rank holds."""
        return self.wrapped(np.array(whole[self.owned], float, order="C"))

    def gather(self, vector: PETSc.Vec) -> np.ndarray:
        """The whole of ``vector`` on every rank, with shape ``(*shape, components)``."""
        return self.gather_blocks(self.block(vector, readonly=True))
