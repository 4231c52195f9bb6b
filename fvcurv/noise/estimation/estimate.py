"""Find the simplest noise model that explains a sample of patches, and what is in doubt about it.

The spectrum comes first. Given that, each patch yields a *reading*: an estimate of the variance.
Model selection finds the law that fits the readings best. The quietest patches limit its level.
"""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from fvcurv.errors import InputError
from fvcurv.noise.estimation import correlation, doubt, series
from fvcurv.noise.estimation.few_values import white_level
from fvcurv.noise.estimation.laws import Fit
from fvcurv.noise.estimation.patches import DEVIATIONS, Patches
from fvcurv.noise.estimation.readings import Readings
from fvcurv.noise.estimation.selection import BORNE_OUT, Verdict, candidates, ranked
from fvcurv.noise.model import NoiseModel
from fvcurv.noise.sampling.rounding import rounding_variance
from fvcurv.noise.sampling.sample import PatchSample
from fvcurv.noise.tables import Knots

# Noise that exceeds a stated level by the first share does no harm. The second calls for all doubt.
_UNDERSTATED = 0.05, 0.2
_QUICK_PATCHES = 512
_LEAK_ERROR = 0.5  # the network finds about this much leak in a floor that has none


class Measurement(NamedTuple):
    """A model, and the other readings of the same data that would change a result much.

    Attributes:
        model: the most likely one.
        rival: a kind of noise that is nearly as likely: "correlated", or a fit's name.
        may_be_weaker: whether much of its level may be the picture's.
    """

    model: NoiseModel
    rival: str | None = None
    may_be_weaker: bool = False


# The frames of a series share one sample, which is to be analysed only once.
_CACHE: WeakKeyDictionary[PatchSample, dict[object, Measurement]] = WeakKeyDictionary()


def estimate(sample: PatchSample, law: str | None = None) -> NoiseModel:
    return measure(sample, law).model


def measure(
    sample: PatchSample,
    law: str | None = None,
    uniform: bool = False,
    psf: np.ndarray | None = None,
) -> Measurement:
    """``law`` names a part that the model has to have. ``uniform`` rules out a field.

    With ``law="correlated"``, ``uniform`` also rules out a dependence on the signal. Data that were
    blurred by a ``psf`` get white noise of one level, or photon noise.
    """
    known, key = _CACHE.setdefault(sample, {}), (law, uniform, psf is None or psf.tobytes())
    if key not in known:
        known[key] = _measure(sample, law, uniform, psf)
    return known[key]


