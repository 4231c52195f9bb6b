"""Write a TIFF file: into a copy of the source where that can be, and otherwise a new one."""

import shutil
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import EXTRASAMPLE, RESUNIT

from fvcurv.errors import InputError, warn
from fvcurv.io import axes, units
from fvcurv.io.images.tiff import orientation
from fvcurv.io.images.tiff.patching import patch
from fvcurv.io.images.tiff.reading import NO_DATA, Origin
from fvcurv.io.parts.lazy import LazyArray
from fvcurv.io.parts.scanning import in_runs
from fvcurv.io.picture import Picture, Unstorable, inverted
from fvcurv.io.writing.source import cannot_carry, source_of

_PHOTOMETRIC = {"rgb": "rgb", "cmyk": "separated", None: "minisblack"}
_ORIENTATION = 274
_MOST_BYTES = 2**32 - 2**25  # of samples, where offsets have 32 bits
_BUFFER = 1 << 22  # bytes that are compressed at a time
_NO_UNIT = "reference frame"  # OME takes a length without a unit for micrometres


def storage(path: Path, like: Picture) -> np.dtype:
    if like.data.ndim - (like.channel_axis is not None) < 2:
        raise InputError("TIFF holds images, not signals; use .csv, .npy or .h5")
    origin: Origin | None = like.extras_for("tiffs").get("origin")
    obstacle = origin and (origin.obstacle or "a changed picture" * bool(like.changed))
    if origin is None or obstacle:
        _in_order(like, like.data)
    if origin and len(like.files) > 1 and path.resolve() in like.files:
        raise InputError("it is one file of an OME set, and the result is all of them in one")
    if origin and obstacle and origin.has_others:
        cannot_carry(f"the other images of a file with {obstacle}", path, like)
    return np.dtype("u1") if like.data.dtype.kind == "b" else like.data.dtype.newbyteorder("=")


def holds_gaps(path: Path, like: Picture) -> bool:
    return len(like.no_data) == 1


def write(path: Path, data: np.ndarray, like: Picture) -> None:
    bits = 1 if like.data.dtype.kind == "b" else like.bits
    dtype = np.dtype("u1") if bits == 1 else like.data.dtype.newbyteorder("=")
    stored, origin = like.as_stored(data, dtype, bits), like.extras_for("tiffs").get("origin")
    as_read = not like.changed
    if origin and as_read and origin.set_xml and like.colours is None and "S" not in origin.letters:
        options = origin.options | {"description": origin.set_xml.encode()}
        samples = _as_in_source(stored, like, origin)
        _save(path, samples, photometric="minisblack", metadata=None, ome=False, **options)
    elif not (origin and as_read and _patched(path, stored, like, origin)):
        _write_anew(path, _in_order(like, stored), bits, origin)


def _patched(path: Path, stored: np.ndarray, like: Picture, origin: Origin) -> bool:
    """Whether the values could go into a copy of the source."""
    source = source_of(like, "tiffs")
    gains_spacing = "spacing" in like.extras.get("told", ()) and origin.is_plain
    if source is None or origin.obstacle or (gains_spacing and not origin.has_others):
        return False
    shutil.copyfile(source, path)
    try:
        patch(path, _as_in_source(stored, like, origin), origin.field)
    except InputError as error:
        if origin.has_others or isinstance(error, Unstorable):
            raise
        warn(f"{path.name} may lack some of the source's tags: {error}")
        return False
    return True


def _as_in_source(stored: np.ndarray, like: Picture, origin: Origin) -> np.ndarray:
    samples = inverted(stored, like.bits) if origin.inverted else stored
    if like.alpha is not None:
        axis = origin.letters.index("S")
        parts = [samples, like.alpha.astype(samples.dtype)]
        samples = (np.stack if samples.ndim < len(origin.letters) else np.concatenate)(parts, axis)
    samples = orientation.as_stored(samples, origin.letters, origin.orientation)
    return samples.astype(bool) if like.bits == 1 else samples


