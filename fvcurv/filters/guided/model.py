"""The guided model: anisotropic diffusion whose tensor comes from an ever better estimate.

In units of the noise level, a stage takes the estimate u to

    S = G_window * (grad g grad g^T),  g = G_blur * u      summed over the channels
    D = (I + gain (S - noise))^-2,     L = -div(D grad .)
    m du/dt = -L u,                    m = mass + the sum of |L|'s links at the cell
    u <- u + share (z - u)

The mass makes a cell on an edge, which has few like neighbours, average them as fast as a cell in
the open does. The share is large where z - u varies more than noise could, which is where texture
was lost. Explicit stages improve the guide. The last stage is implicit,

    (m + time L) u_next = m u,

which is symmetric and positive definite. A few conjugate gradient iterations solve it.

Where the noise's level varies in space, S and the variance of z - u are divided by its square.

The luminance and the chrominance share S, and have constants of their own. ``reference`` has the
whole model in NumPy.
"""

from operator import iadd

import numpy as np

from fvcurv.core.grid import BlockGrid
from fvcurv.core.log import event
from fvcurv.core.threads import clear, copy_rows, share_rows
from fvcurv.filters.filter import ImplicitFilter
from fvcurv.filters.guided import kernels
from fvcurv.filters.guided.constants import schedule
from fvcurv.filters.guided.links import WIDTH, Links, single
from fvcurv.filters.guided.stages import EXPLICIT_STEPS, ExplicitStages
from fvcurv.filters.linear import FilterOperator, Solving
from fvcurv.filters.opponent_channels import OpponentChannels
from fvcurv.problem.equation import Equation
from fvcurv.problem.trace import Outcome, Trace

IMPLICIT_TIME = 2.5


class ImplicitStage(FilterOperator):
    """m + time L, with the weights that the explicit stages left."""

    reach = 1

    def __init__(self, grid: BlockGrid, links: Links, stages: ExplicitStages) -> None:
        self.grid, self._links, self._stages = grid, links, stages
        self.work = stages.scratch
        """Two fields, in the precision in which the operator is applied."""

    @event("fvImplicitStage")
    def product(self, channel: int, x: np.ndarray, out: np.ndarray, mass: float) -> np.ndarray:
        """(mass m + time L) x on the owned cells."""
        links, weights = self._links, self._stages.weights(channel)
        factors = single([mass, IMPLICIT_TIME])
        arrays = weights[:-1], weights[-1], links.ghosts.update(x), out
        links.run(kernels.implicit_product, WIDTH, links.links, factors, *arrays)
        return links.owned(out)

    def apply(self, x: np.ndarray, y: np.ndarray) -> None:
        padded, out = self.work
        for channel in range(self.grid.components):
            copy_rows(x[..., channel], self._links.owned(padded))
            copy_rows(self.product(channel, padded, out, mass=1.0), y[..., channel])

    def diagonal(self) -> np.ndarray:
        masses = np.empty(self.grid.block_shape)
        for channel in range(self.grid.components):
            copy_rows(self._links.owned(self._stages.weights(channel)[-1]), masses[..., channel])
        return masses.ravel()


class Guided(ImplicitFilter):
    """The iterate is what the implicit stage changes, in opponent channels and noise units."""

    operator: ImplicitStage
    steps = 1

    def __init__(self, grid: BlockGrid, data: np.ndarray, equation: Equation) -> None:
        self.grid, self._data, self._links = grid, data, Links(grid)
        constants = schedule(equation.alpha * equation.difficulty, grid.ndim, grid.components)
        self._explicit_steps = EXPLICIT_STEPS * (len(constants) - 1)
        self._channels = OpponentChannels(equation.alpha * np.array(equation.noise_levels))
        precision = None
        if (level_map := equation.observation.level_map) is not None:
            variances = np.mean(level_map.block(grid.owned) ** 2, axis=-1, keepdims=True)
            precision = self._links.ghosts.padded(1 / variances, np.float32)
        self._stages = ExplicitStages(self._links, grid.components, constants, precision)
        self.operator = ImplicitStage(grid, self._links, self._stages)
        self._channels.from_data(data, [self._links.owned(z) for z in self._stages.z])

    def run(self, trace: Trace, solving: Solving) -> Outcome:
        self._stages.run()
        trace.explicit_steps += self._explicit_steps
        self.x = clear(np.empty(self.grid.block_shape))
        return super().run(trace, solving)

    def residual(self, step: int, f: np.ndarray) -> None:
        """(m + time L) x + time L u. The two terms stay apart, since u can be far larger than x."""
        implicit, out = self.operator, self._stages.scratch[1]
        if step == self.steps + 1:  # only a tolerance gets this far, and it may need doubles
            implicit.work = np.zeros(implicit.work.shape)
        if step:
            implicit.apply(self.x, f)
        else:
            clear(f)
        for channel, u in enumerate(self._stages.u):
            share_rows(iadd, f[..., channel], implicit.product(channel, u, out, mass=0.0))

    def image(self) -> np.ndarray:
        return self._restore(self._stages.u.copy(), self.x.copy())

    def final_image(self) -> np.ndarray:
        return self._restore(self._stages.u, self.x)

    def _restore(self, estimate: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Overwrite both. Adding a change to the data lets single precision round only that."""
        links, changes = self._links, []
        for channel, u in enumerate(estimate):
            share_rows(iadd, links.owned(u), x[..., channel])
            changes.append(links.owned(self._stages.final_change(channel, u)))
        self._channels.to_data(changes, x)
        share_rows(iadd, x, self._data)
        return x
