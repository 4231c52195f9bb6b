"""Load a mesh through meshio, which on a bad file may print, exit, hang or exhaust memory."""

import contextlib
import io
import mmap
import re
from math import prod
from pathlib import Path
from typing import Any

import meshio

from fvcurv.errors import InputError
from fvcurv.io.meshes import vtu
from fvcurv.io.query import Query

# How the formats declare a count of points or cells, or the sides of a grid.
_COUNTS = re.compile(
    rb"(?:(?:^|\n)(?:DIMENSIONS|POINTS|CELL_TYPES|POINT_DATA|CELL_DATA|element \w+|OFF|Vertices)"
    rb'|NumberOf(?:Points|Cells|Elements)="|Dimensions=")\s*(\d+)(?:[ ]+(\d+)[ ]+(\d+))?'
)
# meshio reads these line by line, and would go on for ever at the end of a file that is cut short.
_GUARDED = {"vtk": "rb", "gmsh": "rb", "ply": "rb", "off": "r", "tecplot": "r", "mdpa": "rb"}


def kinds_of(path: Path) -> list[str]:
    """meshio's names for the formats that the suffix may mean, the likeliest first."""
    name = path.name.lower()
    if name.endswith(vtu.COLLECTIONS):
        return ["vtu"]
    found = [
        kinds for suffix, kinds in meshio.extension_to_filetypes.items() if name.endswith(suffix)
    ]
    # meshio takes .msh for ANSYS first, which stores no fields.
    return sorted((kind for kinds in found for kind in kinds), key=lambda kind: kind != "gmsh")


def check_size(path: Path, query: Query) -> None:
    """Refuse a file that declares too much. meshio would allocate that before reading any of it."""
    size = path.stat().st_size
    query.admit([size // 8])
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        counts = [
            prod(map(int, filter(None, found.groups()))) if b"DIM" in found[0] else int(found[1])
            for found in _COUNTS.finditer(content)
        ]
    query.admit([count := max(counts, default=0)])
    if path.suffix.lower() in (".vtk", ".ply", ".off") and count > 8 * size:
        raise InputError(f"it declares {count:,} points or cells, and is too short to hold them")


class _EndGuard:
    """Makes a file's ``readline`` raise once it has met the end a hundred times."""

    _misses = 0

    def readline(self, size: Any = -1, /) -> Any:
        line = super().readline(size)  # type: ignore[misc]
        self._misses += not line
        if self._misses > 100:
            raise InputError("it is cut short")
        return line


class _Ends(_EndGuard, io.BufferedReader):
    def readline(self, size: Any = -1, /) -> Any:
        line = super().readline(size)
        return b"comment\n" if line.startswith(b"comment ") else line  # PLY's, in any encoding


class _TextEnds(_EndGuard, io.TextIOWrapper):
    pass


def _read(path: Path, kind: str) -> Any:
    if kind == "vtu":
        return vtu.read(path)
    if kind == "wkt":  # meshio can take hours to find that out
        raise InputError("WKT holds no fields")
    if kind == "tetgen":
        for part in path.with_suffix(".node"), path.with_suffix(".ele"):
            if not re.search(rb"(?m)^[ \t]*[0-9]", part.read_bytes()):
                raise InputError(f"{part.name} is cut short")
    if kind not in _GUARDED:
        return meshio.read(path, kind)
    binary = _Ends(io.FileIO(path))
    with binary if _GUARDED[kind] == "rb" else _TextEnds(binary, "utf-8") as file:
        if kind == "vtk":
            new = file.readline().strip().endswith(b"5.1")
            return (meshio.vtk._vtk_51 if new else meshio.vtk._vtk_42).read_buffer(file)
        if kind == "gmsh":
            return meshio.gmsh.main.read_buffer(file)
        return getattr(meshio, kind).read(file)


def load(path: Path) -> meshio.Mesh:
    for kind in kinds_of(path):
        # meshio prints its complaint and exits when a file is not of the format tried.
        with (
            contextlib.suppress(SystemExit, meshio.ReadError),
            contextlib.redirect_stdout(io.StringIO()),
            contextlib.redirect_stderr(io.StringIO()),
        ):
            return _read(path, kind)
    raise InputError("it is not a mesh of the format that its name suggests")
