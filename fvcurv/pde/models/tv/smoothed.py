"""Total-variation restoration (Rudin, Osher and Fatemi 1992), smoothed by beta > 0.

    d'(u) - alpha div(grad u / s) = 0,    s^2 = |grad u|^2 + beta,    du/dn = 0 on the walls

d is the data term; for denoising, d'(u) = u - z. With "local" coupling, |grad u|^2 sums over the
channels (Bresson and Chan 2008). Every step solves

    (d''(u) - alpha div(D grad .)) e = -F

with one of the tensors D of ``diffusivity``. On the forward scheme the matrix is symmetric and
positive definite. Recommended: -ksp_type cg -pc_type jacobi.
"""

from functools import cached_property

import numpy as np

from fvcurv.pde.grid import Grid
from fvcurv.pde.models.diffusivity import Diffusivity
from fvcurv.pde.models.regularised import Regularised
from fvcurv.pde.petsc import PETSc
from fvcurv.pde.schemes import kernels
from fvcurv.pde.schemes.operators import SecondOrder, StencilOperator
from fvcurv.problem.equation import Equation


class _Coupled(SecondOrder):
    """The operator for a D that couples the channels. ``coefficient`` gives only its diagonal."""

    parts: tuple[np.ndarray, np.ndarray, np.ndarray] | None

    def apply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        if self.parts is None:  # a lagged D does not couple them
            return super().apply(x, y)
        stencil, channels = self.scheme.stencil, self.grid.components
        kernels.coupled_flux(stencil, channels, *self.parts, self.halo.fill(x), self._flux)
        self.scheme.add_outflow(self._flux, x.copy(y), -self.weight)

    @cached_property
    def _flux(self) -> np.ndarray:
        return self.scheme.scalars()


class TotalVariation(Regularised):
    """The Euler-Lagrange equation."""

    order = 2

    def __init__(self, grid: Grid, data: PETSc.Vec, equation: Equation) -> None:
        super().__init__(grid, data, equation)
        self._joint = self.coupling == "local"
        self._r, self._diffusivity = self.scheme.scalars(), Diffusivity(self.scheme, self._joint)
        self._operator = (_Coupled if self._joint else SecondOrder)(self.scheme)

    def prepare(self, x: PETSc.Vec) -> None:
        self._diffusivity.inverse_length(self.halo.fill(x), self.beta, self._r)

    def forget(self) -> None:
        self._diffusivity.forget()

    def regularisers(self) -> np.ndarray:
        r = self.scheme.owned(self._r)  # on the forward scheme, a cell's faces share one s
        lengths = self.grid.channel_sums(1 / r[0] if self.variational else np.mean(1 / r, axis=0))
        return lengths[:1] if self._joint else lengths

    def add_force(self, f: PETSc.Vec, alpha: float, weights: np.ndarray | None = None) -> None:
        self.scheme.diffuse(
            self._r, self.weighted(self.halo.flat, weights), f, alpha, accumulate=True
        )

    def denoising_matrix(
        self, x: PETSc.Vec, kind: str, damping: float, weights: np.ndarray | None
    ) -> StencilOperator:
        operator = self._operator
        coefficient = self._diffusivity.coefficient(kind, self.halo.flat, self._r)
        operator.weight, operator.coefficient = self.alpha, self.weighted(coefficient, weights)
        if isinstance(operator, _Coupled):
            operator.parts = self._diffusivity.parts
        return operator
