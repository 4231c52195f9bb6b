"""Model selection: which law the variance follows, and how much of that variance is noise.

A law is a *candidate* only if it explains more readings than every simpler one. But texture that is
as fine as noise can be fitted by any law. So each candidate is held against the quietest patches,
and a small network judges how noise-like the patches are that it explains. The network gives the
candidate a score, and each channel the share of its variance that is noise. It errs low.
``training/fit_texture.py`` fits it.
"""

from typing import NamedTuple

import numpy as np

from fvcurv.noise.estimation import laws, texture
from fvcurv.noise.estimation.laws import Fit
from fvcurv.noise.estimation.patches import DEVIATIONS, Patches
from fvcurv.noise.estimation.readings import Quietest, Readings, weighted_mean
from fvcurv.noise.spectrum import QUIET

_NAMES = "rician", "curve", "line", "counts"
_WHITE_TILT = 0.1  # on average, white noise has -0.1 in its low band, and photographs over 0.4
DIFFERENT = 2.0  # variances that differ by less than this factor give much the same result
_BLUR = 0.2  # the network finds a log share of up to this in plain noise; such a share is faded out
# The one feature that depends on the other candidates. The shares make no use of it.
LEAD_FEATURE = 25
# Correlated noise is about this much stronger than its floor, since a patch that is quiet in some
# cosines tends to be so in others.
_OVER_FLOOR = 1.15
BORNE_OUT = 0.8  # the quietest patches bear a variance out if they show this share of it


class Candidate(NamedTuple):
    """A fit, with the evidence on it. Arrays have the channels first."""

    fit: Fit
    quiet: np.ndarray
    """Which patches are the quietest, under this law."""
    ceiling: np.ndarray
    """The largest factor on the fit's variance that the data allow."""
    features: np.ndarray


class Verdict(NamedTuple):
    candidate: Candidate
    score: float
    shares: np.ndarray
    """For each channel, the share of the ceiling that is taken for noise."""
    least_shares: np.ndarray
    """The share that is noise in all but a few cases that look like this one."""

    @property
    def factors(self) -> np.ndarray:
        """For each channel, the noise's variance over the fit's.

        A magnitude's background holds no picture, and so gives it, unless it was darkened.
        """
        background, judged = self.candidate.fit.background, self.candidate.ceiling * self.shares
        return np.where(background > DIFFERENT**-2, background, np.maximum(judged, background))


def ranked(found: list[Candidate], caution: float) -> list[Verdict]:
    """The best comes first. The shares are raised to the power ``caution``; counts are exact."""
    verdicts = []
    for one in found:
        scores, *logs = texture.log_odds(one.features, texture.fitted_weights("law")).T
        power = caution * (one.fit.name != "counts") * -np.expm1(-np.square(np.divide(logs, _BLUR)))
        verdicts.append(Verdict(one, scores.mean(), *np.exp(np.minimum(logs, 0) * power)))
    return sorted(verdicts, key=lambda verdict: -verdict.score)


def candidates(
    patches: Patches, readings: Readings, coloured: bool, allowed: set[str]
) -> list[Candidate]:
    """``allowed`` has some of "constant", "rician", "line", "curve" and "field"."""
    values = patches.values[patches.measurable]
    lowest = values.min(axis=(1, 2))
    clipped = np.mean(values == lowest[:, None, None], axis=(1, 2)) > 1 / values.shape[1]
    null = laws.constant(readings, np.where(clipped, lowest, -np.inf))
    if coloured and patches.is_colour and "constant" in allowed:  # a camera takes no magnitude
        allowed = allowed - {"rician"}
    fits = _from_simple_to_complex(patches, readings, null, allowed)
    kept, agreeing = fits[:1], {fit: readings.agreeing(fit.law) for fit in (null, *fits)}

    def lead(fit: Fit, other: Fit) -> float:
        """In standard errors, how many more readings agree with the first (after Vuong 1989)."""
        gains = np.sum(agreeing[fit] - agreeing[other], axis=0)
        return float(gains.sum() * (readings.independent_share / (gains @ gains + 1)) ** 0.5)

    def refutes(fit: Fit, other: Fit) -> bool:
        """Whether it is a line that explains far more patches, which are white.

        A curve or a field can follow a patch of fine stripes, and so refutes nothing.
        """
        if coloured or fit.name != "line":
            return False
        gains = agreeing[fit] - agreeing[other]
        won, lost = (np.sum(side > 0.5) * readings.independent_share for side in (gains, -gains))
        is_white = weighted_mean(readings.tilts[0], gains > 0.5).max() < _WHITE_TILT
        return bool(is_white and won - lost > 2 * DEVIATIONS * (won + lost) ** 0.5)

    if "line" in allowed and lowest.min() >= 0 and patches.steps.all() and not coloured:
        counts = laws.counts(readings, patches.steps)  # it has no parameter, and so is the simplest
        agreeing[counts] = readings.agreeing(counts.law)
        rivals = null, *(fit for fit in fits if fit.name == "line")
        holds_its_own = all(
            lead(fit, counts) < DEVIATIONS
            and agreeing[counts].sum() > BORNE_OUT * agreeing[fit].sum()
            for fit in rivals
        )
        if holds_its_own and readings.quietest(counts.law).bound.min() > BORNE_OUT:
            kept = [counts]
    needed = DEVIATIONS if patches.is_few else 2
    is_proven = kept[0].name == "rician"
    for fit in fits[1:]:
        if np.ptp(fit.law, axis=1).max() < np.log(DIFFERENT):  # it is a constant in all but name
            continue
        # A field is no refinement of a curve, and so need not explain more.
        simpler = (other for other in kept if other.name != "curve")
        is_admitted = fit.name == "rician" or not is_proven
        if is_admitted and all(lead(fit, other) > needed for other in simpler):
            kept = [*(other for other in kept if not refutes(fit, other)), fit]
    found = []
    for fit in kept:
        quietest = readings.quietest(fit.law)
        leads = lead(fit, null), min(lead(fit, other) for other in kept)
        features, ceiling = _evidence(
            patches, readings, fit, null, agreeing, quietest, leads, coloured
        )
        found.append(Candidate(fit, quietest.chosen, ceiling, features))
    return found


