"""A first guess at the data in their gaps, which every model starts from.

The known cells are averaged in twos along each axis, again and again, until no gap is left. On the
way back each level's gaps are interpolated from the coarser one, and improved by guided inpainting.
That carries an edge across a wide gap. Every rank works on the coarser levels whole.
"""

import numpy as np

from fvcurv.core import MPI
from fvcurv.core.grid import BlockGrid
from fvcurv.filters.guided.inpainting import GuidedInpainting
from fvcurv.filters.linear import Solving
from fvcurv.problem.equation import Equation
from fvcurv.problem.observation import Observation
from fvcurv.problem.trace import Trace

_STEPS = 2


def fill_gaps(grid: BlockGrid, block: np.ndarray, contrast: float, solving: Solving) -> None:
    """Replace each NaN in the block. Collective."""
    gaps = np.isnan(block)
    if not grid.comm.allreduce(gaps.any(), MPI.LOR):
        return
    means = _halved(grid, block, gaps)
    coarse = BlockGrid(MPI.COMM_SELF, means.shape[:-1], grid.spacing, grid.components)
    if max(coarse.shape) == 1:
        means = np.nan_to_num(means)  # a frame of a series may lack a whole channel
    fill_gaps(coarse, means, contrast, solving)
    np.copyto(block, _doubled(means, grid.owned), where=gaps)
    observation = Observation(gaps=lambda _: gaps, exact=True)
    equation = Equation(alpha=1.0, steps=_STEPS, contrast=contrast, observation=observation)
    inpainting = GuidedInpainting(grid, block, equation)
    inpainting.run(Trace(), solving)  # it is only a guess, so it need not converge
    np.copyto(block, inpainting.final_image(), where=gaps)


def _halved(grid: BlockGrid, block: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The whole of the next coarser level, with NaN where none of a cell's parts is known."""
    margins = [(part.start % 2, part.stop % 2) for part in grid.owned]
    mine = np.pad([np.where(gaps, 0.0, block), ~gaps], [(0, 0), *margins, (0, 0)])
    for axis in range(1, grid.ndim + 1):
        before = (slice(None),) * axis
        mine = mine[*before, ::2] + mine[*before, 1::2]
    whole = np.zeros((2, *((n + 1) // 2 for n in grid.shape), grid.components))
    whole[:, *(slice(part.start // 2, (part.stop + 1) // 2) for part in grid.owned)] = mine
    grid.comm.Allreduce(MPI.IN_PLACE, whole)
    sums, counts = whole
    return sums / np.where(counts, counts, np.nan)


def _doubled(coarse: np.ndarray, cells: tuple[slice, ...]) -> np.ndarray:
    """Linear interpolation to these cells of the next finer level."""
    for axis, part in enumerate(cells):
        fine = np.arange(part.start, part.stop)
        near, far = fine // 2, fine // 2 + 2 * (fine % 2) - 1
        coarse = 0.75 * coarse.take(near, axis) + 0.25 * coarse.take(far, axis, mode="clip")
    return coarse
