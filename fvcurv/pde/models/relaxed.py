"""Variants of the MC equation with a simpler outer coefficient C, and so with other solutions.

    u - z + alpha div(C grad w) = 0,    w = Phi'(kappa),    kappa = div(grad u / s)

    fpc:  C = D(grad G * u), with a Gaussian G        (Yang et al., fixed point curvature)
    rfp:  C = 1 / s                                   (Yang, Chen, Yu and Fang 2014)
    osv:  C = 1                                       (Osher, Sole and Vese 2003)

FPC's paper treats a penalty in another way, by grad w = Phi''(kappa) grad kappa. It puts the factor
Phi'' into C, at the curvature of G * u, and keeps w = kappa.

A step lags C and s and solves (I + alpha M(C) M(1 / s)) e = -F, which is not symmetric.
Recommended: -pc_type jacobi, with -ksp_type chebyshev for fpc's few mild steps and otherwise bcgs;
the FPC paper has cgs.
"""

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from fvcurv.inputs.gaussian import gaussian_kernel
from fvcurv.pde.grid import Grid, Halo
from fvcurv.pde.models.mc.penalty import Penalty
from fvcurv.pde.models.mc.primal import MeanCurvature
from fvcurv.pde.models.problem import FixedStepProblem
from fvcurv.pde.petsc import PETSc
from fvcurv.pde.schemes.convolution import Convolution
from fvcurv.pde.schemes.operators import Operator
from fvcurv.problem.equation import Equation

# The Gaussian's width shrinks by this factor from one step to the next.
_SHRINK = 0.6


class Relaxed(MeanCurvature, FixedStepProblem):
    """The equation for any C. It uses MC's operators, but is not the gradient of an energy."""

    def __init__(self, grid: Grid, data: PETSc.Vec, equation: Equation) -> None:
        super().__init__(grid, data, equation)
        self.steps, self.variational = equation.steps, False

    @abstractmethod
    def outer_coefficient(self, x: PETSc.Vec, step: int) -> np.ndarray:
        """C, for the iterate just prepared."""

    def step_residual(self, x: PETSc.Vec, step: int, f: PETSc.Vec) -> None:
        self.prepare(x)
        self.outer = self.outer_coefficient(x, step)
        self.data_term.gradient(x, f)
        self.add_force(f, self.alpha)

    def step_matrix(self, x: PETSc.Vec) -> Operator:
        return self.with_data_term(x, self.denoising_matrix(x, "lagged", 0.0, None))


class RelaxedFixedPoint(Relaxed):
    def outer_coefficient(self, x: PETSc.Vec, step: int) -> np.ndarray:
        return self.geometry[2]


class OsherSoleVese(Relaxed):
    def outer_coefficient(self, x: PETSc.Vec, step: int) -> np.ndarray:
        return np.ones_like(self.geometry[2])


class SmoothedOuterOperator(Relaxed):
    """FPC1; or FPC2, with extra steps first while the width shrinks to its final value.

    The penalty stays in w, as in the other relaxed models. That makes the linear systems hard.
    """

    def __init__(self, grid: Grid, data: PETSc.Vec, equation: Equation) -> None:
        super().__init__(grid, data, equation)
        first, last = equation.smoothing
        self.warm_up = int(np.ceil(np.log(last / first) / np.log(_SHRINK)))
        self._widths = np.geomspace(last, first, self.warm_up + 1)[::-1]
        self._filter: tuple[float, Convolution] | None = None
        self._smooth, self._smooth_halo = grid.vector(), Halo(grid)
        self._work = self.scheme.scalars(), self.scheme.tensors()
        self._true_penalty = self.penalty

    def _filtered(self, x: PETSc.Vec, step: int, out: PETSc.Vec) -> PETSc.Vec:
        width = self._widths[min(step, self.warm_up)]
        if self._filter is None or self._filter[0] != width:
            self._filter = width, Convolution(self.grid, gaussian_kernel(width, self.grid.spacing))
        self._filter[1].mult(None, x, out)
        return out

    def first_guess(self, x: PETSc.Vec) -> None:
        """The data, smoothed by the Gaussian. Lagging s at noisy data would waste the first steps.

        So would blurred edges. The change in each value is therefore clipped, to about the most
        that the equation itself would change it.
        """
        limit = np.sqrt(self.alpha * self._true_penalty.steepest * self.laplacian_bound / 8)
        z, guess = self.start.getArray(readonly=True), self._filtered(self.start, 0, x).getArray()
        np.clip(guess, z - limit, z + limit, out=guess)

    def spectrum(self) -> tuple[float, float] | None:
        """The upper bound is the eigenvalue of the checkerboard mode, with a safety margin.

        It fails for one-sided differences, which have larger eigenvalues at edges. In 1-D, jumps
        make the matrix so non-normal that its eigenvalues do not predict convergence.
        """
        if self.scheme.name != "ccfd" or not self._true_penalty.quadratic or self.ndim == 1:
            return None
        least_fraction = 4 * max(self.grid.spacing) ** -2 / self.laplacian_bound
        highest = 1.03 * 8 / (2 + least_fraction)
        return highest / self.stiffness(), highest

    def outer_coefficient(self, x: PETSc.Vec, step: int) -> np.ndarray:
        self._filtered(x, step, self._smooth)
        smooth, (r, tensor) = self._smooth_halo.fill(self._smooth), self._work
        return self.scheme.projection(
            smooth, self.scheme.inverse_length(smooth, self.beta, r), tensor
        )


class FixedPointCurvature(SmoothedOuterOperator):
    """With the penalty as in section 4.3 of the FPC paper, which smooths |kappa| below 1 / h."""

    def __init__(self, grid: Grid, data: PETSc.Vec, equation: Equation) -> None:
        super().__init__(grid, data, replace(equation, penalty=0.0))
        self._true_penalty = Penalty(equation.penalty, min(grid.spacing), joint=False, delta=1.0)

    def outer_coefficient(self, x: PETSc.Vec, step: int) -> np.ndarray:
        tensor = super().outer_coefficient(x, step)
        if not self._true_penalty.quadratic:
            halo, (r, _) = self._smooth_halo, self._work
            self.scheme.diffuse(r, halo.flat, self._smooth, -1)
            smooth_kappa = self.grid.block(self._smooth, readonly=True)
            factor = self._true_penalty.hessian(smooth_kappa, damped=False).diagonal
            self.scheme.owned(halo.flat)[...] = factor
            cells = halo.refresh()
            for normal, stride in zip(tensor, self.scheme.strides, strict=True):
                normal *= (cells + np.roll(cells, -int(stride))) / 2
        return tensor
