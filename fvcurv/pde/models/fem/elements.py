"""DOLFINx function spaces and forms, behind plain vectors and matrices."""

from functools import cached_property
from typing import Any

# DOLFINx exports its HDF5 to the whole process, and an h5py loaded later would bind to that one
# instead of the version it was built for.
import h5py  # noqa: F401
import numpy as np

from fvcurv.core import MPI
from fvcurv.inputs.mesh import Mesh
from fvcurv.pde.fields.functions import DistributedMesh, Sorting, input_indices
from fvcurv.pde.petsc import PETSc, Scope
from fvcurv.pde.petsc.option_sources import hidden

# isort: split
# fvcurv.core has to load MPI and PETSc first.
import basix.ufl
import dolfinx
import dolfinx.fem.petsc
import ufl
from dolfinx import fem

from fvcurv.pde.models.fem.form_cache import compile_form

# Degree 2 integrates products of the lowest-order functions exactly.
dx, ds = (measure(metadata={"quadrature_degree": 2}) for measure in (ufl.dx, ufl.ds))


class Elements:
    """A mesh shared among the ranks."""

    def __init__(self, scope: Scope, comm: MPI.Comm, mesh: Mesh) -> None:
        self.scope, self.comm, self.source = scope, comm, mesh
        self.spacing = mesh.spacing()
        self._used: np.ndarray | None = None
        """The points that are in use, unless the mesh came distributed."""
        self.mesh = mesh.dolfinx if isinstance(mesh, DistributedMesh) else self._partitioned(mesh)

    def _partitioned(self, mesh: Mesh) -> Any:
        # DOLFINx wants every point in use; files often keep a few that are not.
        self._used, cells = np.unique(mesh.cells, return_inverse=True)
        mine = slice(None if self.comm.rank == 0 else 0)
        geometry = basix.ufl.element("Lagrange", mesh.kind, 1, shape=mesh.points.shape[1:])
        # Without ghost cells, the ends of a rank's share of an interval count as walls.
        create: Any = dolfinx.mesh.create_cell_partitioner  # its stubs hide this overload
        return dolfinx.mesh.create_mesh(
            self.comm,
            cells=cells[mine],
            x=mesh.points[self._used][mine],
            e=ufl.Mesh(geometry),
            partitioner=create(dolfinx.mesh.GhostMode.shared_facet, 2),
        )

    def space(self, family: str, degree: int, components: int | None = None) -> "Space":
        shape = () if components is None else (components,)
        return Space(self, fem.functionspace(self.mesh, (family, degree, shape)))

    def mixed_space(self, scalars: int, fluxes: int) -> "Space":
        """Cell-wise constants, then lowest-order Raviart-Thomas fields."""
        kind = self.source.kind
        flux = ("Lagrange", kind, 1) if kind == "interval" else ("RT", kind, 1)
        parts = [basix.ufl.element("DG", kind, 0)] * scalars + [basix.ufl.element(*flux)] * fluxes
        return Space(self, fem.functionspace(self.mesh, basix.ufl.mixed_element(parts)))

    def compile(self, form: ufl.Form) -> Any:
        return compile_form(form, self.comm)

    def integral(self, expression: Any) -> float:
        """The integral of a scalar expression over the whole mesh."""
        return self.value_of(expression * dx)

    def value_of(self, form: ufl.Form) -> float:
        """The value of a scalar form, summed over the ranks."""
        return float(self.comm.allreduce(fem.assemble_scalar(self.compile(form))))

    def constant(self, value: float = 0.0) -> Any:
        return fem.Constant(self.mesh, np.float64(value))

    def wall_spacing(self) -> Any:
        """The mesh spacing in the direction normal to a wall."""
        if not self.source.pixel:
            return self.constant(self.spacing)
        pixel = fem.Constant(self.mesh, np.array(self.source.pixel))
        return abs(ufl.dot(pixel, ufl.FacetNormal(self.mesh)))

    @cached_property
    def data_space(self) -> "Space":
        """The scalar space that the given values belong to."""
        return self.space("DG", 0) if self.source.on_cells else self.space("Lagrange", 1)

    @cached_property
    def _sites(self) -> np.ndarray:
        """For each owned unknown of the data space, its place among the given values."""
        indices = input_indices(self.data_space.functions, self.source.on_cells)
        return indices if self.source.on_cells or self._used is None else self._used[indices]

    @cached_property
    def _sorting(self) -> Sorting:
        return Sorting(self.comm, self._sites)

    def scatter(self, values: np.ndarray) -> fem.Function:
        """The function in the data space with these values, which are the samples' own."""
        owned = self._sorting.unsort(values) if self._used is None else values[self._sites]
        return self.data_space.load(self.data_space.function(), owned)

    def gather(self, owned: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The way back, from rows of values in the data space. It may overwrite ``rows``."""
        if self._used is None:
            return self._sorting.sort(owned)
        for sites, values in self.comm.allgather((self._sites, owned)):
            rows[sites] = values
        return rows

    def mean_and_maximum(self, expression: Any) -> tuple[float, float]:
        """The mean and the largest of a scalar expression's means over the cells."""
        cells = self.space("DG", 0)
        means = cells.integrate(self.compile(expression * cells.test * dx)) / cells.mass
        total, count = self.comm.allreduce(np.array([means.sum(), means.size]))
        return total / count, self.comm.allreduce(means.max(initial=0.0), MPI.MAX)

    def sample(self, expression: Any) -> np.ndarray:
        """Local means of a vector expression, one row for each owned unknown of the data space."""
        family = ("DG", 0) if self.source.on_cells else ("Lagrange", 1)
        space = self.space(*family, len(expression))
        integrals = space.integrate(self.compile(ufl.inner(expression, space.test) * dx))
        return integrals.reshape(-1, len(expression)) / self.data_space.mass[:, None]


class Space:
    """A function space. Its arrays and vectors hold the owned unknowns only."""

    def __init__(self, elements: Elements, functions: fem.FunctionSpace) -> None:
        self.elements, self.functions = elements, functions
        self.size = functions.dofmap.index_map.size_local * functions.dofmap.index_map_bs
        self.test, self.trial = ufl.TestFunction(functions), ufl.TrialFunction(functions)

    def function(self) -> fem.Function:
        return fem.Function(self.functions)

    def vector(self, values: np.ndarray | float = 0.0) -> PETSc.Vec:
        vector = PETSc.Vec().createMPI((self.size, None), comm=self.elements.comm)
        vector.getArray()[:] = values
        return self.elements.scope.own(vector)

    def load(self, function: fem.Function, owned: np.ndarray) -> fem.Function:
        """Set a function's values, its ghosts too."""
        function.x.array[: self.size] = owned
        function.x.scatter_forward()
        return function

    def integrate(self, form: fem.Form) -> np.ndarray:
        """The assembled vector of a linear form: one entry for each owned test function."""
        integrals = fem.assemble_vector(form)
        integrals.scatter_reverse(dolfinx.la.InsertMode.add)
        return integrals.array[: self.size]

    @cached_property
    def mass(self) -> np.ndarray:
        """The lumped mass matrix of a scalar space."""
        return self.integrate(self.elements.compile(self.test * dx))

    def wall_dofs(self, part: int) -> np.ndarray:
        """Local numbers of the owned unknowns on the walls, for one part of a mixed space."""
        topology = self.elements.mesh.topology
        topology.create_connectivity(topology.dim - 1, topology.dim)
        facets = dolfinx.mesh.exterior_facet_indices(topology)
        dofs = fem.locate_dofs_topological(self.functions.sub(part), topology.dim - 1, facets)
        return dofs[dofs < self.size]


class Bilinear:
    """A bilinear form and its matrix."""

    def __init__(self, space: Space, form: ufl.Form) -> None:
        self._form = space.elements.compile(form)
        with hidden("mat_type"):  # products of these matrices need AIJ
            self.matrix = space.elements.scope.own(dolfinx.fem.petsc.create_matrix(self._form))

    def assemble(self, row_weights: PETSc.Vec) -> PETSc.Mat:
        """The matrix at the coefficients' current values, with each row scaled."""
        self.matrix.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(self.matrix, self._form)
        self.matrix.assemble()
        self.matrix.diagonalScale(L=row_weights)
        return self.matrix
