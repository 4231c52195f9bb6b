"""The trained model: reaction and diffusion on three scales, with fitted filters and diffusivities.

After Chen and Pock (2017). In units of the noise level, five explicit steps from u = z take

    u <- u - tau sum over the levels l of P_l* Q* (g K P_l u) + lambda (z - u).

P_l halves the grid l times, and P_l* interpolates back. A *site* is a square of 2 x 2 cells of a
level. At each site K applies 48 filters of 6 x 6 cells that sum to zero: they are the gradient. The
filters Q sum to zero too, so Q* is a divergence, and the mean is kept. The walls are mirrors.

The diffusivities g lie between 0 and 1. They come from a state h of 48 numbers at each site, which
passes from step to step, and from coarse levels to fine ones:

    r = K P_l u, clipped to 32
    a = (h + h of the coarser level) / 2 + A log2(1 + r^2) + bias
    h = a + W max(S * a + t, 0)
    g = 1 / (1 + 2^-(B max(h, 0) + b))

S * is a 3 x 3 filter on each of the 48 numbers. The bias depends on the noise's spectrum. Every
step and level has constants of its own. As g depends on r^2 alone, dark details are treated as
bright ones are. Where the noise's level varies in space, r is in units of the level at its site.

In colour, the luminance and the chrominance add to one state. Each has its own A, B, b and lambda,
and r^2 is the mean over the chrominance's channels. ``reference`` has the model in NumPy.
"""

from functools import lru_cache
from itertools import pairwise
from math import inf, isfinite, prod

import numpy as np
from numpy.typing import ArrayLike

from fvcurv.core import MPI
from fvcurv.core.compiled.jit import kernel
from fvcurv.core.grid import BlockGrid
from fvcurv.core.log import event
from fvcurv.core.threads import copy_rows, share_range, share_rows
from fvcurv.filters.filter import Filter
from fvcurv.filters.linear import Solving
from fvcurv.filters.opponent_channels import OpponentChannels
from fvcurv.filters.trained.constants import LEVELS, STEPS, Constants, conditions, constants_for
from fvcurv.filters.trained.kernels import arranged
from fvcurv.filters.trained.levels import Level
from fvcurv.filters.trained.pyramid import GHOSTS
from fvcurv.noise.equivalent import noise_colour
from fvcurv.noise.level_maps import LevelMap
from fvcurv.noise.model import NoiseModel
from fvcurv.problem.equation import Equation
from fvcurv.problem.trace import Outcome, Trace


@lru_cache(maxsize=16)
def _layers(doubt: float) -> list[list[Constants]]:
    """The constants for each step and level."""
    constants = constants_for(doubt)
    return [[arranged(constants.at(k, level)) for level in range(LEVELS)] for k in range(STEPS)]


def colour_for(noise: NoiseModel) -> tuple[float, ...]:
    """The fit met no band of noise over twice as strong as the rest."""
    return tuple(np.minimum(noise_colour(noise), 1))


def _is_grey(grid: BlockGrid, data: np.ndarray, noise_levels: np.ndarray) -> bool:
    """Whether all channels are the same. Grey that is stored as colour is best treated as grey."""
    first, *others = np.moveaxis(data, -1, 0)
    alike = all(np.abs(other - first).max() < 1e-6 * noise_levels[0] for other in others)
    return bool(grid.comm.allreduce(alike, MPI.LAND))


