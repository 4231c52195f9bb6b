"""Increasing functions that give signal-dependent noise the same level at every signal.

The slope of each is sigma over the noise's standard deviation, which keeps the data's units.
``back`` takes the mean of transformed data to the mean of the data. It is not the algebraic
inverse, since the mean of a root is less than the root of the mean.
"""

import numpy as np

_MAX_SLOPE = 20.0


class SquareRoot:
    """The generalised Anscombe transform, with the unbiased inverse of Makitalo and Foi (2011).

    The signal ``middle`` is its fixed point, which makes it the identity for a gain of zero.
    Below the signal at which the variance would vanish, it continues linearly.
    """

    def __init__(self, sigma: float, gain: float, middle: float, variance_there: float) -> None:
        self._sigma, self._gain, self._middle = sigma, gain, middle
        self._least = max((3 / 8) ** 0.5 * gain, sigma / _MAX_SLOPE)
        self._level = max((variance_there + 3 / 8 * gain**2) ** 0.5, self._least)
        self._bend = (self._least**2 - self._level**2) / gain if gain else -np.inf

    def forward(self, values: np.ndarray) -> np.ndarray:
        heights = values - self._middle
        curved = np.maximum(heights, self._bend)
        levels = np.sqrt(np.maximum(self._level**2 + self._gain * curved, 0))
        steps = 2 * curved / (levels + self._level) + (heights - curved) / self._least
        return self._middle + self._sigma * steps

    def back(self, values: np.ndarray) -> np.ndarray:
        steps = (values - self._middle) / self._sigma
        curved = np.maximum(steps, 2 * self._bend / (self._least + self._level))
        heights = curved * (self._level + self._gain / 4 * curved) + (steps - curved) * self._least
        darkness = (3 / 8) ** 0.5 * self._gain / (self._level + self._gain / 2 * curved)
        photons = 1 / 4 + darkness * (1 / 4 + darkness * (5 * darkness - 11) / 12)
        return self._middle + heights + self._gain * photons


class Tabulated:
    """For noise with these ``levels`` at increasing ``signals``, and a constant level outside."""

    def __init__(self, sigma: float, signals: np.ndarray, levels: np.ndarray) -> None:
        fine = np.interp(np.arange(0, len(signals) - 0.9, 0.25), range(len(signals)), signals)
        levels = np.maximum(np.interp(fine, signals, levels), sigma / _MAX_SLOPE)
        widths = 2 * sigma * np.diff(fine) / (levels[1:] + levels[:-1])
        self._signals, self._mapped = fine, fine[0] + np.r_[0, np.cumsum(widths)]
        self._end_slopes = sigma / levels[[0, -1]]
        # To second order, the algebraic inverse is too low by a quarter of the variance's slope.
        above, below = (np.interp(fine + side * levels, fine, levels**2) for side in (1, -1))
        self._means = np.maximum.accumulate(fine + (above - below) / (8 * levels))

    def forward(self, values: np.ndarray) -> np.ndarray:
        return _piecewise_linear(values, self._signals, self._mapped, self._end_slopes)

    def back(self, values: np.ndarray) -> np.ndarray:
        return _piecewise_linear(values, self._mapped, self._means, 1 / self._end_slopes)


def _piecewise_linear(
    at: np.ndarray, x: np.ndarray, y: np.ndarray, end_slopes: np.ndarray
) -> np.ndarray:
    beyond = end_slopes[0] * np.minimum(at - x[0], 0) + end_slopes[1] * np.maximum(at - x[-1], 0)
    return np.interp(at, x, y) + beyond
