"""How the noise is correlated between neighbours, and between channels."""

import numpy as np
from numpy.typing import ArrayLike

from fvcurv.noise.estimation import texture
from fvcurv.noise.estimation.patches import Patches
from fvcurv.noise.spectrum import Floor, completed

_FLAT = 1.35  # a floor that falls by less than this, from low to high frequencies, is white
_EMPTY = 25.0  # one that falls by this much has lost its high frequencies to a camera or a codec
# Removing a floor below this share of the contrast does no visible harm, even if it is texture.
_FAINT = 0.025
_LEAST_CHANNEL_CORRELATION = 0.25


def find_spectrum(patches: Patches, forced: bool) -> np.ndarray | None:
    """A model's ``spectrum``, or None for white noise in independent channels.

    ``forced`` says that the floor is noise, however much it looks like texture.
    """
    floor = patches.luminance
    if forced or floor_is_noise(patches):
        floors = [floor] if patches.chrominance is None else [floor, patches.chrominance]
        parts = np.array([_spectrum(one) for one in floors])
        return parts / _of_one_channel(parts, len(patches.measurable)).mean()
    if patches.chrominance is None or patches.coarse.all() or _fall(floor) > 2 * _FLAT:
        return None
    correlation = _channel_correlation(patches)
    if abs(correlation) < _LEAST_CHANNEL_CORRELATION:
        return None
    variances = 1 + (len(patches.measurable) - 1) * correlation, 1 - correlation
    return np.multiply.outer(np.maximum(variances, 1e-6), np.ones(patches.patch_sample.sides))


def may_be_coloured(patches: Patches) -> bool:
    """Whether the floor falls with the frequency, as that of blurred noise does."""
    if patches.coarse.all():  # the quietest patches are then empty by chance
        return False
    shape, band = patches.luminance.shape, patches.transform.band
    exact = np.median(shape) < 1e-7 * shape.max()  # a formula's values, such as a ramp
    peaked = shape.max() > 3 * shape[band(0, 0.04) > 0].max()  # a wave, or stripes
    return _fall(patches.luminance) > _FLAT and not exact and not peaked


def floor_is_noise(patches: Patches) -> bool:
    """A camera's denoiser and JPEG make noise so uneven that it can pass for texture. So a picture
    with empty high frequencies needs less evidence of noise, and none if its floor is faint."""
    if not may_be_coloured(patches):
        return False
    odds = texture.log_odds(patches.evidence(), texture.fitted_weights())
    if is_nearly_white(patches):  # then white noise is a fair model, and the safer one
        return bool(odds > 1)
    if odds > 0 or len(patches.patch_sample.sides) != 2 or _fall(patches.luminance) < _EMPTY:
        return bool(odds > 0)
    top = patches.white_levels[patches.measurable]
    faint = top.mean() * _fall(patches.luminance) ** 0.5 < _FAINT * patches.patch_sample.contrast
    only_rounding_at_top = np.all(top < patches.steps)
    return bool(only_rounding_at_top and (faint or (len(top) >= 3 and odds > -2)))


def is_nearly_white(patches: Patches) -> bool:
    return _fall(patches.luminance) < 4


def whitening(patches: Patches, spectrum: ArrayLike | None) -> np.ndarray | None:
    """The variance of each cosine in one channel. None if neighbours are not correlated."""
    if spectrum is None or not np.ptp((parts := np.asarray(spectrum))[0]):
        return None
    return _of_one_channel(parts, len(patches.measurable)).ravel()[1:]


def _of_one_channel(spectrum: np.ndarray, channels: int) -> np.ndarray:
    """A channel is one part luminance, and the rest chrominance."""
    return (spectrum[0] + (channels - 1) * spectrum[-1]) / channels


def _fall(floor: Floor) -> float:
    """The floor's power at low frequencies over that at high ones."""
    band = floor.transform.band
    return float(floor.shape @ band(0.04, 0.3) / (floor.shape @ band(0.6, 1)))


def _spectrum(floor: Floor) -> np.ndarray:
    band = floor.transform.band(0.04, 0.6)
    level, shape = np.median(floor.by_group @ band), floor.shape / (floor.shape @ band)
    return level * completed(shape, floor.transform.sides)


def _channel_correlation(patches: Patches) -> float:
    """The correlation between channels, at the high frequencies of otherwise quiet patches."""
    channels, band = patches.measurable, patches.transform.band
    coefficients = patches.coefficients[channels, ::2] / patches.roughness[channels, None, None]
    showing = patches.showing[channels, ::2].all(axis=0)
    if not showing.any():
        return 0.0
    loudness = coefficients.sum(axis=0) ** 2 @ band(0, 0.45)
    quiet = showing & (loudness <= np.quantile(loudness[showing], 0.15))
    high = coefficients[:, quiet][..., band(0.55, 1) > 0].reshape(len(channels), -1)
    total = (high / (np.linalg.norm(high, axis=1, keepdims=True) + 1e-300)).sum(axis=0)
    return float((total @ total / len(channels) - 1) / (len(channels) - 1))
