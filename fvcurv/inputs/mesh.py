"""A mesh as plain arrays, which every rank holds whole."""

from dataclasses import dataclass
from itertools import product
from math import factorial
from typing import Any

import numpy as np

from fvcurv.errors import InputError

_SIMPLICES = {"tetra": "tetrahedron", "triangle": "triangle", "line": "interval"}
_BOXES = {1: "interval", 2: "quadrilateral", 3: "hexahedron"}


@dataclass(frozen=True)
class Mesh:
    """Cells of one kind, named and ordered as in DOLFINx, with values on points or on cells."""

    points: np.ndarray
    cells: np.ndarray
    kind: str
    on_cells: bool
    pixel: tuple[float, ...] | None = None
    """The spacing of the image that the mesh stands for, if any."""

    @property
    def ndim(self) -> int:
        return {"interval": 1, "triangle": 2, "quadrilateral": 2}.get(self.kind, 3)

    def volumes(self) -> np.ndarray:
        simplex = self.cells.shape[1] == self.ndim + 1
        corners = range(1, self.ndim + 1) if simplex else [2**k for k in range(self.ndim)]
        edges = self.points[self.cells[:, corners]] - self.points[self.cells[:, :1]]
        gram = np.linalg.det(edges @ edges.transpose(0, 2, 1))
        return np.sqrt(np.abs(gram)) / (factorial(self.ndim) if simplex else 1)

    def sites(self) -> np.ndarray:
        """Where the values sit."""
        return self.points[self.cells].mean(axis=1) if self.on_cells else self.points

    def spacing(self) -> float:
        """The side of a cube that holds one value on average."""
        count = len(self.cells if self.on_cells else self.points)
        return float((self.volumes().sum() / count) ** (1 / self.ndim))


def box_mesh(shape: tuple[int, ...], spacing: tuple[float, ...], on_cells: bool) -> Mesh:
    """The mesh whose cells, or else whose points, are an image's pixels in their order."""
    counts = [n + on_cells for n in shape]
    points = (np.indices(counts).reshape(len(shape), -1).T + 0.5 * (not on_cells)) * spacing
    numbers = np.arange(len(points)).reshape(counts)
    corners = product((slice(-1), slice(1, None)), repeat=len(shape))
    cells = np.stack([numbers[corner[::-1]].ravel() for corner in corners], axis=1)
    return Mesh(points, cells, _BOXES[len(shape)], on_cells, spacing)


def simplex_kind(source: Any) -> str:
    """meshio's name for the cells that carry the field: those of the highest dimension."""
    top = max((block.dim for block in source.cells), default=0)
    kinds = {block.type for block in source.cells if block.dim == top}
    if len(kinds) != 1 or not kinds <= set(_SIMPLICES):
        found = ", ".join(sorted(kinds)) or "no cells"
        raise InputError(
            f"the mesh must be of lines, triangles or tetrahedra alone; it has {found}"
        )
    return str(kinds.pop())


def from_meshio(source: Any, count: int) -> Mesh:
    """Check a ``meshio.Mesh``, and place ``count`` values on its points or else on its cells."""
    if not hasattr(source, "get_cells_type"):
        raise InputError(f"mesh must be a meshio.Mesh, not {type(source).__name__}")
    kind = simplex_kind(source)
    points, cells = np.asarray(source.points, float), source.get_cells_type(kind).astype(np.int64)
    if count not in (len(points), len(cells)):
        raise InputError(f"{count} values fit neither {len(points)} points nor {len(cells)} cells")
    if not np.isfinite(points).all() or cells.min() < 0 or cells.max() >= len(points):
        raise InputError("the mesh has points that are not finite, or cells with unknown points")
    points = points.reshape(len(points), -1)
    varying = np.ptp(points, axis=0) > 0  # files store flat meshes with a constant z
    mesh = Mesh(points[:, varying], cells, _SIMPLICES[kind], on_cells=count != len(points))
    volumes = mesh.volumes()
    if volumes.min() <= 1e-12 * volumes.mean():
        raise InputError(f"cell {volumes.argmin()} of the mesh has no volume")
    return mesh
