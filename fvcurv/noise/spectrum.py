"""The noise floor: the power of each cosine in the quietest patches.

Noise is in every patch, and the picture only in some. The odd coefficients choose the patches in
which the even ones are measured, and the reverse, so that the choice does not bias the measure.
"""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from fvcurv.noise.cosines import Cosines

_TINY = 1e-30  # negligible, since the data are scaled to a noise level of about one
_MOST_GROUPS = 8
QUIET = 0.2  # the share of the patches that make the floor
FEWEST = 8  # and their least number
_EDGE = 4.0  # a patch that is this many times louder than the other quiet ones holds an edge


class Floor:
    """The patches of one channel, sorted into groups of similar brightness.

    Args:
        coefficients: as (patch, coefficient).
        means: each patch's mean.
        transform: what made the coefficients.
        groups: how many groups there are patches for. Noise may be stronger in some than in others.
    """

    def __init__(
        self, coefficients: np.ndarray, means: np.ndarray, transform: Cosines, groups: int
    ) -> None:
        groups = min(max(groups, 1), _MOST_GROUPS)
        order = np.argsort(means, kind="stable")[len(means) % groups :].reshape(groups, -1)
        self.transform, self.means = transform, means
        self.coefficients = coefficients[order]
        self.power = self.coefficients**2

    @cached_property
    def by_group(self) -> np.ndarray:
        """The floor in each group, as (group, coefficient)."""
        first = self._quietest(self.power, np.ones(self.power.shape[-1]), QUIET)
        return self._quietest(self.power, _typical_shape(first), QUIET)

    @cached_property
    def shape(self) -> np.ndarray:
        """The groups' common spectrum, with a mean of one."""
        return _typical_shape(self.by_group)

    def lowest(self, share: float) -> np.ndarray:
        """The floor of this share of all the patches together."""
        together = self.power.reshape(1, -1, self.power.shape[-1])
        return self._quietest(together, self.shape, share)[0]

    def halves(self, weights: np.ndarray) -> np.ndarray:
        """Two weighted means of the coefficients, as columns: the odd ones and the even ones."""
        both = np.c_[weights * self.transform.odd, weights * ~self.transform.odd]
        return both / (both.sum(axis=0) + _TINY)

    def _quietest(self, power: np.ndarray, shape: np.ndarray, share: float) -> np.ndarray:
        count = min(power.shape[1], max(round(share * power.shape[1]), FEWEST))
        scores = power @ (self.halves(np.ones(len(shape))) / shape[:, None])
        floor = np.empty((len(power), len(shape)))
        for selector, measured in enumerate((~self.transform.odd, self.transform.odd)):
            chosen = np.argsort(scores[..., selector], axis=1)[:, :count]
            others = np.take_along_axis(scores[..., 1 - selector], chosen, axis=1)
            # A central edge has odd coefficients only, so the even ones take its patch for quiet.
            kept = others <= _EDGE * np.sort(others, axis=1)[:, count // 2, None]
            rows = power[np.arange(len(power))[:, None], chosen]
            means = (kept[:, None] @ rows)[:, 0] / kept.sum(axis=1, keepdims=True)
            floor[:, measured] = means[:, measured]
        return floor + 1e-9 * floor.mean() + _TINY


def _typical_shape(spectra: np.ndarray) -> np.ndarray:
    """The groups' median spectrum, since some of them may have no flat patch at all."""
    typical = np.median(spectra / spectra.mean(axis=1, keepdims=True), axis=0)
    return typical / typical.mean()


def completed(shape: np.ndarray, sides: tuple[int, ...]) -> np.ndarray:
    """A spectrum in a patch's shape, with the constant coefficient, which cannot be measured.

    Any slope in the picture adds to the first cosine along an axis, so that is capped by
    extrapolating the next two. The constant one is extrapolated as for a Gaussian blur.
    """
    spectrum = np.r_[0.0, shape].reshape(sides)
    guesses = []
    for axis, side in enumerate(sides):
        line = spectrum[tuple(slice(None) if k == axis else 0 for k in range(len(sides)))]
        if side > 3:
            line[1] = min(line[1], line[2] * max(line[2] / line[3], 1.0))
        if side > 1:
            guesses.append(line[1] * np.clip(line[1] / line[min(2, side - 1)], 1, side) ** 0.5)
    spectrum.flat[0] = np.max(guesses)
    return spectrum


def in_one_channel(spectrum: ArrayLike, channels: int) -> np.ndarray:
    """A model's spectrum as one channel has it: one part luminance, and the rest chrominance."""
    parts = np.asarray(spectrum)
    return np.asarray((parts[0] + (channels - 1) * parts[-1]) / channels)


def neighbour_correlation(spectrum: np.ndarray) -> tuple[float, ...]:
    """The correlation of neighbours along each axis.

    It follows from the spectrum, since cosines are the eigenvectors of the second difference.
    """
    found = []
    for axis, side in enumerate(spectrum.shape):
        along = np.moveaxis(spectrum, axis, 0).reshape(side, -1).sum(axis=1)
        squared_steps = along @ (2 - 2 * np.cos(np.pi * np.arange(side) / side)) / max(side - 1, 1)
        found.append(float(1 - squared_steps / (2 * along.mean())))
    return tuple(found)
