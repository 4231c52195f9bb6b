"""How the noise is correlated between neighbours, and between channels."""

import numpy as np
from numpy.typing import ArrayLike

from fvcurv.noise.estimation import texture
from fvcurv.noise.estimation.patches import Patches
from fvcurv.noise.estimation.readings import COLOURED_BANDS, WHITE_BANDS
from fvcurv.noise.spectrum import Floor, completed, in_one_channel

FLAT = 1.2  # a floor that falls by less than this is white: no model gains from its spectrum
_LEAST_CHANNEL_CORRELATION = 0.25  # none gains from a smaller one either
# Two steps down the eigenvalues, noise falls by up to 1.12 and a lattice by 1.25 or more. Noise
# falls faster too if its floor is steeper than the second number.
_CLIFF, _STEEP = 1.2, 16.0


def fall(patches: Patches) -> float:
    """The floor's power at low frequencies over that at high ones."""
    low, middle, top = COLOURED_BANDS
    band, shape = patches.transform.band, patches.luminance.shape
    return float(shape @ band(low, middle) / (shape @ band(top, 1)))


def may_be_coloured(patches: Patches) -> bool:
    return fall(patches) > FLAT


def floor_is_noise(patches: Patches) -> bool:
    """Many channels are taken for white, since one of them may show what the others lack."""
    is_open = may_be_coloured(patches) and not patches.has_many_channels
    return is_open and bool(patches.floor_verdict[0] > 0) and not is_periodic(patches)


def is_periodic(patches: Patches) -> bool:
    """Whether a lattice raises the floor. A patch is too small to resolve its peaks.

    But each of its waves spans just two directions among the patches. So the largest eigenvalues of
    the cosines' correlation matrix end in a cliff, where those of noise fall away gently.
    """
    floor = patches.luminance
    if patches.is_colour or patches.is_few or fall(patches) > _STEEP:
        return False
    whitened = floor.coefficients.reshape(-1, len(floor.shape)) / np.sqrt(floor.shape)
    whitened /= np.linalg.norm(whitened, axis=1, keepdims=True) + 1e-300
    whitened /= np.linalg.norm(whitened, axis=0) + 1e-300
    largest = np.linalg.eigvalsh(whitened.T @ whitened)[::-1][1 : len(floor.shape) // 4]
    return bool(np.max(largest[:-2] / largest[2:], initial=1) > _CLIFF)


def floors(patches: Patches, leak: float = 0.0) -> np.ndarray:
    """The spectrum of the luminance, less its ``leak``, and of the chrominance if there is any."""

    def spectrum(floor: Floor, leak: float) -> np.ndarray:
        band = floor.transform.band(*COLOURED_BANDS[::2])
        power = np.median(floor.by_group @ band) * floor.shape / (floor.shape @ band)
        return completed(texture.without_leak(power, floor.transform, leak), floor.transform.sides)

    colour = [] if patches.chrominance is None else [spectrum(patches.chrominance, 0)]
    return np.array([spectrum(patches.luminance, leak), *colour])


def of_one_channel(patches: Patches, spectrum: ArrayLike) -> np.ndarray:
    """The variance of each cosine in one of the measurable channels, as a flat array."""
    return in_one_channel(spectrum, len(patches.measurable)).ravel()


def between_channels(patches: Patches, quiet: np.ndarray, share: float) -> np.ndarray | None:
    """The ``spectrum`` of white noise whose channels are correlated; None if they are not.

    Only ``share`` of the variance in the ``quiet`` patches is noise. The rest is the picture, which
    the channels are taken to have in common.
    """
    count, top = len(patches.measurable), patches.transform.band(*WHITE_BANDS[1:]) > 0
    if not patches.is_colour or not quiet.any():
        return None
    high = patches.coefficients[np.ix_(patches.measurable, quiet, top)].reshape(count, -1)
    total = (high / (np.linalg.norm(high, axis=1, keepdims=True) + 1e-300)).sum(axis=0)
    seen = (total @ total / count - 1) / (count - 1)
    correlation = max(1 - (1 - seen) / share, min(seen, 0))
    if abs(correlation) < _LEAST_CHANNEL_CORRELATION:
        return None
    variances = 1 + (count - 1) * correlation, 1 - correlation
    return np.multiply.outer(np.maximum(variances, 1e-6), np.ones(patches.transform.sides))
