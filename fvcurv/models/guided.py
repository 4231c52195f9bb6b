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

which is symmetric and positive definite. Recommended: -ksp_type cg -pc_type jacobi.

Channels are divided by their noise levels and rotated into their mean, the luminance, and the rest,
the chrominance. These share S, and have constants of their own.
"""

import numpy as np

from fvcurv.grid import Grid
from fvcurv.inputs.noise import cosine_basis
from fvcurv.models.guided_constants import Stage, schedule
from fvcurv.models.problem import Equation, Stepped
from fvcurv.runtime import PETSc
from fvcurv.schemes import link_kernels as kernels
from fvcurv.schemes.links import WIDTH, Links, single
from fvcurv.schemes.operators import StencilOperator

_EXPLICIT_STEPS, _IMPLICIT_TIME = 8, 2.5
_VARIANCE_WINDOW = 4.0


class Guided(Stepped, StencilOperator):
    """The iterate is what the implicit stage changes, in rotated channels and noise units."""

    steps, reach, beta = 1, 1, 0.0

    def __init__(self, grid: Grid, data: PETSc.Vec, equation: Equation) -> None:
        self.grid, self.start, self._links = grid, data, Links(grid)
        count = grid.components
        self._levels = equation.alpha * np.array(equation.constants["levels"])
        # The first row is the direction of grey, once the channels are divided by their levels.
        self._rotation = np.linalg.qr((cosine_basis(count) / self._levels).T)[0].T
        difficulty = equation.alpha * equation.constants["difficulty"]
        self._schedule = schedule(difficulty, grid.ndim, count)
        self._z, self._u = self._links.field(count), self._links.field(count)
        for z, row in zip(self._z, self._rotation / self._levels, strict=True):
            _mix(row, np.moveaxis(grid.block(data), -1, 0), self._links.owned(z))
            self._links.ghosts.update(z)
        # For the luminance, and for the chrominance if there is any: the links' weights, then m.
        self._weights = self._links.field(min(count, 2), len(self._links.links) + 1)
        self._in, self._out = self._x, self._y = self._links.field(2)

    def first_guess(self, x: PETSc.Vec) -> None:
        links, d = self._links, self.grid.ndim
        tensor = links.field(d * (d + 1) // 2)
        for z, u in zip(self._z, self._u, strict=True):
            links.blur(z, self._schedule[0][0].start, 1, u)
        *explicit, last = self._schedule
        for channel, z in enumerate(self._z):
            self._add_structure(channel, z, self._schedule[0], tensor)
        for stages, following in zip(explicit, self._schedule[1:], strict=True):
            self._weigh(stages, tensor)
            for channel, u in enumerate(self._u):
                links.diffuse(self._weights[min(channel, 1)], u, _EXPLICIT_STEPS)
                guide = self._give_back(channel, stages[min(channel, 1)])
                self._add_structure(channel, guide, following, tensor)
        self._weigh(last, tensor)
        x.set(0.0)

    def _add_structure(
        self, channel: int, guide: np.ndarray, stages: list[Stage], tensor: np.ndarray
    ) -> None:
        links, width = self._links, stages[min(channel, 1)].blur
        smooth = links.ghosts.update(links.blur(links.ghosts.update(guide), width, 2, self._y))
        # However many channels there are, the chrominance has the say of a colour image's two.
        say = min(1, 2 / (self.grid.components - 1)) if channel else 1.0
        links.add_structure(smooth, say, channel > 0, tensor)

    def _weigh(self, stages: list[Stage], tensor: np.ndarray) -> None:
        links = self._links
        for entry in tensor:
            links.blur(entry, stages[0].window, WIDTH - 1, entry)
        for weights, stage in zip(self._weights, stages, strict=True):
            links.masses(links.weigh(tensor, stage.gain, stage.noise, weights), stage.mass)

    def _give_back(self, channel: int, stage: Stage) -> np.ndarray:
        """Return u with part of z - u added, and move u itself some way towards that."""
        links, z, u = self._links, self._z[channel], self._u[channel]
        links.run(kernels.squared_difference, 0, z, links.ghosts.update(u), self._x)
        variance = links.blur(self._x, _VARIANCE_WINDOW, WIDTH, self._y)
        numbers = stage.variance, stage.share / (1 + stage.share), stage.pull / (1 + stage.pull)
        links.run(kernels.give_back, WIDTH, single(numbers), variance, z, u, self._x)
        return self._x

    def _product(self, channel: int, x: np.ndarray, out: np.ndarray, mass: float) -> np.ndarray:
        """(mass m + time L) x on the owned cells."""
        links, weights = self._links, self._weights[min(channel, 1)]
        arrays = weights[:-1], weights[-1], links.ghosts.update(x), out
        links.run(
            kernels.implicit_product, WIDTH, links.links, single([mass, _IMPLICIT_TIME]), *arrays
        )
        return links.owned(out)

    def apply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        for channel in range(self.grid.components):
            self._links.owned(self._in)[...] = self.grid.block(x, readonly=True)[..., channel]
            self.grid.block(y)[..., channel] = self._product(channel, self._in, self._out, 1.0)

    def diagonal(self) -> np.ndarray:
        masses = [self._weights[min(channel, 1), -1] for channel in range(self.grid.components)]
        return np.stack([self._links.owned(mass) for mass in masses], axis=-1, dtype=float).ravel()

    def step_residual(self, x: PETSc.Vec, step: int, f: PETSc.Vec) -> None:
        """(m + time L) x + time L u. The two terms stay apart, since u can be far larger than x."""
        if step == self.steps + 1:  # only a tolerance gets this far, and it may need doubles
            self._in, self._out = np.zeros((2, self._links.size))
        if step:
            self.apply(x, f)
        else:
            f.set(0.0)
        for channel, u in enumerate(self._u):
            self.grid.block(f)[..., channel] += self._product(channel, u, self._y, 0.0)

    def step_matrix(self, x: PETSc.Vec) -> StencilOperator:
        return self

    def solution(self, x: PETSc.Vec) -> PETSc.Vec:
        """The data plus the change, so that single precision rounds the change alone."""
        links, block, changes = self._links, self.grid.block(x), []
        for channel, (z, u) in enumerate(zip(self._z, self._u, strict=True)):
            links.owned(u)[...] += block[..., channel]
            np.subtract(self._give_back(channel, self._schedule[-1][min(channel, 1)]), z, out=u)
            changes.append(links.owned(u))
        for channel, column in enumerate((self._rotation * self._levels).T):
            _mix(column, changes, block[..., channel])
        x.axpy(1.0, self.start)
        return x


def _mix(factors: np.ndarray, parts: "np.ndarray | list[np.ndarray]", out: np.ndarray) -> None:
    np.multiply(parts[0], factors[0], out=out, casting="same_kind")
    for factor, part in zip(factors[1:], parts[1:], strict=True):
        out += factor * part
