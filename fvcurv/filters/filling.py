"""A first guess at the data in their gaps, which every model starts from.

The known cells are averaged in twos along each axis, again and again, until no gap is left. On the
way back each level's gaps are interpolated from the coarser one, and improved by guided inpainting.
That carries an edge across a wide gap. The ranks share each level, until it is so small that every
one of them works on it whole.
"""

from math import prod

import numpy as np

from fvcurv.core import MPI
from fvcurv.core.distributed import Cells, DistributedArray, grown
from fvcurv.core.grid import BlockGrid, partition
from fvcurv.filters.guided.inpainting import GuidedInpainting
from fvcurv.filters.linear import Solving
from fvcurv.problem.equation import Equation
from fvcurv.problem.observation import Observation
from fvcurv.problem.trace import Trace

_STEPS = 2
_FEW_CELLS = 2**12  # on a level of so many, messages would take longer than the work


def fill_gaps(grid: BlockGrid, block: np.ndarray, contrast: float, solving: Solving) -> None:
    """Replace each NaN in the block. Collective."""
    gaps = np.isnan(block)
    if not grid.comm.allreduce(gaps.any(), MPI.LOR):
        return
    coarse = _coarser(grid)
    means = _halved(grid.distributed(block), coarse.owned)
    if max(coarse.shape) == 1:
        means = np.nan_to_num(means)  # a frame of a series may lack a whole channel
    fill_gaps(coarse, means, contrast, solving)
    np.copyto(block, _doubled(coarse.distributed(means), grid.owned), where=gaps)
    observation = Observation(gaps=lambda _: gaps, exact=True)
    equation = Equation(alpha=1.0, steps=_STEPS, contrast=contrast, observation=observation)
    inpainting = GuidedInpainting(grid, block, equation)
    inpainting.run(Trace(), solving)  # it is only a guess, so it need not converge
    np.copyto(block, inpainting.final_image(), where=gaps)


def _coarser(grid: BlockGrid) -> BlockGrid:
    shape, comm = tuple((n + 1) // 2 for n in grid.shape), grid.comm
    is_shared = prod(shape) > _FEW_CELLS and prod(partition(shape, comm.size)) == comm.size
    return BlockGrid(comm if is_shared else MPI.COMM_SELF, shape, grid.spacing, grid.components)


def _halved(fine: DistributedArray, cells: Cells) -> np.ndarray:
    """These cells of the next coarser level, with NaN where none of a cell's parts is known."""
    parts = fine.fetch(tuple(slice(2 * part.start, 2 * part.stop) for part in cells))
    gaps, odd_ends = np.isnan(parts), [(0, n % 2) for n in parts.shape[:-1]]
    both = np.pad([np.where(gaps, 0.0, parts), ~gaps], [(0, 0), *odd_ends, (0, 0)])
    for axis in range(1, len(cells) + 1):
        before = (slice(None),) * axis
        both = both[*before, ::2] + both[*before, 1::2]
    sums, counts = both
    return sums / np.where(counts, counts, np.nan)


def _doubled(coarse: DistributedArray, cells: Cells) -> np.ndarray:
    """Linear interpolation to these cells of the next finer level."""
    below = tuple(slice(part.start // 2, (part.stop + 1) // 2) for part in cells)
    values = coarse.fetch(box := grown(below, coarse.shape, 1))
    for axis, (part, held) in enumerate(zip(cells, box, strict=True)):
        fine = np.arange(part.start, part.stop) - 2 * held.start
        near, far = fine // 2, fine // 2 + 2 * (fine % 2) - 1
        values = 0.75 * values.take(near, axis) + 0.25 * values.take(far, axis, mode="clip")
    return values
