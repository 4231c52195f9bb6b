"""Mean-curvature denoising as the first-order system of Fairag, Chen and Ahmad (2021).

    u + alpha div(p - t) = z        v = grad u / s        t = (grad w . v) v / s
    w = div v                       p = grad w / s        s^2 = |grad u|^2 + beta

A cell stores u, w, and the normal components of v, p and t on its upper faces. Fluxes through the
lower walls follow from the wall conditions. Given u, the other fields follow one from another in
the order v, w, p, t. Eliminating them gives ``primal.MeanCurvature``.

Recommended: -pc_type fieldsplit, which ``solvers.linear.fieldsplit`` sets up.
"""

from typing import Self

import numpy as np

from fvcurv.core.log import event
from fvcurv.pde.grid import Grid, Halo
from fvcurv.pde.models.mc.mixed_jacobian import Faces, FiveFieldJacobian, slots_of
from fvcurv.pde.models.mc.primal import MeanCurvature
from fvcurv.pde.models.problem import EliminableProblem
from fvcurv.pde.petsc import PETSc
from fvcurv.problem.equation import Equation


class MixedMeanCurvature(EliminableProblem):
    """The five-field system on the cell-centred scheme."""

    grid: Grid
    order, reach = 4, 1
    matrix_free = False

    def __init__(self, grid: Grid, data: PETSc.Vec, equation: Equation) -> None:
        self._primal = primal = MeanCurvature(grid, data, equation)
        self.alpha, self.beta = equation.alpha, equation.beta
        self.ndim, self.laplacian_bound = grid.ndim, grid.laplacian_bound
        self._scheme, self._slots, self._channels = primal.scheme, slots_of(grid), grid.components
        self.grid = grid.with_components(grid.components * self._slots["t"].stop)
        self._name_unknowns()
        self._halo, self._w_halo = Halo(grid), Halo(grid, sign=primal.wall_sign)
        self._jacobian = FiveFieldJacobian(self.grid, primal.scheme, primal.wall_sign)
        self._u, self._work = grid.vector(), grid.vector()
        self.start = self.grid.vector()
        self.embed(data, self.start)
        numbers = np.arange(self.start.getLocalSize(), dtype=PETSc.IntType)
        by_slot = numbers.reshape(-1, self._slots["t"].stop, self._channels)
        self._splits = {name: by_slot[:, self._slots[name]].ravel() for name in "uvwpt"}

    def _name_unknowns(self) -> None:
        """Name the DMDA's fields. As in PETSc, x is the last axis."""
        dmda, axes = self.grid.dmda(self.reach), "zyx"[-self.ndim :]
        names = ["u", "w", *(f"{flux}_{axis}" for flux in "vpt" for axis in axes)]
        if self._channels > 1:
            names = [f"{name}_{channel}" for name in names for channel in range(self._channels)]
        for index, name in enumerate(names):
            dmda.setFieldName(index, name)

    def in_u_alone(self) -> MeanCurvature:
        self._primal.alpha, self._primal.beta = self.alpha, self.beta
        return self._primal

    def _by_slot(self, x: PETSc.Vec, readonly: bool = False) -> np.ndarray:
        """A view with the 2 + 3d unknowns of a cell along the first axis."""
        return self._jacobian.by_slot(self.grid.block(x, readonly))

    def _padded(self, block: np.ndarray, halo: Halo | None = None) -> np.ndarray:
        """A new flat array with one scalar field and its ghost layer."""
        halo = halo or self._halo
        self._scheme.owned(halo.flat)[...] = block
        return halo.refresh().copy()

    def _on_faces(self, flux: np.ndarray, on_lower_walls: np.ndarray | float) -> np.ndarray:
        """A flux on all faces of this rank's cells, from its values on their upper faces."""
        padded = np.array([self._padded(component) for component in flux])
        return np.where(self._jacobian.lower_walls, on_lower_walls, padded)

    def _divergence(self, flux: np.ndarray) -> np.ndarray:
        """div(flux) on the owned cells, in work space that the next call overwrites."""
        self._work.set(0.0)
        self._scheme.add_outflow(flux, self._work, 1.0)
        return self._primal.grid.block(self._work)

    def _slopes(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """grad u and 1 / s on the faces."""
        scheme, padded = self._scheme, self._padded(u)
        return scheme.gradient(padded), scheme.inverse_length(padded, self.beta, scheme.scalars())

    def _gradient_of_w(self, w: np.ndarray) -> np.ndarray:
        return self._scheme.gradient(self._padded(w, self._w_halo))

    def _faces(self, unknowns: np.ndarray) -> Faces:
        v = self._on_faces(unknowns[self._slots["v"]], 0.0)
        return Faces(*self._slopes(unknowns[0]), self._gradient_of_w(unknowns[1]), v)

    def _row_weights(self) -> np.ndarray:
        """A factor for each of a cell's equations, which turns its residual into an error in u."""
        s = np.sqrt(self.beta)
        reach = max(min(self.grid.spacing), (self.alpha / self.beta) ** 0.25)  # smoothing length
        flux = self.alpha / reach
        weights = {"u": 1.0, "p": flux, "t": flux, "w": flux / s / reach, "v": flux / s / reach**2}
        return np.array([weights[name] for name, slots in self._slots.items() for _ in slots])

    @event("fvResidual")
    def residual(self, x: PETSc.Vec, f: PETSc.Vec) -> None:
        unknowns, rows, owned = self._by_slot(x, True), self._by_slot(f), self._scheme.owned
        faces, (_, _, v, p, t) = self._faces(unknowns), self._slots.values()
        rows[v] = unknowns[v] - owned(faces.grad_u[:, 0] * faces.r)
        rows[p] = unknowns[p] - owned(faces.p)
        rows[t] = unknowns[t] - owned(faces.t)
        rows[1] = unknowns[1] - self._divergence(faces.v)
        rows[0] = self.alpha * self._divergence(self._on_faces(unknowns[p] - unknowns[t], faces.p))
        self._primal.data_term.gradient(self.solution(x), self._work)
        rows[0] += self._primal.grid.block(self._work)
        self.grid.block(f)[...] *= np.repeat(self._row_weights(), self._channels)

    def eliminate(self, x: PETSc.Vec) -> None:
        unknowns, owned = self._by_slot(x), self._scheme.owned
        grad_u, r = self._slopes(unknowns[0])
        v = grad_u[:, 0] * r
        unknowns[1] = self._divergence(v)
        faces = Faces(grad_u, r, self._gradient_of_w(unknowns[1]), v)
        for name, flux in ("v", v), ("p", faces.p), ("t", faces.t):
            unknowns[self._slots[name]] = owned(flux)

    def linearise(self, x: PETSc.Vec, kind: str, damping: float = 0.0) -> FiveFieldJacobian:
        jacobian, primal, u = self._jacobian, self.in_u_alone(), self.solution(x)
        jacobian.schur_complement = primal.linearise(u, kind, damping)
        jacobian.faces = self._faces(self._by_slot(x, readonly=True))
        jacobian.alpha, jacobian.weights = self.alpha, self._row_weights()
        jacobian.data_hessian = primal.data_term.hessian(u).diagonal()
        jacobian.mass = primal.pseudo_time_coefficient(damping)  # only u evolves in pseudo-time
        return jacobian

    def embed(self, u: PETSc.Vec, x: PETSc.Vec) -> None:
        self._by_slot(x)[0] = self._primal.grid.block(u, readonly=True)
        self.eliminate(x)

    def solution(self, x: PETSc.Vec) -> PETSc.Vec:
        self._primal.grid.block(self._u)[...] = self._by_slot(x, readonly=True)[0]
        return self._u

    def splits(self) -> dict[str, np.ndarray]:
        return self._splits

    def energy(self, x: PETSc.Vec) -> float:
        return self.in_u_alone().energy(self.solution(x))

    def forget(self) -> None:
        self._primal.forget()

    def squared_slopes(self, x: PETSc.Vec) -> tuple[float, float]:
        return self._primal.squared_slopes(self.solution(x))

    def trusted_fraction(self, step: PETSc.Vec) -> float:
        return self._primal.trusted_fraction(self.solution(step))

    def coarsened(self) -> tuple[Self, PETSc.Mat, PETSc.Mat] | None:
        if (coarsened := self.in_u_alone().coarsened()) is None:
            return None
        coarse, interpolation, restriction = coarsened
        return type(self)(coarse.grid, coarse.start, coarse.equation), interpolation, restriction
