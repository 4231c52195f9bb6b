"""How sure a measurement is: as a number for the trained model, and as other readings to name."""

import math

import numpy as np

from fvcurv.noise.estimation import correlation
from fvcurv.noise.estimation.patches import DEVIATIONS, FEWEST_PATCHES, Patches
from fvcurv.noise.estimation.readings import Readings
from fvcurv.noise.estimation.selection import Verdict

GRAIN = 0.02  # every clean photograph is rough by up to this share of its contrast
# Two readings of the data are rivals if their log odds differ by less than the first number, and
# one claims the second number times the other's variance.
_CLOSE, _DIFFERENT = 1.5, 2.0
_HEAVY = 2.5  # a tail that is this many times a Gaussian's calls for all the doubt
# Doubt costs detail, so it pays only where the noise is most of what the data show. It sets in
# between these shares of the patches; pure noise has 0.85.
_DOMINANT = 0.35, 0.6


def of_white_noise(patches: Patches, readings: Readings, verdict: Verdict) -> float:
    """It follows the weight of the tail, and the odds that the low frequencies hold more noise.

    It is rounded, so that plain white noise has none at all.
    """
    agreeing = readings.agreeing((fit := verdict.candidate.fit).law)
    doubt = (_lower_tail(patches, agreeing) - 1) / (_HEAVY - 1)
    if fit.name == "curve":  # as speckle has; its distribution is unknown
        doubt = 1
    elif correlation.may_be_coloured(patches):
        excess = math.log(correlation.fall(patches), _DIFFERENT)
        doubt = max(doubt, np.exp(min(patches.floor_verdict[0] + _CLOSE / 2, 0)) * min(excess, 1))
    explained = verdict.factors.mean() * agreeing.sum() / readings.showing.sum()
    return round(float(np.clip(doubt, 0, 1) * np.interp(explained, _DOMINANT, (0, 1))), 1)


def _lower_tail(patches: Patches, weights: np.ndarray) -> float:
    """How many times more values lie far below their patch than in Gaussian noise, at the least.

    The upper tail says nothing, since stars and highlights are in it.
    """
    weights = weights * patches.patch_sample.independent / weights.shape[1] + 1e-300
    expected = weights.sum() * patches.values.shape[-1] * math.erfc(DEVIATIONS / 2**0.5) / 2
    return float(np.sum(weights * patches.cell_moments[2]) / expected - DEVIATIONS / expected**0.5)


def rival_floor(patches: Patches, coloured: bool) -> str | None:
    """Taking texture for noise is the graver error, so it needs longer odds to go unmentioned."""
    if correlation.fall(patches) < _DIFFERENT**2 or patches.has_many_channels:
        return None
    if not coloured:
        return "correlated" if patches.floor_verdict[0] > -_CLOSE else None
    shows = np.any(patches.roughness > GRAIN * patches.contrasts)
    return "constant" if shows and patches.floor_verdict[0] < 2 * _CLOSE else None


def rival_law(best: Verdict, others: list[Verdict]) -> str | None:
    def levels(verdict: Verdict) -> np.ndarray:
        return np.asarray(verdict.candidate.fit.level + np.log(verdict.factors)[:, None])

    for other in others:
        difference = np.sqrt(np.mean((levels(other) - levels(best)) ** 2))
        if other.score > best.score - _CLOSE and difference > np.log(_DIFFERENT):
            return other.candidate.fit.name if other.candidate.fit.field is None else "field"
    return None


def rival_level(patches: Patches, verdict: Verdict) -> float | None:
    """A factor on the level. Few data always leave it uncertain, so it then has to be smaller."""
    spread = float(np.min(verdict.least_shares / verdict.shares))
    is_few = patches.independent.max() < FEWEST_PATCHES
    return spread**0.5 if spread < _DIFFERENT ** -(1 + is_few) else None
