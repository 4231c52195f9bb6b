"""Two splitting methods for total variation. Each converges only to near the minimiser."""

import math
from dataclasses import replace

import numpy as np

from fvcurv.pde.data_terms.plain import LeastSquares
from fvcurv.pde.grid import Grid
from fvcurv.pde.models.split import SplitProblem, Tools
from fvcurv.pde.models.tv.exact import ExactTotalVariation
from fvcurv.pde.models.tv.smoothed import TotalVariation
from fvcurv.pde.petsc import PETSc
from fvcurv.pde.schemes.operators import Amended, SecondOrder
from fvcurv.problem.equation import Equation


class AdditiveSplitting(TotalVariation, SplitProblem):
    """Time marching by additive operator splitting, AOS (Lu, Neittaanmaki and Tai 1991).

        u <- mean over the d axes k of (I + d tau alpha M_k)^-1 (u - tau d'(u))

    M_k = -div(grad . / s) along axis k alone, with s lagged, so each matrix is tridiagonal. Beyond
    one dimension, the steady state has an error of the order of tau, which is -aos_step.
    """

    def prepare_sweeps(self, x: PETSc.Vec, tools: Tools) -> None:
        self._tau = tools.setting("aos_step", 0.02 / self.data_term.steepest)
        self._solver, self._along_axis = tools.linear_solver(), SecondOrder(self.scheme)
        self._explicit, self._part = self.grid.vector(), self.grid.vector()

    def sweep(self, x: PETSc.Vec) -> None:
        self.prepare(x)
        self.data_term.gradient(x, self._explicit)
        self._explicit.aypx(-self._tau, x)
        x.set(0.0)
        for axis in np.eye(self.ndim):
            self._along_axis.weight = self.ndim * self._tau * self.alpha
            self._along_axis.coefficient = self._r * axis[:, None]
            self._solver.update(self._along_axis)
            self._solver.solve(self._explicit, self._part)
            x.axpy(1 / self.ndim, self._part)


class FastTotalVariation(ExactTotalVariation, SplitProblem):
    """Fast-TV (Huang, Ng and Wen 2008), which minimises over f and u in turn

        d(f) + mu |f - u|^2 / 2 + alpha TV(u).

    The first is a linear problem and the second is denoising. mu is -fast_tv_mu; as it grows, u
    comes nearer to the minimiser of d(u) + alpha TV(u), and takes more sweeps to get there.
    """

    beta, sparse = 0.0, False

    def __init__(self, grid: Grid, data: PETSc.Vec, equation: Equation) -> None:
        super().__init__(grid, data, equation)
        plain = replace(equation, data_term=LeastSquares)
        self._denoising = ExactTotalVariation(grid, data.copy(grid.vector()), plain)
        self._slope, self._change = grid.vector(), grid.vector()

    def prepare_sweeps(self, x: PETSc.Vec, tools: Tools) -> None:
        # Without a blur, the limit is the minimiser for an alpha that is larger by alpha / mu.
        self._tools, self._mu = tools, tools.setting("fast_tv_mu", 0.05 + 20 * self.convexity)
        self._denoising.alpha = self.alpha / self._mu
        self._denoising.forget()
        self._solver = tools.linear_solver()
        hessian = self.data_term.hessian(x)
        self._solver.update(Amended(hessian, lambda e, y: y.axpy(self._mu, e), 0, self._mu))
        self._start_in(np.float64)

    def sweep(self, x: PETSc.Vec) -> None:
        self.data_term.gradient(x, self._slope)
        self._solver.solve(self._slope, self._change)
        self._denoising.start.waxpy(-1.0, self._change, x)
        self._tools.minimise(self._denoising, x, tolerance=1e-5)
        self.copy_dual_from(self._denoising)

    def residual_norm(self, x: PETSc.Vec) -> float:
        """sqrt(2 gap), for the duality gap between x and the last denoising's dual iterate."""
        return math.sqrt(2 * self._gap_of(x))
