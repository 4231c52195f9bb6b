"""Write a mesh with one field replaced, and make sure that the format has kept the rest."""

import contextlib
import copy
import io
import tempfile
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from fvcurv.errors import InputError
from fvcurv.inputs.mesh import cell_kind
from fvcurv.io.meshes import loading, remarks, vtu
from fvcurv.io.picture import Picture
from fvcurv.io.writing.source import cannot_carry


def _document(path: Path, like: Picture) -> Any:
    """The XDMF tree that was read, if it is to be written back."""
    return like.extras.get("document") if loading.kinds_of(path) == ["xdmf"] else None


def storage(path: Path, like: Picture) -> np.dtype:
    """Write a trial file and read it back: meshio silently drops what a format cannot hold."""
    if like.mesh is None:
        raise InputError("a mesh format needs values that came with a mesh")
    if path.name.lower().endswith(vtu.COLLECTIONS):
        raise InputError("the pieces of a mesh are written as one file; use .vtu or .xdmf")
    if _document(path, like) is None:
        if like.frame_axes:
            raise InputError("only .xdmf holds a field at several times")
        mesh, name = _with_field(like, like.data)
        with tempfile.TemporaryDirectory() as folder:
            kept = _contents(save(Path(folder, path.name), mesh, name))
        lost = _contents(mesh) - kept
        if (document := like.extras.get("document")) and document.has_several_times:
            lost.add("the later times of other fields")
        if lost:
            cannot_carry(", ".join(sorted(lost)), path, like)
    return np.dtype(float)


def outputs(path: Path, like: Picture) -> list[Path]:
    """TetGen and DOLFIN XML write several files, whose names a trial shows."""
    kind = loading.kinds_of(path)[0]
    if kind not in ("tetgen", "dolfin-xml"):
        return [path]
    with tempfile.TemporaryDirectory() as folder:
        save(Path(folder, path.name), *_with_field(like, like.data))
        return [path.with_name(file.name) for file in sorted(Path(folder).iterdir())]


def _contents(mesh: meshio.Mesh) -> set[str]:
    names = {*mesh.point_data, *mesh.cell_data, *mesh.field_data, *mesh.point_sets, *mesh.cell_sets}
    return {name for name in names if name not in ("gmsh:dim_tags", "gmsh:bounding_entities")}


def _with_field(like: Picture, data: np.ndarray) -> tuple[meshio.Mesh, str]:
    mesh, name = copy.deepcopy(like.mesh), like.extras.get("field", "u")
    if name in mesh.point_data or (name not in mesh.cell_data and data.size == len(mesh.points)):
        mesh.point_data[name] = data
    else:
        kind, rest = cell_kind(mesh), data
        blocks = mesh.cell_data.setdefault(name, [np.zeros(len(block)) for block in mesh.cells])
        for index, block in enumerate(mesh.cells):
            if block.type == kind:
                blocks[index], rest = np.split(rest, [len(block)])
            blocks[index] = np.ravel(blocks[index])
    mesh.points = in_three_dimensions(mesh.points)
    return mesh, name


def in_three_dimensions(vectors: np.ndarray) -> np.ndarray:
    """Pad the rows with zeros, since several formats insist on three coordinates."""
    return np.pad(vectors, [(0, 0), (0, max(0, 3 - vectors.shape[1]))])


def write(path: Path, data: np.ndarray, like: Picture) -> None:
    if document := _document(path, like):
        document.write(path, like.extras["field"], np.atleast_2d(data).astype(float))
    else:
        save(path, *_with_field(like, data))
    if like.files and loading.kinds_of(path) == loading.kinds_of(like.files[0]):
        remarks.put_back(path, like.extras.get("remarks", []))


def save(path: Path, mesh: meshio.Mesh, *fields: str) -> meshio.Mesh:
    """Write a mesh as one file, which has to hold these fields. Returns it as it reads back."""
    kind = loading.kinds_of(path)[0]
    kind = "gmsh22" if kind == "gmsh" else kind  # version 4 demands entity tags
    options: dict[str, Any] = {"data_format": "XML"} if kind == "xdmf" else {}
    with contextlib.redirect_stderr(io.StringIO()):
        meshio.write(path, copy.deepcopy(mesh), kind, **options)
    written = loading.load(path)
    if lost := set(fields) - {*written.point_data, *written.cell_data}:
        raise InputError(f"format {kind} cannot hold the field {min(lost)}; use .vtu or .xdmf")
    return written
