"""The level of white noise in a channel that has too few patches for anything more."""

import numpy as np

from fvcurv.noise.cosines import cosines
from fvcurv.noise.sampling.rounding import rounding_variance
from fvcurv.noise.spectrum import FEWEST

_LOW = 0.55  # this share of the cosines is left to the picture


def white_level(patches: np.ndarray, showing: np.ndarray, sides: tuple[int, ...]) -> float:
    """From the high frequencies of the flat patches that are ``showing`` noise.

    Of those with the fewest extreme values, the quietest at low frequencies count. They may still
    hold edges, so their median is taken.
    """
    if not showing.any():
        return float(rounding_variance(patches) ** 0.5)
    extremes = np.sum((patches == patches.min()) | (patches == patches.max()), axis=1)
    order = np.flatnonzero(showing)[np.argsort(extremes[showing], kind="stable")]
    chosen = order[: max(np.sum(extremes[order] == 0), 1 + len(order) // FEWEST)]
    frequency = np.sum(np.indices(sides).T / sides, axis=-1).T.ravel()[1:]
    high = frequency >= np.quantile(frequency, _LOW)
    power = cosines(sides).of(patches[chosen]) ** 2
    quiet = np.argsort(power @ ~high)[: max(len(power) // 2, FEWEST)]
    variances = power[quiet][:, high].mean(axis=1)
    median_of_chi_squared = (1 - 2 / (9 * high.sum())) ** 3  # Wilson and Hilferty (1931)
    return float(
        max(np.median(variances) / median_of_chi_squared, rounding_variance(patches)) ** 0.5
    )
