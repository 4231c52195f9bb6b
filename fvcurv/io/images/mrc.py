"""MRC and CCP4 maps, through mrcfile. Lengths are in angstroms."""

import shutil
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np
from mrcfile.utils import data_dtype_from_header, data_shape_from_header, mode_from_dtype

from fvcurv.errors import InputError, warn
from fvcurv.io import axes, units
from fvcurv.io.parts.raw import RawArray
from fvcurv.io.parts.summary import summary_of
from fvcurv.io.parts.unpacking import at_any_place
from fvcurv.io.picture import Picture, native
from fvcurv.io.query import Query
from fvcurv.io.quiet import quietly
from fvcurv.io.writing.source import compressed_by_name, open_decompressed, source_of

_STACKS = ".mrcs", ".st", ".ali"  # particles and tilt series, whose sections are separate images
_VOLUMES = ".rec", ".map", ".ccp4"  # older programs leave a volume's space group 0, like a stack's
_TYPES = "i1", "i2", "u2", "f2"
_IMOD = 1146047817


@contextmanager
def _headers(path: Path) -> Iterator[Any]:
    """Open permissively: microscopes leave out the map ID and the machine stamp of the standard."""
    with quietly(), mrcfile.open(path, permissive=True, header_only=True) as file:
        yield file


def _has_unsigned_bytes(header: Any) -> bool:
    """Bytes are signed, except in a file from IMOD whose flags do not say that they are."""
    stamp, flags = struct.unpack_from(f"{header.dtype['nx'].byteorder}ii", header.tobytes(), 152)
    return bool(header.mode == 0 and stamp == _IMOD and not flags & 1)


def _check_extended_header(path: Path) -> None:
    """Refuse an extended header that is longer than the file, before mrcfile allocates it."""
    with open_decompressed(path) as file:
        start = file.read(1024)
        is_big_endian = not any(start[:2])  # no side is a multiple of 65,536
        file.seek(1023 + int.from_bytes(start[92:96], "big" if is_big_endian else "little"))
        if not file.read(1):
            raise InputError("it is cut short, or not an MRC file")


def _is_stack(path: Path, header: Any) -> bool:
    """Whether the sections are separate images."""
    suffix = Path(path.name.lower().removesuffix(".gz").removesuffix(".bz2")).suffix
    return suffix in _STACKS or (header.ispg == 0 and (header.mz == 1 or suffix not in _VOLUMES))


def read(path: Path, query: Query) -> Picture:
    with opened(path, query) as lazy:
        return replace(lazy, data=native(lazy.data[...]))


@contextmanager
def opened(path: Path, query: Query) -> Iterator[Picture]:
    _check_extended_header(path)
    with _headers(path) as file:
        header = file.header.copy()
    order = _order_of_axes(header)
    if header.mode not in (0, 1, 2, 4, 6, 12) or sorted(order) not in ([1, 2, 3], [0, 0, 0]):
        raise InputError("it is not an MRC file of real numbers, or of complex floats")
    query.admit_whole((header.nx, header.ny, header.nz))
    with open_decompressed(path) as file, at_any_place(file) as content:
        yield _described(path, header, _values_in(content, header).lazy())


def _order_of_axes(header: Any) -> list[int]:
    return [int(header.maps), int(header.mapr), int(header.mapc)]


def _values_in(file: Any, header: Any) -> RawArray:
    shape, dtype = data_shape_from_header(header), data_dtype_from_header(header)
    if min(shape) < 0:
        raise InputError(f"its header is damaged: it declares the shape {shape}")
    dtype = np.dtype("u1") if _has_unsigned_bytes(header) else dtype
    return RawArray(file, header.nbytes + int(header.nsymbt), shape, dtype)


