"""Is a floor that falls with the frequency correlated noise, or is it texture?

No one feature settles that. Noise has one strength in all quiet patches, a smooth spectrum that
levels off at low frequencies, and as much strength in the colours as in the brightness. Texture
tends to have none of these. ``evidence`` measures these features, and a small network judges them.
``training/fit_texture.py`` fits it on simulated noise, weighting cases by the cost of an error.
"""

import json
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np

from fvcurv.noise.cosines import Cosines
from fvcurv.noise.spectrum import QUIET, Floor

WEIGHTS_FILE = Path(__file__).with_name("texture_weights.json")
SENSITIVITY = 10.0  # magnifies the features that are near zero in noise, before they are compressed
_EDGES = np.linspace(0, 1, 7) ** 1.8  # of the bands of cosines; the lowest bands are the narrowest


def evidence(
    floor: Floor, colour: Floor | None, contrast: float, step: float, patches: float, masked: float
) -> np.ndarray:
    """The features: logarithms of ratios, none of which depends on the data's units.

    Args:
        floor: that of the luminance, or of the only channel.
        colour: that of a chrominance, if there is any.
        contrast: the range of the data.
        step: their quantisation step.
        patches: how many independent patches there are.
        masked: the share of the patches that show no noise.
    """
    transform = floor.transform
    bands = np.array([transform.band(*limits) for limits in pairwise(_EDGES)]).T
    low, lowest = floor.lowest(QUIET / 2), floor.lowest(QUIET**2 / 2)
    levels, groups = np.log(low @ bands), np.log(floor.by_group @ bands)
    slopes = groups[:, :-1] - groups[:, -1:]
    in_colour = 0 * levels if colour is None else np.log(colour.lowest(QUIET / 2) @ bands) - levels
    near_zero_in_noise = [
        np.median(groups, axis=0) - levels,
        np.log(lowest @ bands) - levels,
        _rise(floor, bands[:, 1:3].sum(axis=1)),
        _rise(floor, bands[:, 3:].sum(axis=1)),
        _moments(floor),
        np.log(floor.shape @ bands) - np.log(floor.shape) @ bands,
    ]
    features = [
        np.arcsinh(SENSITIVITY / 3 * np.r_[-np.diff(levels), np.median(slopes, axis=0)]),
        [slopes[:, 1].min(), np.log(low).std(), np.log(low.max()) - levels[0]],
        np.arcsinh(SENSITIVITY * np.concatenate(near_zero_in_noise)),
        levels[[1, -1]] / 2 - np.log(contrast + 1),
        [np.log1p(floor.means.var() * len(bands) / np.exp(levels[0])), masked],
        [np.arcsinh(step * np.exp(-levels[-1] / 2)), np.log(patches), colour is None],
        [len(transform.sides) == 1, len(transform.sides) == 3],
        np.arcsinh(in_colour),
    ]
    return np.concatenate(features).clip(-SENSITIVITY, SENSITIVITY)


def _rise(floor: Floor, band: np.ndarray) -> np.ndarray:
    """How the power in one half of a band (odd or even) rises across quantiles of the other."""
    scores = floor.power @ (floor.halves(band) / floor.shape[:, None])
    ranked = np.take_along_axis(scores[..., ::-1], np.argsort(scores, axis=1), axis=1)
    profile = np.log(ranked + 1e-6 * ranked.mean()).mean(axis=(0, 2))
    return np.diff([part.mean() for part in np.array_split(profile, round(1 / QUIET))])


def _moments(floor: Floor) -> np.ndarray:
    """Kurtosis over the cosines and over the cells, and skewness, of the whitened quiet patches."""
    order = np.argsort(floor.power @ (1 / floor.shape), axis=1)
    quiet = order[:, : int(2 * QUIET * order.shape[1]) : 2]
    whitened = floor.coefficients[np.arange(len(order))[:, None], quiet] / np.sqrt(floor.shape)
    whitened /= np.sqrt(np.mean(whitened**2, axis=-1, keepdims=True)) + 1e-30
    cells = whitened @ floor.transform.basis.T
    fourth = [np.mean(np.square(np.square(values))) + 1e-6 for values in (whitened, cells)]
    return np.r_[np.log(np.divide(fourth, 3)), abs(np.mean(cells * cells * cells))]


def without_leak(floor: np.ndarray, transform: Cosines, leak: float) -> np.ndarray:
    """Texture that is everywhere leaks into the floor of true noise, most at the low frequencies.

    ``leak`` is the logarithm of the factor by which it raises the floor at frequency zero.
    """
    return floor * np.exp(-max(leak, 0) * np.maximum(1 - 2 * transform.radius, 0))


def log_odds(features: np.ndarray, weights: dict[str, np.ndarray]) -> np.ndarray:
    """A network's outputs. The first is positive for noise, and negative for texture."""
    return np.tanh(features @ weights["hidden"] + weights["bias"]) @ weights["output"]


@cache
def fitted_weights(network: str) -> dict[str, np.ndarray]:
    content = json.loads(WEIGHTS_FILE.read_text())
    return {name: np.array(values) for name, values in content[network].items()}
