"""The cosine transform of a patch, in which noise is measured.

The basis is orthonormal, so white noise gives every coefficient the same variance, independently.
Patches can therefore be chosen by some coefficients without biasing the others (after Ponomarenko
et al. 2007). Correlated noise gives each coefficient a variance of its own: its spectrum.
"""

from functools import cache, reduce

import numpy as np


def cosine_basis(n: int) -> np.ndarray:
    """Orthonormal rows of rising frequency; the first is constant."""
    basis = np.cos(np.pi * np.outer(np.arange(n), np.arange(n) + 0.5) / n)
    return basis / np.linalg.norm(basis, axis=1, keepdims=True)


class Cosines:
    """The transform for patches of one shape. Its arrays leave out the constant coefficient.

    Attributes:
        frequency: for each coefficient, the sum over the axes of its index over the side.
        radius: the length of its wave vector, where 1 is the Nyquist frequency.
        odd: whether its indices add up to an odd number. In noise that has no preferred
            direction of travel, odd coefficients are uncorrelated with even ones.
    """

    def __init__(self, sides: tuple[int, ...]) -> None:
        self.sides = sides
        indices = np.indices(sides).reshape(len(sides), -1)[:, 1:]
        self._basis = np.ascontiguousarray(reduce(np.kron, map(cosine_basis, sides))[1:].T)
        self.frequency = reduce(np.add.outer, [np.arange(n) / n for n in sides]).ravel()[1:]
        self.radius = np.linalg.norm(indices.T / sides, axis=1)
        gaps = self.radius[:, None] - self.radius
        self._below, self._not_above = np.sum(gaps > 1e-9, axis=1), np.sum(gaps > -1e-9, axis=1)
        self.odd = indices.sum(axis=0) % 2 == 1

    def of(self, patches: np.ndarray) -> np.ndarray:
        """The coefficients of flat patches. A large offset causes no rounding error."""
        return (patches - patches[..., :1]) @ self._basis

    def patches(self, coefficients: np.ndarray) -> np.ndarray:
        """The inverse of ``of``, with a mean of zero."""
        return coefficients @ self._basis.T

    def band(self, low: float, high: float) -> np.ndarray:
        """Weights that average the coefficients between two quantiles of ``radius``."""
        count = len(self.radius)
        overlap = np.minimum(self._not_above, high * count) - np.maximum(self._below, low * count)
        weights = np.maximum(overlap, 0) / (self._not_above - self._below)
        return weights / weights.sum()


cosines = cache(Cosines)
