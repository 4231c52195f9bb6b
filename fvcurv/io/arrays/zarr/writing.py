"""Make the arrays that ``placing`` has chosen, and fill them."""

import itertools
import json
import os
import shutil
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from fvcurv.core import MPI
from fvcurv.errors import InputError
from fvcurv.io.arrays import attributes
from fvcurv.io.arrays.zarr import ome
from fvcurv.io.arrays.zarr.placing import Placing, listing_of, version_of
from fvcurv.io.arrays.zarr.reading import DIMENSIONS, dimension_names, is_array, node_at
from fvcurv.io.blocks import Allocation, write_whole
from fvcurv.io.formats import FORMATS, is_zarr
from fvcurv.io.picture import Picture
from fvcurv.io.writing.levels import downsampled, tiles_of_level
from fvcurv.io.writing.source import copy_of, source_of

write = partial(write_whole, FORMATS["zarrs"])
_CHUNK_SIDES = {1: 1 << 18, 2: 512, 3: 64}


def storage(path: Path, like: Picture) -> np.dtype:
    if path.is_file():
        raise InputError("it is a file, and Zarr is a folder")
    if path.is_dir() and any(path.iterdir()) and not is_zarr(path):
        raise InputError("it is a folder with other contents than Zarr, which would be deleted")
    if is_array(path.parent):
        raise InputError(f"it would lie inside the array {path.parent}")
    for file in like.files:
        if path.resolve() in file.parents:
            raise InputError(f"it and the input {file} lie one inside the other")
    return like.data.dtype


def _in_scratch(place: Path, scratch: Path, placing: Placing) -> Path:
    """The path in the scratch folder for ``place``, given that ``scratch`` is the target's."""
    return Path(os.path.normpath(scratch / os.path.relpath(place, placing.target)))


def create(path: Path, like: Picture, dtype: np.dtype) -> Allocation:
    placing: Placing = like.extras["destination"]
    staged = partial(_in_scratch, scratch=path, placing=placing)
    for copy, original in placing.copies.items():
        copy_of(original, staged(copy))
    first = staged(placing.levels[0])
    if placing.is_new:
        shutil.rmtree(first, ignore_errors=True)
        _create_anew(first, like, dtype, placing)
    else:
        array = node_at(first, "r+")
        if array.shape != like.data.shape:
            raise InputError("the source has changed since it was read")
        if not like.extras["is_ome"] and (told := attributes.attributes_of(like, array.attrs)):
            array.attrs.update(told)
    for level in placing.levels:
        for group in (above for above in level.parents if placing.home in above.parents):
            if listing := listing_of(staged(group)):
                _enter(listing, staged(level.parent if placing.is_ome else level))
    return Allocation(dtype, None)


def _create_anew(path: Path, like: Picture, dtype: np.dtype, placing: Placing) -> None:
    group = placing.files[0].parent
    # A store has one version throughout. A new one has version 2, which all readers know.
    in_a_store = is_zarr(group) or (not placing.is_ome and placing.levels[0] != placing.files[0])
    version: Any = max(version_of(group), version_of(path.parent))
    said, names = {}, []
    if source := source_of(like, "zarrs"):
        old = node_at(source / like.extras["levels"][0])
        said = {key: value for key, value in old.attrs.items() if key not in attributes.GEOMETRY}
        said.pop(DIMENSIONS, None)
        names = dimension_names(old) if old.shape == like.data.shape else []
    if placing.is_ome:
        like, names = ome.in_order(like, like.data), []
        described = {"multiscales": [ome.description(like)]}
        zarr.create_group(
            zarr.storage.LocalStore(path.parent),
            zarr_format=version,
            attributes={"ome": described | {"version": "0.5"}} if version == 3 else described,
        )
    elif in_a_store and not names:  # xarray opens no group with an array whose axes lack names
        names = [f"{path.name}_{k}" for k in range(like.data.ndim)]
    options: dict[str, Any] = {"dimension_names": names or None}
    if version == 2:
        options = {"chunk_key_encoding": {"name": "v2", "separator": "/"}}
        if names:  # to xarray, the fill value is then the no-data value
            said[DIMENSIONS], options["fill_value"] = names, next(iter(like.no_data), None)
    side = _CHUNK_SIDES.get(len(like.spatial_axes), 16)
    zarr.create_array(
        zarr.storage.LocalStore(path),
        shape=like.data.shape,
        dtype=dtype,
        chunks=tuple(
            min(size, side) if k in like.spatial_axes else 1
            for k, size in enumerate(like.data.shape)
        ),
        zarr_format=version,
        attributes=said | attributes.attributes_of(like),
        **options,
    )


def _enter(listing: Path, node: Path) -> None:
    """Bring a group's listing up to date with a node below it."""
    content, group = json.loads(listing.read_bytes()), listing.parent
    is_old = listing.name == ".zmetadata"
    entries = (content if is_old else content["consolidated_metadata"])["metadata"]
    prefix, found = f"{node.relative_to(group).as_posix()}/", {}
    for name in (".zarray", ".zattrs", ".zgroup") if is_old else ("zarr.json",):
        for file in node.rglob(name):
            key = (file if is_old else file.parent).relative_to(group).as_posix()
            found[key] = json.loads(file.read_bytes())
    before = {key: entries.pop(key) for key in list(entries) if f"{key}/".startswith(prefix)}
    entries |= found
    if json.dumps(before, sort_keys=True) != json.dumps(found, sort_keys=True):
        listing.write_text(json.dumps(content, indent=2), "utf-8")


def fill(path: Path, values: np.ndarray, like: Picture, comm: MPI.Comm) -> None:
    """Write the values to every level. The ranks take the chunks in turn."""
    placing: Placing = like.extras["destination"]
    if placing.is_ome:
        values = ome.in_order(like, values).data
    for level in placing.levels:
        array = node_at(_in_scratch(level, path, placing), "r+")
        parts = tiles_of_level(values, array.shape, array.shards or array.chunks)
        for tile in itertools.islice(parts, comm.rank, None, comm.size):
            array[tile] = like.as_stored(downsampled(values, array.shape, tile), array.dtype)
