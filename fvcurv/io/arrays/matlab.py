"""MATLAB's .mat, versions 4 to 7.3.

A file of version 5 to 7 is a header and one element for each variable. Only the element that is
restored is decoded, and the rest are copied byte for byte: SciPy cannot write back a string, a
function handle or an object. Version 7.3 is HDF5, with the axes reversed.
"""

import io
import struct
import zlib
from collections.abc import Container, Iterator
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

import h5py
import numpy as np
import scipy.io

from fvcurv.errors import InputError
from fvcurv.io.arrays import pairs
from fvcurv.io.arrays.attributes import as_stored_array
from fvcurv.io.arrays.hdf5.editing import editing
from fvcurv.io.arrays.hdf5.reading import datasets
from fvcurv.io.arrays.hdf5.writing import contents as hdf5_contents
from fvcurv.io.picture import Picture, native, require_numbers
from fvcurv.io.query import Query
from fvcurv.io.writing import containers
from fvcurv.io.writing.containers import Contents
from fvcurv.io.writing.source import copy_of

_HEADER, _SUBSYSTEM = 128, slice(116, 124)  # the header's size, and its offset of object data
_MATRIX, _COMPRESSED = 14, 15  # kinds of element
_OBJECT, _COMPLEX, _GLOBAL, _LOGICAL = 17, 0x800, 0x400, 0x200  # a class, and flags
# The types of the numeric classes, from class 6 on, and the codes of their data elements.
_CLASSES = {"f8": 9, "f4": 7, "i1": 1, "u1": 2, "i2": 3, "u2": 4, "i4": 5, "u4": 6, "i8": 12}
_CLASSES["u8"] = 13
_NUMERIC = {"double", "single", "logical"} | {
    f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)
}


class _Variable(NamedTuple):
    """Only a numeric array has a ``dtype``."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype | None
    flags: int
    span: slice
    compressed: bool


def _order(content: bytes) -> Literal["<", ">"]:
    return "<" if content[126:128] == b"IM" else ">"


def _part(body: bytes, start: int, order: str) -> tuple[bytes, int]:
    """A matrix's subelement, and where the next starts. One of up to four bytes is in its tag."""
    kind, size = struct.unpack_from(f"{order}II", body, start)
    if kind >> 16:
        return body[start + 4 : start + 4 + (kind >> 16)], start + 8
    return body[start + 8 : start + 8 + size], start + 8 + size + -size % 8


def _variables(content: bytes) -> Iterator[_Variable]:
    order, start = _order(content), _HEADER
    while start + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, start)
        span = slice(start, start := start + 8 + size)
        if start > len(content) or kind not in (_MATRIX, _COMPRESSED):
            raise InputError("it is damaged, or cut short")
        body = content[span.start + 8 : min(start, span.start + 4096)]
        if kind == _COMPRESSED:
            body = zlib.decompressobj().decompress(body, 1024)[8:]
        if not body:
            continue
        flags = struct.unpack_from(f"{order}I", body, 8)[0]
        sizes, end = (b"", 16) if flags & 0xFF == _OBJECT else _part(body, 16, order)
        yield _Variable(
            name=_part(body, end, order)[0].decode("latin-1"),
            shape=tuple(np.frombuffer(sizes, f"{order}i4").tolist()),
            dtype=np.dtype(list(_CLASSES)[(flags & 0xFF) - 6]) if 6 <= flags & 0xFF <= 15 else None,
            flags=flags,
            span=span,
            compressed=kind == _COMPRESSED,
        )


