"""A *reading* is the noise's variance as estimated from one patch. Laws are fitted to them."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from fvcurv.noise.estimation.patches import DEVIATIONS, Patches
from fvcurv.noise.spectrum import FEWEST, QUIET

# Where the low, the middle and the top band of a patch's cosines end, as shares of them all. The
# highest frequencies of correlated noise may be empty.
WHITE_BANDS, COLOURED_BANDS = (0.15, 0.5, 1.0), (0.04, 0.25, 0.6)
_TILTED = 2.0  # a patch whose spectrum tilts by this many standard errors gets half the weight
_SLIGHT = 1 / 8  # where a law claims less than this of its mean variance, an error does no harm
_LEAST_SHARE = 0.005  # of the patches: fewer may be quiet by a flaw


class Quietest(NamedTuple):
    """What the quietest patches of each channel say of a law. Variances are over the law's."""

    bound: np.ndarray
    """The most that the variance can be."""
    chosen: np.ndarray
    """Which patches show that."""
    spectra: np.ndarray
    """As (band of ``halves``, channel, 3): the variances in those, and in two larger sets."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Readings:
    """Arrays are (channel, patch). A law is given by the logarithm of the variance it expects.

    Attributes:
        means: each patch's mean.
        logs: the logarithm of its variance, in the middle and the top band.
        tilts: for the low and the middle band, the logarithm of its power over the top band's.
        halves: for the middle band and either half of the top one, the power in its odd cosines
            and that in its even ones.
        ranks: for each of those two, the power in the cosines that it leaves out.
        showing: whether the patch shows noise.
        weights: from 0 to 1: how free of the picture the patch looks.
        freedoms: how many cosines go into ``logs``, and how many are in the top band.
        independent_share: the effective number of independent patches over their actual number.
    """

    means: np.ndarray
    logs: np.ndarray
    tilts: np.ndarray
    halves: np.ndarray
    ranks: np.ndarray
    showing: np.ndarray
    weights: np.ndarray
    freedoms: tuple[float, float]
    independent_share: float

    @classmethod
    def of(cls, patches: Patches, spectrum: np.ndarray | None) -> Self:
        """The readings of the measurable channels. ``spectrum`` is None for white noise.

        A patch is weighted by the shape of its spectrum, and never by its level. In Gaussian noise
        the two are independent, so that loud noise counts as much as faint noise.
        """
        band, odd, channels = patches.transform.band, patches.transform.odd, patches.measurable
        first, second, third = WHITE_BANDS if spectrum is None else COLOURED_BANDS
        edges = 0, first, second, (second + third) / 2, third
        low, middle, *tops = (band(*limits) for limits in pairwise(edges))
        measured, top = band(first, third), band(second, third)
        halves = [part * half for part in (middle, *tops) for half in (odd, ~odd)]
        others = [band(0, third) * (half | (measured == 0)) for half in (~odd, odd)]
        columns = np.array([measured, low, middle, top, *others, *halves]).T
        columns /= 1 if spectrum is None else spectrum[:, None]
        powers = np.moveaxis(np.square(patches.coefficients[channels]) @ columns, -1, 0)
        showing = patches.showing[channels] & (powers[0] > 0)
        powers = np.where(showing, powers + 1e-9 * powers[0], powers[0].max() or 1.0)
        tilts, count = np.log(powers[1:3] / powers[3]), 1 / (measured @ measured)
        scatter = 2 * (middle @ middle + top @ top)  # the variance of the middle band's tilt
        return cls(
            means=patches.means[channels],
            logs=np.log(powers[0]) + 1 / count,  # the mean of a logarithm is too low by that
            tilts=tilts,
            ranks=powers[4:6],
            halves=powers[6:].reshape(-1, *powers[4:6].shape),
            showing=showing,
            weights=showing / (1 + (tilts[1] ** 2 / scatter / _TILTED**2) ** 2),
            freedoms=(count, 1 / (top @ top)),
            independent_share=patches.patch_sample.independent / len(patches.patch_sample.centres),
        )

    def misfits(self, law: np.ndarray) -> np.ndarray:
        """In units of the most that chance explains."""
        return (self.logs - law) / (DEVIATIONS * (2 / self.freedoms[0]) ** 0.5)

    def agreeing(self, law: np.ndarray, tolerance: float = 1.0) -> np.ndarray:
        """The weights, lowered for readings whose misfit is over the ``tolerance``."""
        return self.weights / np.square(1 + np.square(np.square(self.misfits(law) / tolerance)))

    def quietest(self, law: np.ndarray) -> Quietest:
        """Noise is in every patch, and the picture only adds to it. So believe the lowest evidence.

        The odd cosines are read in the order of the other ones' power, which cannot bias them, and
        so are the even ones. As many patches are taken as give the least upper confidence bound on
        the top band's mean.
        """
        expected = np.exp(law)
        claims = self.showing & (expected > _SLIGHT * weighted_mean(expected, self.showing))
        order = np.argsort(np.where(claims, self.ranks / expected, np.inf))
        ranked = np.take_along_axis(self.halves / expected, order[None], axis=-1).sum(axis=1)
        counts, usable = np.arange(1, ranked.shape[-1] + 1), claims.sum(axis=1, keepdims=True)
        means = ranked.cumsum(axis=-1) / counts
        errors = np.sqrt(2 / self.freedoms[1] / (1 + (counts - 1) * self.independent_share))
        bounds = means[1:].mean(axis=0) * np.exp(DEVIATIONS * errors)
        fewest = np.minimum(np.maximum(_LEAST_SHARE * usable, FEWEST), usable)
        bounds[(counts < fewest) | (counts > usable)] = np.inf
        last, chosen = bounds.argmin(axis=1)[:, None], np.zeros(bounds.shape, bool)
        np.put_along_axis(chosen, order[0], counts <= last + 1, axis=1)
        stops = np.c_[last, (usable * QUIET * [1 / 2, 2]).astype(int)]
        return Quietest(bounds.min(axis=1), chosen, np.take_along_axis(means, stops[None], axis=-1))


def weighted_mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """That of each channel, as a column."""
    return (np.einsum("cp,cp->c", values, weights) / (weights.sum(axis=1) + 1e-300))[:, None]