def _from_simple_to_complex(
    patches: Patches, readings: Readings, null: Fit, allowed: set[str]
) -> list[Fit]:
    is_open, values = "constant" in allowed, patches.values[patches.measurable]
    background = laws.background_share(readings, values) if "rician" in allowed else 0.0
    is_magnitude = "rician" in allowed and (background > 0 or not is_open)
    fits = [null] if is_open and background < QUIET else []  # so much background proves Rice's law
    if is_magnitude:
        fits.append(laws.rician(readings))
    if "line" in allowed:
        fits.append(laws.line(readings, start=(curve := laws.curve(readings, null))))
    if is_magnitude and "field" in allowed:
        fits.append(laws.rician(readings, patches.patch_sample))
    if "curve" in allowed:
        fits.append(curve)
    if {"constant", "field"} <= allowed:
        fits.append(laws.with_field(readings, patches.patch_sample))
    return fits


def _evidence(
    patches: Patches,
    readings: Readings,
    fit: Fit,
    null: Fit,
    agreeing_with: dict[Fit, np.ndarray],
    quietest: Quietest,
    leads: tuple[float, float],
    coloured: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The features, which do not depend on the data's units, and the ceiling.

    ``null`` is the constant fit. The patches that only ``fit`` explains are those that it *gains*.
    """
    agreeing, ceiling = agreeing_with[fit], np.minimum(quietest.bound, 1)
    gained = np.maximum(agreeing - agreeing_with[null], 0)
    odd, even = np.log(2 * readings.halves.mean(axis=0)) - fit.law
    traits = *readings.tilts, odd * even, *patches.cell_moments[:2], readings.weights
    middle_band, lower, upper = np.log(quietest.spectra)
    top, typical = (lower + upper) / 2, weighted_mean(fit.level, agreeing)
    near_zero_in_noise = [
        *(weighted_mean(trait, group)[:, 0] for trait in traits for group in (agreeing, gained)),
        *np.c_[top - np.log(ceiling)[:, None], middle_band - top, lower - upper].T,
        np.log(quietest.bound),
        weighted_mean(np.abs(fit.level - typical), readings.weights)[:, 0],
        weighted_mean(fit.law - null.law, gained)[:, 0],
    ]
    below = readings.showing & (readings.misfits(fit.law) < -1)
    counts = np.sum([agreeing, gained, quietest.chosen, below, readings.weights], axis=-1)
    level = np.exp(typical[:, 0] / 2)
    features = [
        *np.arcsinh(texture.SENSITIVITY * np.array(near_zero_in_noise)),
        *np.arcsinh(leads),
        *counts / readings.showing.sum(axis=1),
        *np.log(counts * readings.independent_share + 1),
        np.log(level / (patches.contrasts + level)),
        np.log(readings.freedoms[0]),
        np.arcsinh(patches.steps / level),
        *(coloured, len(level) > 1, len(patches.transform.sides) == 3, fit.field is not None),
        *(fit.name == name for name in _NAMES),
    ]
    ceiling[level < patches.steps] = 1  # coarse rounding flattens some patches altogether
    if coloured:  # so do a camera's denoiser and JPEG, and so the floor sets the level
        median = np.nanmedian(np.where(readings.showing, fit.law, np.nan), axis=1)
        ceiling = _OVER_FLOOR * patches.roughness**2 / np.exp(median)
    return np.transpose(np.broadcast_arrays(*features)), ceiling
