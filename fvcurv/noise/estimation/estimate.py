"""Find the simplest noise model that explains a sample of patches.

The spectrum comes first. Given that, each patch yields a *reading*: an estimate of the variance.
Model selection finds the law that fits the readings best. The quietest patches then set its level.
"""

from weakref import WeakKeyDictionary

import numpy as np

from fvcurv.errors import InputError
from fvcurv.noise.estimation import correlation, photons
from fvcurv.noise.estimation.laws import Fit
from fvcurv.noise.estimation.patches import Patches
from fvcurv.noise.estimation.readings import Readings
from fvcurv.noise.estimation.selection import MAX_COST, ModelSelection
from fvcurv.noise.estimation.white import quiet_variance
from fvcurv.noise.model import NoiseModel
from fvcurv.noise.sampling import rounding
from fvcurv.noise.sampling.sample import PatchSample
from fvcurv.noise.spectrum import Floor

# The frames of a series share one sample, which is to be analysed only once.
_CACHE: WeakKeyDictionary[PatchSample, dict[tuple[str | None, bool], NoiseModel]] = (
    WeakKeyDictionary()
)


def estimate(sample: PatchSample, law: str | None = None, uniform: bool = False) -> NoiseModel:
    """``law`` names a part that the model has to have. ``uniform`` rules out a field.

    With ``law="correlated"``, ``uniform`` also rules out a dependence on the signal.
    """
    known = _CACHE.setdefault(sample, {})
    if (law, uniform) not in known:
        known[law, uniform] = _estimate(Patches(sample), law, uniform)
    return known[law, uniform]


def _estimate(patches: Patches, law: str | None, uniform: bool) -> NoiseModel:
    if not len(patches.measurable):
        return _from_few_values(patches, law)
    spectrum = None
    if law != "gaussian":
        spectrum = correlation.find_spectrum(patches, forced=law == "correlated")
    model, cost = _with_spectrum(patches, spectrum, law, uniform)
    uneven = cost > 1.35 * MAX_COST or model.curve is not None or model.field is not None
    if (
        model.is_coloured
        and uneven
        and law != "correlated"
        and correlation.is_nearly_white(patches)
    ):
        return _with_spectrum(patches, None, law, uniform)[0]  # the correlation was texture
    return model


def _with_spectrum(
    patches: Patches, spectrum: np.ndarray | None, law: str | None, uniform: bool
) -> tuple[NoiseModel, float]:
    """The best model, and the cost of the readings under it."""
    whitening = correlation.whitening(patches, spectrum)
    readings = Readings.of(patches, whitening)
    selection = ModelSelection(patches, readings, coloured=whitening is not None)
    drawing = not _noise_like(patches, readings).any() and not patches.white_levels.any()
    if drawing:
        fit, spectrum, whitening = selection.constant, None, None
    else:
        fit = selection.best(law, uniform)

    sigma = patches.unmeasured_levels()
    if fit is selection.constant and whitening is None:
        sigma[patches.measurable] = _white_levels(patches, readings, fit)
        return NoiseModel(sigma=sigma, spectrum=spectrum), fit.cost
    if not fit.rician:
        fit = fit.scaled(_share_of_noise(patches, fit, whitening))
    showing = patches.showing[patches.measurable]
    sigma[patches.measurable] = _rms(fit.level, showing)
    if fit.rician and fit.field is None and whitening is None:
        sigma = np.maximum(sigma, patches.white_levels)  # a magnitude's spread is <= sigma
    field, field_rms = None, 1.0
    if fit.field is not None:
        field_rms = _rms(readings.places.at_points(fit.field), showing.any(axis=0)).item()
        field = np.exp(fit.field / 2) / field_rms
    gain = offset = read_noise = None
    if fit.line is not None:
        gain, offset, read_noise = photons.detector(
            patches, readings, fit, field_rms, whitening is None
        )
    model = NoiseModel(
        sigma=sigma,
        gain=gain,
        offset=offset,
        read_noise=read_noise,
        curve=None if fit.curve is None else _curves(patches, fit.curve, sigma),
        field=field,
        spectrum=spectrum,
        rician=fit.rician,
        removes_bias=law == "rician",
    )
    return model, fit.cost


def _from_few_values(patches: Patches, law: str | None) -> NoiseModel:
    sigma, means = patches.white_levels, patches.means.mean(axis=1)
    if law == "correlated" and sigma.any():
        raise InputError("too few of the data vary to show how their noise is correlated")
    if law == "poisson" and sigma.any() and means.min() > 0:
        return NoiseModel(sigma=sigma, gain=sigma**2 / means)
    return NoiseModel(sigma=sigma, rician=law == "rician", removes_bias=law == "rician")


def _noise_like(patches: Patches, readings: Readings) -> np.ndarray:
    """The channels in which many of the patches that vary at all look like noise."""
    return readings.weights.sum(axis=1) > 0.25 * patches.showing[patches.measurable].sum(axis=1)


def _white_levels(patches: Patches, readings: Readings, constant: Fit) -> np.ndarray:
    """The quietest patches give the best level, unless rounding has flattened them."""
    levels, noise_like = patches.white_levels[patches.measurable], _noise_like(patches, readings)
    typical = np.exp(np.median(constant.law, axis=1) / 2)
    levels = np.where(noise_like & (levels < 0.25 * typical), typical, levels)
    for row, channel in enumerate(patches.measurable):
        step = patches.steps[row]
        flattened = levels[row] < rounding.ERROR * step
        if flattened and rounding.shows_contours(patches.values[channel], step):
            levels[row] = rounding.ERROR * step
    return levels


def _share_of_noise(patches: Patches, fit: Fit, whitening: np.ndarray | None) -> np.ndarray:
    """The share of each channel's fitted variance that is noise, as the quietest patches show."""
    shares, transform = np.ones(len(patches.measurable)), patches.transform
    for row, channel in enumerate(patches.measurable):
        levels = np.exp(fit.law[row] / 2)
        # At low counts, choosing quiet patches would choose low noise, and bias the level.
        counted = 2 * patches.steps[row] if whitening is None else 0.0
        kept = patches.showing[channel] & (levels > counted)
        if fit.line is not None:
            kept &= levels > 3 * fit.line[row, 0]
        if kept.sum() < 64:
            continue
        scaled = patches.coefficients[channel, kept] / levels[kept, None]
        if whitening is None:
            shares[row] = max(quiet_variance(scaled**2, transform), 0.8)
        else:
            floor = Floor(scaled, patches.means[channel, kept], transform, 1 + len(scaled) // 600)
            quiet = floor.by_group @ (transform.band(0.04, 0.6) / whitening)
            shares[row] = 1.4 * np.median(quiet)
    return np.minimum(shares, 1)


def _rms(log_variances: np.ndarray, weights: np.ndarray) -> np.ndarray:
    weights = weights + 1e-30
    return np.sqrt(np.sum(weights * np.exp(log_variances), axis=-1) / weights.sum(axis=-1))


def _curves(patches: Patches, fitted: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """A model's ``curve``. It is flat in a channel that was not measurable."""
    curves = np.zeros((len(sigma), *fitted.shape[1:]))
    curves[:, 1] = np.where(sigma, sigma, 1.0)[:, None]
    curves[patches.measurable] = np.stack([fitted[:, 0], np.exp(fitted[:, 1] / 2)], axis=1)
    return curves
