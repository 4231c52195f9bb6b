"""What the data of a deblurring show of their limits: the dark level and the saturation."""

import math

import numpy as np

from fvcurv.noise.model import NoiseModel
from fvcurv.problem.samples import Samples

_FULL_SCALES = {2.0**bits - 1 for bits in (8, 10, 12, 14, 15, 16)}
# A largest value that is no detector's full scale counts as a ceiling only if this many cells have
# it.
_FEWEST_CLIPPED = 4


def dark_level(detector: NoiseModel, samples: Samples, calibrated: bool) -> float:
    """The value that no light gives, in the data's units.

    An offset that was estimated may be too high, and would then cut off the darkest regions.
    """
    offset = min(detector.offset)
    if calibrated:
        return float(offset)
    patches = samples.patch_sample.patches.reshape(*samples.patch_sample.patches.shape[:2], -1)
    upper_limits = patches.mean(axis=-1) + 5 * patches.std(axis=-1) / math.sqrt(patches.shape[-1])
    return float(max(min(offset, upper_limits.min()), 0.0 if samples.low >= 0 else -math.inf))


def found_saturation(samples: Samples) -> float:
    """The largest value, if the data look as if they were clipped to it; otherwise infinity.

    They do if it is a detector's full scale, or if noisy data pile up there.
    """
    top, sample = samples.high, samples.patch_sample
    if top == samples.low or (top not in _FULL_SCALES and samples.count_at_high < _FEWEST_CLIPPED):
        return math.inf
    if top in _FULL_SCALES:
        return top
    below = sample.patches[sample.patches < top]
    if below.size < 3 or np.mean(np.diff(below, 2) == 0) > 0.5:  # a drawing is flat on top anyway
        return math.inf
    # Rounded data repeat every value. The next lower ones show how often, without any clipping.
    levels, counts = np.unique(below, return_counts=True)
    close = top - levels[-1] <= 2 * np.diff(levels).min(initial=math.inf)
    usual = counts[-3:].max() / sample.patches.size * math.prod(samples.layout.shape)
    return math.inf if close and samples.count_at_high < 3 * usual else top
