"""MetaImage (.mha, or .mhd with .raw). Its readers take lengths in mm.

ITK's own reader fails on a long header, and its writer drops keys and hides a full disk. So the
format is read here, and the tests compare this module with ITK.
"""

import os
import re
import zlib
from collections.abc import Callable
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import IO, Any

import numpy as np

from fvcurv.errors import InputError, warn
from fvcurv.io import axes, kinds, units
from fvcurv.io.formats import FORMATS
from fvcurv.io.medical import headers
from fvcurv.io.picture import Picture, native, widened
from fvcurv.io.query import Query

_TYPES = {
    "CHAR": "i1",
    "UCHAR": "u1",
    "SHORT": "i2",
    "USHORT": "u2",
    "LONG": "i4",
    "ULONG": "u4",
    "INT": "i4",
    "UINT": "u4",
    "LONG_LONG": "i8",
    "ULONG_LONG": "u8",
    "FLOAT": "f4",
    "DOUBLE": "f8",
}
_SYNONYMS = {
    "Position": "Offset",
    "Origin": "Offset",
    "Rotation": "TransformMatrix",
    "Orientation": "TransformMatrix",
    "ElementByteOrderMSB": "BinaryDataByteOrderMSB",
}
_OF_PLACE = "TransformMatrix Offset ElementSpacing AnatomicalOrientation DistanceUnits".split()
_OF_AXES = "NDims DimSize ElementNumberOfChannels CenterOfRotation ElementSize Kinds".split()


def _split(line: bytes) -> tuple[str, bytes]:
    key, *value = re.split(rb"[=:]", line, maxsplit=1)
    name = headers.text_of(key.strip())
    return _SYNONYMS.get(name, name), b"".join(value).strip()


def _header(file: IO[bytes], path: Path) -> tuple[list[bytes], list[Path]]:
    """The lines before the one that names the data files; and those files, if there are any."""
    headers.start_of_text(file)
    lines: list[bytes] = []
    for line in iter(file.readline, b""):
        key, stated = _split(line)
        if key == "ElementDataFile":
            listed = file.readlines() if stated.startswith(b"LIST") else []
            files = [] if stated.upper() == b"LOCAL" else headers.data_files(path, stated, listed)
            return lines, list(map(_found, files))
        if b"\0" in line:
            break
        lines.append(line)
    raise InputError("it is not a MetaImage file")


def _found(file: Path) -> Path:
    """A data file may have been compressed since its header was written."""
    packed = file.with_name(f"{file.name}.gz")
    return packed if not file.exists() and packed.exists() else file


def inputs(path: Path) -> list[Path]:
    with path.open("rb") as file:
        return _header(file, path)[1]


def _says(header: dict[str, str], key: str, default: str = "False") -> bool:
    return header.get(key, default)[:1] in ("T", "t", "1")


def _numbers[T](header: dict[str, str], key: str, kind: Callable[[str], T]) -> list[T]:
    try:
        return list(map(kind, header[key].split()))
    except ValueError:
        raise InputError(f"its {key} should be plain numbers, and is {header[key][:60]}") from None


def _stored_type(header: dict[str, str]) -> np.dtype:
    name = header["ElementType"].removeprefix("MET_").removesuffix("_ARRAY")
    if name not in _TYPES:
        raise InputError(f"it holds {header['ElementType']}, not real numbers")
    return np.dtype("<>"[_says(header, "BinaryDataByteOrderMSB")] + _TYPES[name])


def _values(file: IO[bytes], header: dict[str, str], count: int) -> tuple[np.ndarray, bytes]:
    """The next ``count`` values, and the bytes that were skipped before them."""
    dtype, start = _stored_type(header), file.tell()
    size, offset = count * dtype.itemsize, int(header.get("HeaderSize", 0))
    if offset == -1:  # the values end the file
        offset = os.fstat(file.fileno()).st_size - size
    skipped = file.read(max(0, offset - start))
    if not _says(header, "BinaryData", "True"):
        content = np.array(file.read().split()[:count], float).astype(dtype).tobytes()
    elif _says(header, "CompressedData") or str(file.name).endswith(".gz"):
        content = zlib.decompressobj(zlib.MAX_WBITS | 32).decompress(file.read(), size)
    else:
        content = file.read(size)
    if len(content) < size:
        raise InputError(f"{Path(file.name).name} is cut short")
    return np.frombuffer(content, dtype), skipped


def read(path: Path, query: Query) -> Picture:
    with path.open("rb") as file:
        lines, files = _header(file, path)
        header = {key: headers.text_of(value) for key, value in map(_split, lines)}
        sizes = _numbers(header, "DimSize", int)
        agree = _numbers(header, "NDims", int) == [len(sizes)]
        if not (agree and 0 < len(sizes) <= 5 and min(sizes) > 0):
            raise InputError("its NDims and its DimSize do not agree, or it has over five axes")
        channels = int(header.get("ElementNumberOfChannels", 1))
        shape = [*sizes[::-1], *[channels] * (channels > 1)]
        query.admit(shape)
        parts = [] if files else [_values(file, header, prod(shape))]
    for one in files:
        with one.open("rb") as file:
            parts.append(_values(file, header, headers.share_of_each(prod(shape), files)))
    return Picture(
        native(np.concatenate([values for values, _ in parts]).reshape(shape)),
        **_geometry(header, len(sizes), channels > 1),
        unit=units.unit_from(header.get("DistanceUnits")) or "mm",
        marks=headers.marks_in(lines),
        extras={"header": header, "lines": lines, "skipped": [skipped for _, skipped in parts]},
        files=(path, *files),
    )


