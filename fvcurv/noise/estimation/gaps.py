"""The noise of data with many gaps.

Closing a patch's gaps shears a fine pattern until it looks like noise. Pairs of known cells show it
as it is: the *variogram*, half the variance of their difference, is flat in the lag only for noise.
"""

import numpy as np

from fvcurv.noise.estimation.doubt import GRAIN
from fvcurv.noise.estimation.estimate import Measurement
from fvcurv.noise.estimation.patches import FEWEST_PATCHES
from fvcurv.noise.estimation.selection import BORNE_OUT
from fvcurv.noise.model import NoiseModel
from fvcurv.noise.sampling.sample import PatchSample
from fvcurv.noise.sampling.scattered import NORMAL_MAD

_LAGS, _FEWEST_PAIRS = (1, 2, 3), 100


def held_against_pairs(
    found: Measurement, sample: PatchSample, known: np.ndarray, is_gathered: bool
) -> Measurement:
    """The measurement, or a lower one if pairs of cells show that it took a pattern for noise.

    ``known`` is a part of the data, with NaN in the gaps. ``is_gathered`` says that the sample's
    cells had to be gathered from far apart.
    """
    model, channels = found.model, np.moveaxis(known, -1, 0)
    breaks_in_a_row = np.diff(np.isnan(channels)).sum() / known.size * sample.sides[-1]
    if breaks_in_a_row < 1 or known.size < FEWEST_PATCHES * sample.patches[0].size:
        return found
    variances = np.array([_variogram(channel) for channel in channels])
    if model.is_coloured or not np.isfinite(variances).all():
        return found
    claimed = np.array([model.variance(np.nanmedian(one), c) for c, one in enumerate(channels)])
    claimed *= np.min(model.field or 1) ** 2
    least, spread = variances.min(axis=1), np.ptp(variances, axis=1)
    is_pattern = least - spread / 2 < BORNE_OUT**2 * claimed
    if not is_pattern.any():  # though one that is too fine for the pairs would not show
        is_strong = is_gathered and max(model.sigma) > 2 * GRAIN * sample.contrast
        return found._replace(may_be_weaker=found.may_be_weaker or is_strong)
    at_lag_zero = np.sqrt(np.maximum(least - spread, (1 - BORNE_OUT) ** 2 * least))
    sigma = np.where(is_pattern, np.minimum(at_lag_zero, model.sigma), model.sigma)
    return Measurement(NoiseModel(sigma=sigma), may_be_weaker=True)


def _variogram(channel: np.ndarray) -> np.ndarray:
    """Along the last axis, without constant regions. Infinite if there are too few pairs."""
    differences = (np.abs(channel[..., lag:] - channel[..., :-lag]) for lag in _LAGS)
    sizes = [one[one > 0] for one in differences]
    if min(map(len, sizes)) < _FEWEST_PAIRS:
        return np.full(len(_LAGS), np.inf)
    return np.array([np.median(one) / NORMAL_MAD for one in sizes]) ** 2 / 2
