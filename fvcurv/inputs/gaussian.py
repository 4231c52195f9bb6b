"""The Gaussian kernel, as SciPy defines it."""

from collections.abc import Sequence
from functools import reduce

import numpy as np


def gaussian_radius(width: float) -> int:
    """SciPy's Gaussian ends at four standard deviations."""
    return int(4 * width + 0.5)


def gaussian_kernel(width: float, spacing: Sequence[float]) -> np.ndarray:
    """The Gaussian whose standard deviation is ``width``, in the units of the spacing."""
    factors = []
    for cells in (width / h for h in spacing):
        radius = gaussian_radius(cells)
        weights = np.exp(-0.5 * (np.arange(-radius, radius + 1) / max(cells, 1e-3)) ** 2)
        factors.append(weights / weights.sum())
    return reduce(np.multiply.outer, factors)