def _choose(
    query: Query, kinds: dict[str, tuple[int, bool]], yielding: Container[str] = ()
) -> tuple[str, tuple[str, ...]]:
    """The variable to read, and the names of all arrays. Scalars and masks are no default.

    ``kinds`` has each variable's size, and whether it is logical. Those in ``yielding`` are no
    default either if the others have one, since programs rely on getting that.
    """
    arrays = [name for name, (size, _) in kinds.items() if size > 1]

    def likely(names: list[str]) -> list[str]:
        return [name for name in names if not kinds[name][1]] or names

    first = likely([name for name in arrays if name not in yielding])
    offered = first if len(first) == 1 else likely(arrays)
    return query.choose(list(kinds), "numeric arrays", offered), tuple(arrays)


def _version(path: Path) -> int:
    """0 for MATLAB's version 4, 1 for versions 5 to 7, and 2 for version 7.3."""
    return int(scipy.io.matlab.matfile_version(path, appendmat=False)[0])


def read(path: Path, query: Query) -> Picture:
    data, name, fields = (_read_old, _read_elements, _read_hdf5)[_version(path)](path, query)
    extras = {"name": name, "pair": data.dtype if pairs.is_pair(data.dtype) else None}
    return Picture(pairs.joined(data), extras=extras, fields=fields)


def _read_old(path: Path, query: Query) -> tuple[np.ndarray, str, tuple[str, ...]]:
    listed = scipy.io.whosmat(path, appendmat=False)
    sizes = {name: np.prod(shape, dtype=object) for name, shape, kind in listed if kind == "double"}
    query.admit([sum(sizes.values())])
    name, fields = _choose(query, {name: (size, False) for name, size in sizes.items()})
    data = scipy.io.loadmat(path, appendmat=False, variable_names=[name])[name]
    require_numbers(data.dtype)
    return data.astype(np.result_type(data, float)), name, fields


def _read_elements(path: Path, query: Query) -> tuple[np.ndarray, str, tuple[str, ...]]:
    content = path.read_bytes()
    found = {one.name: one for one in _variables(content) if one.name and one.dtype is not None}
    kinds = {
        n: (np.prod(v.shape, dtype=object), bool(v.flags & _LOGICAL)) for n, v in found.items()
    }
    name, fields = _choose(query, kinds)
    variable = found[name]
    query.admit(variable.shape)
    data = scipy.io.loadmat(io.BytesIO(content[:_HEADER] + content[variable.span]))[name]
    # MATLAB stores whole doubles as small integers.
    if variable.flags & _COMPLEX:
        return pairs.split(data, pairs.pair_of(np.dtype(variable.dtype))), name, fields
    return data.astype(bool if variable.flags & _LOGICAL else variable.dtype), name, fields


def _read_hdf5(path: Path, query: Query) -> tuple[np.ndarray, str, tuple[str, ...]]:
    with h5py.File(path, "r") as file:
        kinds = {}
        for name in datasets(file):
            dataset = file[name]
            kind = np.bytes_(dataset.attrs.get("MATLAB_class", "double")).decode()
            if kind in _NUMERIC and not (
                "MATLAB_empty" in dataset.attrs or "MATLAB_sparse" in dataset.parent.attrs
            ):
                kinds[name] = dataset.size, kind == "logical"
        of_pairs = [name for name in kinds if pairs.is_pair(file[name].dtype)]
        name, fields = _choose(query, kinds, yielding=of_pairs)
        require_numbers(pairs.value_type(file[name].dtype))
        query.admit(file[name].shape)
        data = native(file[name][...].T)
    return data.astype(bool) if kinds[name][1] else data, name, fields


def _contents(path: Path, name: str) -> Contents | None:
    try:
        version = _version(path)
        if version == 0:  # it becomes version 5, so only the values can be compared
            scipy.io.savemat(made := io.BytesIO(), _old_variables(path))
        if version == 2:
            return hdf5_contents(path, name)
        content = made.getvalue() if version == 0 else path.read_bytes()
        spans = {one.name or "its objects": one.span for one in _variables(content)}
    except OSError:
        raise
    except Exception:  # it is no MATLAB file
        return None
    others = {key: partial(content.__getitem__, span) for key, span in spans.items() if key != name}
    return Contents(name in spans, others)