class Trained(Filter):
    """The image is mirrored out to whole granules of the grid, which the coarsest sites need.

    Where the data have gaps, the steps are taken twice. The first result is a better guess for the
    gaps than the one that came with the data, which has their noise in it.
    """

    def __init__(self, grid: BlockGrid, data: ArrayLike, equation: Equation) -> None:
        self.grid, observation = grid, equation.observation
        self._data = np.asarray(data).reshape(grid.block_shape)
        noise_levels = equation.alpha * np.array(equation.noise_levels)
        count = 1 if _is_grey(grid, self._data, noise_levels) else grid.components
        self._channels = OpponentChannels(noise_levels, count)
        self._conditions = conditions(np.array(equation.noise_colour), count)
        self._layers = _layers(equation.doubt)
        self._levels = [Level(grid, count, depth) for depth in range(LEVELS)]
        self._planes, self._u = self._levels[0].planes, self._levels[0].u
        self._z = self._planes.new(count)
        self._gaps = None if observation.gaps is None else observation.gaps(grid.owned)
        if observation.level_map is not None:
            self._set_noise(observation.level_map)

    def _unpadded(self, planes: np.ndarray) -> np.ndarray:
        """The cells that the data have, without ghosts or the mirrored rim."""
        return self._planes.owned(planes)[:, *map(slice, self.grid.local_shape)]

    def _set_noise(self, level_map: LevelMap) -> None:
        variances = self._planes.new(1)
        self._unpadded(variances)[0] = np.mean(level_map.block(self.grid.owned) ** 2, axis=-1)
        self._planes.mirror_out(variances, self.grid.local_shape)
        for depth, level in enumerate(self._levels):
            if depth:  # a restriction takes twice the mean
                finer, variances = variances / 2, level.planes.new(1)
                level.planes.restrict(finer, variances)
            level.set_noise(level.planes.refresh(variances)[0])

    def run(self, trace: Trace, solving: Solving) -> Outcome:
        """No equation is solved. The residual is the size of a step, over that of the first."""
        steps, first = STEPS if self._gaps is None else 2 * STEPS, 0.0
        self.begin()
        trace.stages = 1
        trace.record(0.0, 1.0, "explicit", lambda: self)
        for step in range(steps):
            if step == STEPS and self._gaps is not None:
                self._data = np.where(self._gaps, self.image(), self._data)
                self.begin()
            if not isfinite(size := self.advance(step % STEPS)):
                return Outcome.failed("a step gave values that are not finite", inf)
            first = first or size
            residual = size / first if first else 0.0
            trace.iterations, trace.progress = step + 1, (step + 1) / steps
            trace.record(0.0, residual, "explicit", lambda: self)
        return Outcome.all_steps_taken(steps, residual)

    def begin(self) -> None:
        """Start from the data."""
        self._channels.from_data(self._data, list(self._unpadded(self._z)))
        self._planes.mirror_out(self._z, self.grid.local_shape)
        copy_rows(self._z.ravel(), self._u.ravel())
        for level in self._levels:
            level.begin()

    @event("fvTrainedStep")
    def advance(self, step: int) -> float:
        """Take the step with this number, and return its norm."""
        levels, coarser = self._levels, None
        for fine, coarse in pairwise(levels):
            coarse.planes.restrict(fine.u, coarse.u)
        for depth, level in reversed(list(enumerate(levels))):
            level.advance(self._layers[step][depth], self._conditions, coarser)
            coarser = level
        if step == STEPS - 1:
            for level in levels:
                level.end()
        rows, columns = self._planes.grid.local_shape
        arrays = self._layers[step][0].reaction, self._z, levels[0].outflow, self._u
        squares = share_range(_react, 0, rows, *arrays, weight=columns * len(self._u))
        return float(self.grid.comm.allreduce(sum(squares))) ** 0.5

    def image(self) -> np.ndarray:
        """Adding a change to the data lets single precision round only that.

        The change has no mean, but for rounding and for what flowed into the mirrored rim.
        """
        grid, changes = self.grid, self._levels[0].outflow
        share_rows(np.subtract, *(planes.ravel() for planes in (self._u, self._z, changes)))
        self._channels.to_data(list(self._unpadded(changes)), block := np.empty(grid.block_shape))
        drift = grid.channel_sums(block) / prod(grid.shape)
        share_rows(lambda rows, data: np.add(rows - drift, data, out=rows), block, self._data)
        return block


@kernel
def _react(
    first: int, last: int, reaction: np.ndarray, z: np.ndarray, outflow: np.ndarray, u: np.ndarray
) -> float:
    """Finish the step in these rows. Return the sum of its squares."""
    squares = 0.0
    for channel in range(len(u)):
        rate = reaction[min(channel, 1)]
        for row in range(np.int64(first) + GHOSTS, np.int64(last) + GHOSTS):
            values, in_row = u[channel, row, GHOSTS:-GHOSTS], np.float32(0)
            data, lost = z[channel, row, GHOSTS:], outflow[channel, row, GHOSTS:]
            for j in range(len(values)):
                change = rate * (data[j] - values[j]) - lost[j]
                values[j] += change
                in_row += change * change
            squares += float(in_row)
    return squares