def _in_order(like: Picture, data: np.ndarray) -> Picture:
    """Time, depth and channels in front, or colours last."""
    picture = replace(like, data=data)
    bare = like.format is None and like.axes is None and like.channel_axis is None
    if bare and not like.frame_axes and data.shape[2:] in [(3,), (4,)]:
        picture = replace(picture, channel_axis=2, colours="rgb")
    last = picture.colours or picture.alpha is not None
    picture = axes.arranged(picture, "TZYXC" if last else "TZCYX")
    if len(picture.frame_axes) > 1 or len(picture.spatial_axes) < 2:
        raise InputError(f"TIFF has no names for the axes of shape {data.shape}; use .npy or .h5")
    return picture


def _write_anew(path: Path, picture: Picture, bits: int | None, origin: Origin | None) -> None:
    samples = picture.with_alpha(picture.data)[0]
    letters = "".join(a if a in "ZYXC" else "T" for a in picture.axes or "")
    if picture.colours or picture.alpha is not None:
        letters = letters.removesuffix("C") + "S"
    options: dict[str, Any] = {"extratags": [], **(origin.options if origin else {})}
    options |= {
        "photometric": _PHOTOMETRIC[picture.colours],
        "planarconfig": "contig" if "S" in letters else None,
        "extrasamples": None if picture.alpha is None else (EXTRASAMPLE.UNASSALPHA,),
        "metadata": {"axes": letters},
        "ome": False,
    }
    if picture.spacing and samples.dtype not in ("i8", "u8", "f2"):
        options |= _calibration(picture) | {"ome": True, "description": None}
        options["metadata"]["axes"] = letters
        if origin and origin.channel_names and "C" in letters:
            options["metadata"]["Channel"] = {"Name": origin.channel_names}
    elif picture.spacing:
        warn(f"{path.name} cannot hold the spacing of {samples.dtype} values")
    if bits == 1:
        samples = samples.astype(bool)
    elif bits and bits < 8:
        options.update(bitspersample=bits, compression=None)
    if picture.no_data:
        tag = NO_DATA, "s", 0, f"{picture.no_data[0]:.17g}", True
        options["extratags"] = [*options["extratags"], tag]
    if picture.first_row == "bottom":  # viewers turn it, and the array stays as it is
        options["extratags"] = [*options["extratags"], (_ORIENTATION, "H", 1, 4, False)]
    if origin and not origin.is_plain and options["description"] is None:
        warn(f"{path.name} will lack the source's description, but for the spacing")
    _save(path, samples, **options)


def _save(path: Path, samples: Any, **options: Any) -> None:
    """Write a new file. Lazy samples go page by page."""
    options["bigtiff"] = samples.size * samples.dtype.itemsize > _MOST_BYTES
    # tifffile may take a last axis of length one for the samples of a pixel.
    if not isinstance(samples, LazyArray) or samples.shape[-1] == 1:
        tifffile.imwrite(path, np.asarray(samples), **options)
        return
    page = samples.shape[-3 if options.get("planarconfig") else -2 :]
    with closing(in_runs(samples, page, path.parent)) as pages:
        options |= {"shape": samples.shape, "dtype": samples.dtype, "buffersize": _BUFFER}
        tifffile.imwrite(path, pages, **options)


def _calibration(picture: Picture) -> dict[str, Any]:
    """Options that state the spacing: for OME, and in the resolution tags for other readers."""
    steps, metadata = axes.steps_in_space(picture), dict[str, Any]()
    is_length = units.is_length(picture.unit)
    for letter, step in zip(axes.SPACE[: len(picture.spatial_axes)], steps, strict=False):
        metadata[f"PhysicalSize{letter}"] = float(step)
        metadata[f"PhysicalSize{letter}Unit"] = picture.unit if is_length else _NO_UNIT
    if picture.time_step and picture.frame_axes:
        metadata["TimeIncrement"] = picture.time_step
    per_centimetre = units.ratio("cm", picture.unit) / steps[:2]
    if not (is_length and 1e-9 < per_centimetre.min() <= per_centimetre.max() < 4e9):
        return {"metadata": metadata}
    resolution = tuple(per_centimetre.tolist())
    return {"metadata": metadata, "resolution": resolution, "resolutionunit": RESUNIT.CENTIMETER}
