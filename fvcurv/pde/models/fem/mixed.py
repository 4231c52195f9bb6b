"""The five-field system in mixed finite elements: u and w cell-wise constant, v, p and t in RT1.

A cell-wise constant has no gradient, so s comes from v:  s = sqrt(beta / (1 - |v|^2)).

    (u + alpha div(p - t) - z, phi) = 0        (s v, tau) + (u, div tau) = 0
    (w - div v, phi) = 0                       (s p, tau) + (w, div tau) = 0
                                               (t - (p . v) v, tau) = 0

v . n = t . n = 0 on the walls. w = 0 is natural there; "no-flux" sets p . n = 0 instead. For total
variation the first equation is (u - alpha w - z, phi) = 0.

The form is singular as |v| -> 1, so it suits slopes up to about sqrt(beta).
Recommended: -pc_type lu.
"""

from typing import Any

import numpy as np

from fvcurv.pde.models.fem.continuous import ElementProblem
from fvcurv.pde.models.fem.elements import Bilinear, Elements, dx, ufl
from fvcurv.pde.petsc import PETSc
from fvcurv.pde.schemes.sparse import Sparse
from fvcurv.problem.equation import Equation


class MixedElementMeanCurvature(ElementProblem):
    """Each equation is weighted to have the units of u."""

    order = 4
    matrix_free = False
    saddle_point = True

    def __init__(self, elements: Elements, values: np.ndarray, equation: Equation) -> None:
        super().__init__(elements, values, equation)
        self._space = space = elements.mixed_space(scalars=2, fluxes=3)
        self._x, self._alpha = space.function(), elements.constant()
        self._fields = u, w, v, p, t = _as_fields(ufl.split(self._x))
        test_u, test_w, test_v, test_p, test_t = _as_fields(ufl.split(space.test))
        s = ufl.sqrt(self._beta / (1 - v**2))
        h = elements.constant(elements.spacing)
        volume, to_u = h**elements.source.ndim, h**2 * ufl.sqrt(self._beta)
        integrand = (
            (u + self._alpha * self._regulariser(w, p, t) - self._z) * test_u / volume
            + to_u * (w - ufl.div(v)) * test_w / volume
            + (s * ufl.dot(v, test_v) + u * ufl.div(test_v))
            + to_u * (s * ufl.dot(p, test_p) + w * ufl.div(test_p))
            + to_u * ufl.sqrt(self._beta) * ufl.dot(t - ufl.dot(p, v) * v, test_t)
        )
        form = integrand * dx
        self._form = elements.compile(form)
        self._jacobian = Bilinear(space, ufl.derivative(form, self._x, space.trial))
        self._free = space.vector(1.0)
        for part in (2, 4) if equation.boundary == "zero-curvature" else (2, 3, 4):
            self._free.getArray()[space.wall_dofs(part)] = 0.0
        ends = elements.comm.allgather(np.sort(values)[:: max(len(values) - 1, 1)])
        extent = np.ptp(np.concatenate(ends))
        self._safe_beta = (2 * extent / elements.spacing) ** 2  # keeps |v| well below 1
        self._x.sub(0).interpolate(self._z)
        self.start = space.vector(self._x.x.array[: space.size])

    @staticmethod
    def _regulariser(w: Any, p: Any, t: Any) -> Any:
        return ufl.div(p - t)

    def _update(self, x: PETSc.Vec) -> None:
        self._alpha.value, self._beta.value = self.alpha, self.beta
        self._space.load(self._x, x.getArray(readonly=True))

    def residual(self, x: PETSc.Vec, f: PETSc.Vec) -> None:
        self._update(x)
        rows = self._space.integrate(self._form)
        f.setArray(np.where(self._free.getArray(), rows, x.getArray(readonly=True)))

    def linearise(self, x: PETSc.Vec, kind: str, damping: float = 0.0) -> Sparse:
        self._update(x)
        return Sparse(self._jacobian.assemble(self._free), shift=1.0 - self._free.getArray())

    def squared_slopes(self, x: PETSc.Vec) -> tuple[float, float]:
        self._update(x)
        v = self._fields[2]
        return self.elements.mean_and_maximum(self._beta * v**2 / abs(1 - v**2))

    def easy_beta(self) -> float:
        return self._safe_beta

    def splits(self) -> dict[str, np.ndarray]:
        parts = {name: self._space.functions.sub("uwvpt".index(name)) for name in "vwptu"}
        dofs = {name: np.unique(part.dofmap.list) for name, part in parts.items()}
        return {name: local[local < self._space.size] for name, local in dofs.items()}

    def energy(self, x: PETSc.Vec) -> float:
        self._update(x)
        u, w, v, _, _ = self._fields
        density = (u - self._z) ** 2 / 2 + self._alpha * self._cost(w, v)
        return self.elements.integral(density) / self.cell_volume

    def _cost(self, w: Any, v: Any) -> Any:
        return w**2 / 2

    def sample(self, x: PETSc.Vec) -> np.ndarray:
        self._update(x)
        u, w, v, p, t = self._fields
        return self.elements.sample(ufl.as_vector([u, w, *v, *p, *t]))


class MixedElementTotalVariation(MixedElementMeanCurvature):
    """p and t do not affect u here. They are solved for so that the result has all five fields."""

    order = 2

    @staticmethod
    def _regulariser(w: Any, p: Any, t: Any) -> Any:
        return -w

    def _cost(self, w: Any, v: Any) -> Any:
        return ufl.sqrt(self._beta / (1 - v**2))


def _as_fields(parts: tuple[Any, ...]) -> list[Any]:
    """u, w and the three fluxes as vectors. On an interval, UFL gives the fluxes as scalars."""
    fluxes = [part if part.ufl_shape else ufl.as_vector([part]) for part in parts[2:]]
    return [*parts[:2], *fluxes]
