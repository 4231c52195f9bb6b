"""NumPy's .npz. Members with the names in ``attributes`` describe the array."""

import shutil
import zipfile
from copy import copy
from dataclasses import replace
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from fvcurv.errors import warn
from fvcurv.io.arrays import attributes, npy
from fvcurv.io.picture import Picture, native, require_numbers
from fvcurv.io.query import Query
from fvcurv.io.writing import containers
from fvcurv.io.writing.containers import Contents
from fvcurv.io.writing.source import source_of

_SMALL = 64  # values in a member that describes another
_SMALL_FILE = 128 + 8 * _SMALL  # its bytes, with the header


def read(path: Path, query: Query) -> Picture:
    with zipfile.ZipFile(path) as archive:
        headers = {}
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    headers[member.removesuffix(".npy")] = npy.declared(file)

        def load(name: str) -> np.ndarray:
            with archive.open(f"{name}.npy") as file:
                return np.lib.format.read_array(file, allow_pickle=False)

        said: dict[str, Any] = {
            name: load(name)
            for name, (shape, dtype) in headers.items()
            if name in attributes.OWN and dtype.kind in "iufU" and np.prod(shape) <= _SMALL
        }
        names = [
            name for name, (shape, dtype) in headers.items() if shape and dtype.kind in "biufc"
        ]
        likely = [name for name in names if name not in said and headers[name][1].kind != "b"]
        name = query.choose(names, "arrays", likely)
        require_numbers(headers[name][1])
        query.admit(headers[name][0])
        picture = attributes.described(native(load(name)), {} if name in said else said)
    return replace(picture, extras={"name": name}, fields=tuple(likely or names))


def _contents(path: Path, name: str) -> Contents | None:
    """The members that describe the array do not count as other members."""
    if not zipfile.is_zipfile(path):
        return None
    with zipfile.ZipFile(path) as archive:
        members = {one.filename.removesuffix(".npy"): one for one in archive.infolist()}
    others = {
        key: partial(attrgetter("CRC", "file_size"), member)
        for key, member in members.items()
        if key != name and not (key in attributes.OWN and member.file_size < _SMALL_FILE)
    }
    return Contents(name in members, others)


destination = partial(containers.destination_in, key="npz", contents=_contents)


def _joins_others(like: Picture) -> bool:
    """Whether the array is added to an existing target, whose attributes describe other arrays."""
    return like.extras["destination"].base not in (None, source_of(like, "npz"))


def holds_gaps(path: Path, like: Picture) -> bool:
    return not _joins_others(like)


def write(path: Path, data: np.ndarray, like: Picture) -> None:
    like = attributes.as_stored_array(data, like, "npz")
    (base, name), present = like.extras["destination"], None
    with zipfile.ZipFile(path, "w") as archive:
        if base:
            outdated = [] if _joins_others(like) else attributes.outdated(like, attributes.OWN)
            present = _copy_the_others(base, archive, [name, *outdated])
        said = attributes.attributes_of(like, present)
        if _joins_others(like):
            if like.spacing or like.channel_axis is not None or like.frame_axes:
                warn(
                    f"{path.name} has one description for all its arrays, and gets none for {name}"
                )
            said = {}
        for key, value in {name: like.data, **said}.items():
            if f"{key}.npy" not in archive.namelist():
                with archive.open(f"{key}.npy", "w", force_zip64=True) as file:
                    np.lib.format.write_array(file, np.asarray(value), allow_pickle=False)


def _copy_the_others(base: Path, archive: zipfile.ZipFile, left_out: list[str]) -> dict[str, Any]:
    """Copy members byte for byte, so that no pickle is loaded. Returns all the base's names."""
    with zipfile.ZipFile(base) as old:
        archive.comment = old.comment
        for member in old.infolist():
            archive.compression = member.compress_type
            if member.filename.removesuffix(".npy") not in left_out:
                new = archive.open(copy(member), "w", force_zip64=True)
                with old.open(member) as content, new:
                    shutil.copyfileobj(content, new)
        return dict.fromkeys(name.removesuffix(".npy") for name in old.namelist())
