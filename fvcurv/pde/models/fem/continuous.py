"""Mean curvature and total variation with continuous, piecewise linear elements.

For all test functions phi, with a lumped mass matrix in (., .):

    (w, phi) = -int v . grad phi,    v = grad u / s
    TV:  (u - z - alpha w, phi) = 0
    MC:  (u - z, phi) = alpha int D(grad u) grad w . grad phi

"no-flux" is natural; "zero-curvature" adds the flux 2 w / (h s) through the walls, which puts
w = 0 half a cell beyond them, where an image's own wall is. Lumping makes w explicit, so the
unknown is u alone and the Jacobian has the structure of the cell-centred one. Unlike the mixed
form, this one is regular however steep u is.

The points of an image's mesh are its pixels' centres, so a margin of half a pixel lies between the
mesh and the walls. The integrals include it, with u and w constant across it.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from fvcurv.core import MPI
from fvcurv.pde.models.damping import NORM_OF_E, SENSITIVITY
from fvcurv.pde.models.fem.elements import Bilinear, Elements, ds, dx, fem, ufl
from fvcurv.pde.models.problem import NonlinearProblem
from fvcurv.pde.petsc import PETSc
from fvcurv.pde.schemes.sparse import Sparse
from fvcurv.problem.equation import Equation

Gradient = Callable[[Any], Any]


class ElementProblem(NonlinearProblem):
    """What the continuous and the mixed forms share."""

    def __init__(self, elements: Elements, values: np.ndarray, equation: Equation) -> None:
        self.elements, self.ndim = elements, elements.source.ndim
        self.alpha, self.beta = equation.alpha, equation.beta
        self._beta = elements.constant(equation.beta)
        self._z = elements.scatter(values)
        self.laplacian_bound = 4 * self.ndim / elements.spacing**2
        pixel = elements.source.pixel
        self.cell_volume = float(np.prod(pixel)) if pixel else elements.spacing**self.ndim
        """Energies are integrals divided by this, so that they are sums over cells as on a grid."""

    def unknowns(self, values: np.ndarray) -> np.ndarray:
        """This rank's part of the iterate that holds these values, if the form takes a guess."""
        raise NotImplementedError(f"{type(self).__name__} takes no guess")

    @abstractmethod
    def sample(self, x: PETSc.Vec) -> np.ndarray:
        """Columns u, w and the components of v, p and t, at this rank's sites of the data."""


class ContinuousTotalVariation(ElementProblem):
    """The TV equation. It also supplies the curvature to the MC equation."""

    order = 2
    includes_margin = True

    def __init__(self, elements: Elements, values: np.ndarray, equation: Equation) -> None:
        super().__init__(elements, values, equation)
        self._space = space = elements.space("Lagrange", 1)
        mass, self.start = space.mass, space.vector(self._at_points(self._z))
        if elements.source.pixel:  # a pixel on the wall is as large as any other
            mass = np.full_like(mass, self.cell_volume)
        self._inverse_mass = space.vector(1 / mass)
        self._u, self._w = space.function(), space.function()
        self._s = self._length(ufl.grad)
        self._v = ufl.grad(self._u) / self._s
        weak_curvature = self._integral(
            lambda grad: ufl.dot(grad(self._u), grad(space.test)) / self._length(grad)
        )
        self._curvature = elements.compile(-weak_curvature)
        self._inner = Bilinear(space, ufl.derivative(weak_curvature, self._u, space.trial))

    def _length(self, grad: Gradient) -> Any:
        """s, for this gradient operator."""
        return ufl.sqrt(grad(self._u) ** 2 + self._beta)

    def _integral(self, integrand: Callable[[Gradient], Any]) -> Any:
        """The integral over the mesh and its margin. ``integrand`` takes a gradient operator.

        The margin's corners are left out. They are so small that the order stays 2.
        """
        form = integrand(ufl.grad) * dx
        if not (self.elements.source.pixel and self.includes_margin):
            return form
        normal = ufl.FacetNormal(self.elements.mesh)

        def along_wall(f: Any) -> Any:
            return ufl.grad(f) - ufl.dot(ufl.grad(f), normal) * normal

        return form + self.elements.wall_spacing() / 2 * integrand(along_wall) * ds

    def unknowns(self, values: np.ndarray) -> np.ndarray:
        return self._at_points(self.elements.scatter(values))

    def _at_points(self, function: fem.Function) -> np.ndarray:
        """This rank's nodal values of a function. A cell-wise constant one is projected."""
        elements, space = self.elements, self._space
        if elements.source.on_cells:
            return space.integrate(elements.compile(function * space.test * dx)) / space.mass
        return function.x.array[: space.size]

    def energy(self, x: PETSc.Vec) -> float:
        misfit = x.getArray(readonly=True) - self.start.getArray(readonly=True)
        total = self._lumped_integral(misfit**2 / 2) + self.alpha * self._cost(self._update(x))
        return total / self.cell_volume

    def _lumped_integral(self, values: np.ndarray) -> float:
        return float(self.elements.comm.allreduce(np.sum(values / self._inverse_mass.getArray())))

    def _cost(self, w: np.ndarray) -> float:
        """The regulariser at the u that ``_update`` last loaded. w is its curvature."""
        # The constant sqrt(beta) is integrated by the lumped masses, which include the corners.
        excess = self._integral(lambda grad: self._length(grad) - ufl.sqrt(self._beta))
        return self.elements.value_of(excess) + self._lumped_integral(
            np.full_like(w, self.beta**0.5)
        )

    def _update(self, x: PETSc.Vec) -> np.ndarray:
        """Load u, and return its curvature."""
        self._beta.value = self.beta
        self._space.load(self._u, x.getArray(readonly=True))
        w = self._space.integrate(self._curvature) * self._inverse_mass.getArray()
        self._space.load(self._w, w)
        return w

    def residual(self, x: PETSc.Vec, f: PETSc.Vec) -> None:
        f.waxpy(-1.0, self.start, x)
        f.getArray()[:] -= self.alpha * self._update(x)

    def linearise(self, x: PETSc.Vec, kind: str, damping: float = 0.0) -> Sparse:
        self._update(x)
        return Sparse(self._inner.assemble(self._inverse_mass), self.alpha)

    def easy_beta(self) -> float:
        """On a mesh with slivers only the slopes count: the mean spacing understates stiffness."""
        source = self.elements.source
        if not source.pixel and source.has_slivers():
            return self.squared_slopes(self.start)[1]
        return super().easy_beta()

    def squared_slopes(self, x: PETSc.Vec) -> tuple[float, float]:
        self._update(x)
        return self.elements.mean_and_maximum(ufl.grad(self._u) ** 2)

    def sample(self, x: PETSc.Vec) -> np.ndarray:
        w = self._update(x)
        p = ufl.grad(self._w) / self._s
        t = ufl.dot(p, self._v) * self._v
        rows = self.elements.sample(ufl.as_vector([self._u, self._w, *self._v, *p, *t]))
        if not self.elements.source.on_cells:
            rows[:, 0], rows[:, 1] = x.getArray(readonly=True), w
        return rows


