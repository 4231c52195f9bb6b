"""Diagnostics on what was removed, which reveal a wrong noise model."""

import numpy as np

from fvcurv.noise.cosines import cosines
from fvcurv.noise.model import NoiseModel
from fvcurv.noise.sampling.backgrounds import showing_noise
from fvcurv.noise.sampling.sample import PatchSample

# Every clean photograph is rough by up to this share of its contrast.
_GRAIN = 0.02
_MAX_RATIO = 3.0  # warn if the data are this many times rougher than what was removed
_MAX_RATIO_IF_GIVEN = 25.0  # whoever gives the level may know that the rest is signal
_STRUCTURED = 0.4  # the correlation that a residual may have beyond the noise's own


def residual_warning(
    before: PatchSample, after: PatchSample, model: NoiseModel, found: bool
) -> str | None:
    """A warning with advice, or None. ``before`` samples the data, and ``after`` the result.

    ``found`` says that the model came from the data, and not from the user.
    """
    if before.independent < 16 or np.prod(before.sides) < 16 or min(before.sides) < 3:
        return None
    channel = int(np.argmax(before.patches.std(axis=(0, *range(2, before.patches.ndim)))))
    values = before.patches[:, channel]
    showing = showing_noise(values.reshape(len(values), -1), cosines(before.sides))
    if showing.sum() < 16:
        return None
    values, residual = values[showing], (values - after.patches[:, channel])[showing]
    if model.removes_bias:
        residual -= residual.mean(axis=tuple(range(1, residual.ndim)), keepdims=True)
    removed, roughness = float(np.sqrt(np.mean(residual**2))), _roughness(values)
    leave_out = "leave out sigma and noise, and the noise is measured"
    as_given = not found and removed > 0.4 * model.sigma[channel]
    max_ratio = _MAX_RATIO_IF_GIVEN if as_given else _MAX_RATIO
    grain = _GRAIN / 4 if roughness > _MAX_RATIO_IF_GIVEN * removed else _GRAIN
    if roughness > max_ratio * removed and roughness > grain * before.contrast:
        advice = 'if that is noise, pass noise="correlated" (--noise correlated), or a sigma'
        return (
            f"little was removed: {removed:.2g} RMS, from data that vary by {roughness:.2g} between"
            f" neighbours even where they are quiet; {advice if found else leave_out}"
        )
    correlation = np.mean([_correlation(residual, axis) for axis in range(1, residual.ndim)])
    structured = correlation > np.mean(model.correlation or 0) + _STRUCTURED
    if structured and removed > _GRAIN / 2 * before.contrast:
        advice = 'pass a smaller sigma to keep more detail, or noise="correlated" if it is noise'
        return (
            f"what was removed does not look like {model.law} noise: its neighbours correlate by"
            f" {correlation:.2f}; {advice if found else leave_out}"
        )
    return None


def _roughness(patches: np.ndarray) -> float:
    """A robust size of the differences between neighbours.

    White noise gives about its level. Edges, slopes and waves give zero.
    """
    levels = []
    for axis in range(1, patches.ndim):
        bends = np.diff(patches, 2, axis)
        if bends.shape[axis] > 1 and _correlation(bends, axis) > 0.8:
            return 0.0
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