def _described(path: Path, header: Any, data: Any) -> Picture:
    with np.errstate(all="ignore"):
        steps = np.array(header.cella.tolist()) / [header.mx, header.my, header.mz]
    order = _order_of_axes(header)
    space = "".join(axes.SPACE[k - 1] for k in order) if any(order) else "ZYX"
    letters = ("T" + space)[-data.ndim :]
    if data.ndim == 3 and _is_stack(path, header):
        letters = "TYX"
    elif data.ndim == 2:
        letters = "YX"
    named = axes.named(letters, [steps[axes.SPACE.find(letter)] for letter in letters])
    starts = dict(zip(space, (header.nzstart, header.nystart, header.nxstart), strict=True))
    steps = np.where(np.isfinite(steps) & (steps > 0), steps, 1)
    origin = np.array(header.origin.tolist())
    origin = origin if origin.any() else steps * [starts[letter] for letter in axes.SPACE]
    return Picture(
        data,
        **named,
        unit="Å" if named["spacing"] else None,
        affine=axes.affine_from_lps(np.diag(steps), origin.tolist()) if origin.any() else None,
    )


def storage(path: Path, like: Picture) -> np.dtype:
    if like.format == "mrc" and not like.changed:
        return like.data.dtype
    picture = axes.arranged(like, "TZYXC")
    many = picture.channel_axis is not None or like.alpha is not None
    if many or len(picture.spatial_axes) < 2 or len(picture.frame_axes) > 1:
        raise InputError(f"MRC holds images and volumes of one channel, not {picture.axes}")
    own = like.data.dtype
    if own.kind in "bu" and own.itemsize == 1:  # readers differ on the sign of bytes
        return np.dtype("u2")
    if own.kind == "c":
        return np.dtype("c8")
    return np.dtype(own.str[1:] if own.str[1:] in _TYPES else "f4")


def write(path: Path, data: np.ndarray, like: Picture) -> None:
    stored, source = like.as_stored(data, storage(path, like)), source_of(like, "mrc")
    with compressed_by_name(path) as plain:
        if source and not like.changed:
            _write_into_a_copy(plain, stored, source)
        else:
            _write_anew(plain, replace(like, data=stored), source)


def _write_into_a_copy(path: Path, stored: np.ndarray, source: Path) -> None:
    with open_decompressed(source) as content, path.open("wb") as copy:
        shutil.copyfileobj(content, copy)
    with quietly(), mrcfile.mmap(path, "r+", permissive=True) as file:
        _fill(file, path, stored)


def _fill(file: Any, path: Path, stored: np.ndarray) -> None:
    """Store the values and their statistics, but not through the map, which would hold them all."""
    with path.open("r+b") as plain:
        values = _values_in(plain, file.header)
        if [n for n in values.shape if n > 1] != [n for n in stored.shape if n > 1]:
            raise InputError("the source has changed since it was read")
        RawArray(plain, values.offset, stored.shape, values.dtype).fill(stored)
    file.reset_header_stats()
    if known := summary_of(stored):
        file.header.rms = known.deviation
        if stored.dtype.kind != "c":
            file.header.dmin, file.header.dmax = known.low, known.high
            file.header.dmean = known.mean


def _write_anew(path: Path, picture: Picture, source: Path | None) -> None:
    picture = units.in_unit(axes.arranged(picture, "TZYXC"), "Å")
    data, extended, kept = picture.data, None, {}
    if source:
        with _headers(source) as old:
            extended = old.extended_header
            kept = {name: old.header[name] for name in ("label", "nlabl", "exttyp")}
    mode = mode_from_dtype(data.dtype)
    with quietly(), mrcfile.new_mmap(path, data.shape, mode, extended_header=extended) as file:
        _fill(file, path, data)
        if picture.axes == "TYX":
            file.set_image_stack()
        file.voxel_size = tuple(axes.steps_in_space(picture)) if picture.spacing else 0
        file.header.origin = tuple(axes.affine_in_lps(picture)[:3, 3])
        for name, value in kept.items():
            file.header[name] = value
    if axes.is_turned(picture):
        warn(f"{path.name} holds the spacing and the origin, but cannot hold the orientation")
