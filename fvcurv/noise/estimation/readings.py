"""A *reading* is the noise's variance as estimated from one patch. Laws are fitted to them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fvcurv.noise.estimation.patches import Patches
from fvcurv.noise.sampling.sample import PatchSample
from fvcurv.noise.tables import Knots

# The most that a reading can cost. One that is too high may be texture, so it costs less.
_COST_IF_HIGH, _COST_IF_LOW = 6.0, 14.0
_MOST_KNOTS = {1: 33, 2: 17, 3: 11}


@dataclass(frozen=True, eq=False, kw_only=True)
class Readings:
    """Arrays are (channel, patch). A law is given by the logarithm of the variance it expects.

    Attributes:
        means: each patch's mean.
        logs: the logarithm of its variance.
        weights: from 0 to 1: how free of the picture the patch looks.
        scatter: the standard deviation of ``logs`` that noise alone may cause.
        places: interpolates a table over the data at the patches' centres.
        independent_share: the effective number of independent patches over their actual number.
    """

    means: np.ndarray
    logs: np.ndarray
    weights: np.ndarray
    scatter: float
    places: Knots
    independent_share: float

    @classmethod
    def of(cls, patches: Patches, spectrum: np.ndarray | None) -> Self:
        """The readings of the measurable channels. ``spectrum`` is None for white noise.

        A patch is weighted by the shape of its spectrum, and never by its level. In Gaussian noise
        the two are independent, so that loud noise counts as much as faint noise.
        """
        band, channels = patches.transform.band, patches.measurable
        power = patches.coefficients[channels] ** 2
        if spectrum is None:
            start, middle, end = 0.15, 0.5, 1.0
        else:  # the top frequencies of correlated noise may be empty
            start, middle, end = 0.04, 0.25, 0.6
            power /= spectrum
        measured = band(start, end)
        count = 1 / np.sum(measured**2)
        bands = np.c_[measured, band(0, start), band(start, middle), band(middle, end)]
        energies = np.moveaxis(power @ bands, -1, 0)
        showing = patches.showing[channels] & (energies[0] > 0)
        variances = np.where(showing, energies[0], energies[0].max() or 1.0)
        lowest, lower, upper = energies[1:] / variances + 1e-9
        tilt = np.log(lower / upper)
        power /= variances[..., None]
        peakedness = np.square(power, out=power) @ measured / 3
        departure = (
            (lowest / 6) ** 2 + (tilt**2 * count / 26) ** 2 + np.square(peakedness / 1.7) ** 4
        )
        values = patches.values[channels]
        saturated = np.mean(values == values.max(axis=(1, 2), keepdims=True), axis=-1) > 0.04
        weights = showing * np.where(saturated, 1e-3, 1) / (1 + departure)
        places = _knots_over(patches.patch_sample)
        return cls(
            means=patches.means[channels],
            logs=np.log(variances) + 1 / count,  # the mean of a logarithm is too low by that
            weights=weights * _free_of_texture(tilt, weights, places),
            scatter=1.3 * (2 / count) ** 0.5,
            places=places,
            independent_share=patches.patch_sample.independent / len(patches.patch_sample.centres),
        )

    @property
    def count(self) -> float:
        """How many good and independent readings there are in a channel."""
        return float(self.weights.sum(axis=1).mean() * self.independent_share)

    def robust_weights(self, law: np.ndarray, scale: float = 1.0) -> np.ndarray:
        """The weights, lowered for readings far from the law. ``scale`` multiplies the scatter."""
        squares, most = self._misfits(law, scale)
        return self.weights / np.square(1 + np.square(squares / most))

    def cost(self, law: np.ndarray) -> float:
        """The mean squared misfit, in units of the scatter, with a limit for each reading."""
        squares, most = self._misfits(law, 1.0)
        return float(np.sum(self.weights * np.minimum(squares, most)) / self.weights.sum())

    def _misfits(self, law: np.ndarray, scale: float) -> tuple[np.ndarray, np.ndarray]:
        misfits = (self.logs - law) / (scale * self.scatter)
        return misfits * misfits, np.where(misfits > 0, _COST_IF_HIGH, _COST_IF_LOW)


def _knots_over(sample: PatchSample) -> Knots:
    """The knots of a table over the data: about one for five patches."""
    per_cell = (sample.independent / 5 / np.prod(sample.shape)) ** (1 / len(sample.shape))
    counts = np.round(np.multiply(sample.shape, per_cell)).clip(1, _MOST_KNOTS[len(sample.shape)])
    return Knots(tuple(map(int, counts)), sample.centres)


def _free_of_texture(tilt: np.ndarray, weights: np.ndarray, places: Knots) -> np.ndarray:
    """Factors that lower the weights in regions of fine texture, which one patch cannot reveal.

    The local mean of ``tilt`` does: the log of the power at middle over that at high frequencies.
    """
    sums, totals = np.sum(weights * tilt, axis=0), weights.sum(axis=0)
    local = places.at_points(places.local_means(sums, totals, width=0.9, prior=1e-9))
    usual = np.clip(np.quantile(local[totals > 0], 0.15), 0, 0.1) if totals.any() else 0.0
    return 1 / (1 + np.square(np.square(np.maximum(local - usual, 0) / 0.11)))