class ContinuousMeanCurvature(ContinuousTotalVariation):
    """The MC equation, with the pseudo-time steps that ``damping`` describes."""

    order = 4
    allows_uneven_cells = True

    def __init__(self, elements: Elements, values: np.ndarray, equation: Equation) -> None:
        super().__init__(elements, values, equation)
        # F is the energy's gradient divided by the masses, which are equal for an image.
        self.variational = bool(elements.source.pixel) and equation.boundary == "no-flux"
        space, s, grad_w = self._space, self._s, ufl.grad(self._w)
        weak_flux = -self._integral(self._flux_density)
        if equation.boundary == "zero-curvature":
            weak_flux -= 2 * self._w * space.test / (elements.wall_spacing() * s) * ds
        self._flux = elements.compile(weak_flux)
        self._outer = Bilinear(space, ufl.derivative(-weak_flux, self._w, space.trial))
        cells = elements.space("DG", 0)
        self._theta, self._previous = cells.function(), space.function()
        self._factor = elements.constant()
        c = self._factor * NORM_OF_E * self._theta * ufl.sqrt(grad_w**2) / s**2
        mass = c * ufl.dot(ufl.grad(space.trial), ufl.grad(space.test)) * dx
        self._lower = Bilinear(space, ufl.derivative(weak_flux, self._u, space.trial) + mass)
        change = ufl.sqrt(ufl.grad(self._u - self._previous) ** 2) / s
        self._change, self._cells = elements.compile(change * cells.test * dx), cells
        if self.allows_uneven_cells and not elements.source.pixel:
            self.uneven_cells, self.laplacian_bound = True, self._laplacian_of_worst_cell()

    def _laplacian_of_worst_cell(self) -> float:
        """Gershgorin's bound on the Laplacian's eigenvalues: twice its largest diagonal entry."""
        self._update(self._space.vector(0.0))
        diagonal = self.elements.scope.own(self._inner.assemble(self._inverse_mass).getDiagonal())
        return float(2 * np.sqrt(self.beta) * diagonal.max()[1])

    def trusted_fraction(self, step: PETSc.Vec) -> float:
        """As in ``Damping``: the fraction of the step that changes grad u by at most s."""
        if not self.uneven_cells:
            return 1.0
        space, cells = self._space, self._cells
        space.load(self._previous, self._u.x.array[: space.size] - step.getArray(readonly=True))
        change = (cells.integrate(self._change) / cells.mass).max(initial=1.0)
        self._previous.x.array[:] = self._u.x.array
        return float(1 / self.elements.comm.allreduce(change, MPI.MAX))

    def _flux_density(self, grad: Gradient) -> Any:
        """D(grad u) grad w . grad phi."""
        s, grad_w = self._length(grad), grad(self._w)
        v = grad(self._u) / s
        return ufl.dot(grad_w - ufl.dot(grad_w, v) * v, grad(self._space.test)) / s

    def _cost(self, w: np.ndarray) -> float:
        return self._lumped_integral(w**2 / 2)

    def forget(self) -> None:
        self._theta.x.array[:] = self._previous.x.array[:] = 0.0

    def residual(self, x: PETSc.Vec, f: PETSc.Vec) -> None:
        self._update(x)
        f.waxpy(-1.0, self.start, x)
        outflow = self._space.integrate(self._flux) * self._inverse_mass.getArray()
        f.getArray()[:] += self.alpha * outflow

    def linearise(self, x: PETSc.Vec, kind: str, damping: float = 0.0) -> Sparse:
        self._update(x)
        self._factor.value = damping
        if damping:
            cells = self._cells
            change = SENSITIVITY * damping * cells.integrate(self._change) / cells.mass
            theta = np.maximum(0.5 * self._theta.x.array[: cells.size], np.minimum(change, 1.0))
            cells.load(self._theta, theta)
            self._previous.x.array[:] = self._u.x.array
        product = self._outer.assemble(self._inverse_mass), self._inner.assemble(self._inverse_mass)
        return Sparse(self._lower.assemble(self._inverse_mass), self.alpha, product)


class LegacyTotalVariation(ContinuousTotalVariation):
    """Without the margin, so of first order. It repeats the stored reports up to version 4."""

    includes_margin = False


class LegacyMeanCurvature(ContinuousMeanCurvature):
    """As ``LegacyTotalVariation``. It also ignores uneven cells, so it is less robust on a mesh."""

    includes_margin = allows_uneven_cells = False
