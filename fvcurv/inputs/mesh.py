"""A mesh as plain arrays, whole on every rank unless it is that of a DOLFINx function."""

import zlib
from dataclasses import dataclass
from itertools import product
from math import factorial
from typing import Any

import numpy as np

from fvcurv.errors import InputError

# For meshio's cells: DOLFINx's name, and the corners in its order.
_KINDS = {
    "line": ("interval", [0, 1]),
    "triangle": ("triangle", [0, 1, 2]),
    "quad": ("quadrilateral", [0, 1, 3, 2]),
    "tetra": ("tetrahedron", [0, 1, 2, 3]),
    "hexahedron": ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6]),
}
# A cell of degree two is cut into cells of degree one, so that every point is a corner.
_QUADRATIC = {
    "line3": ("line", ["02", "21"]),
    "triangle6": ("triangle", ["035", "314", "542", "345"]),
    "quad9": ("quad", ["0487", "4158", "8526", "7863"]),
    "tetra10": ("tetra", ["0467", "4158", "6529", "7893", "4678", "4568", "6789", "5689"]),
}
DIMENSIONS = {"interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}
_CELLS_FOR_A_RANK = 16  # each rank gets at least this many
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
        return DIMENSIONS[self.kind]

    def volumes(self) -> np.ndarray:
        """A box counts as the parallelepiped of its mean edges."""
        simplex, corners = self.cells.shape[1] == self.ndim + 1, self.points[self.cells]
        if simplex:
            edges = corners[:, 1:] - corners[:, :1]
        else:
            far = np.arange(2**self.ndim) >> np.arange(self.ndim)[:, None] & 1
            edges = (2 * far - 1) @ (corners - corners[:, :1]) / 2 ** (self.ndim - 1)
        gram = np.linalg.det(edges @ edges.transpose(0, 2, 1))
        return np.sqrt(np.abs(gram)) / (factorial(self.ndim) if simplex else 1)

    def least_thickness(self) -> float:
        lengths = np.linalg.norm(np.ptp(self.points[self.cells], axis=1), axis=1)
        return float(np.min(self.volumes() / lengths ** (self.ndim - 1), initial=np.inf))

    def has_slivers(self) -> bool:
        """Whether some cell is far thinner than the spacing, as along a Delaunay mesh's hull."""
        return self.least_thickness() < 0.01 * self.spacing()

    def usable_ranks(self, available: int) -> int:
        return max(1, min(available, len(self.cells) // _CELLS_FOR_A_RANK))

    def is_empty(self) -> bool:
        return not len(self.cells)

    def checksum(self) -> object:
        """Equal on two ranks if their meshes are."""
        return [zlib.crc32(np.ascontiguousarray(part)) for part in (self.points, self.cells)]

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


def cell_kind(source: Any) -> str:
    """meshio's name for the cells that carry the field: those of the highest dimension."""
    top = max((block.dim for block in source.cells), default=0)
    kinds = {block.type for block in source.cells if block.dim == top}
    if len(kinds) != 1 or not kinds <= {*_KINDS, *_QUADRATIC}:
        found = ", ".join(sorted(kinds)) or "no cells"
        raise InputError(
            "the mesh must have one kind of cell: lines, triangles, quadrilaterals or tetrahedra"
            f" of degree one or two, or hexahedra of degree one; it has {found}"
        )
    return str(kinds.pop())


def from_meshio(source: Any, count: int) -> Mesh:
    """Check a ``meshio.Mesh``, and place ``count`` values on its points or else on its cells."""
    if not hasattr(source, "get_cells_type"):
        raise InputError(f"mesh must be a meshio.Mesh, not {type(source).__name__}")
    kind = cell_kind(source)
    points, cells = np.asarray(source.points, float), source.get_cells_type(kind).astype(np.int64)
    if count not in (len(points), len(cells)):
        raise InputError(
            f"{count} values fit neither the mesh's {len(points)} points nor its {len(cells)} cells"
        )
    if not np.isfinite(points).all() or cells.min() < 0 or cells.max() >= len(points):
        raise InputError("the mesh has points that are not finite, or cells with unknown points")
    points = points.reshape(len(points), -1)
    extents, on_cells = np.ptp(points, axis=0), count != len(points)
    varying = extents > 1e-14 * extents.max()  # files store flat meshes with a constant z
    if kind in _QUADRATIC:
        kind, parts = _QUADRATIC[kind]
        if not on_cells:
            cells = np.concatenate([cells[:, list(map(int, part))] for part in parts])
    name, corners = _KINDS[kind]
    mesh = Mesh(points[:, varying], cells[:, corners], name, on_cells)
    volumes = mesh.volumes()
    if volumes.min() <= 1e-12 * volumes.mean():
        raise InputError(f"cell {volumes.argmin()} of the mesh has no volume")
    return mesh
