"""A detector's gain, offset and read noise.

The variance is gain (mean - offset) + read_noise^2. That line gives the gain, and is all that a
restoration needs, but it cannot tell the offset from the read noise. The third central moment can,
since it is gain^2 (mean - offset), and read noise adds nothing to it.
"""

import numpy as np

from fvcurv.noise.estimation.laws import Fit
from fvcurv.noise.estimation.patches import Patches
from fvcurv.noise.estimation.readings import Readings

# The offset is estimated from this many of the darkest patches.
_DARKEST = 1000


def detector(
    patches: Patches, readings: Readings, fit: Fit, scale: float, white: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each channel's gain, offset and read noise, from the fitted line.

    ``scale`` multiplies the line's standard deviations. Without photon noise the gain is zero.
    """
    assert fit.line is not None
    gains, offsets = np.zeros((2, len(patches.values)))
    read_noise, robust = patches.unmeasured_levels(), readings.robust_weights(fit.law)
    for row, channel in enumerate(patches.measurable):
        gain, intercept = fit.line[row] * scale**2
        offset = 0.0
        if gain and white and fit.field is None:
            offset = _offset(patches, channel, robust[row], gain, np.exp(fit.law[row]))
        if gain:
            offset = max(offset, -intercept / gain)
        gains[channel], offsets[channel] = gain, offset
        read_noise[channel] = np.sqrt(max(intercept + gain * offset, 0))
    return gains, offsets, read_noise


def _offset(
    patches: Patches, channel: int, robust: np.ndarray, gain: float, variances: np.ndarray
) -> float:
    """The signal in the dark. It is zero, unless the estimate exceeds four standard errors."""
    means, transform = patches.means[channel], patches.transform
    darkest = np.argsort(np.where(robust > 0.1, means, np.inf))[:_DARKEST]
    kept = transform.band(0.1, 1) > 0
    cells = transform.patches(patches.coefficients[channel, darkest] * kept) / gain
    # Filtering shrinks a third moment by the sum of the cubes of the filter's taps.
    filtered = transform.patches(transform.of(np.eye(cells.shape[1])) * kept)
    moments = np.mean(cells * cells * cells, axis=1) / np.mean(np.sum(filtered**3, axis=1))
    offsets = means[darkest] - gain * moments
    weights = robust[darkest] * (variances.min() / variances[darkest]) ** 3 + 1e-300
    weights /= weights.sum()
    offset = weights @ offsets
    overlap = len(means) / patches.patch_sample.independent
    error = np.linalg.norm(weights * (offsets - offset)) * overlap**0.5
    return float(min(offset, np.median(means[darkest[:50]]))) if abs(offset) > 4 * error else 0.0
