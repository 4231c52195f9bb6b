"""The mean-curvature equation for explicit steps, which need nothing but its residual."""

import numpy as np

from fvcurv.core.log import event
from fvcurv.pde.grid import Halo
from fvcurv.pde.models.mc import explicit_kernels as explicit
from fvcurv.pde.models.mc.penalty import Penalty
from fvcurv.pde.models.mc.tiles import Tiles
from fvcurv.pde.models.problem import ExplicitIteration
from fvcurv.pde.models.regularised import Regularised
from fvcurv.pde.petsc import PETSc

_CHUNK, _LAYERS = 16384, 8  # the least number of values in a chunk, and of rows or planes
_SINGLE_LIMIT = 3e3  # single precision is used while stiffness times the range of u is below this
# A cell's time in a short run, whose rows share no fluxes, over its time in a chunk.
_COST_OF_RUNS = 2


class ExplicitMeanCurvature(ExplicitIteration):
    """Works in units in which the smallest spacing and the final beta are one.

    Single precision is twice as fast, and is used until its rounding shows in most tiles.
    """

    def __init__(self, problem: Regularised, penalty: Penalty, wall_sign: float) -> None:
        scheme, data_term, beta = problem.scheme, problem.data_term, problem.beta
        self._grid = grid = scheme.grid
        data = data_term.data
        self._scheme, self._data, self._wall_sign = scheme, data, wall_sign
        self._h, z = min(grid.spacing), grid.block(data, readonly=True)
        low, high = data.min()[1], data.max()[1]
        self._unit, self._offset = self._h * np.sqrt(beta), low / 2 + high / 2
        self._penalty, factor = penalty.in_unit_cells(self._h)
        self._alpha, self._beta = problem.alpha * factor / self._unit**2, beta
        self._halo = Halo(grid)
        gaps = np.zeros(self._halo.flat.size, bool)
        if data_term.known is not None:
            scheme.owned(gaps)[...] = ~data_term.known.reshape(z.shape)
        self._gaps = np.flatnonzero(gaps)
        corner, chunk = int(sum(scheme.strides)), max(_CHUNK, _LAYERS * int(scheme.strides[0]))
        ends = np.r_[np.arange(corner, gaps.size - corner, chunk), gaps.size - corner]
        self._everywhere = np.stack([ends[:-1], np.diff(ends)], axis=1).astype(np.uint64)
        self._tiles = Tiles(scheme)
        self._unsettled: tuple[np.ndarray, np.ndarray] | None = None
        """If some cells rest: the runs of those that move, and the runs where those need w."""
        spread = problem.stiffness() * (high - low)
        self._rounding = 0.1 * float(np.finfo(np.float32).eps) * spread * data.getSize() ** 0.5
        self._start_in(np.float32 if spread < _SINGLE_LIMIT * self._unit else np.float64)
        self._u[:] = self._z

    def _start_in(self, real: type) -> None:
        """Make the arrays, with u and its velocity at zero."""
        self._real, scheme = real, self._scheme
        self._stencil = scheme.stencil_in(real, unit=self._h)
        fields: np.ndarray = np.zeros((6, self._halo.flat.size), real)
        self._z, self._u, self._next, self._w, self._velocity, self._change = fields
        z = self._grid.block(self._data, readonly=True)
        np.divide(z - self._offset, self._unit, out=scheme.owned(self._z), casting="same_kind")
        self._flux = np.empty(self._everywhere[0, 1] + scheme.strides[0], real)

    @event("fvExplicit")
    def step(self, beta: float, length: float, momentum: float) -> None:
        moving, near = self._unsettled or (self._everywhere,) * 2
        stencil, u, w = self._stencil, self._halo.mirror(self._u, 1.0), self._w
        numbers = tuple(map(self._real, (self._alpha, beta / self._beta, length, momentum)))
        explicit.curvature(stencil, near, numbers[1], u, self._flux, w)
        if self._unsettled is None:
            self._penalty.differentiate(self._scheme.by_channel(w))
        elif not self._penalty.quadratic:
            explicit.copy_runs(near, w, packed := np.empty(near[:, 1].sum(), w.dtype), True)
            self._penalty.differentiate(self._scheme.by_channel(packed))
            explicit.copy_runs(near, w, packed, False)
        self._halo.mirror(w, self._wall_sign)
        self._z[self._gaps] = u[self._gaps]  # so that the data term u - z vanishes in the gaps
        explicit.step(
            stencil, moving, numbers, self._z, u, w, self._flux, self._velocity, self._next
        )
        self._u, self._next = self._next, self._u

    def measured_step(self, beta: float, length: float, momentum: float) -> float:
        np.multiply(self._velocity, self._real(momentum), out=self._change)
        self._unsettled = None
        self.step(beta, length, momentum)
        self._change -= self._velocity
        self._squares = self._tiles.sums_of_squares(self._change) * (self._unit / length) ** 2
        return float(np.sqrt(self._grid.comm.allreduce(self._squares.sum())))

    def rest_where_settled(self, goal: float) -> float:
        tiles = self._tiles
        if self._real is np.float32 and tiles.share(self._tiles_above(self._rounding)) < 0.5:
            u, velocity = self._u, self._velocity
            self._start_in(np.float64)
            self._u[:], self._velocity[:] = u, velocity
        moving = tiles.widened(self._tiles_above(goal))
        cost = _COST_OF_RUNS * tiles.share(moving)
        if cost < 1:
            self._unsettled = tiles.runs(moving, margin=0), tiles.runs(moving, margin=1)
            self._next[:] = self._u
        return min(cost, 1.0)

    def _tiles_above(self, norm: float) -> np.ndarray:
        """Those in which the last measured residual had more than its even share of this norm."""
        return self._squares > norm**2 * self._tiles.shares

    def write(self, x: PETSc.Vec) -> PETSc.Vec:
        u = self._grid.block(x)
        np.multiply(self._scheme.owned(self._u), self._unit, out=u, dtype=float)
        u += self._offset
        return x
