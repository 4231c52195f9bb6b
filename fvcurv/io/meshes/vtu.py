"""VTK's XML files as DOLFINx writes them: version 2.2, Lagrange cells, and a piece per rank."""

import re
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np

from fvcurv.errors import InputError

COLLECTIONS = ".pvd", ".pvtu"
# meshio's names for Lagrange cells of degree one and two, by their shape and number of points.
_LAGRANGE = {
    "CURVE": {2: "line", 3: "line3"},
    "TRIANGLE": {3: "triangle", 6: "triangle6"},
    "QUADRILATERAL": {4: "quad", 9: "quad9"},
    "TETRAHEDRON": {4: "tetra", 10: "tetra10"},
    "HEXAHEDRON": {8: "hexahedron"},
}
_POINT_IDS, _GHOSTS = "vtkOriginalPointIds", "vtkGhostType"


def pieces(path: Path) -> list[Path]:
    """The .vtu files that a file stands for."""
    if path.suffix.lower() not in COLLECTIONS:
        return [path]
    root = ElementTree.parse(path).getroot()
    steps = [entry.attrib["file"] for entry in root.iter("DataSet")]
    if len({entry.get("timestep") for entry in root.iter("DataSet")}) > 1:
        raise InputError(f"it lists several times; name the files themselves, such as {steps[0]}")
    names = steps or [entry.attrib["Source"] for entry in root.iter("Piece")]
    if not names or any(name.lower().endswith((".pvd", path.suffix.lower())) for name in names):
        raise InputError("it lists no pieces of a mesh")
    return [piece for name in names for piece in pieces(path.parent / name)]


def read(path: Path) -> meshio.Mesh:
    found = [_read_piece(piece) for piece in pieces(path)]
    return found[0] if len(found) == 1 else _joined(found)


def _read_piece(path: Path) -> meshio.Mesh:
    content = path.read_bytes()
    if len(re.findall(rb"<Piece\b", content.partition(b"<AppendedData")[0])) > 1:
        raise InputError("it has several pieces, of which meshio reads only one; merge them first")
    # meshio refuses version 2, which differs only in the order of a curved hexahedron's points.
    content = re.sub(rb'(<VTKFile[^>]*version=")2\.\d"', rb'\g<1>1.0"', content, count=1)
    with tempfile.NamedTemporaryFile(suffix=".vtu", delete_on_close=False) as copy:
        copy.write(content)
        copy.close()  # Windows cannot open it again while it is open
        mesh = meshio.vtu.read(copy.name)
    for k, block in enumerate(mesh.cells):
        if block.type.startswith("VTK_LAGRANGE_"):
            names = _LAGRANGE.get(block.type.removeprefix("VTK_LAGRANGE_"), {})
            mesh.cells[k] = meshio.CellBlock(names.get(block.data.shape[1], block.type), block.data)
    return mesh


def _joined(parts: list[meshio.Mesh]) -> meshio.Mesh:
    """One mesh from its pieces, which share the points along their borders."""
    if any(len(part.cells) != 1 or part.cells[0].type != parts[0].cells[0].type for part in parts):
        raise InputError("its pieces have cells of several kinds")
    points = np.concatenate([part.points for part in parts])
    point_data = {
        name: np.concatenate([p.point_data[name] for p in parts]) for name in parts[0].point_data
    }
    cell_data = {
        name: np.concatenate([p.cell_data[name][0] for p in parts]) for name in parts[0].cell_data
    }
    starts = np.cumsum([0, *(len(part.points) for part in parts[:-1])])
    cells = np.concatenate(
        [p.cells[0].data + start for p, start in zip(parts, starts, strict=True)]
    )

    owners_first = np.argsort(point_data.pop(_GHOSTS, np.zeros(len(points))).ravel(), kind="stable")
    keys = point_data.get(_POINT_IDS, points).reshape(len(points), -1)[owners_first]
    _, kept, places = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    numbers, kept = np.empty(len(points), int), owners_first[kept]
    numbers[owners_first] = places.ravel()
    owned = cell_data.pop(_GHOSTS, np.zeros(len(cells))).ravel() == 0
    return meshio.Mesh(
        points[kept],
        [(parts[0].cells[0].type, numbers[cells[owned]])],
        {name: values[kept] for name, values in point_data.items()},
        {name: [values[owned]] for name, values in cell_data.items()},
    )
