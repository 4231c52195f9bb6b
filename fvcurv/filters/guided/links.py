"""L = -div(D grad .) as weights on the links from each cell to its neighbours, diagonal ones too.

The stencil is mirror-symmetric, and L is symmetric and positive semidefinite. In two dimensions it
blurs an oblique edge less than those of ``pde.schemes`` do, and it runs in single precision.
"""

from itertools import combinations, product

import numpy as np

from fvcurv.core.grid import BlockGrid
from fvcurv.core.halos import Ghosts
from fvcurv.core.threads import copy_rows, share_range
from fvcurv.filters.guided import kernels

WIDTH = 4  # ghost layers: a window of radius 3 round the vertices on a block's border
_DIFFUSIVITY = {1: kernels.diffusivity_1d, 2: kernels.diffusivity_2d, 3: kernels.diffusivity_3d}


def _offsets(values: object) -> kernels.Offsets:
    return tuple(np.asarray(values, np.uint64))


def single(values: object) -> kernels.Numbers:
    """One double among a kernel's numbers would make all its arithmetic double."""
    return tuple(np.asarray(values, np.float32))


class Links:
    """A field is flat, with one channel and ``WIDTH`` ghost layers. The least spacing is 1."""

    def __init__(self, grid: BlockGrid) -> None:
        self.grid, d = grid, grid.ndim
        self.ghosts = Ghosts(grid, WIDTH, 1)
        self.ndim, shape = d, self.ghosts.shape[:-1]
        self.size = int(np.prod(shape))
        self._strides = strides = np.append(np.cumprod(shape[:0:-1])[::-1], 1).astype(int)
        self._scales = min(grid.spacing) / np.array(grid.spacing)
        self._corners = _offsets(
            [c[::-1] @ strides for c in np.array([*product((0, 1), repeat=d)])]
        )
        unit = np.eye(d, dtype=int)
        steps = [*unit, *(a + sign * b for a, b in combinations(unit, 2) for sign in (1, -1))]
        self.links = _offsets([step @ strides for step in steps])
        # How far behind a link's first cell each vertex lies that the link touches.
        behind = {1: [0], -1: [1], 0: [0, 1]}
        self._vertices = [
            _offsets([*product(*map(behind.__getitem__, step))] @ strides) for step in steps
        ]
        self._work = self.field()

    def field(self, *count: int) -> np.ndarray:
        return np.zeros((*count, self.size), np.float32)

    def owned(self, field: np.ndarray) -> np.ndarray:
        return field.reshape(self.ghosts.shape[:-1])[self.ghosts.inside]

    def run(self, kernel: object, margin: int, *arguments: object) -> None:
        """Run a kernel on all cells that are ``margin`` layers or more from the box's rim."""
        skip = margin * int(self._strides.sum())
        share_range(kernel, skip, self.size - skip, *arguments)

    def blur(self, x: np.ndarray, width: float, radius: int, out: np.ndarray) -> np.ndarray:
        """A truncated Gaussian, which spoils ``radius`` ghost layers. ``out`` may be ``x``."""
        targets = [out, self._work, out][: len(self._strides)][::-1]
        if targets[0] is x:
            x = copy_rows(x, self._work)
        for stride, scale, target in zip(self._strides, self._scales, targets, strict=True):
            taps = np.exp(-0.5 * (np.arange(radius + 1) / (width * scale)) ** 2)
            taps[taps < 1e-6] = 0.0  # subnormal numbers are slow
            weights = single(taps / (2 * taps.sum() - 1))
            skip = radius * int(stride)
            share_range(
                kernels.smooth, skip, self.size - skip, np.uint64(stride), weights, x, target
            )
            x = target
        return out

    def least_at_vertices(self, field: np.ndarray) -> np.ndarray:
        """A new field, with the least value of the cells round each vertex."""
        least = field.copy()
        for stride in self._strides:
            least[:-stride] = np.minimum(least[:-stride], least[stride:])
        return least

    def mean_at_cells(self, field: np.ndarray) -> np.ndarray:
        """A new field, with the mean of the vertices round each cell."""
        means = self.field()
        self.run(kernels.mean_behind, 1, self._corners, field, means)
        return means

    def add_structure(self, guide: np.ndarray, weight: float, keep: bool, out: np.ndarray) -> None:
        """Write weight grad g grad g^T to ``out``, or with ``keep`` add it."""
        scales, last = single(self._scales * weight**0.5), int(self._corners[-1])
        share_range(
            kernels.add_structure, 0, self.size - last, self._corners, scales, keep, guide, out
        )

    def weigh(self, tensor: np.ndarray, gain: float, floor: float, out: np.ndarray) -> np.ndarray:
        """Fill the first rows of ``out`` with the links' weights; its last row is work space."""
        numbers, scales = (float(gain), float(floor)), tuple(self._scales)
        self.run(_DIFFUSIVITY[len(scales)], WIDTH - 2, scales, numbers, tensor, out[1:])
        for row, vertices in enumerate(self._vertices):
            self.run(kernels.mean_behind, WIDTH - 1, vertices, out[row + 1], out[row])
        return out

    def masses(self, weights: np.ndarray, least: float) -> np.ndarray:
        """m, in the last row of ``weights``, such that L / m has no eigenvalue above 2."""
        self.run(kernels.masses, WIDTH, self.links, np.float32(least), weights[:-1], weights[-1])
        return weights[-1]

    def diffuse(self, weights: np.ndarray, u: np.ndarray, steps: int) -> None:
        """Advance m du/dt = -L u in place, by the time steps (steps + 1) / 3.

        Extrapolating between explicit steps (the fast semi-iterative scheme) makes that time grow
        with their square. ``steps`` is even, so that the result ends up in u.
        """
        previous = copy_rows(u, self._work)
        for step in range(steps):
            momentum = np.float32((2 * step - 1) / (2 * step + 3))
            arrays = weights[:-1], weights[-1], self.ghosts.update(u), previous
            self.run(kernels.advance, WIDTH, self.links, momentum, *arrays)
            u, previous = previous, u
