"""The domain of the finite elements, on the user's mesh or on one made of the pixels."""

from __future__ import annotations

import importlib
from dataclasses import dataclass
from functools import cached_property
from itertools import batched
from typing import TYPE_CHECKING, Any

import numpy as np

from fvcurv.core import MPI
from fvcurv.core.distributed import Field, sides_of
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
    """Its arrays have the samples' own values: all of them, unless the mesh came distributed."""

    def __init__(
        self, scope: Scope, comm: MPI.Comm, description: Description, offset: float
    ) -> None:
        assert description.mesh is not None
        self._scope, self._comm, self._mesh, self._offset = scope, comm, description.mesh, offset
        self._samples, self._stabiliser = description.samples, description.stabiliser
        self._values = self._samples.values(self._samples.own).ravel().astype(float)
        self._build = description.selection.form.build
        self._holds_counts = description.holds_counts

    def _stabilised(self, values: np.ndarray) -> np.ndarray:
        if self._stabiliser is not None:
            values = self._stabiliser.forward(values.reshape(-1, 1))
        return values.ravel()

    @cached_property
    def _elements(self) -> Elements:
        from fvcurv.pde.models.fem.elements import Elements

        if self._mesh.is_empty():
            raise InputError("finite elements need at least two values")
        return Elements(self._scope, self._comm, self._mesh)

    def pose(self, scope: Scope, equation: Equation) -> ElementProblem:
        return self._build(self._elements, self._stabilised(self._values) - self._offset, equation)

    def load(self, problem: ElementProblem, u: Field, x: PETSc.Vec) -> None:
        x.setArray(problem.unknowns(self._stabilised(u[self._samples.own]) - self._offset))

    def image(self, problem: ElementProblem, x: PETSc.Vec) -> Any:
        return self._image(self._columns(problem, x)[0])

    def rows(self, problem: ElementProblem, f: PETSc.Vec) -> Any:
        """The residual as an array. The data have to be on points, like the unknowns."""
        rows = self._elements.gather(f.getArray(readonly=True), np.zeros(self._values.size))
        return self._image(rows)

    def deliver(self, problem: ElementProblem, x: PETSc.Vec) -> tuple[Any, Fields]:
        return self._image((columns := self._columns(problem, x))[0]), self._fields(columns)

    def deliver_data(self) -> tuple[Any, Fields]:
        columns = np.zeros((2 + 3 * self._mesh.points.shape[1], self._values.size))
        columns[0] = self._values
        return self._image(self._values), self._fields(columns)

    def _columns(self, problem: ElementProblem, x: PETSc.Vec) -> np.ndarray:
        """u in the user's units, w, and the components of v, p and t."""
        owned = problem.sample(x)
        owned[:, 0] += self._offset
        rows = np.zeros((self._values.size, owned.shape[1]))
        rows[:, 0] = self._stabilised(self._values)  # a point in no cell keeps its value
        columns = np.ascontiguousarray(self._elements.gather(owned, rows).T)
        if self._stabiliser is not None:
            u, comm = columns[0].reshape(-1, 1), self._samples.comm
            self._stabiliser.invert(u, self._values[:, None], (), comm)
            if self._holds_counts:
                remove_negative_counts(u, comm)
        return columns

    def _image(self, values: np.ndarray) -> Any:
        samples = self._samples
        return samples.for_user(samples.field(values.reshape(*sides_of(samples.own), 1).copy()))

    def _fields(self, columns: np.ndarray) -> Fields:
        """Arrays without the axes of length one; or Functions, if the data were one."""
        samples = self._samples
        u, w, *parts = (
            column.reshape(samples.layout.cell_shape)
            if samples.cuts is None
            else self._image(column)
            for column in columns
        )
        return Fields(u, w, *batched(parts, len(parts) // 3))
