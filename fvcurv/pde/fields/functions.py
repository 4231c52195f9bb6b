"""DOLFINx's functions of one value for each point, or each cell, of a mesh.

The noise and the contrast are measured in a sample of the values. So that the sample does not
depend on how the mesh was partitioned, the values are put in the order of the mesh's input.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fvcurv.core import MPI, collective
from fvcurv.errors import InputError
from fvcurv.inputs.mesh import DIMENSIONS, Mesh
from fvcurv.problem.samples.distributed import Distribution


def input_indices(space: Any, on_cells: bool) -> np.ndarray:
    """For each owned unknown of a scalar space, the number that its point or cell came with."""
    unknowns, mesh, index_map = space.dofmap.list, space.mesh, space.dofmap.index_map
    indices = np.empty(index_map.size_local + index_map.num_ghosts, int)
    if on_cells:
        indices[unknowns[:, 0]] = mesh.topology.original_cell_index
    else:  # a curved cell lists its corners first
        corners = mesh.geometry.dofmaps[0][:, : unknowns.shape[1]]
        indices[unknowns] = mesh.geometry.input_global_indices[corners]
    return indices[: index_map.size_local]


class Sorting:
    """Moves rows between the ranks that have their keys, and the order of those. Collective."""

    def __init__(self, comm: MPI.Comm, keys: np.ndarray) -> None:
        self._comm, self._sent = comm, np.argsort(keys)
        end = comm.allreduce(keys.max(initial=0), MPI.MAX) + 1
        self._by_target = np.searchsorted(
            keys[self._sent], np.arange(1, comm.size) * end / comm.size
        )
        received = comm.alltoall(np.split(keys[self._sent], self._by_target))
        self._by_source = np.cumsum([len(part) for part in received])[:-1]
        self._order = np.argsort(np.concatenate(received))
        self.counts = np.array(comm.allgather(len(self._order)))
        """How many of the sorted rows each rank has."""

    def sort(self, rows: np.ndarray) -> np.ndarray:
        received = self._comm.alltoall(np.split(rows[self._sent], self._by_target))
        return np.concatenate(received)[self._order]

    def unsort(self, rows: np.ndarray) -> np.ndarray:
        received = self._comm.alltoall(np.split(rows[np.argsort(self._order)], self._by_source))
        return np.concatenate(received)[np.argsort(self._sent)]


@dataclass(frozen=True, kw_only=True)
class DistributedMesh(Mesh):
    """The points and cells are this rank's. What is said of the whole was found beforehand."""

    dolfinx: Any
    sorted_sites: np.ndarray
    mean_spacing: float
    thinnest: float

    def sites(self) -> np.ndarray:
        return self.sorted_sites

    def spacing(self) -> float:
        return self.mean_spacing

    def least_thickness(self) -> float:
        return self.thinnest

    def usable_ranks(self, available: int) -> int:
        return available

    def is_empty(self) -> bool:
        return False

    def checksum(self) -> object:
        return self.kind, self.on_cells


class DolfinxFunctions(Distribution):
    """Making one is collective. ``comm`` has the ranks of the space's mesh, in their order."""

    channels = 1

    def __init__(self, function: Any, comm: MPI.Comm) -> None:
        self._space, self._type, self.comm = function.function_space, type(function), comm
        self._on_cells = collective.together(comm, lambda: _is_on_cells(function, "image"))
        self._sorting = Sorting(comm, input_indices(self._space, self._on_cells))
        self.cuts, self.shape = [self._sorting.counts], (int(self._sorting.counts.sum()),)
        self.mesh = self._distributed(self._space.mesh)

    def _distributed(self, mesh: Any) -> DistributedMesh:
        geometry, topology, kind = mesh.geometry, mesh.topology, mesh.topology.cell_name()
        has_ghosts = self.comm.allreduce(topology.index_map(topology.dim).num_ghosts)
        if topology.dim == 1 and self.comm.size > 1 and not has_ghosts:
            raise InputError(  # the ends of each rank's share would count as walls
                "a mesh of intervals needs ghost cells; make it with GhostMode.shared_facet"
            )
        corners = len(mesh.ufl_cell().sub_entities(0))
        cells = geometry.dofmaps[0][: topology.index_map(topology.dim).size_local, :corners]
        mine = Mesh(geometry.x[:, : geometry.dim], cells, kind, self._on_cells)
        owned = self._space.dofmap.index_map.size_local
        sites = self._space.tabulate_dof_coordinates()[:owned, : geometry.dim]
        volume = self.comm.allreduce(mine.volumes().sum())
        if not self.comm.allreduce(mine.volumes().min(initial=np.inf), MPI.MIN) > 0:
            raise InputError("a cell of the mesh has no volume")
        return DistributedMesh(
            **vars(mine),
            dolfinx=mesh,
            sorted_sites=self._sorting.sort(sites),
            mean_spacing=float((volume / self.shape[0]) ** (1 / mine.ndim)),
            thinnest=self.comm.allreduce(mine.least_thickness(), MPI.MIN),
        )

    def is_like(self, users: object) -> bool:
        return hasattr(users, "function_space")

    def read(self, users: Any, name: str) -> np.ndarray:
        def check() -> None:
            is_on_ours = users.function_space.mesh.topology is self._space.mesh.topology
            if not is_on_ours or _is_on_cells(users, name) != self._on_cells:
                raise InputError(f"{name} has to have the image's mesh and element")

        collective.together(self.comm, check)
        space = users.function_space  # one of its own may number the unknowns in another way
        sorting = Sorting(self.comm, input_indices(space, self._on_cells))
        return sorting.sort(users.x.array[: space.dofmap.index_map.size_local, None])

    def write(self, block: np.ndarray) -> Any:
        from dolfinx import fem

        function, owned = fem.Function(self._space), self._sorting.unsort(block.ravel())
        function.x.array[: len(owned)] = owned
        function.x.scatter_forward()
        return function


def _is_on_cells(function: Any, name: str) -> bool:
    """Raises InputError for a function that is neither linear nor constant in each cell."""
    space = function.function_space
    element, kind = space.ufl_element(), space.mesh.topology.cell_name()
    if space.value_shape or space.component():
        raise InputError(
            f"{name} has several components, or is one of them; pass each as sub(i).collapse()"
        )
    if kind not in DIMENSIONS or function.x.array.dtype != np.float64:
        raise InputError(
            f"{name} has to be of float64, on a mesh of {', '.join(DIMENSIONS)} cells;"
            f" it is of {function.x.array.dtype}, on {kind} cells"
        )
    sort = element.family_name, element.degree, element.discontinuous
    if sort not in (("P", 1, False), ("P", 0, True)):
        raise InputError(
            f'{name} has to be in ("Lagrange", 1) or ("DG", 0); interpolate it into one of those'
        )
    return bool(element.discontinuous)
