"""Mean-curvature restoration (Zhu and Chan 2012) in its primal form.

    d'(u) + alpha div(D(grad u) grad w) = 0,    w = Phi'(kappa),    kappa = div(grad u / s)

with s^2 = |grad u|^2 + beta and D(g) = (I - g g^T / s^2) / s. d is the data term; for denoising,
d'(u) = u - z. On the walls du/dn = 0, and either dw/dn = 0 ("no-flux") or w = 0 ("zero-curvature").
With M(D) = -div(D grad .) the Jacobian is

    d''(u) + alpha (M(D) Phi'' M(D) - M(E)),    E = d(D grad w) / d(grad u).

For small beta it is indefinite. It is symmetric on the forward scheme, and for a signal between
"no-flux" walls. There the equation is the gradient of the energy.
Recommended: -pc_type jacobi, with -ksp_type cg where it is symmetric and bcgs elsewhere.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from fvcurv.pde.grid import Grid, Halo
from fvcurv.pde.models.damping import Damping
from fvcurv.pde.models.diffusivity import Diffusivity
from fvcurv.pde.models.mc.explicit import ExplicitMeanCurvature
from fvcurv.pde.models.mc.penalty import Hessian, Penalty
from fvcurv.pde.models.problem import ExplicitIteration, Freezable
from fvcurv.pde.models.regularised import Regularised
from fvcurv.pde.petsc import PETSc
from fvcurv.pde.schemes.operators import FourthOrder, SecondOrder, StencilOperator
from fvcurv.problem.equation import Equation


class MeanCurvature(Regularised, Freezable):
    """The equation in u alone."""

    order, reach = 4, 2
    nearby_by_channel = True

    def __init__(self, grid: Grid, data: PETSc.Vec, equation: Equation) -> None:
        super().__init__(grid, data, equation)
        self.wall_sign = -1.0 if equation.boundary == "zero-curvature" else 1.0
        self.variational |= grid.ndim == 1 and equation.boundary == "no-flux"
        self.penalty = Penalty(equation.penalty, min(grid.spacing), self.coupling == "local")
        self.outer: np.ndarray | None = None
        """A coefficient that replaces D(grad u) in the equation, or None."""
        self._w, self._kappa = Halo(grid, sign=self.wall_sign), grid.vector()
        self._r, self._inner = self.scheme.scalars(), Diffusivity(self.scheme)

    def prepare(self, x: PETSc.Vec) -> None:
        u = self.halo.fill(x)
        self.scheme.diffuse(self.scheme.inverse_length(u, self.beta, self._r), u, self._kappa, -1)
        self.penalty.differentiate(self.scheme.by_channel(self._w.fill(self._kappa)))

    @property
    def kappa(self) -> np.ndarray:
        return self.grid.block(self._kappa, readonly=True)

    @property
    def geometry(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """u and w with their halos, and 1 / s on the faces."""
        return self.halo.flat, self._w.flat, self._r

    def freeze(self, x: PETSc.Vec | None) -> None:
        self.outer = None
        if x is not None:
            self.prepare(x)
            self.outer = self.scheme.projection(self.halo.flat, self._r, self._tensors[0])

    def regularisers(self) -> np.ndarray:
        return self.grid.channel_sums(self.penalty.cost(self.kappa))

    def add_force(self, f: PETSc.Vec, alpha: float, weights: np.ndarray | None = None) -> None:
        u, w, r = self.geometry
        outer = self.scheme.projection(u, r, self._projection) if self.outer is None else self.outer
        self.scheme.diffuse(outer, self.weighted(w, weights), f, -alpha, accumulate=True)

    def regulariser_derivative(self, force: np.ndarray) -> Callable[[PETSc.Vec], np.ndarray]:
        if self.variational:
            return super().regulariser_derivative(force)
        # The force is not quite the gradient on this scheme, so linearise kappa itself.
        scheme, (u, w, r) = self.scheme, self.geometry
        tensor, cost_slope = scheme.projection(u, r, scheme.tensors()), scheme.owned(w).copy()

        def derivative(step: PETSc.Vec) -> np.ndarray:
            scheme.diffuse(tensor, self._step_halo.fill(step), self.scratch, -1)
            return self.grid.channel_sums(cost_slope * self.grid.block(self.scratch))

        return derivative

    def forget(self) -> None:
        self.outer = None
        self._inner.forget()
        self.penalty.forget()
        if "damping" in vars(self):  # it is made on first use
            self.damping.forget()

    def has_principal_part(self, kind: str) -> bool:
        return kind not in ("gradient", "stabilised")

    def trusted_fraction(self, step: PETSc.Vec) -> float:
        return self.damping.trusted_fraction(step, self._r)

    def explicit_iteration(self) -> ExplicitIteration | None:
        plain = self.data_term.is_plain_where_known and self.coupling != "global"
        if self.scheme.name != "ccfd" or self.ndim == 1 or not plain:
            return None
        return ExplicitMeanCurvature(self, self.penalty, self.wall_sign)

    def stiffness(self, squared_slope: float = 0.0) -> float:
        return 1.0 + self.penalty.steepest * (super().stiffness(squared_slope) - 1.0)

    def denoising_matrix(
        self, x: PETSc.Vec, kind: str, damping: float, weights: np.ndarray | None
    ) -> StencilOperator:
        if kind == "stabilised":
            return self.stabilised(weights)
        u, w, r = self.geometry
        operator = self._operator
        operator.weight, operator.middle, operator.lower = self.alpha, None, None
        if self.outer is not None:
            outer, operator.inner = self.outer, self._inner.coefficient(kind, u, r)
        elif kind == "newton":
            outer = operator.inner = self.scheme.projection(u, r, self._tensors[0])
            operator.lower = self.scheme.projection_derivative(u, r, w, self._tensors[1])
            if damping:
                self.damping.move_to(x, r, damping)
                self.damping.subtract_from(operator.lower, w, r, damping)
        elif self.ndim == 1:  # Fairag, Chen and Ahmad (2021) freeze s in D = beta / s^3
            outer, operator.inner = self.scheme.projection(u, r, self._tensors[0]), r.copy()
        else:  # and for an image, they freeze s and grad w . v
            outer = operator.inner = r.copy()
            operator.lower = -self._along_gradient()
        operator.outer = self.weighted(outer, weights)
        if operator.lower is not None:
            operator.lower = self.weighted(operator.lower, weights)
        if not self.penalty.quadratic:
            if kind == "newton":
                operator.middle = self.penalty.hessian(self.kappa, damped=bool(damping))
            else:
                operator.middle = Hessian(self.penalty.lagged(self.kappa))
        return operator

    def pseudo_time_coefficient(self, damping: float) -> np.ndarray:
        """The coefficient c of the term alpha M(c) in the last linearisation; see ``damping``."""
        negative, (_, w, r) = self.scheme.tensors(), self.geometry
        if damping:
            self.damping.subtract_from(negative, w, r, damping)
        return -negative[:, 0]

    def _along_gradient(self) -> np.ndarray:
        """a = grad u . grad w / s^3. The flux D grad w is grad w / s - a grad u."""
        u, w, r = self.geometry
        product = self.scheme.gradient_product(u, w, self.scheme.scalars())
        for _ in range(3):
            product *= r
        return product

    def stabilised(self, weights: np.ndarray | None, gamma: float | None = None) -> StencilOperator:
        """I + M(gamma / s + alpha grad u . grad w / s^3), of Brito-Loeza and Chen (2010).

        The fourth-order term is explicit. That is stable if gamma > alpha Phi'' |M(1 / s)| / 2.
        """
        safe = 0.6 * self.penalty.steepest * self.laplacian_bound / np.sqrt(self.beta)
        operator = self._second_order
        operator.weight = self.alpha
        coefficient = self._along_gradient()
        coefficient += (safe if gamma is None else gamma / self.alpha) * self._r
        operator.coefficient = self.weighted(coefficient, weights)
        return operator

    @cached_property
    def damping(self) -> Damping:
        return Damping(self.scheme)

    # Work space is made on first use, since each solver needs only some of it.

    @cached_property
    def _operator(self) -> FourthOrder:
        return FourthOrder(self.scheme, self.wall_sign)

    @cached_property
    def _second_order(self) -> SecondOrder:
        return SecondOrder(self.scheme)

    @cached_property
    def _projection(self) -> np.ndarray:
        return self.scheme.tensors()

    @cached_property
    def _tensors(self) -> tuple[np.ndarray, np.ndarray]:
        return self.scheme.tensors(), self.scheme.tensors()

    @cached_property
    def _step_halo(self) -> Halo:
        return Halo(self.grid)
