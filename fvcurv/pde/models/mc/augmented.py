"""The augmented Lagrangian method for mean curvature (Zhu, Tai and Chan 2013).

The constraints p = (grad u, sqrt(beta)), n = m, q = div n, and |p| = p . m with |m| <= 1 make q the
curvature. Each has a multiplier, and a penalty that -alm_r1 to -alm_r4 set:

    d(u) + alpha Phi(q) + (r1 + l1) (|p| - p . m) + r2 |p - (grad u, sqrt(beta)) + l2 / r2|^2 / 2
        + r3 (q - div n + l3 / r3)^2 / 2 + r4 |n - m + l4 / r4|^2 / 2

A sweep minimises this over u, q, p, n and m in turn, and then updates the multipliers. For u, and
for div n, that takes a solve with I - c Laplacian. The other minima have formulas in each cell.
Vector fields have their d + 1 components along a first axis.
"""

import numpy as np

from fvcurv.pde.models.mc.primal import MeanCurvature
from fvcurv.pde.models.split import Invertible, SplitProblem, Tools
from fvcurv.pde.petsc import PETSc
from fvcurv.pde.schemes.cosine import CosineSolver
from fvcurv.pde.schemes.forward import ForwardDifferences
from fvcurv.pde.schemes.operators import SecondOrder


def _length(field: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("k...,k...->...", field, field))


class AugmentedMeanCurvature(MeanCurvature, SplitProblem):
    """Solves the linear problems with a KSP, such as a few sweeps of Gauss-Seidel."""

    reach = 1  # the linear problems couple only neighbouring cells

    def _screened_poisson(self, weight: float, tools: Tools) -> Invertible:
        """A solver for I - weight Laplacian."""
        operator = SecondOrder(self.scheme)
        operator.weight, operator.coefficient = weight, self.scheme.scalars() + 1.0
        solver = tools.linear_solver()
        solver.update(operator)
        return solver

    def prepare_sweeps(self, x: PETSc.Vec, tools: Tools) -> None:
        h, weight = min(self.grid.spacing), self.alpha * self.penalty.steepest
        # At alpha = 200 and beta = 1, with the absolute penalty, these are near the FPC paper's.
        self._r1 = tools.setting("alm_r1", 0.2 * np.sqrt(self.beta) * h**2)
        self._r2 = tools.setting("alm_r2", 40 * h**2)
        self._r3 = tools.setting("alm_r3", 2 * weight)
        self._r4 = tools.setting("alm_r4", 20 * weight / h**2)
        self._for_u = self._screened_poisson(self._r2, tools)
        self._for_n = self._screened_poisson(self._r3 / self._r4, tools)
        self._differences = ForwardDifferences(self.grid)
        self._right_side, self._divergence = self.grid.vector(), self.grid.vector()
        # Starting from p = 0 smooths strongly at first. Starting from grad z would keep the noise.
        cells = self.grid.block(x, readonly=True).shape
        self._q, self._div_n, self._l1, self._l3 = np.zeros((4, *cells))
        self._p, self._m, self._l2, self._l4 = np.zeros((4, self.ndim + 1, *cells))

    def sweep(self, x: PETSc.Vec) -> None:
        r1, r2, r3, r4 = self._r1, self._r2, self._r3, self._r4
        block, divergence = self.grid.block, self._differences.divergence
        z = block(self.start, readonly=True)
        block(self._right_side)[...] = z - divergence(r2 * self._p + self._l2)
        self._for_u.solve(self._right_side, x)
        gradient = self._differences.gradient(block(x, readonly=True), np.sqrt(self.beta))

        # With Phi'(q) / q lagged, the equation for q is linear, whatever Phi is.
        self._q = (r3 * self._div_n - self._l3) / (r3 + self.alpha * self.penalty.lagged(self._q))

        threshold = r1 + self._l1
        p = gradient + (threshold * self._m - self._l2) / r2
        p *= np.maximum(1 - threshold / np.maximum(r2 * _length(p), 1e-300), 0.0)

        # n - (r3 / r4) grad div n = source, whose divergence is an equation for div n alone.
        source = self._m - (self._l4 + self._differences.gradient(r3 * self._q + self._l3)) / r4
        block(self._right_side)[...] = divergence(source)
        self._for_n.solve(self._right_side, self._divergence)
        n = source + self._differences.gradient(r3 / r4 * block(self._divergence))
        self._div_n = divergence(n)

        m = n + (threshold * p + self._l4) / r4
        m /= np.maximum(_length(m), 1.0)

        self._l1 += r1 * (_length(p) - np.einsum("k...,k...->...", p, m))
        self._l2 += r2 * (p - gradient)
        self._l3 += r3 * (self._q - self._div_n)
        self._l4 += r4 * (n - m)
        self._p, self._m = p, m


class TransformedMeanCurvature(AugmentedMeanCurvature):
    """Solves the linear problems exactly, by the cosine transform."""

    def _screened_poisson(self, weight: float, tools: Tools) -> Invertible:
        return CosineSolver(self.grid, weight)
