"""The white noise that is as hard to remove as a model's correlated noise.

It has the same power at the low frequencies, where the picture is.
"""

import numpy as np

from fvcurv.noise.cosines import cosines
from fvcurv.noise.model import NoiseModel


def white_equivalent(model: NoiseModel) -> tuple[float, float]:
    """Its level over sigma, in the channels' mean and in their differences."""
    if model.spectrum is None:
        return 1.0, 1.0
    luminance, chrominance = (_level(np.array(model.spectrum[part])) for part in (0, -1))
    # A camera's colour noise comes in blotches that are larger than a patch, and so go unmeasured.
    least = luminance if model.is_coloured else luminance / 3
    return luminance, float(np.clip(chrominance, least, 4 * luminance))


def _level(spectrum: np.ndarray) -> float:
    return float(np.sqrt(spectrum.ravel()[1:] @ cosines(spectrum.shape).band(0, 0.3)))
