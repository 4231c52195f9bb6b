"""How sure a measurement is: as a number for the trained model, and as other readings to name."""

import math

import numpy as np

from fvcurv.noise.estimation import correlation
from fvcurv.noise.estimation.patches import DEVIATIONS, Patches
from fvcurv.noise.estimation.readings import Readings
from fvcurv.noise.estimation.selection import DIFFERENT, Verdict

GRAIN = 0.02  # every clean photograph is rough by up to this share of its contrast
_CLOSE = 1.5  # two readings of the data are rivals if their log odds differ by less than this
_HEAVY = 2.5  # a tail that is this many times a Gaussian's calls for all the doubt
# Doubt costs detail, so it pays only where noise is most of what the data show. It sets in as the
# noise's share rises between these.
_DOMINANT = 0.6, 0.85


def amount(patches: Patches, readings: Readings, verdict: Verdict, coloured: bool) -> float:
    """A model's ``doubt``. It is rounded, so that plain white noise has none at all."""
    fit = verdict.candidate.fit
    if coloured and patches.is_colour:  # a camera's blotches are larger than a patch
        return 1.0
    excesses = readings.logs - fit.law - np.log(verdict.factors)[:, None]
    explained = np.mean(excesses < np.log(DIFFERENT), where=readings.showing)
    in_quiet_patches, in_all = np.interp([verdict.shares.mean(), explained], _DOMINANT, (0, 1))
    tail = (_lower_tail(patches, readings.agreeing(fit.law)) - 1) / (_HEAVY - 1)
    doubts = [0, min(tail, 1) * in_quiet_patches]
    if fit.name == "curve":  # as speckle needs; its distribution is unknown
        doubts.append(in_all)
    if coloured:  # the floor is a poor measure of noise that is uneven, or under texture
        doubts.append(1 - in_all)
    elif correlation.may_be_coloured(patches):
        odds = np.exp(patches.floor_verdict[0] + _CLOSE / 2)  # that the floor holds more noise
        hidden = min(odds, 1) * min(math.log(correlation.fall(patches), DIFFERENT), 1) * in_all
        if round(hidden, 1) and not correlation.is_periodic(patches):
            doubts.append(hidden)
    return round(float(max(doubts)), 1)


def _lower_tail(patches: Patches, weights: np.ndarray) -> float:
    """How many times more values lie far below their patch than in Gaussian noise, at the least.

    The upper tail says nothing, since stars and highlights are in it.
    """
    weights = weights * patches.patch_sample.independent / weights.shape[1] + 1e-300
    expected = weights.sum() * patches.values.shape[-1] * math.erfc(DEVIATIONS / 2**0.5) / 2
    return float(np.sum(weights * patches.cell_moments[2]) / expected - DEVIATIONS / expected**0.5)


def rival_floor(patches: Patches, coloured: bool) -> str | None:
    """Taking texture for noise is the graver error, so it needs longer odds to go unmentioned."""
    if correlation.fall(patches) < DIFFERENT**2 or patches.has_many_channels:
        return None
    if not coloured:
        return "correlated" if not patches.is_few and patches.floor_verdict[0] > -_CLOSE else None
    shows = np.any(patches.roughness > GRAIN * patches.contrasts)
    return "constant" if shows and patches.floor_verdict[0] < 2 * _CLOSE else None


def rival_law(best: Verdict, others: list[Verdict]) -> str | None:
    """Only a law that an argument can name is a rival."""

    def levels(verdict: Verdict) -> np.ndarray:
        return np.asarray(verdict.candidate.fit.level + np.log(verdict.factors)[:, None])

    for other in others:
        fit, difference = other.candidate.fit, np.sqrt(np.mean((levels(other) - levels(best)) ** 2))
        is_close = other.score > best.score - _CLOSE / 2 and difference > np.log(DIFFERENT)
        if is_close and fit.field is None and fit.name != "curve":
            return fit.name
    return None


def may_be_weaker(verdict: Verdict) -> bool:
    """Whether the quietest patches may be mostly picture."""
    least = np.maximum(
        verdict.least_shares, verdict.candidate.fit.background / verdict.candidate.ceiling
    )
    return bool(least.min() < 1 / DIFFERENT)
