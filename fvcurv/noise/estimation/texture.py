"""Is a floor that falls with the frequency correlated noise, or is it texture?

No one feature settles that. Noise has one strength in all quiet patches, is Gaussian within them,
levels off at low frequencies, and is as strong in the colours as in the brightness. Texture tends
to do none of these. ``evidence`` measures these features, and a small network classifies them.
``training/fit_texture.py`` fits it on simulated noise, weighting cases by the cost of an error.
"""

import json
from functools import cache
from pathlib import Path

import numpy as np

from fvcurv.noise.spectrum import Floor

WEIGHTS_FILE = Path(__file__).with_name("texture_weights.json")
_BANDS = (0, 0.04), (0.04, 0.15), (0.15, 0.3), (0.3, 0.55), (0.55, 0.8), (0.8, 1)
_QUANTILES = np.array([0, 0.15, 0.4, 0.7, 1])


def evidence(floor: Floor, colour: Floor | None, contrast: float, patches: float) -> np.ndarray:
    """The features: logarithms of ratios, none of which depends on the data's units.

    Args:
        floor: that of the luminance, or of the only channel.
        colour: that of a chrominance, if there is any.
        contrast: the range of the luminance.
        patches: how many independent patches there are.
    """
    transform = floor.transform
    bands = np.array([transform.band(*limits) for limits in _BANDS]).T
    lowest, groups = np.log(floor.lowest @ bands), np.log(floor.by_group @ bands)
    slopes = groups[:, :-1] - groups[:, -1:]
    in_colour = np.zeros(3)
    if colour is not None:
        chrominance = np.log(colour.lowest @ bands)
        in_colour[:] = 1, max(chrominance[1] - lowest[1], -5), chrominance[1] - chrominance[-1]
    near_zero_in_noise = [
        np.median(groups[:, [1, 4]], axis=0) - lowest[[1, 4]],
        _rise(floor, transform.band(0.04, 0.3)),
        _rise(floor, transform.band(0.3, 1)),
        _moments(floor),
    ]
    features = [
        lowest[:-1] - lowest[-1],
        np.median(slopes, axis=0),
        [slopes[:, 1].min(), np.log(floor.lowest).std()],
        np.arcsinh(np.concatenate(near_zero_in_noise) / 0.1),  # their small values matter most
        lowest[[1, 4]] - 2 * np.log(contrast),
        [np.log(patches), len(transform.sides) == 1, len(transform.sides) == 3],
        in_colour,
    ]
    return np.concatenate(features).clip(-14, 14)


def _rise(floor: Floor, band: np.ndarray) -> np.ndarray:
    """How the power in one half of a band (odd or even) rises across quantiles of the other."""
    scores = floor.power @ (floor.halves(band) / floor.shape[:, None])
    ranked = np.take_along_axis(scores[..., ::-1], np.argsort(scores, axis=1), axis=1)
    profile = np.log(ranked + 1e-6 * floor.lowest.mean()).mean(axis=(0, 2))
    edges = np.round(_QUANTILES * len(profile)).astype(int)
    return np.diff(np.add.reduceat(profile, edges[:-1]) / np.diff(edges))


def _moments(floor: Floor) -> np.ndarray:
    """Kurtosis over the cosines and over the cells, and skewness, of the whitened quiet patches."""
    order = np.argsort(floor.power @ (1 / floor.shape), axis=1)
    quiet = order[:, : 2 * order.shape[1] // 5 : 2]
    whitened = floor.coefficients[np.arange(len(order))[:, None], quiet] / np.sqrt(floor.shape)
    whitened /= np.sqrt(np.mean(whitened**2, axis=-1, keepdims=True)) + 1e-30
    cells = floor.transform.patches(whitened)
    fourth = [np.mean(np.square(np.square(values))) + 1e-6 for values in (whitened, cells)]
    return np.r_[np.log(np.divide(fourth, 3)), abs(np.mean(cells * cells * cells))]


def log_odds(features: np.ndarray, weights: dict[str, np.ndarray]) -> np.ndarray:
    """The network's output: positive for noise, and negative for texture."""
    return np.tanh(features @ weights["hidden"] + weights["bias"]) @ weights["output"]


@cache
def fitted_weights() -> dict[str, np.ndarray]:
    content = json.loads(WEIGHTS_FILE.read_text())
    return {name: np.array(values) for name, values in content["weights"].items()}
