"""The cosine transform over a grid. It makes the Laplacian diagonal, and any symmetric blur."""

from collections.abc import Callable
from functools import reduce

import numpy as np

from fvcurv.noise.cosines import autocorrelation
from fvcurv.pde.grid import Grid
from fvcurv.pde.petsc import PETSc


def transform(grid: Grid, block: np.ndarray, inverse: bool = False) -> np.ndarray:
    """The orthonormal DCT-II, collectively. Its coefficients are distributed as the cells are.

    ``block`` has the channels last, and may be overwritten. Its precision is kept.
    """
    from scipy.fft import dct, idct

    def along(values: np.ndarray, axis: int) -> np.ndarray:
        return (idct if inverse else dct)(values, axis=axis, norm="ortho", overwrite_x=True)

    for axis, count in enumerate(grid.blocks):
        block = along(block, axis) if count == 1 else _on_whole_lines(grid, block, axis, along)
    return block


def _on_whole_lines(
    grid: Grid, block: np.ndarray, axis: int, along: Callable[[np.ndarray, int], np.ndarray]
) -> np.ndarray:
    """Transform along an axis that is split among ranks, by a transposition to whole lines."""
    comm = grid.comm
    place: list[int | slice] = [int(k) for k in np.unravel_index(comm.rank, grid.blocks)]
    place[axis] = slice(None)
    partners = np.arange(comm.size).reshape(grid.blocks)[tuple(place)].tolist()

    def swapped(pieces: list[np.ndarray]) -> list[np.ndarray]:
        outgoing = dict(zip(partners, pieces, strict=True))
        incoming = comm.alltoall([outgoing.get(rank) for rank in range(comm.size)])
        return [incoming[rank] for rank in partners]

    front = np.moveaxis(block, axis, 0)
    pieces = np.array_split(front.reshape(len(front), -1), len(partners), axis=1)
    lines = along(np.concatenate(swapped(pieces)), 0)
    pieces = np.split(lines, grid.counts[axis].cumsum()[:-1])
    return np.moveaxis(np.concatenate(swapped(pieces), axis=1).reshape(front.shape), 0, axis)


def _frequencies(grid: Grid) -> list[np.ndarray]:
    """The frequencies of this rank's coefficients along each axis, from 0 to pi."""
    return [np.pi * np.arange(n)[part] / n for n, part in zip(grid.shape, grid.owned, strict=True)]


def laplacian_spectrum(grid: Grid) -> np.ndarray:
    """The eigenvalues of minus the Laplacian, for this rank's coefficients."""
    pairs = zip(_frequencies(grid), grid.spacing, strict=True)
    along_axes = [(2 / h * np.sin(angles / 2)) ** 2 for angles, h in pairs]
    return reduce(np.add.outer, along_axes)[..., None]


def blur_spectrum(grid: Grid, kernel: np.ndarray) -> np.ndarray:
    """The eigenvalues of K* K for a symmetric kernel; for others, a mean over its reflections."""
    spectrum = autocorrelation(kernel)
    for angles, side in zip(_frequencies(grid), kernel.shape, strict=True):
        spectrum = np.tensordot(spectrum, np.cos(np.outer(range(1 - side, side), angles)), (0, 0))
    return np.maximum(spectrum, 0.0)[..., None]


class CosineSolver:
    """Exact solves with I - weight Laplacian."""

    def __init__(self, grid: Grid, weight: float) -> None:
        self._grid, self._eigenvalues = grid, 1 + weight * laplacian_spectrum(grid)

    def solve(self, right_side: PETSc.Vec, x: PETSc.Vec) -> None:
        grid = self._grid
        spectrum = transform(grid, grid.block(right_side, readonly=True).copy())
        spectrum /= self._eigenvalues
        grid.block(x)[...] = transform(grid, spectrum, inverse=True)
