"""Fields on meshes, in any format that meshio knows."""

import contextlib
import copy
import io
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from fvcurv.errors import InputError
from fvcurv.inputs.mesh import simplex_kind
from fvcurv.io.picture import Picture, Query

# Tags that mesh generators add, which nobody means to smooth.
_BOOKKEEPING = ("gmsh:", "medit:", "vtk", "cell_tags", "point_tags")


def _formats(path: Path) -> list[str]:
    name = path.name.lower()
    found = [
        kinds for suffix, kinds in meshio.extension_to_filetypes.items() if name.endswith(suffix)
    ]
    # meshio takes .msh for ANSYS first, which stores no fields.
    return sorted((kind for kinds in found for kind in kinds), key=lambda kind: kind != "gmsh")


def handles(path: Path) -> bool:
    return bool(_formats(path))


def _load(path: Path) -> meshio.Mesh:
    for kind in _formats(path):
        # meshio prints its complaint and exits when a file is not of the format tried.
        with (
            contextlib.suppress(SystemExit),
            contextlib.redirect_stdout(io.StringIO()),
            contextlib.redirect_stderr(io.StringIO()),
        ):
            return meshio.read(path, kind)
    raise InputError("it is not a mesh of the format that its name suggests")


def _scalar_fields(mesh: meshio.Mesh) -> dict[str, np.ndarray]:
    kind = simplex_kind(mesh)
    fields = {name: mesh.get_cell_data(name, kind) for name in mesh.cell_data} | mesh.point_data
    return {
        name: values.ravel()
        for name, values in fields.items()
        if values.size == len(values) and not name.startswith(_BOOKKEEPING)
    }


def read(path: Path, query: Query) -> Picture:
    query.admit([path.stat().st_size // 8])  # meshio cannot read a header alone
    mesh = _load(path)
    fields = _scalar_fields(mesh)
    name = query.choose(list(fields), "scalar fields")
    return Picture(fields[name], mesh=mesh, extras={"field": name})


def storage(path: Path, like: Picture) -> np.dtype:
    if like.mesh is None:
        raise InputError("a mesh format needs values that came with a mesh")
    return np.dtype(float)


def write(path: Path, data: np.ndarray, like: Picture) -> None:
    mesh, name = copy.deepcopy(like.mesh), like.extras.get("field", "u")
    if name not in mesh.cell_data and data.size == len(mesh.points):
        mesh.point_data[name] = data
    else:
        kind, rest = simplex_kind(mesh), data
        blocks = mesh.cell_data.setdefault(name, [np.zeros(len(block)) for block in mesh.cells])
        for index, block in enumerate(mesh.cells):
            if block.type == kind:
                blocks[index], rest = np.split(rest, [len(block)])
    save(path, mesh, name)


def save(path: Path, mesh: meshio.Mesh, *fields: str) -> None:
    """Write a mesh as one file, and make sure that the format has kept the fields."""
    kind = _formats(path)[0]
    kind = "gmsh22" if kind == "gmsh" else kind  # version 4 demands entity tags
    options: dict[str, Any] = {"data_format": "XML"} if kind == "xdmf" else {}
    with contextlib.redirect_stderr(io.StringIO()):
        meshio.write(path, mesh, kind, **options)
    written = _load(path)
    if lost := set(fields) - {*written.point_data, *written.cell_data}:
        raise InputError(f"format {kind} cannot hold the field {min(lost)}; use .vtu or .xdmf")
