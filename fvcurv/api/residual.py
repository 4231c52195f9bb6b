"""Diagnostics on what was removed, which reveal a wrong noise model."""

import math

import numpy as np

from fvcurv.noise.cosines import cosines
from fvcurv.noise.estimation.doubt import GRAIN
from fvcurv.noise.model import NoiseModel
from fvcurv.noise.sampling.backgrounds import showing_noise, with_constant_background
from fvcurv.noise.sampling.sample import PatchSample

_MAX_RATIO = 3.0  # warn if the data are this many times rougher than what was removed
_MAX_RATIO_IF_GIVEN = 25.0  # whoever gives the level may know that the rest is signal
_STRUCTURED = 0.4  # the correlation that a residual may have beyond the noise's own
_FEWEST = 16  # patches, and cells in each
# What is removed as white noise may be this many times the quietest tenth of the patches. In pure
# noise it is 1.13 times that, and twice that where photon noise is taken for white.
_QUIET, _MOST_OVER_QUIET = 0.1, 2.5
# The second differences of white noise correlate by -2/3 with their neighbours. Those of a slow
# wave come near 1, and those of a pattern that alternates near -1.
_REGULAR = 0.9


def residual_warning(
    before: PatchSample, after: PatchSample, model: NoiseModel, found: bool, in_series: bool
) -> str | None:
    """A warning with advice, or None. ``before`` samples the data, and ``after`` the result.

    ``found`` says that the model came from the data, and not from the user. ``in_series`` says
    that it came from comparing frames or channels, so that the data may be far rougher.
    """
    if min(before.independent, math.prod(before.sides)) < _FEWEST or min(before.sides) < 4:
        return None
    channel = int(np.argmax(before.patches.std(axis=(0, *range(2, before.patches.ndim)))))
    values = before.patches[:, channel]
    flat = with_constant_background(values.reshape(len(values), -1), cosines(before.sides))
    showing = showing_noise(flat, before.sides)
    if showing.sum() < _FEWEST:
        return None
    values, residual = values[showing], (values - after.patches[:, channel])[showing]
    if model.removes_bias:
        residual -= residual.mean(axis=tuple(range(1, residual.ndim)), keepdims=True)
    axes = range(1, values.ndim)
    bends = [_correlation(np.diff(values, 2, axis), axis) for axis in axes]
    removed = float(np.sqrt(np.mean(residual**2)))
    roughness = _roughness(values) if np.abs(bends).max() < _REGULAR and not in_series else 0.0
    leave_out = "leave out sigma and noise, and the noise is measured"
    as_given = not found and removed > 0.4 * model.sigma[channel]
    max_ratio = _MAX_RATIO_IF_GIVEN if as_given else _MAX_RATIO
    grain = GRAIN / 4 if roughness > _MAX_RATIO_IF_GIVEN * removed else GRAIN
    if roughness > max_ratio * removed and roughness > grain * before.contrast:
        advice = 'if that is noise, pass noise="correlated" (--noise correlated), or a sigma'
        return (
            f"little was removed: {removed:.2g} RMS, from data that vary by {roughness:.2g} between"
            f" neighbours even where they are quiet; {advice if found else leave_out}"
        )
    correlation = np.mean([_correlation(residual, axis) for axis in axes])
    structured = correlation > np.mean(model.correlation or 0) + _STRUCTURED
    if structured and removed > GRAIN / 2 * before.contrast:
        advice = 'pass a smaller sigma to keep more detail, or noise="correlated" if it is noise'
        return (
            f"what was removed does not look like {model.law} noise: its neighbours correlate by"
            f" {correlation:.2f}; {advice if found else leave_out}"
        )
    quiet = np.quantile(values.std(axis=tuple(axes)), _QUIET)
    is_plain = model.law == "gaussian" and model.curve is None and model.field is None
    if is_plain and removed > max(_MOST_OVER_QUIET * quiet, GRAIN / 2 * before.contrast):
        return (
            f"more was removed than the quietest parts of the data hold: {removed:.2g} RMS, where"
            f" those vary by {quiet:.2g}; {'pass a smaller sigma' if found else leave_out}"
        )
    return None


def _roughness(patches: np.ndarray) -> float:
    """A robust size of the differences between neighbours.

    White noise gives about its level. Edges and slopes give zero.
    """
    levels = []
    for axis in range(1, patches.ndim):
        bends = np.diff(patches, 2, axis)
        steps = np.diff(patches, axis=axis)
        steps = _medians(np.abs(steps - steps.mean(axis=axis, keepdims=True)))
        levels.append(np.sort(steps * (_medians(np.abs(bends)) > 0))[3 * len(steps) // 10])
    return float(np.mean(levels))


def _medians(patches: np.ndarray) -> np.ndarray:
    """The upper median of each patch."""
    ordered = np.sort(patches.reshape(len(patches), -1))
    return ordered[:, ordered.shape[1] // 2]


def _correlation(patches: np.ndarray, axis: int) -> float:
    """The correlation between neighbours along an axis."""
    along = np.moveaxis(patches, axis, 0)
    return float(np.mean(along[1:] * along[:-1]) / (np.mean(along**2) + 1e-300))
