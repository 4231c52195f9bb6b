"""The domain of the finite elements, on the user's mesh or on one made of the pixels."""

from __future__ import annotations

import importlib
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fvcurv.core import MPI
from fvcurv.errors import InputError
from fvcurv.pde.domains.domain import Domain
from fvcurv.pde.petsc import PETSc, Scope
from fvcurv.problem.blocks import remove_negative_counts
from fvcurv.problem.description import Description
from fvcurv.problem.equation import Equation
from fvcurv.problem.five_fields import Fields

if TYPE_CHECKING:  # DOLFINx takes over a second to import
    from fvcurv.pde.models.fem.continuous import ElementProblem
    from fvcurv.pde.models.fem.elements import Elements


@dataclass(frozen=True, kw_only=True)
class ElementBuilder:
    """A finite-element problem by its module in ``models.fem``, which is imported when used."""

    module: str
    name: str

    def __call__(
        self, elements: Elements, values: np.ndarray, equation: Equation
    ) -> ElementProblem:
        module = importlib.import_module(f"fvcurv.pde.models.fem.{self.module}")
        return getattr(module, self.name)(elements, values, equation)


class MeshDomain(Domain["ElementProblem"]):
    def __init__(
        self, scope: Scope, comm: MPI.Comm, description: Description, offset: float
    ) -> None:
        assert description.mesh is not None
        self._scope, self._comm, self._mesh, self._offset = scope, comm, description.mesh, offset
        self._layout, self._stabiliser = description.samples.layout, description.stabiliser
        self._values = description.samples.values(()).ravel().astype(float)
        self._build, self._equation = description.selection.form.build, description.equation
        self._holds_counts = description.holds_counts

    def _stabilised(self, values: np.ndarray) -> np.ndarray:
        if self._stabiliser is not None:
            values = self._stabiliser.forward(values.reshape(-1, 1))
        return values.ravel()

    @cached_property
    def _elements(self) -> Elements:
        from fvcurv.pde.models.fem.elements import Elements

        if not len(self._mesh.cells):
            raise InputError("finite elements need at least two values")
        return Elements(self._scope, self._comm, self._mesh)

    def pose(self) -> ElementProblem:
        return self._build(
            self._elements, self._stabilised(self._values) - self._offset, self._equation
        )

    def load(self, problem: ElementProblem, u: np.ndarray, x: PETSc.Vec) -> None:
        x.setArray(problem.unknowns(self._stabilised(u) - self._offset))

    def image(self, problem: ElementProblem, x: PETSc.Vec) -> np.ndarray:
        return self.deliver(problem, x)[0]

    def rows(self, problem: ElementProblem, f: PETSc.Vec) -> np.ndarray:
        """The residual as an array. The data have to be on points, like the unknowns."""
        whole = self._elements.gather(f.getArray(readonly=True), np.zeros(self._values.size))
        return whole.reshape(self._layout.shape)

    def deliver(self, problem: ElementProblem, x: PETSc.Vec) -> tuple[np.ndarray, Fields]:
        owned = problem.sample(x)
        owned[:, 0] += self._offset
        rows = np.zeros((self._values.size, owned.shape[1]))
        rows[:, 0] = self._stabilised(self._values)  # a point in no cell keeps its value
        u, w, *parts = self._elements.gather(owned, rows).T.reshape(-1, *self._layout.cell_shape)
        if self._stabiliser is not None:  # every rank has the whole field
            u = np.ascontiguousarray(u)
            self._stabiliser.invert(u.reshape(-1, 1), self._values[:, None], (), MPI.COMM_SELF)
            if self._holds_counts:
                remove_negative_counts(u.reshape(-1, 1), MPI.COMM_SELF)
        v, p, t = map(tuple, np.split(np.array(parts), 3))
        return u.reshape(self._layout.shape).copy(), Fields(u, w, v, p, t)

    def deliver_data(self) -> tuple[np.ndarray, Fields]:
        image = self._values.reshape(self._layout.shape).copy()
        zero = np.zeros(self._layout.cell_shape)
        vector = (zero,) * self._mesh.points.shape[1]
        return image, Fields(image.reshape(zero.shape), zero, vector, vector, vector)
