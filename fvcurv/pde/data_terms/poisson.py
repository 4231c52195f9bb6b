"""The Poisson likelihood of blurred data: d(u) = sum of m - n - n log(m / n).

n is the datum and m is K u, each less the detector's offset. Both also get read_noise^2 / gain
added, which makes read noise count like that many more photons (Snyder et al. 1993). An n that is
still negative counts as zero. The sum is the gain times the negative log-likelihood, less a
constant. If the channels' gains differ, it is their mean gain times that.

The cost's derivative is (m - n) / m. Below a hundredth of a photon the denominator stays at that
value. The cost is then finite and convex for every u, even under a kernel with negative entries.
"""

import math

import numpy as np

from fvcurv.pde.data_terms.blurred import BlurredTerm
from fvcurv.pde.grid import Grid
from fvcurv.pde.petsc import PETSc
from fvcurv.problem.observation import Kind, Observation

_LEAST_PHOTONS = 0.01
# A preconditioner takes every cell to have at least this many photons.
_DARK = 0.1


class BlurredPoisson(BlurredTerm):
    kind = Kind.LIKELIHOOD
    allows_offset = False
    steepest = math.inf

    def __init__(self, grid: Grid, data: PETSc.Vec, observation: Observation) -> None:
        super().__init__(grid, data, observation)
        detector, unit = observation.detector, observation.gain
        assert detector is not None
        gains = np.array(detector.gain)
        shifts = np.square(detector.read_noise) / gains - detector.offset
        self._shift, self._floor, self._weight = (
            self._in_each_cell(values / unit)
            for values in (shifts, _LEAST_PHOTONS * gains, gains.mean() / gains)
        )
        self._counts = np.maximum(data.array_r + self._shift, 0.0)
        self._inverse_counts = 1 / np.where(self._counts, self._counts, self._floor)

    def _in_each_cell(self, by_channel: np.ndarray) -> np.ndarray | float:
        if not np.ptp(by_channel):
            return float(by_channel[0])
        return np.tile(by_channel, math.prod(self.grid.local_shape))

    def _costs_and_slopes(self, blurred: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        counts, means = self._counts, blurred + self._shift
        floored = np.maximum(means, self._floor)
        costs = np.log(floored * self._inverse_counts)
        costs *= -counts
        costs += floored
        costs -= counts
        if (means < self._floor).any():
            costs += (means - floored) * (means + floored - 2 * counts) / (2 * self._floor)
        means -= counts
        means /= floored
        costs *= self._weight
        means *= self._weight
        return costs, means

    def _curvatures(self, blurred: np.ndarray, expected: bool) -> np.ndarray:
        means = blurred + self._shift
        floored = np.maximum(means, self._floor)
        if expected:
            return self._weight / (floored + _DARK / _LEAST_PHOTONS * self._floor)
        return self._weight * np.where(means < self._floor, 1, self._counts / floored) / floored
