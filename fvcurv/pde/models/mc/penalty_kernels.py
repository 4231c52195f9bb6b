"""Compiled parts of ``mc.penalty``, which has the same formulas in NumPy.

Arrays are flat. ``group`` is a tuple whose length is the number of channels that share one cost.
"""

import numpy as np
from numba import uint64
from numpy import ndarray

from fvcurv.core.compiled.jit import kernel


@kernel
def differentiate_joint_square(group: tuple[int, ...], floor: float, kappa: ndarray) -> None:
    """Overwrite kappa with the derivative of sqrt(sum kappa^2 / 2 + floor)."""
    width = uint64(len(group))
    for cell in range(uint64(kappa.size) // width):
        total = floor + floor
        for c in range(len(group)):
            total += kappa[cell * width + uint64(c)] * kappa[cell * width + uint64(c)]
        factor = np.float32(1) / np.sqrt(total + total)
        for c in range(len(group)):
            kappa[cell * width + uint64(c)] *= factor


@kernel
def multiply_within_cells(
    group: tuple[int, ...], rows: ndarray, diagonal: ndarray, rank_one: ndarray, x: ndarray
) -> None:
    """Multiply each cell of x by diag(diagonal) - rank_one rank_one^T.

    Only x has ghosts. Its rows of owned cells start at ``rows``.
    """
    width, length = uint64(len(group)), uint64(rank_one.size // rows.size)
    for row, start in enumerate(rows):
        for cell in range(length // width):
            i, j = start + cell * width, uint64(row) * length + cell * width
            product = 0.0
            for c in range(len(group)):
                product += rank_one[j + uint64(c)] * x[i + uint64(c)]
            for c in range(len(group)):
                scaled = diagonal[j + uint64(c)] * x[i + uint64(c)]
                x[i + uint64(c)] = scaled - rank_one[j + uint64(c)] * product
