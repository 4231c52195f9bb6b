"""The guided model's constants, which ``training/fit_guided.py`` fits and prints."""

from typing import NamedTuple

import numpy as np


class Stage(NamedTuple):
    """Lengths are in cells, values in noise levels. ``model`` has the equations."""

    gain: float
    noise: float
    mass: float
    window: float
    blur: float
    variance: float
    """Where z - u varies more than this, more of it is given back."""
    share: float
    """The odds of z - u that is always given back."""
    pull: float
    """The odds with which the estimate, and not just the guide, gets what is given back."""
    start: float
    """The width of the Gaussian that makes the first estimate."""


# Grey images whose noise level is a tenth of their contrast, one row for each stage.
STAGES = np.array([
    [86.4, 1.54, 0.427, 7.15, 1.17, 0.402, 0.163, 30, 0.163],
    [24.1, 1.47, 3.3, 1.29, 0.741, 0.868, 0.171, 30, 1],
    [668, 0.0125, 0.196, 8, 0.767, 1.28, 0.294, 0.617, 1],
    [6.89, 0.0177, 0.418, 0.54, 0.507, 1.58, 0.000309, 1, 1],
])  # fmt: skip

# Factors on every stage: for each doubling of the noise level, and for other kinds of data.
FACTORS: dict[str, list[float]] = {
    "noisier": [4.14, 0.16, 0.362, 1.23, 1.33, 1.16, 1, 0.333, 1.15],
    "signal": [0.42, 0.676, 1.78, 0.848, 1.68, 0.976, 1, 3.21, 1],
    "volume": [1.78, 0.0959, 1.19, 0.67, 0.933, 0.994, 0.00181, 30, 1],
    "volume, last stage": [0.949, 1.95, 0.0373, 0.231, 0.21, 1, 0.983, 1, 1],
    "luminance": [0.471, 2.77, 1.78, 0.637, 0.946, 0.976, 0.499, 30, 1],
    "chrominance": [0.506, 6.4, 0.171, 1, 1.01, 1.24, 0.374, 0.741, 2],
}

_FITTED = 0.02, 0.25  # the range of difficulties that the fit covers


def schedule(difficulty: float, ndim: int, channels: int) -> list[list[Stage]]:
    """For each stage, its constants for the luminance and, if there is any, the chrominance.

    ``difficulty`` is the noise level divided by the contrast.
    """
    rows = STAGES * np.power(FACTORS["noisier"], np.log2(np.clip(difficulty, *_FITTED) / 0.1))
    if ndim != 2:
        rows *= FACTORS["signal" if ndim == 1 else "volume"]
    if ndim == 3:
        rows[-1] *= FACTORS["volume, last stage"]
    if channels == 1:
        return [[Stage(*row)] for row in rows]
    return [[Stage(*row * FACTORS[part]) for part in ("luminance", "chrominance")] for row in rows]
