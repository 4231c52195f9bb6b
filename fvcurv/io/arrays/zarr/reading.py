"""From one image or array of a store to a picture."""

import base64
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from fvcurv.errors import InputError
from fvcurv.io.arrays import attributes
from fvcurv.io.arrays.zarr import ome
from fvcurv.io.formats import is_zarr
from fvcurv.io.picture import Picture, require_numbers
from fvcurv.io.query import Query
from fvcurv.io.quiet import quietly

DIMENSIONS = "_ARRAY_DIMENSIONS"  # xarray's attribute, for Zarr 2


def node_at(path: Path, mode: Any = "r") -> Any:
    """Open an array or a group as a local folder, even if its name looks like a URL."""
    return zarr.open(zarr.storage.LocalStore(path, read_only=mode == "r"), mode=mode)


def is_array(path: Path) -> bool:
    return is_zarr(path) and isinstance(node_at(path), zarr.Array)


def _contents(root: Any) -> dict[str, tuple[list[str], dict[str, Any] | None]]:
    """For each image or plain array: the paths of its levels, and its OME description."""
    if isinstance(root, zarr.Array):
        return {"/": ([""], None)}
    with quietly():  # Zarr warns of members that are not its own, such as XML
        nodes = {"": root} | dict(sorted(root.members(max_depth=None)))
    found: dict[str, tuple[list[str], dict[str, Any] | None]] = {}
    for name, node in nodes.items():
        if isinstance(node, zarr.Group) and (scales := ome.multiscale(node)):
            levels = [f"{name}/{level['path']}".lstrip("/") for level in scales["datasets"]]
            if not all(isinstance(nodes.get(level), zarr.Array) for level in levels):
                raise InputError(f"it lacks some of the levels {', '.join(levels)}")
            found[name or "/"] = levels, scales
    taken = {level for levels, _ in found.values() for level in levels}
    for name, node in nodes.items():
        if isinstance(node, zarr.Array) and name not in taken and node.dtype.kind in "biufc":
            found[name] = [name], None
    return found


def inputs(path: Path) -> list[Path]:
    """The folders of the arrays."""
    return [path / level for levels, _ in _contents(node_at(path)).values() for level in levels]


def dimension_names(array: Any) -> list[Any]:
    own = getattr(array.metadata, "dimension_names", None)
    return list(own or array.attrs.get(DIMENSIONS, ()))


def attributes_in(array: Any, in_ome: bool) -> dict[str, Any]:
    """The array's attributes, with xarray's no-data value as a number under "_FillValue".

    In Zarr 2, xarray uses the array's fill value, which for other programs is only the value of
    empty chunks. In Zarr 3 it uses an attribute, with a float as its eight bytes in base 64.
    """
    said = dict(array.attrs)
    if array.metadata.zarr_format == 2 and DIMENSIONS in said and not in_ome:
        said.setdefault("_FillValue", array.metadata.fill_value)
    elif isinstance(stated := said.get("_FillValue"), str) and stated.endswith("="):
        with suppress(ValueError):
            said["_FillValue"] = np.frombuffer(base64.b64decode(stated), "<f8")
    return said


@contextmanager
def opened(path: Path, query: Query) -> Iterator[Picture]:
    if not is_zarr(path):
        raise InputError("it is not a Zarr folder" if path.exists() else "there is no such folder")
    root = node_at(path)
    contents = _contents(root)
    arrays = {
        name: root[levels[0]] if levels[0] else root for name, (levels, _) in contents.items()
    }
    likely = [  # neither labels nor coordinates
        name
        for name, array in arrays.items()
        if "labels" not in name.split("/") and dimension_names(array) != [name]
    ]
    asked = query.field and (query.field.strip("/") or "/")
    name = replace(query, field=asked).choose(list(contents), "images and arrays", likely)
    (levels, scales), array = contents[name], arrays[name]
    require_numbers(array.dtype)
    query.admit_whole(array.shape)
    is_level = is_zarr(path.parent) and ome.multiscale(node_at(path.parent))
    said = attributes_in(array, in_ome=bool(scales or is_level))
    picture = attributes.described(array, said, dimension_names(array))
    if scales:
        picture = ome.described(picture, scales)
    extras = {"levels": levels, "name": name.strip("/"), "is_ome": bool(scales)}
    yield replace(picture, extras=extras, fields=tuple(contents))
