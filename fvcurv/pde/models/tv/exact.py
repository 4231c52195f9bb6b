"""Total variation with beta = 0, as the saddle-point problem

    min_u max_{|p| <= alpha}  d(u) + (p, grad u).

With the plain data term d = |u - z|^2 / 2 the energy is 1-convex, so the duality gap of any pair
(u, p) is at least |u - u*|^2 / 2.

Any other d lies below the quadratic L |. - c|^2 / 2 that touches it at u, where L bounds its
Hessian and c = u - d'(u) / L. The gap is then that of denoising c. It vanishes only at the
solution. If the Hessian is at least mu L, then gap / mu^2 is at least |u - u*|^2 / 2.
"""

import numpy as np

from fvcurv.core import MPI
from fvcurv.core.log import event
from fvcurv.pde.data_terms.built_in import data_term_of
from fvcurv.pde.grid import Ghosts, Grid
from fvcurv.pde.models.problem import SaddleProblem
from fvcurv.pde.models.tv import exact_kernels as kernels
from fvcurv.pde.petsc import PETSc
from fvcurv.pde.schemes.scheme import Scheme
from fvcurv.problem.equation import Equation
from fvcurv.problem.observation import Kind


class ExactTotalVariation(SaddleProblem):
    """Works in units in which the data's range, the smallest spacing and L are one."""

    grid: Grid

    def __init__(self, grid: Grid, data: PETSc.Vec, equation: Equation) -> None:
        self.grid, self.start, self.alpha = grid, data, equation.alpha
        self._scheme, self._ghosts = Scheme(grid, "forward"), Ghosts(grid)
        self._group = (0,) * (grid.components if equation.coupling == "local" else 1)
        self.data_term = data_term_of(equation)(grid, data, equation.observation)
        self._plain = self.data_term.kind is Kind.PLAIN
        self.convexity = self.data_term.flattest / self.data_term.steepest
        self._unit, h = (data.max()[1] - data.min()[1]) or 1.0, min(grid.spacing)
        self._scales = tuple(h / spacing for spacing in grid.spacing)
        self.gradient_norm = h * np.sqrt(grid.laplacian_bound)
        self._work = [grid.vector() for _ in range(0 if self._plain else 2)]
        self._last_dual: np.ndarray | None = None

    @property
    def _radius(self) -> float:
        """alpha in the working units: the radius of the ball that holds p."""
        return float(self.alpha / (min(self.grid.spacing) * self._unit * self.data_term.steepest))

    def begin(self, tolerance: float) -> None:
        """Use single precision, which is twice as fast, unless its rounding would swamp the gap."""
        self._start_in(np.float32)
        last_bit = float(np.finfo(np.float32).eps)
        rounding = self._radius * self._unit**2 * self.start.getSize() * last_bit
        if tolerance * self.gap() < 5 * rounding:
            self._start_in(np.float64)

    def _start_in(self, precision: type) -> None:
        self._real = precision
        self._z = self._padded(self.start, precision)
        self._u, self._u_bar = self._z.copy(), self._z.copy()
        self._p: np.ndarray = np.zeros((self.grid.ndim, self._z.size), precision)

    def forget(self) -> None:
        """Have ``resume`` start from p = 0, and not from the last solve's dual iterate."""
        self._last_dual = None

    def copy_dual_from(self, other: "ExactTotalVariation") -> None:
        """Take the dual iterate of a problem on the same grid, rescaled to this problem's ball."""
        self._p[:] = other._p * (self._radius / other._radius)

    def resume(self, x: PETSc.Vec) -> float:
        self._u[:] = self._u_bar[:] = self._padded(x, self._real)
        if self._last_dual is not None:
            self._p[:] = self._last_dual
        return self._gap_of(x)

    def _padded(self, vector: PETSc.Vec, precision: type) -> np.ndarray:
        return self._ghosts.padded(self.grid.block(vector, readonly=True), precision, self._unit)

    def write(self, x: PETSc.Vec) -> PETSc.Vec:
        np.multiply(self._scheme.owned(self._u), self._unit, out=self.grid.block(x), dtype=float)
        return x

    @event("fvPrimalDual")
    def step(self, tau: float, sigma: float, theta: float) -> None:
        if self._plain:  # the kernel takes this term's proximal step in the same pass
            return self._advance(sigma, tau / (1 + tau), theta)
        before = self.write(self._work[0])
        self._z[:] = self._u  # so that the kernel only adds tau div p
        self._advance(sigma, tau, 0.0)
        after = self.write(self._work[1])
        self.data_term.proximal_step(after, tau / self.data_term.steepest, near=before)
        u, z, u_bar = map(self._scheme.owned, (self._u, self._z, self._u_bar))
        u[...] = self.grid.block(after) / self._unit
        u_bar[...] = u + theta * (u - z)

    def _advance(self, sigma: float, relaxation: float, theta: float) -> None:
        real = self._real
        kernels.step(
            self._scheme.strides,
            self._group,
            tuple(real(sigma * scale) for scale in self._scales),
            tuple(real(scale) for scale in self._scales),
            (real(self._radius), real(relaxation), real(theta), real(0)),
            self._z,
            self._u,
            self._ghosts.update(self._u_bar),
            self._p,
        )

    def _gap(self, z: np.ndarray, u: np.ndarray, p: np.ndarray) -> float:
        scheme, grid = self._scheme, self.grid
        length = grid.local_shape[-1] * grid.components // len(self._group)
        layout = scheme.strides, self._group, scheme.rows, length, self._scales
        mine = kernels.gap(*layout, self._radius, z, self._ghosts.update(u), p)
        return max(float(grid.comm.allreduce(mine)), 0.0) * self._unit**2

    def gap(self) -> float:
        if self._plain:
            return self._gap(self._z, self._u, self._p)
        return self._gap_of(self.write(self._work[0]))

    def _gap_of(self, x: PETSc.Vec) -> float:
        """The gap between x and the dual iterate, in double precision."""
        centre = self.start
        if not self._plain:
            centre = self._work[1]
            self.data_term.gradient(x, centre)
            centre.aypx(-1.0 / self.data_term.steepest, x)
        return self._gap(self._padded(centre, float), self._padded(x, float), self._p)

    def energy(self, x: PETSc.Vec) -> float:
        # With p = 0 and u for the data, only the regulariser is left of the gap.
        u = self._padded(x, float)
        variation = self._gap(u, u, np.zeros((self.grid.ndim, u.size), np.float32))
        return self.data_term.value(x) + self.data_term.steepest * variation

    def finish(self, x: PETSc.Vec) -> float:
        self.write(x)
        self._last_dual = self._p
        if self._plain:
            self._keep_range_and_mean(self.grid.block(x), self.grid.block(self.start))
        return self._gap_of(x)

    def _keep_range_and_mean(self, u: np.ndarray, z: np.ndarray) -> None:
        """Give each channel of u the mean of z, and no wider a range, as the minimiser has."""
        comm = self.grid.comm
        for mine, data in zip(np.moveaxis(u, -1, 0), np.moveaxis(z, -1, 0), strict=True):
            low, high = comm.allreduce(data.min(), MPI.MIN), comm.allreduce(data.max(), MPI.MAX)
            np.clip(mine, low, high, out=mine)
            excess = comm.allreduce(mine.sum() - data.sum())
            slack = mine - (low if excess > 0 else high)
            if total := comm.allreduce(slack.sum()):
                mine -= slack * (excess / total)