destination = partial(containers.destination_in, key="matlab", contents=_contents)


def _old_variables(path: Path) -> dict[str, np.ndarray]:
    loaded = scipy.io.loadmat(path, appendmat=False)
    return {key: value for key, value in loaded.items() if not key.startswith("__")}


def write(path: Path, data: np.ndarray, like: Picture) -> None:
    data = as_stored_array(data, like, "matlab").data
    base, name = like.extras["destination"]
    data = np.atleast_2d(data.astype("f4") if data.dtype == "f2" else data)
    if base is None or _version(base) == 0:
        others = _old_variables(base) if base else {}
        scipy.io.savemat(path, others | {name: data}, appendmat=False)
        return
    if data.dtype.kind == "c":
        own = None if "dtype" in like.changed else like.extras_for("matlab").get("pair")
        data = pairs.split(data, pairs.pair_of(data.real.dtype) if own is None else own)
    if _version(base) == 1:
        path.write_bytes(_spliced(base.read_bytes(), name, data))
    else:
        copy_of(base, path)
        with editing(path) as (file, _):
            _put_in_hdf5(file, name, data)


def _parts(data: np.ndarray) -> list[np.ndarray]:
    """The real and the imaginary parts of pairs, or else the array itself."""
    return [data[name] for name in data.dtype.names] if data.dtype.names else [data]


def _put_in_hdf5(file: h5py.File, name: str, data: np.ndarray) -> None:
    is_logical, old = data.dtype == bool, file.get(name)
    values = data.T.astype("u1" if is_logical else data.dtype)
    if isinstance(old, h5py.Dataset) and (old.shape, old.dtype) == (values.shape, values.dtype):
        old[...] = values
        return
    file.pop(name, None)
    names = {"float64": "double", "float32": "single", "bool": "logical"}
    own = _parts(data)[0].dtype.name
    kind = names.get(own, own)
    file.create_dataset(name, data=values).attrs["MATLAB_class"] = np.bytes_(kind)
    if is_logical:
        file[name].attrs["MATLAB_int_decode"] = np.int32(1)


def _element(kind: int, content: bytes, order: str) -> bytes:
    padding = bytes(-len(content) % 8 * (kind != _COMPRESSED))
    return struct.pack(f"{order}II", kind, len(content)) + content + padding


def _spliced(content: bytes, name: str, data: np.ndarray) -> bytes:
    """The file with this variable in the place of the old one, or else before the others."""
    order = _order(content)
    old = next((variable for variable in _variables(content) if variable.name == name), None)
    span = old.span if old else slice(_HEADER, _HEADER)
    arrays = _parts(data)
    code = "u1" if data.dtype == bool else arrays[0].dtype.str[1:]
    flags = 6 + list(_CLASSES).index(code) | _LOGICAL * (data.dtype == bool)
    flags |= _COMPLEX * (len(arrays) == 2)
    parts = [
        (_CLASSES["u4"], struct.pack(f"{order}II", flags | (old.flags & _GLOBAL if old else 0), 0)),
        (_CLASSES["i4"], np.array(data.shape, f"{order}i4").tobytes()),
        (_CLASSES["i1"], name.encode("latin-1")),
        *((_CLASSES[code], array.astype(order + code).tobytes(order="F")) for array in arrays),
    ]
    element = _element(_MATRIX, b"".join(_element(*part, order) for part in parts), order)
    if old and old.compressed:
        element = _element(_COMPRESSED, zlib.compress(element), order)
    start = bytearray(content[: span.start])
    (subsystem,) = struct.unpack(f"{order}Q", start[_SUBSYSTEM])
    if span.stop <= subsystem < len(content):
        shift = len(element) - (span.stop - span.start)
        start[_SUBSYSTEM] = struct.pack(f"{order}Q", subsystem + shift)
    return bytes(start) + element + content[span.stop :]
