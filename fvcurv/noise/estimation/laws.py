"""Fit laws for the variance to the readings: constant, by the signal, Rician, and by the place.

Each fit is iteratively reweighted least squares. Its tolerance shrinks from round to round, so that
it converges on the readings that agree and rejects the rest.
"""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from fvcurv.noise import rice
from fvcurv.noise.estimation.readings import Readings, weighted_mean
from fvcurv.noise.sampling.sample import PatchSample
from fvcurv.noise.spectrum import QUIET
from fvcurv.noise.tables import Knots

_TOLERANCES = 16.0, 4.0, 2.0, 1.0, 1.0
_PATCHES_PER_KNOT = {"curve": 40, "field": 5}
_MOST_KNOTS = {"curve": 10, 1: 33, 2: 17, 3: 11}  # those of a field, by its dimensions
_RARE = 0.002  # this share of the readings at either end may be flawed
# A magnitude's mean over its standard deviation is 1.91 in the background. Sampling scatters that
# up to the first number. Above the second, the magnitude's variance is within 5% of sigma^2.
_BACKGROUND, _TISSUE = 2.2, 3.5


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """Arrays have the channels first. Variances are kept as their logarithms.

    Attributes:
        name: "constant", "rician", "curve", "line", or "counts" for a line that was not fitted.
        law: the fitted variance of each reading.
        level: the variance of the noise itself, before clipping or taking the magnitude.
        table: for a line, its slope and intercept. For a curve, signals and the variances there.
        field: a table over the unit cube, which adds to the log variance in all channels.
        background: for magnitudes, the factor on the variance that their background shows, if any.
    """

    name: str
    law: np.ndarray
    level: np.ndarray
    table: np.ndarray | None = None
    field: np.ndarray | None = None
    background: np.ndarray | float = 0.0


def constant(readings: Readings, clipped_at: np.ndarray | None = None) -> Fit:
    """``clipped_at`` is each channel's lower limit, near which the variance falls."""

    def law(level: np.ndarray) -> np.ndarray:
        if clipped_at is None or not np.isfinite(clipped_at).any():
            return np.broadcast_to(level, readings.logs.shape)
        heights = (readings.means - clipped_at[:, None]) * np.exp(-level / 2)
        return level + np.interp(heights, *_clipped_normal())

    level = _quantile(readings.logs, readings.weights, 1 / 3)
    for tolerance in _TOLERANCES[2:]:
        expected = law(level)
        level += weighted_mean(readings.logs - expected, readings.agreeing(expected, tolerance))
    return Fit(name="constant", law=law(level), level=np.broadcast_to(level, readings.logs.shape))


def background_share(readings: Readings, values: np.ndarray) -> float:
    """The share of the patches that follow Rayleigh's law, as the background of a magnitude does.

    There the share 1 - exp(-pi q^2 / 4) of the values is under q times the mean. Clipped noise and
    a few counts have more near zero, and photons on an offset have none.
    """
    ratios = readings.means * np.exp(-readings.logs / 2)
    dark = (readings.weights > 0.5) & (ratios < _BACKGROUND) & (readings.means > 0)
    if dark.mean() < _RARE or values.min() < 0:
        return 0.0
    scaled = values[dark] / readings.means[dark, None]
    shares = [np.mean(scaled < q) / (1 - np.exp(-np.pi * q**2 / 4)) for q in (1 / 8, 1 / 4)]
    return float(dark.mean()) if min(shares) > 1 / 2 and max(shares) < 2 else 0.0


def rician(readings: Readings, varying_in: PatchSample | None = None) -> Fit:
    """Rice's law. The variance is sigma^2 in bright tissue, and 0.43 sigma^2 in the background.

    In the background, half the mean square of the magnitude is sigma^2, whatever the spectrum. But
    scanners often darken the background, so one level for all is fitted to the tissue. What the
    background shows is kept beside it.
    """
    means, variances = readings.means, np.exp(readings.logs)
    ratios = means / np.sqrt(variances)
    dark, shares = ratios < _BACKGROUND, rice.variance_at_ratio(ratios)
    for _ in range(2):
        logs = np.log(np.where(dark, (means**2 + variances) / 2, variances / shares))
        corrected = replace(readings, logs=logs)
        if varying_in is None:
            tissue = means > _TISSUE * np.exp(constant(corrected).law / 2)
            fit = _of_tissue(corrected, tissue & readings.showing, shares)
        else:
            fit = with_field(corrected, varying_in)
        heights = means * np.exp(-fit.law / 2)
        shares = rice.variance(heights)
        dark = heights < _BACKGROUND * np.sqrt(shares)
    # A darkened background is given so low a variance that it never counts as the quietest.
    darkening = np.minimum(heights * _BACKGROUND / rice.BACKGROUND_MEAN / 2, 1) ** 4 + 1e-9
    shares = np.where(dark, rice.variance(np.zeros(1)) * darkening, shares)
    background = readings.weights * (ratios < _BACKGROUND) * (readings.tilts[0] < 1)  # no edges
    levels = np.log((means**2 + variances) / 2) - fit.law
    background *= levels < _quantile(levels, background, QUIET) + np.log(2)  # nor faint tissue
    factors = np.exp(constant(replace(readings, logs=levels, weights=background)).level[:, 0])
    factors *= background.sum(axis=1) > QUIET / 2 * readings.weights.sum(axis=1)
    return replace(fit, name="rician", law=fit.law + np.log(shares), background=factors)


