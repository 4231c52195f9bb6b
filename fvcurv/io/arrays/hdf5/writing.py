"""Put a dataset into a copy of the file that ``writing.containers`` has chosen."""

import hashlib
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fvcurv.core import MPI
from fvcurv.io.arrays import attributes, pairs
from fvcurv.io.arrays.hdf5.editing import editing
from fvcurv.io.arrays.hdf5.reading import links
from fvcurv.io.blocks import Allocation, write_whole
from fvcurv.io.formats import FORMATS
from fvcurv.io.parts.tiles import tiles
from fvcurv.io.picture import Picture
from fvcurv.io.writing import containers
from fvcurv.io.writing.containers import DEFAULT_NAME, Contents
from fvcurv.io.writing.source import copy_of, source_of

write = partial(write_whole, FORMATS["hdf5"])
_SLAB = 1 << 22  # values that are read at a time


def contents(path: Path, name: str) -> Contents | None:
    """The file's members, leaving out links to the array and its parents without attributes."""
    if not h5py.is_hdf5(path):
        return None
    try:
        file = h5py.File(path, "r")
    except BlockingIOError:  # another program has it open
        raise
    except OSError:
        return None
    with file:
        names = list(links(file))
        only = file.get(names[0]) if len(names) == 1 and not file.attrs else None
        is_earlier_output = "fvcurv_version" in getattr(only, "attrs", ())
        array = only if is_earlier_output else file.get(name)
        has_array = isinstance(array, h5py.Dataset)
        others = {}
        for member in ["/", *names]:
            on_the_way = member == "/" or name.startswith(f"{member}/")
            item = file.get(member)
            if not (has_array and item == array) and (not on_the_way or item is None or item.attrs):
                title = "its attributes" if member == "/" else member
                others[title] = partial(_summary, path, member)
        return Contents(has_array, others)


# A variable from MATLAB keeps its name. ``create`` links "data" to it, which programs rely on.
destination = partial(
    containers.destination_in, key="hdf5", contents=contents, named_by=("matlab",)
)


def _summary(path: Path, member: str) -> object:
    with h5py.File(path, "r") as file:
        link = h5py.HardLink() if member == "/" else file.get(member, getlink=True)
        if not isinstance(link, h5py.HardLink):
            return repr(link)
        item, digest = file[member], hashlib.sha256()
        parts = [np.asarray(value) for value in item.attrs.values()]
        if isinstance(item, h5py.Dataset) and item.size:
            rows = max(1, _SLAB * len(item) // item.size) if item.ndim else 0
            slabs = [np.s_[k : k + rows] for k in range(0, len(item), rows)] if rows else [()]
            for slab in slabs:
                digest.update(_as_bytes(np.asarray(item[slab])))
        shape = getattr(item, "shape", None)
        return list(item.attrs), list(map(_as_bytes, parts)), shape, digest.digest()


def _as_bytes(values: np.ndarray) -> bytes:
    return repr(values.tolist()).encode() if values.dtype.hasobject else values.tobytes()


def _new_dataset(file: h5py.File, name: str, shape: tuple[int, ...], dtype: np.dtype) -> Any:
    eager = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    eager.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    return file.create_dataset(name, shape, dtype, dcpl=eager, fill_time="never")


def _lies_elsewhere(file: h5py.File, name: str) -> bool:
    """Whether writing to a dataset would change the values in another file."""
    dataset = file[name]
    return dataset.file != file or dataset.is_virtual or bool(dataset.external)


def _unlink(file: h5py.File, old: h5py.File, name: str) -> None:
    """Delete a dataset from ``file``, which is a copy of ``old``, without changing any other file.

    A parent group that is an external link becomes a local group, with links to its members.
    """
    parts = name.split("/")
    for path in ("/".join(parts[:depth]) for depth in range(1, len(parts))):
        if (group := old[path]).file != old:
            del file[path]
            file.create_group(path).attrs.update(group.attrs)
            for member in group:
                file[path][member] = h5py.ExternalLink(
                    group.file.filename, f"{group.name}/{member}"
                )
    if not _lies_elsewhere(old, name):
        with suppress(RuntimeError, KeyError, ValueError):
            for dimension in file[name].dims:
                for scale in dimension.values():
                    dimension.detach_scale(scale)
    del file[name]


def _attributes_to_keep(like: Picture) -> dict[str, Any] | None:
    """The attributes of the source's dataset, without the references to its dimension scales."""
    if (source := source_of(like, "hdf5")) is None:
        return None
    stale = ["DIMENSION_LIST", *["DIMENSION_LABELS"] * ("axes" in like.changed)]
    with h5py.File(source, "r") as file:
        old = file[name].attrs if (name := like.extras["name"]) in file else {}
        return {key: old[key] for key in old if key not in stale}


def create(path: Path, like: Picture, dtype: np.dtype) -> Allocation:
    (base, name), shape = like.extras["destination"], like.data.shape
    kept = _attributes_to_keep(like)
    if base:
        copy_of(base, path)
        with h5py.File(base, "r") as old, editing(path) as (file, _):
            if isinstance(found := old.get(name), h5py.Group):
                raise ValueError(f"{name!r} is a group in it, which would be lost")
            if found is not None:
                fits = (found.shape, pairs.value_type(found.dtype)) == (shape, dtype)
                if not fits or base != source_of(like, "hdf5") or _lies_elsewhere(old, name):
                    _unlink(file, old, name)
    with editing(path) as (file, _):
        if name not in file:
            _new_dataset(file, name, shape, dtype).attrs.update(kept or {})
            if like.spacing and not {"spacing", "element_size_um"} & set(kept or {}):
                kept = None  # its scales gave the spacing, so it is described anew
        if like.format == "matlab" and not base and DEFAULT_NAME not in file:
            file[DEFAULT_NAME] = h5py.SoftLink(f"/{name}")
        dataset = file[name]
        for key in attributes.outdated(like, dataset.attrs):
            del dataset.attrs[key]
        dataset.attrs.update(attributes.attributes_of(like, kept))
        if pairs.is_pair(dataset.dtype):
            return Allocation(dtype, None)
        plain = dataset.id.get_type() == h5py.h5t.py_create(dataset.dtype, logical=True)
        return Allocation(dataset.dtype, dataset.id.get_offset() if plain else None)


def fill(path: Path, values: np.ndarray, like: Picture, comm: MPI.Comm) -> None:
    """HDF5's filters take one writer, so rank 0 stores every chunk, one at a time."""
    if comm.rank == 0:
        with editing(path) as (file, check_disk):
            dataset = file[like.extras["destination"].name]
            for tile in tiles(values, dataset.chunks):
                dataset[tile] = pairs.split(values[tile], dataset.dtype)
                check_disk()
