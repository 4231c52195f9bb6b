"""Fit laws for the variance to the readings: constant, by the signal, Rician, and by the place.

Each fit is iteratively reweighted least squares. The scale of its robust weights shrinks from round
to round, so that it converges on the readings that agree and rejects the rest.
"""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from fvcurv.noise import rice
from fvcurv.noise.estimation.readings import Readings
from fvcurv.noise.tables import Knots

_SCALES = 6.0, 2.5, 1.3, 1.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """Arrays have the channels first. Variances are kept as their logarithms.

    Attributes:
        law: the fitted variance of each reading.
        cost: the readings' misfit, as ``Readings.cost`` gives it.
        level: the variance of the noise itself, before clipping or taking the magnitude.
        parameters: how many numbers were fitted for a channel.
        rician: whether the data are magnitudes.
        line: for photon noise, the slope and intercept of the variance against the mean.
        curve: for any other dependence on the signal, the signals and the variances there.
        field: a table over the unit cube, which adds to the log variance in all channels.
    """

    law: np.ndarray
    cost: float
    level: np.ndarray
    parameters: float = 1
    rician: bool = False
    line: np.ndarray | None = None
    curve: np.ndarray | None = None
    field: np.ndarray | None = None

    def scaled(self, factors: np.ndarray) -> "Fit":
        """The same fit, with each channel's variances multiplied by its factor."""
        logs = np.log(factors)[:, None]
        return replace(
            self,
            law=self.law + logs,
            level=self.level + logs,
            line=None if self.line is None else self.line * factors[:, None],
            curve=None if self.curve is None else self.curve + logs[..., None] * [[0], [1]],
        )


def constant(readings: Readings, clipped_at: np.ndarray | None = None) -> Fit:
    """``clipped_at`` is each channel's lower limit, near which the variance falls."""

    def law(level: np.ndarray) -> np.ndarray:
        if clipped_at is None:
            return np.broadcast_to(level, readings.logs.shape)
        heights = (readings.means - clipped_at[:, None]) * np.exp(-level / 2)
        return level + np.interp(heights, *_clipped_normal())

    level = _quantile(readings.logs, readings.weights, 0.4)
    for scale in _SCALES[1:]:
        expected = law(level)
        level = level + _mean(readings.logs - expected, readings.robust_weights(expected, scale))
    expected, everywhere = law(level), np.broadcast_to(level, readings.logs.shape)
    return Fit(law=expected, cost=readings.cost(expected), level=everywhere)


def rician(readings: Readings, varying: bool) -> Fit:
    """Rice's law. The variance is sigma^2 in bright tissue, and 0.43 sigma^2 in the background.

    In the background, half the mean square of the magnitude is sigma^2, whatever the spectrum. But
    scanners often darken the background, so it gets less weight than the tissue.
    """
    means, variances = readings.means, np.exp(readings.logs)
    in_background = np.log((means**2 + variances) / 2)
    ratios = means / np.sqrt(variances)
    dark, shares = ratios < 2.2, rice.variance_at_ratio(ratios)
    weights = readings.weights * np.where(ratios < 1.3, 1e-6, 1)  # too spread out for Rice's law
    for _ in range(3):
        levels = np.where(dark, in_background, readings.logs - np.log(shares))
        corrected = replace(readings, logs=levels, weights=weights)
        fit = with_field(corrected, constant(corrected)) if varying else constant(corrected)
        heights = means * np.exp(-fit.law / 2)
        dark, shares, bright = heights < 1.45, rice.variance(heights), heights > 3.5
        if not varying and (tissue := weights[bright].sum()) * readings.independent_share > 20:
            weights[~bright] *= min(1, tissue / (2 * weights[~bright].sum() + 1e-9))
    shares *= np.minimum(heights / (0.8 * rice.BACKGROUND_MEAN), 1) ** 2  # too dark for Rice's law
    law = fit.law + np.log(shares + 1e-9)
    return replace(fit, law=law, cost=readings.cost(law), level=fit.law, rician=True)