def _of_tissue(readings: Readings, tissue: np.ndarray, shares: np.ndarray) -> Fit:
    """One level, that the quietest tissue bears out. Without tissue, the background gives it."""
    fit = constant(replace(readings, weights=readings.weights * np.where(tissue, 1, _RARE)))
    bound = replace(readings, showing=tissue).quietest(fit.law + np.log(shares)).bound
    level = fit.law + np.log(np.minimum(bound, 1))[:, None]
    return replace(fit, law=level, level=level)


def curve(readings: Readings, start: Fit) -> Fit:
    """Any smooth function of the signal. Its knots are denser where the readings are."""
    patches = readings.weights.sum(axis=1).mean() * readings.independent_share
    count = int(np.clip(patches / _PATCHES_PER_KNOT["curve"], 2, _MOST_KNOTS["curve"]))
    law, tables = np.array(start.level), np.empty((len(start.level), 2, count))
    knots, shares = [], np.linspace(_RARE, 1 - _RARE, count)
    for table, means, showing in zip(tables, readings.means, readings.showing, strict=True):
        by_rank = np.quantile(means[showing], shares)
        table[0] = (2 * by_rank + np.linspace(by_rank[0], by_rank[-1], count)) / 3
        knots.append(Knots((count,), np.interp(means, table[0], shares)[:, None]))
    tables[:, 1], prior = law[:, :1], 1 / readings.independent_share
    for tolerance in _TOLERANCES:
        for channel, weights in enumerate(readings.agreeing(law, tolerance)):
            sums = weights * (readings.logs[channel] - law[channel])
            tables[channel, 1] += knots[channel].local_means(sums, weights, 0.5, prior)
            law[channel] = knots[channel].at_points(tables[channel, 1])
    return Fit(name="curve", law=law, level=law, table=tables)


def line(readings: Readings, start: Fit) -> Fit:
    """Photon noise: variance = slope mean + intercept, with a slope of zero or more."""
    law, means = start.law, readings.means
    least = _quantile(readings.logs, readings.weights, _RARE) - 1
    for tolerance in _TOLERANCES[1:]:
        expected = np.exp(law - least)
        weights = readings.agreeing(law, tolerance) / expected**2
        variances = expected * (1 + readings.logs - law)  # a Gauss-Newton step on the logarithms
        centre, middle = weighted_mean(means, weights), weighted_mean(variances, weights)
        offsets = means - centre
        slope = np.maximum(weighted_mean(offsets * variances, weights), 0)
        slope /= weighted_mean(offsets**2, weights) + 1e-300
        law = least + np.log(np.maximum(middle + slope * offsets, 1))
    darkest = _quantile(means, readings.weights, _RARE)
    intercept = np.maximum(middle - slope * centre, 0.5 - slope * darkest)
    return Fit(name="line", law=law, level=law, table=np.c_[slope, intercept] * np.exp(least))


def counts(readings: Readings, steps: np.ndarray) -> Fit:
    """The line for data that count photons in these steps from zero."""
    law = np.log(steps[:, None] * np.where(readings.showing, readings.means, steps[:, None]))
    return Fit(name="counts", law=law, level=law, table=np.c_[steps, 0 * steps])


def with_field(readings: Readings, sample: PatchSample) -> Fit:
    """A constant for each channel, times a smooth function of the place."""
    ndim, knots_in_all = len(sample.shape), sample.independent / _PATCHES_PER_KNOT["field"]
    along = np.multiply(sample.shape, (knots_in_all / np.prod(sample.shape)) ** (1 / ndim))
    knots = Knots(tuple(map(round, along.clip(1, _MOST_KNOTS[ndim]))), sample.centres)
    table, level = np.zeros(knots.shape), constant(readings).level
    law, prior = level, 0.5 * len(level) / readings.independent_share
    for tolerance in _TOLERANCES:
        weights = readings.agreeing(law, tolerance)
        sums = np.sum(weights * (readings.logs - law), axis=0)
        width = tolerance**0.5 / 2  # in knots: a rough fit is a smooth one
        table += knots.local_means(sums, weights.sum(axis=0), width, prior)
        law = level + knots.at_points(table)
    return Fit(name="constant", law=law, level=law, field=table)


def _quantile(values: np.ndarray, weights: np.ndarray, share: float) -> np.ndarray:
    order = np.argsort(values, axis=1)
    totals = np.take_along_axis(weights, order, axis=1).cumsum(axis=1)
    places = np.argmax(totals >= share * totals[:, -1:], axis=1, keepdims=True)
    return np.take_along_axis(values, np.take_along_axis(order, places, axis=1), axis=1)


@cache
def _clipped_normal() -> tuple[np.ndarray, np.ndarray]:
    """The mean and the log variance of max(x + n, 0), for standard normal n and a range of x."""
    x = np.linspace(-4, 4)
    below = np.array([0.5 * math.erfc(-value / 2**0.5) for value in x])
    density = np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)
    means = x * below + density
    return means, np.log((x**2 + 1) * below + x * density - means**2)
