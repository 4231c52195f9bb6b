"""TIFF, with ImageJ's and OME's axes and spacing, through tifffile."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from fvcurv.errors import InputError
from fvcurv.io.picture import (
    Picture,
    Query,
    no_data_values,
    usable_spacing,
    without_alpha,
)

_SPATIAL = "ZYXIQ"  # I and Q are tifffile's names for a stack of unknown meaning
_LOSSLESS = {"NONE", "LZW", "ADOBE_DEFLATE", "DEFLATE", "PACKBITS", "ZSTD", "LZMA"}
_MICRONS = {"nm": 1e-3, "µm": 1.0, "um": 1.0, "mm": 1e3, "cm": 1e4, "m": 1e6}
_ORIENTATION, _NO_DATA = 274, 42113  # the second tag is GDAL's


@contextmanager
def _damage_is_an_error() -> Iterator[None]:
    """tifffile logs that a file is cut short, and returns the pages that it did find."""

    def refuse(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR or "failed to" in record.getMessage():
            raise InputError(f"it is damaged: {record.getMessage()}")
        return False

    tifffile.logger().addFilter(refuse)
    try:
        yield
    finally:
        tifffile.logger().removeFilter(refuse)


def read(path: Path, query: Query) -> Picture:
    with _damage_is_an_error(), tifffile.TiffFile(path) as file:
        page: Any = file.pages[0]
        query.admit(page.shape)
        index = int(query.choose([str(k) for k in range(len(file.series))], "series"))
        series = file.series[index]
        page, axes = series.keyframe, series.axes
        palette = page.photometric == PHOTOMETRIC.PALETTE and not file.is_imagej
        query.admit((*series.shape, 3 if palette else 1))
        data, extras = series.asarray(), _layout(file, page)
        metadata, steps = _metadata(file, page, index)
        extras.update(metadata=metadata, axes=axes, palette=palette)
        no_data = no_data_values([] if palette else [page.tags.valueof(_NO_DATA)], data.dtype)
        if palette:
            table = page.colormap.T
            data = (table >> 8 if table.max() > 255 else table).astype(np.uint8)[data.astype(int)]
            extras["axes"] = axes = axes + "S"
    bits = page.bitspersample if data.dtype.kind in "bu" and not palette else None
    bits = bits if isinstance(bits, int) and bits < 8 * data.dtype.itemsize else None
    data = data.astype("u1" if data.dtype.kind == "b" else data.dtype.newbyteorder("="), copy=False)
    alpha = None
    if extras["extrasamples"][-1:] in [(EXTRASAMPLE.ASSOCALPHA,), (EXTRASAMPLE.UNASSALPHA,)]:
        data, alpha, remaining = without_alpha(data, axes.index("S"))
        axes = axes if remaining is not None else axes.replace("S", "")
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        data, no_data = _inverted(data, bits), ()
    channel = next((axes.index(letter) for letter in "SC" if letter in axes), None)
    frames = tuple(k for k, letter in enumerate(axes) if letter not in _SPATIAL and k != channel)
    spatial = [k for k, letter in enumerate(axes) if letter in _SPATIAL]
    frames = tuple(sorted((*frames, *spatial[:-3])))
    spacing = usable_spacing([steps.get(axes[k]) for k in spatial[-3:]])
    rgb = palette or page.photometric in (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR)
    colours = "rgb" if rgb else "cmyk" if page.photometric == PHOTOMETRIC.SEPARATED else None
    return Picture(
        data, spacing, channel, None, frames, alpha, colours, bits, extras=extras, no_data=no_data
    )


def _inverted(data: np.ndarray, bits: int | None) -> np.ndarray:
    if data.dtype.kind == "f":
        return -data
    return ~data if bits is None else 2**bits - 1 - data


def _layout(file: tifffile.TiffFile, page: Any) -> dict[str, Any]:
    """The arguments of ``imwrite`` that make a file like this one."""
    orientation = page.tags.valueof(_ORIENTATION)
    lossless = COMPRESSION(page.compression).name in _LOSSLESS
    decoded = page.photometric == PHOTOMETRIC.YCBCR and not lossless
    return {
        "photometric": PHOTOMETRIC.RGB if decoded else page.photometric,
        "extrasamples": tuple(page.extrasamples),
        "compression": page.compression if lossless else "zlib",
        "tile": (page.tilelength, page.tilewidth) if page.is_tiled else None,
        "byteorder": file.byteorder,
        "resolution": page.resolution if min(page.resolution) > 0 else None,
        "resolutionunit": page.resolutionunit,
        "iccprofile": page.iccprofile,
        "extratags": [(_ORIENTATION, "H", 1, int(orientation), False)] if orientation else [],
        "imagej": file.is_imagej and not file.is_ome,
        "ome": file.is_ome,
    }


def _metadata(
    file: tifffile.TiffFile, page: Any, index: int
) -> tuple[dict[str, Any], dict[str, Any]]:
    """What to write back, and the step along each axis."""
    if file.is_ome:
        images = tifffile.xml2dict(file.ome_metadata or "")["OME"]["Image"]
        pixels = (images[index] if isinstance(images, list) else images)["Pixels"]
        kept = {k: v for k, v in pixels.items() if k.startswith(("PhysicalSize", "TimeIncrement"))}
        channels = pixels.get("Channel")
        if isinstance(channels, list) and all("Name" in channel for channel in channels):
            kept["Channel"] = {"Name": [str(channel["Name"]) for channel in channels]}
        units = {axis: _MICRONS.get(kept.get(f"PhysicalSize{axis}Unit", "µm"), 1) for axis in "XYZ"}
        sizes = {axis: kept[key] for axis in "XYZ" if (key := f"PhysicalSize{axis}") in kept}
        return kept, {axis: size * units[axis] / units["X"] for axis, size in sizes.items()}
    if file.is_imagej:
        found = file.imagej_metadata or {}
        counts = "ImageJ", "images", "channels", "slices", "frames", "hyperstack"
        kept = {key: value for key, value in found.items() if key not in counts}
        if ("unit" in found or "spacing" in found or page.resolution != (1, 1)) and all(
            page.resolution
        ):
            x, y = page.resolution
            return kept, {"X": 1 / x, "Y": 1 / y, "Z": abs(found.get("spacing", 1.0))}
        return kept, {}
    return {}, {}


def storage(path: Path, like: Picture) -> np.dtype:
    if like.data.ndim - (like.channel_axis is not None) < 2:
        raise InputError("TIFF holds images, not signals; use .csv, .npy or .h5")
    return np.dtype("u1") if like.data.dtype.kind == "b" else like.data.dtype.newbyteorder("=")


def _fresh_layout(
    like: Picture, samples: np.ndarray, axis: int | None
) -> tuple[np.ndarray, dict[str, Any]]:
    """For data from another format: time, depth and channels in front, or colours last."""
    bare_colour = like.format is None and axis is None and samples.shape[2:] in [(3,), (4,)]
    colours = "rgb" if bare_colour else like.colours
    axis = 2 if bare_colour else axis
    frames = [k for k in like.frame_axes if k != axis]
    spatial = [k for k in range(samples.ndim) if k != axis and k not in frames]
    if len(frames) > 1 or len(spatial) > 3:
        raise InputError(
            f"TIFF has no names for the axes of shape {samples.shape}; use .npy or .h5"
        )
    letters = dict(zip(spatial[::-1], "XYZ", strict=False)) | dict.fromkeys(frames, "T")
    if axis is not None:
        letters[axis % samples.ndim] = "S" if colours or like.alpha is not None else "C"
    order = sorted(letters, key=lambda k: "TZCYXS".index(letters[k]))
    axes = "".join(letters[k] for k in order)
    steps = zip("XYZ", (like.spacing or ())[::-1], strict=False)
    return samples.transpose(order), {
        "axes": axes,
        "metadata": {f"PhysicalSize{letter}": step for letter, step in steps},
        "ome": like.spacing is not None and samples.dtype not in ("i8", "u8", "f2"),
        "photometric": {"rgb": "rgb", "cmyk": "separated", None: "minisblack"}[colours],
        "extrasamples": () if like.alpha is None else (EXTRASAMPLE.UNASSALPHA,),
    }


def write(path: Path, data: np.ndarray, like: Picture) -> None:
    options, bits = dict(like.extras_for("tiffs")), 1 if like.data.dtype.kind == "b" else like.bits
    data = like.as_stored(data, storage(path, like), bits)
    if options.get("photometric") == PHOTOMETRIC.MINISWHITE:
        data = _inverted(data, bits)
    samples, axis = like.with_alpha(data)
    if not options:
        samples, options = _fresh_layout(like, samples, axis)
    elif like.alpha is not None and like.channel_axis is None:
        samples = np.moveaxis(samples, -1, options["axes"].index("S"))
    axes = options.pop("axes")
    if options.pop("palette", False):
        options["photometric"] = "rgb"
    elif options["photometric"] == PHOTOMETRIC.PALETTE:  # ImageJ's colour table for grey values
        options["photometric"] = "minisblack"
    if "S" in axes:
        options["planarconfig"] = "contig" if axes.endswith("S") else "separate"
    options["extrasamples"] = options["extrasamples"] or None
    options["metadata"] = {**options["metadata"], "axes": axes}
    if bits == 1:
        samples = samples.astype(bool)
    elif bits:
        options.update(bitspersample=bits, compression=None)
    if like.no_data:
        tag = _NO_DATA, "s", 0, f"{like.no_data[0]:.17g}", True
        options["extratags"] = [*options.get("extratags", []), tag]
    tifffile.imwrite(path, samples, **options)
