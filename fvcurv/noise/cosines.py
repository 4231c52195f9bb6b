"""The cosine transform of a patch, in which noise is measured.

The basis is orthonormal, so white noise gives every coefficient the same variance, independently.
Patches can therefore be chosen by some coefficients without biasing the others (after Ponomarenko
et al. 2007). Correlated noise gives each coefficient a variance of its own: its spectrum.
"""

from functools import cache, reduce

import numpy as np

# A blur hides the picture if it leaves the faintest third of the patterns less than this share of
# the mean power. A Gaussian does from a width of half a cell on.
_MAX_LEAK = 0.25


def cosine_basis(n: int) -> np.ndarray:
    """Orthonormal rows of rising frequency; the first is constant."""
    basis = np.cos(np.pi * np.outer(np.arange(n), np.arange(n) + 0.5) / n)
    return basis / np.linalg.norm(basis, axis=1, keepdims=True)


def autocorrelation(kernel: np.ndarray) -> np.ndarray:
    """A kernel's autocorrelation, with 2 n - 1 entries along an axis of n."""
    sizes, axes = [2 * side - 1 for side in kernel.shape], range(kernel.ndim)
    power = np.abs(np.fft.rfftn(kernel, sizes, axes)) ** 2
    return np.fft.fftshift(np.fft.irfftn(power, sizes, axes))


class Cosines:
    """The transform for patches of one shape. Its arrays leave out the constant coefficient.

    With a ``psf``, it has only the mixtures of cosines that this blur weakens most. The data's
    power in those is noise, even on a star or an edge.

    Attributes:
        basis: a column for each coefficient.
        radius: the length of a coefficient's wave vector, where 1 is the Nyquist frequency.
        odd: whether its indices add up to an odd number. In noise that has no preferred
            direction of travel, odd coefficients are uncorrelated with even ones.
    """

    def __init__(self, sides: tuple[int, ...], psf: np.ndarray | None = None) -> None:
        self.sides, cells = sides, np.indices(sides).reshape(len(sides), -1)
        self.basis = np.ascontiguousarray(reduce(np.kron, map(cosine_basis, sides))[1:].T)
        self.radius = np.linalg.norm(cells[:, 1:].T / sides, axis=1)
        self.odd = cells[:, 1:].sum(axis=0) % 2 == 1
        if psf is not None and (count := len(self.radius) // 3):
            table = np.pad(autocorrelation(psf), [(side, side) for side in sides])
            lags = cells[:, :, None] - cells[:, None] + np.reshape(table.shape, (-1, 1, 1)) // 2
            powers, mixtures = np.linalg.eigh(self.basis.T @ table[tuple(lags)] @ self.basis)
            if powers[:count].mean() < _MAX_LEAK * powers.mean():
                self.basis = self.basis @ mixtures[:, :count]
                self.radius, self.odd = np.linspace(1, 0, count), np.arange(count) % 2 == 1
        gaps = self.radius[:, None] - self.radius
        self._below, self._not_above = np.sum(gaps > 1e-9, axis=1), np.sum(gaps > -1e-9, axis=1)

    def of(self, patches: np.ndarray) -> np.ndarray:
        """The coefficients of flat patches. A large offset causes no rounding error."""
        return (patches - patches[..., :1]) @ self.basis

    def band(self, low: float, high: float) -> np.ndarray:
        """Weights that average the coefficients between two quantiles of ``radius``."""
        count = len(self.radius)
        overlap = np.minimum(self._not_above, high * count) - np.maximum(self._below, low * count)
        weights = np.maximum(overlap, 0) / (self._not_above - self._below)
        return weights / weights.sum()


cosines = cache(Cosines)
