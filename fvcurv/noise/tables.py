"""Smooth functions of one to three variables, kept as values at evenly spaced knots."""

from functools import cache, reduce
from itertools import product

import numpy as np


class Knots:
    """Multilinear interpolation from a table of ``shape`` to fixed points in the unit cube."""

    def __init__(self, shape: tuple[int, ...], points: np.ndarray) -> None:
        self.shape, last = shape, np.subtract(shape, 1)
        scaled = (points * last).T
        below = np.minimum(scaled.astype(int), np.maximum(last - 1, 0)[:, None])
        shares = 1 - (scaled - below), scaled - below
        corners = list(product(*(range(min(n, 2)) for n in shape)))
        self._indices = np.array(
            [np.ravel_multi_index(tuple(below + np.c_[list(c)]), shape) for c in corners]
        )
        self._shares = np.array(
            [reduce(np.multiply, [shares[side][k] for k, side in enumerate(c)]) for c in corners]
        )

    def at_points(self, table: np.ndarray) -> np.ndarray:
        return np.einsum("cp,cp->p", table.ravel()[self._indices], self._shares)

    def local_means(
        self, sums: np.ndarray, weights: np.ndarray, width: float, prior: float
    ) -> np.ndarray:
        """A table of weighted means, under a Gaussian window of ``width`` knots.

        ``sums`` are the values times their ``weights``. The weight ``prior`` shrinks towards zero.
        """
        return self._gathered(sums, width) / (self._gathered(weights, width) + prior)

    def _gathered(self, values: np.ndarray, width: float) -> np.ndarray:
        spread = (self._shares * values).ravel()
        table = np.bincount(self._indices.ravel(), spread, np.prod(self.shape))
        for n in self.shape:  # each product moves the first axis to the end
            table = table.reshape(n, -1).T @ _gaussian(n, width)
        return table.reshape(self.shape)


@cache
def _gaussian(n: int, width: float) -> np.ndarray:
    distances = np.minimum(abs(np.subtract.outer(np.arange(n), np.arange(n))) / width, 20)
    return np.exp(-0.5 * distances**2)  # further out it would be subnormal, which is slow


def on_cells(table: np.ndarray, shape: tuple[int, ...], block: tuple[slice, ...]) -> np.ndarray:
    """The table's values at the centres of a block of the cells that fill the unit cube."""
    for size, part in zip(shape, block, strict=True):
        centres = (np.arange(size)[part] + 0.5) / size * (len(table) - 1)
        hats = np.maximum(1 - np.abs(np.subtract.outer(np.arange(len(table)), centres)), 0)
        table = np.tensordot(table, hats, axes=(0, 0))
    return table