def _geometry(header: dict[str, str], count: int, vector: bool) -> dict[str, Any]:
    def numbers(key: str, default: np.ndarray) -> np.ndarray:
        stated = np.array(_numbers(header, key, float)[: default.size] if key in header else [])
        return stated.reshape(default.shape) if stated.size == default.size else default

    words = header.get("Kinds", "").split()  # NRRD's, which some converters pass on
    found = [kinds.kind_of(word) for word in (words if len(words) == count else [""] * count)]
    letters = axes.distinct("C" * vector + kinds.letters_for(found))[vector:]
    spatial = [k for k, letter in enumerate(letters) if letter in axes.SPACE]
    steps = numbers("ElementSpacing", numbers("ElementSize", np.ones(count)))
    columns = numbers("TransformMatrix", np.eye(count)).T * steps
    place = spatial if count <= 3 or len(spatial) == 3 else [0, 1, 2]
    origin = numbers("Offset", np.zeros(count))[place].tolist()
    one_kind = len({found[k] for k in spatial}) == 1
    stated = [*np.abs(steps)[::-1], None] if one_kind else None
    return {
        **axes.named(letters[::-1] + "C" * vector, stated),
        "affine": axes.affine_from_lps(columns[np.ix_(place, spatial)], origin) if stated else None,
    }


def storage(path: Path, like: Picture) -> np.dtype:
    if not like.is_as_read("metaimage"):
        picture = axes.arranged(like, "TZYXC")
        if len(picture.spatial_axes) < 2 or len(picture.frame_axes) > 2:
            raise InputError(f"MetaImage cannot hold the axes {picture.axes}; use .nrrd or .h5")
    return widened(like.data.dtype)


def _description(picture: Picture) -> dict[str, Any]:
    """The keys for the axes and the place of a picture in our order. Frames follow a third axis."""
    affine, frames, count = axes.affine_in_lps(picture), len(picture.frame_axes), 3
    sizes = list(picture.data.shape[: picture.channel_axis][::-1])
    if len(picture.spatial_axes) == 2:
        if frames or affine[2, [0, 1, 3]].any():
            sizes.insert(2, 1)
        else:
            count = 2
    columns, origin = np.eye(count + frames), np.zeros(count + frames)
    columns[:count, :count], origin[:count] = affine[:count, :count], affine[:count, 3]
    steps = np.linalg.norm(columns, axis=0)
    return {
        "NDims": len(sizes),
        "TransformMatrix": (columns / steps).T,
        "Offset": origin,
        "ElementSpacing": steps,
        "DimSize": sizes,
        "ElementNumberOfChannels": picture.channel_axis and picture.data.shape[-1],
    }


def _line(key: str, value: Any) -> bytes | None:
    words = value if isinstance(value, str) else " ".join(map(str, np.ravel(value).tolist()))
    return None if value is None else os.fsencode(f"{key} = {words}\n")


def write(path: Path, data: np.ndarray, like: Picture) -> None:
    picture = replace(like, data=like.as_stored(data, storage(path, like).newbyteorder("=")))
    carried, detached = like.extras_for("metaimage"), path.suffix.lower() == ".mhd"
    old, skipped = carried.get("header", {}), carried.get("skipped", [b""])
    new: dict[str, Any] = {} if carried else {"ObjectType": "Image"}
    if not carried or like.changed - {"dtype", "bits", "time_step"}:
        picture = units.in_unit(axes.arranged(axes.with_alpha_as_channel(picture), "TZYXC"), "mm")
        described = _description(picture)
        if str(described["NDims"]) != old.get("NDims") or "Kinds" in old:
            new |= dict.fromkeys(_OF_AXES)
        new |= dict.fromkeys(_OF_PLACE) | described
    if not carried or "dtype" in like.changed:
        names = {np.dtype(code): name for name, code in _TYPES.items()}
        new["ElementType"] = f"MET_{names[picture.data.dtype]}"
    big = _says(old, "BinaryDataByteOrderMSB")
    content = picture.data.astype(picture.data.dtype.newbyteorder(">" if big else "<")).tobytes()
    if _says(old, "CompressedData") and not detached:
        new["CompressedDataSize"] = len(content := zlib.compress(content, 3))
    elif _says(old, "CompressedData"):
        new |= {"CompressedData": "False", "CompressedDataSize": None}
    if not _says(old, "BinaryData", "True" if carried else "False"):
        new |= {"BinaryData": "True", "BinaryDataByteOrderMSB": str(big)}
    extremes = {"ElementMin": np.nanmin, "ElementMax": np.nanmax}
    new |= {key: extreme(picture.data) for key, extreme in extremes.items() if key in old}
    if not (detached and len(skipped) == 1 and len(like.files) == 2):
        if any(skipped):
            warn(f"{path.name} will lack what stands before the values in the source's data")
        new["HeaderSize"], skipped = None, [b""]

    changes = {key: _line(key, value) for key, value in new.items()}
    lines = headers.edited(carried.get("lines", []), changes, lambda line: _split(line)[0])
    separate = FORMATS["metaimage"].files(path)[-1]
    last = _line("ElementDataFile", separate.name if detached else "LOCAL")
    path.write_bytes(b"".join([*lines, last or b""]))
    with separate.open("ab") as file:
        file.writelines([skipped[0], content])
