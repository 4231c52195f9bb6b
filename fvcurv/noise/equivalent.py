"""The white noise that is as hard to remove as a model's correlated noise.

It has the same power at the low frequencies, where the picture is.
"""

import numpy as np

from fvcurv.noise.cosines import cosines
from fvcurv.noise.model import NoiseModel

DETAIL = 0.0, 0.3
"""The band of a patch's cosines that holds most of the picture."""


def white_equivalent(model: NoiseModel) -> tuple[float, float]:
    """The equivalent white noise's level over sigma, in the luminance and in the chrominance."""
    if model.spectrum is None:
        return 1.0, 1.0
    luminance, chrominance = (_level(np.array(model.spectrum[part])) for part in (0, -1))
    # A camera's colour noise comes in blotches that are larger than a patch, and so go unmeasured.
    least = luminance if model.is_coloured else luminance / 3
    return luminance, float(np.clip(chrominance, least, 4 * luminance))


def _level(spectrum: np.ndarray) -> float:
    return float(np.sqrt(spectrum.ravel()[1:] @ cosines(spectrum.shape).band(*DETAIL)))


def noise_colour(model: NoiseModel) -> np.ndarray:
    """How an image's noise differs from its white equivalent, in seven numbers.

    Each is the noise's level in a band of frequencies over the white equivalent's level, minus one.
    White noise has zeros. The first five are for the luminance, and two for the chrominance.
    """
    if model.spectrum is None or not model.is_coloured:
        return np.zeros(len(_BANDS) + 2)
    spectra = model.spectrum[0], model.spectrum[-1]
    luminance, chrominance = map(_band_levels, spectra, white_equivalent(model))
    return np.r_[luminance, chrominance[:2] if len(model.spectrum) > 1 else luminance[:2]] - 1


def _bands() -> list[np.ndarray]:
    """Bands of 8 x 8 cosines: low, middle, high along either axis alone, and high along both."""
    down, across = np.indices((8, 8))
    lower, higher = np.minimum(down, across), np.maximum(down, across)
    return [
        (higher > 0) & (higher < 3),
        (higher >= 3) & (higher < 5),
        (down >= 5) & (across < 3),
        (across >= 5) & (down < 3),
        (higher >= 5) & (lower >= 3),
    ]


_BANDS = _bands()


def _band_levels(spectrum: object, unit: float) -> np.ndarray:
    given = np.array(spectrum)
    resampled = given[np.ix_(*(np.arange(8) * side // 8 for side in given.shape))]
    return np.sqrt([resampled[band].mean() for band in _BANDS]) / unit