def doubt_of_given(sample: PatchSample, sigma: np.ndarray) -> float:
    """The doubt for white noise of these levels. It rises as the data show more noise than that."""
    sample = sample.only(np.s_[:: 1 + len(sample.patches) // _QUICK_PATCHES])
    error = (2 * sample.independent * np.prod(sample.sides)) ** -0.5
    if DEVIATIONS * error > _UNDERSTATED[0] or not sigma.all():
        return 0.0
    excess = np.min(measure(sample, "gaussian").model.sigma / sigma) - 1 - DEVIATIONS * error
    return round(float(np.interp(excess, _UNDERSTATED, (0, 1))), 1)


def allowed_laws(law: str | None, uniform: bool, blurred: bool) -> set[str]:
    field = set() if uniform else {"field"}
    if law == "gaussian" or (law == "correlated" and uniform):
        return {"constant"}
    if law in ("poisson", "rician"):
        return {"line"} if law == "poisson" else {"rician"} | field
    return {"constant", "line"} if blurred else {"constant", "line", "curve", "rician"} | field


def _measure(
    sample: PatchSample, law: str | None, uniform: bool, psf: np.ndarray | None
) -> Measurement:
    if np.prod(sample.sides) == 1:
        return Measurement(NoiseModel(sigma=np.zeros(sample.patches.shape[1])))
    patches = Patches(sample, psf)
    sigma, channels = np.zeros(len(patches.values)), patches.measurable
    for few in np.setdiff1d(np.arange(len(sigma)), channels):
        sigma[few] = white_level(patches.values[few], patches.showing[few], sample.sides)
    if not len(channels):
        return Measurement(_from_levels(sigma, patches.means.mean(axis=1), law))
    open_spectrum = law != "gaussian" and psf is None
    coloured = law == "correlated" or (open_spectrum and correlation.floor_is_noise(patches))
    floor = correlation.of_one_channel(patches, correlation.floors(patches)) if coloured else None
    readings = Readings.of(patches, None if floor is None else floor[1:])
    allowed = allowed_laws(law, uniform, psf is not None)
    if patches.is_few:
        allowed -= {"curve", "field"}
    (best, *others), is_lattice = _verdicts(patches, readings, coloured, allowed)
    fit, factors, spectrum = best.candidate.fit, best.factors, None
    if coloured:
        spectrum = correlation.floors(patches, leak=patches.floor_verdict[1] - _LEAK_ERROR)
        spectrum /= (variance := correlation.of_one_channel(patches, spectrum).mean())
        factors = factors * variance
    elif open_spectrum:
        quiet = best.candidate.quiet.any(axis=0) & readings.showing.all(axis=0)
        spectrum = correlation.between_channels(patches, quiet, best.shares.mean())

    sigma[channels] = np.sqrt(factors * np.mean(np.exp(fit.level), axis=1, where=readings.showing))
    sigma = _within_limits(sigma, sample, patches, fit, coloured, is_lattice)
    model = NoiseModel(
        sigma=sigma,
        spectrum=spectrum,
        doubt=doubt.amount(patches, readings, best, coloured) if open_spectrum else 0.0,
        removes_bias=law == "rician",
        **_parts(patches, readings, fit, factors, sigma, white=not coloured),
    )

    rival = doubt.rival_floor(patches, coloured) if law is None and open_spectrum else None
    # Few data leave every reading uncertain, and a level that hardly shows changes little.
    least_level = np.maximum(patches.steps, doubt.GRAIN / 4 * patches.contrasts)
    if patches.is_few or law == "gaussian" or np.all(sigma[channels] < least_level):
        return Measurement(model, rival)
    rival = rival or (doubt.rival_law(best, others) if law is None else None)
    return Measurement(model, rival, doubt.may_be_weaker(best))


def _verdicts(
    patches: Patches, readings: Readings, coloured: bool, allowed: set[str]
) -> tuple[list[Verdict], bool]:
    """Those on each candidate law, and whether the picture is a lattice."""
    found = candidates(patches, readings, coloured, allowed)
    if coloured:  # the floor sets the level
        return ranked(found, caution=0), False
    # In a series much of the picture has cancelled.
    best, *others = ranked(found, caution=1 if patches.patch_sample.next_frame is None else 0.5)
    # A lattice is in every patch alike. It misleads the network, and its eigenvalues set the level.
    is_even = best.candidate.ceiling.min() > 1 / 2
    if best.factors.min() < BORNE_OUT and is_even and correlation.is_periodic(patches):
        return ranked(found, caution=0), True
    return [best, *others], False


def _within_limits(
    sigma: np.ndarray,
    sample: PatchSample,
    patches: Patches,
    fit: Fit,
    coloured: bool,
    is_lattice: bool,
) -> np.ndarray:
    """The levels, held against what a series, rounding and a magnitude's spread show."""
    channels = patches.measurable
    if fit.table is None:  # otherwise the frames may differ in their noise
        sigma[channels] *= np.sqrt(series.ceiling(patches, sigma, coloured, is_lattice))
    if fit.name == "constant":
        least = [rounding_variance(patches.values[channel]) ** 0.5 for channel in channels]
        sigma[channels] = np.maximum(sigma[channels], least)
    if fit.name == "rician" and fit.field is None and not coloured:
        sigma = np.maximum(sigma, measure(sample, "gaussian").model.sigma)
    # The last digits depend on the number of BLAS threads, which only one Python thread can limit.
    return np.array([float(f"{level:.10g}") for level in sigma])


def _from_levels(sigma: np.ndarray, means: np.ndarray, law: str | None) -> NoiseModel:
    if law == "correlated" and sigma.any():
        raise InputError("too few of the data vary to show how their noise is correlated")
    if law == "poisson" and sigma.any() and means.min() > 0:
        return NoiseModel(sigma=sigma, gain=sigma**2 / means)
    return NoiseModel(sigma=sigma, rician=law == "rician", removes_bias=law == "rician")


def _parts(
    patches: Patches,
    readings: Readings,
    fit: Fit,
    factors: np.ndarray,
    sigma: np.ndarray,
    white: bool,
) -> dict[str, Any]:
    """The model's arguments for a fit whose variances are multiplied by ``factors``.

    A channel that is not measurable keeps its one level, which ``sigma`` has.
    """
    channels, parts = patches.measurable, dict[str, Any](rician=fit.name == "rician")
    if fit.field is not None:
        at_patches = Knots(fit.field.shape, patches.patch_sample.centres).at_points(fit.field)
        mean = np.mean(np.exp(at_patches), where=readings.showing.any(axis=0))
        parts["field"] = np.sqrt(np.exp(fit.field) / mean)
    if fit.table is not None and fit.name == "curve":
        parts["curve"] = curves = np.zeros((len(sigma), *fit.table.shape[1:]))
        curves[:, 1] = np.where(sigma, sigma, 1.0)[:, None]
        curves[channels, 0] = fit.table[:, 0]
        curves[channels, 1] = np.sqrt(np.exp(fit.table[:, 1]) * factors[:, None])
    elif fit.table is not None:
        gains, offsets, read_noise = 0 * sigma, 0 * sigma, sigma.copy()
        # The third moment's error goes with the cube of the variance.
        weights = readings.agreeing(fit.law) * np.exp(3 * (fit.law.min() - fit.law)) + 1e-300
        for row, channel in enumerate(channels.tolist()):
            (gain, intercept), offset = fit.table[row] * factors[row], 0.0
            if gain and white and fit.name == "line":
                offset = _offset(patches, channel, weights[row], gain)
            gains[channel], offsets[channel] = gain, gain and max(offset, -intercept / gain)
            read_noise[channel] = np.sqrt(max(intercept + gain * offsets[channel], 0))
        parts |= {"gain": gains, "offset": offsets, "read_noise": read_noise}
    return parts


def _offset(patches: Patches, channel: int, weights: np.ndarray, gain: float) -> float:
    """A detector's signal in the dark, from the weighted patches; zero unless it is significant.

    The variance, gain (mean - offset) + read_noise^2, cannot tell the offset from the read noise.
    The third central moment can, since it is gain^2 (mean - offset).
    """
    values, means = patches.values[channel], patches.means[channel]
    weights = weights / weights.sum()
    cells = (values - values[:, :1]) @ patches.high_pass / gain
    # Filtering shrinks a third moment by the sum of the cubes of the filter's taps.
    offsets = means - gain * np.sum(cells * cells * cells, axis=1) / np.sum(patches.high_pass**3)
    found, overlap = weights @ offsets, len(means) / patches.patch_sample.independent
    error = np.linalg.norm(weights * (offsets - found)) * overlap**0.5
    return float(min(found, weights @ means)) if abs(found) > DEVIATIONS * error else 0.0