def curve(readings: Readings, start: Fit) -> Fit:
    """Any smooth function of the signal. Its knots are denser where the readings are."""
    count = int(np.clip(readings.count / 40, 2, 10))
    signals, knots = [], []
    for means, weights in zip(readings.means, readings.weights, strict=True):
        shares = np.linspace(0.002, 0.998, count)
        by_rank = np.quantile(means[weights > 0], shares)
        signals.append(0.7 * by_rank + 0.3 * np.linspace(by_rank[0], by_rank[-1], count))
        knots.append(Knots((count,), np.interp(means, signals[-1], shares)[:, None]))
    tables = np.repeat(start.level[:, :1], count, axis=1)
    law = np.array(np.broadcast_to(tables[:, :1], readings.logs.shape))
    prior = 1 / readings.independent_share
    for scale in (30.0, *_SCALES):
        robust = readings.robust_weights(law, scale)
        for channel, weights in enumerate(robust):
            sums = weights * (readings.logs[channel] - law[channel])
            tables[channel] += knots[channel].local_means(sums, weights, 0.5, prior)
            law[channel] = knots[channel].at_points(tables[channel])
    return Fit(
        law=law,
        cost=readings.cost(law),
        level=law,
        parameters=count,
        curve=np.stack([signals, tables], axis=1),
    )


def line(readings: Readings, start: Fit) -> Fit:
    """variance = slope mean + intercept, with a slope of zero or more."""
    law, means = start.law, readings.means
    least = _quantile(readings.logs, readings.weights, 0.01) - 1
    for scale in _SCALES[1:]:
        expected = np.exp(law - least)
        weights = readings.robust_weights(law, scale) / expected**2
        variances = expected * (1 + readings.logs - law)  # a Gauss-Newton step on the logarithms
        centre, middle = _mean(means, weights), _mean(variances, weights)
        offsets = means - centre
        slope = np.maximum(_mean(offsets * variances, weights), 0)
        slope /= _mean(offsets**2, weights) + 1e-300
        law = least + np.log(np.maximum(middle + slope * offsets, 1))
    darkest = _quantile(means, readings.weights, 0.01)
    intercept = np.maximum(middle - slope * centre, 0.5 - slope * darkest)
    coefficients = np.c_[slope, intercept] * np.exp(least)
    return Fit(law=law, cost=readings.cost(law), level=law, parameters=2, line=coefficients)


def with_field(readings: Readings, fit: Fit) -> Fit:
    """The same law, times a smooth function of the place."""
    knots = readings.places
    table, field = np.zeros(knots.shape), np.zeros(readings.logs.shape[1])
    prior = 0.5 * len(readings.logs) / readings.independent_share
    for scale, width in zip((12.0, *_SCALES), (2.0, 1.2, 0.8, 0.6, 0.6), strict=True):
        robust = readings.robust_weights(fit.law + field, scale)
        sums = np.sum(robust * (readings.logs - fit.law - field), axis=0)
        table += knots.local_means(sums, robust.sum(axis=0), width, prior)
        field = knots.at_points(table)
    parameters = fit.parameters + np.prod(np.maximum(np.divide(knots.shape, 2), 1))
    law = fit.law + field
    return replace(
        fit,
        law=law,
        cost=readings.cost(law),
        level=fit.level + field,
        parameters=parameters,
        field=table,
    )


def _mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted mean of each channel, as a column."""
    return (np.einsum("cp,cp->c", values, weights) / (weights.sum(axis=1) + 1e-300))[:, None]


def _quantile(values: np.ndarray, weights: np.ndarray, share: float) -> np.ndarray:
    order = np.argsort(values, axis=1)
    totals = np.take_along_axis(weights, order, axis=1).cumsum(axis=1)
    places = np.argmax(totals >= share * totals[:, -1:], axis=1, keepdims=True)
    return np.take_along_axis(values, np.take_along_axis(order, places, axis=1), axis=1)


@cache
def _clipped_normal() -> tuple[np.ndarray, np.ndarray]:
    """The mean and the log variance of max(x + n, 0), for standard normal n and a range of x."""
    x = np.linspace(-3, 4, 71)
    below = np.array([0.5 * math.erfc(-value / 2**0.5) for value in x])
    density = np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)
    means = x * below + density
    return means, np.log((x**2 + 1) * below + x * density - means**2)
