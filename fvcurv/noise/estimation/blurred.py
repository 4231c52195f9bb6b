"""Photon noise in data whose blur is known.

The blur nearly removes some patterns within a patch. The data's power in those patterns is noise,
even on a star or an edge, which the other estimators have to exclude. So each patch gives a
*reading*: an estimate of the variance. Likelihood ratios then choose among three laws for the
variance: a constant, a multiple of the signal, and a straight line.
"""

from typing import NamedTuple

import numpy as np

from fvcurv.noise.cosines import cosines
from fvcurv.noise.estimation.estimate import estimate
from fvcurv.noise.model import NoiseModel
from fvcurv.noise.sampling import rounding
from fvcurv.noise.sampling.backgrounds import showing_noise
from fvcurv.noise.sampling.sample import PatchSample

_MAX_LEAK = 0.25  # the share of a reading that may be the picture's
# Fewer patches than this give no reading of the gain.
_FEWEST = 32
# The log-likelihood ratios above which a slope and an intercept are significant.
_SLOPE_THRESHOLD, _INTERCEPT_THRESHOLD = 25.0, 8.0
# The variance has to rise by this factor from the darkest patch to the brightest.
_LEAST_RISE = 1.5
_MAX_RATIO = 6.0  # a reading is clipped at this many times its fitted variance


def autocorrelation(kernel: np.ndarray) -> np.ndarray:
    """A kernel's autocorrelation, with 2 n - 1 entries along an axis of n."""
    sizes, axes = [2 * side - 1 for side in kernel.shape], range(kernel.ndim)
    power = np.abs(np.fft.rfftn(kernel, sizes, axes)) ** 2
    return np.fft.fftshift(np.fft.irfftn(power, sizes, axes))


class _Readings(NamedTuple):
    """A variance for each patch of one channel. ``weight`` is half its degrees of freedom."""

    means: np.ndarray
    variances: np.ndarray
    unclipped: np.ndarray
    weight: float

    def line(self, slope: bool, intercept: bool) -> np.ndarray:
        """The maximum-likelihood slope and intercept. One whose flag is false is held at zero."""
        design = np.c_[self.means * slope, np.full(len(self.means), float(intercept))]
        fitted = np.full(len(self.means), self.variances.mean())
        for _ in range(12):
            rows, ratios = design / fitted[:, None], np.minimum(self.variances / fitted, _MAX_RATIO)
            units = np.linalg.norm(rows, axis=0) + 1e-300
            line = np.linalg.lstsq(rows / units, ratios)[0] / units
            fitted = self.law(line)
        return line

    def law(self, line: np.ndarray) -> np.ndarray:
        return np.maximum(line[0] * self.means + line[1], 0.02 * np.median(self.variances))

    def cost(self, line: np.ndarray) -> float:
        """Minus the log-likelihood, less a constant."""
        ratios = np.clip(self.variances / self.law(line), 1 / _MAX_RATIO**2, _MAX_RATIO)
        return float(self.weight * np.sum(ratios - np.log(ratios)))

    def only(self, kept: np.ndarray) -> "_Readings":
        return _Readings(self.means[kept], self.variances[kept], self.unclipped[kept], self.weight)


def photon_noise(sample: PatchSample, psf: np.ndarray, forced: bool) -> NoiseModel | None:
    """A model with a gain. None if the gain is not significant, unless it is ``forced``."""
    patterns, leak = _faintest_patterns(sample.sides, psf)
    channels = sample.patches.reshape(*sample.patches.shape[:2], -1).swapaxes(0, 1)
    readings = [_read(values, sample, patterns, leak) for values in channels if leak <= _MAX_LEAK]
    if min((len(one.means) for one in readings), default=0) < _FEWEST:  # few data, or a slight blur
        model = estimate(sample, "poisson" if forced else None, uniform=True)
        return model if model.gain is not None and any(model.gain) else None
    if not forced and not all(map(_shows_photons, readings, channels)):
        return None
    gains, intercepts = np.transpose([_photon_line(one) for one in readings])
    if gains.min() <= 0:
        return None
    variances = gains * channels.mean(axis=(1, 2)) + intercepts
    return NoiseModel(
        sigma=np.sqrt(np.maximum(variances, [one.variances.min() for one in readings])),
        gain=gains,
        offset=np.maximum(-intercepts / gains, 0),
        read_noise=np.sqrt(np.maximum(intercepts, 0)),
    )


def _faintest_patterns(sides: tuple[int, ...], psf: np.ndarray) -> tuple[np.ndarray, float]:
    """The third of a patch's patterns that the blur weakens most, as orthonormal columns.

    Also the *leak*: their mean power over that of all patterns, in blurred white noise.
    """
    table = np.pad(autocorrelation(psf), [(side, side) for side in sides])
    cells = np.indices(sides).reshape(len(sides), -1)
    lags = cells[:, :, None] - cells[:, None] + np.reshape(table.shape, (-1, 1, 1)) // 2
    waves = cosines(sides).of(np.eye(cells.shape[1]))
    waves -= waves.mean(axis=0)
    powers, mixtures = np.linalg.eigh(waves.T @ table[tuple(lags)] @ waves)
    count = len(powers) // 3
    leak = powers[:count].mean() / powers.mean() if count else np.inf
    return waves @ mixtures[:, :count], float(leak)


def _read(values: np.ndarray, sample: PatchSample, patterns: np.ndarray, leak: float) -> _Readings:
    means = values @ np.mean(patterns**2, axis=1)
    variances = np.mean(((values - means[:, None]) @ patterns) ** 2, axis=1)
    usable = showing_noise(values, cosines(sample.sides)) & (values.max(axis=1) < values.max())
    usable &= leak * values.var(axis=1) < _MAX_LEAK * variances
    weight = patterns.shape[1] / 2 * sample.independent / len(values)
    return _Readings(means, variances, values.min(axis=1) > values.min(), weight).only(usable)


def _shows_photons(readings: _Readings, values: np.ndarray) -> bool:
    # Whole numbers whose variance is their mean are counts, however flat the picture is.
    if values.min() >= 0 and rounding.step_of(values) == 1:
        line = _photon_line(readings)
        fits = _log_likelihood_ratio(readings, line) > -_INTERCEPT_THRESHOLD
        if fits and np.allclose(readings.law(line), readings.law(np.array([1.0, 0.0])), rtol=0.15):
            return True
    # Noise that was clipped at black is weaker there too, and would mimic photon noise.
    if readings.unclipped.sum() >= _FEWEST:
        readings = readings.only(readings.unclipped)
    line = _photon_line(readings)
    law = readings.law(line)
    return bool(
        _log_likelihood_ratio(readings, line) > _SLOPE_THRESHOLD
        and law.max() > _LEAST_RISE * law.min()
    )


def _log_likelihood_ratio(readings: _Readings, line: np.ndarray) -> float:
    """The log-likelihood ratio of a line against a constant."""
    return readings.cost(readings.line(slope=False, intercept=True)) - readings.cost(line)


def _photon_line(readings: _Readings) -> np.ndarray:
    """The variance as a line in the signal.

    It passes through the origin, unless a free line rises and fits significantly better.
    """
    plain, free = (readings.line(slope=True, intercept=one) for one in (False, True))
    better = readings.cost(plain) - readings.cost(free) > _INTERCEPT_THRESHOLD
    return free if free[0] > 0 and (better or plain[0] <= 0) else plain
