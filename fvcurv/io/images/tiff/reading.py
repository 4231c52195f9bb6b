"""From a series of pages to a picture."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TIFF

from fvcurv.errors import InputError
from fvcurv.io import axes
from fvcurv.io.images.tiff import metadata, orientation, series
from fvcurv.io.parts.lazy import converted
from fvcurv.io.picture import (
    Picture,
    inverted,
    native,
    no_data_values,
    require_numbers,
    without_alpha,
)
from fvcurv.io.query import Query

NO_DATA = 42113  # GDAL's tag
_LOSSLESS = {"NONE", "LZW", "ADOBE_DEFLATE", "DEFLATE", "PACKBITS", "ZSTD", "LZMA"}
# Tags that are not copied to a new file: the writer sets them, or they describe the old samples.
_NOT_CARRIED = (
    "ImageDescription Orientation XResolution YResolution ResolutionUnit Software InterColorProfile"
    " GDAL_NODATA MinSampleValue MaxSampleValue SMinSampleValue SMaxSampleValue JPEGTables"
    " YCbCrCoefficients YCbCrSubSampling YCbCrPositioning ReferenceBlackWhite"
).split()


@dataclass(frozen=True, kw_only=True)
class Origin:
    """How the source stored the picture."""

    field: str | None
    letters: str
    """tifffile's names for the axes of the samples, with S for those of one pixel."""
    orientation: int
    inverted: bool
    obstacle: str | None
    """Why new samples cannot take the place of the old ones in a copy of the file."""
    has_others: bool
    is_plain: bool
    """Whether the source has no ImageDescription but tifffile's own, so that none can be lost."""
    options: dict[str, Any]
    """Arguments for ``imwrite`` that keep most of the source's tags in a file written anew."""
    channel_names: list[str]
    set_xml: str | None
    """The description of an OME set of one image, changed to fit a single file."""


def is_lossless(page: Any) -> bool:
    return COMPRESSION(page.compression).name in _LOSSLESS


def inputs(path: Path) -> list[Path]:
    """The other files of an OME set."""
    with series.opened(path) as file:
        every = file.series if file.is_ome else []
        return [Path(file.filehandle.path), *(one for s in every for one in series.files_of(s))]


def read(path: Path, query: Query) -> Picture:
    with series.opened(path) as file:
        chosen = _admitted(file, query)
        picture = _picture(file, query, chosen, chosen[0].asarray())
    return replace(picture, data=np.ascontiguousarray(picture.data))


@contextmanager
def opened(path: Path, query: Query) -> Iterator[Picture | None]:
    with series.opened(path) as file:
        chosen = _admitted(file, query)
        page = chosen[0].keyframe
        is_plain = not (_has_palette(file, page) or _has_alpha(page))
        samples = series.samples_of(chosen[0]) if is_plain else None
        yield None if samples is None else _picture(file, query, chosen, samples)


def _has_palette(file: Any, page: Any) -> bool:
    return page.photometric == PHOTOMETRIC.PALETTE and not file.is_imagej


def _has_alpha(page: Any) -> bool:
    return page.extrasamples[-1:] in [(EXTRASAMPLE.ASSOCALPHA,), (EXTRASAMPLE.UNASSALPHA,)]


def _admitted(file: Any, query: Query) -> tuple[Any, int, tuple[str, ...]]:
    """``series.chosen``, unless it is too large."""
    query.admit(file.pages[0].shape)
    found, index, fields = series.chosen(file, query)
    page = found.keyframe
    query.admit_whole((*found.shape, 3 if _has_palette(file, page) else 1))
    if page.is_tiled:
        query.admit(page.chunks)
    return found, index, fields


def _picture(
    file: Any, query: Query, chosen: tuple[Any, int, tuple[str, ...]], samples: Any
) -> Picture:
    found, index, fields = chosen
    page, letters, files = found.keyframe, found.axes, series.files_of(found)
    palette = _has_palette(file, page)
    if not {"X", "Y"} <= set(letters):
        letters = ("Q" * found.ndim + page.axes)[-found.ndim :]
    data = converted(samples, native)
    require_numbers(data.dtype)
    if palette:
        data, letters = _colours(data, letters, page.colormap)
    calibration = metadata.calibration(file, page, index)
    origin = Origin(
        field=query.field,
        letters=letters,
        orientation=int(page.tags.valueof("Orientation", 1)) if "Y" in letters else 1,
        inverted=page.photometric == PHOTOMETRIC.MINISWHITE,
        obstacle="a palette" if palette else "several files" if len(files) > 1 else None,
        has_others=bool(fields) or bool(page.subifds),
        is_plain=not (page.description and not file.is_shaped),
        options=_options(file, page),
        channel_names=metadata.channel_names(file, index),
        set_xml=metadata.for_one_file(file) if len(files) > 1 and not fields else None,
    )
    no_data = no_data_values([] if palette else [page.tags.valueof(NO_DATA)], data.dtype)

    bits = page.bitspersample if data.dtype.kind in "bu" and not palette else None
    bits = bits if isinstance(bits, int) and bits < 8 * data.dtype.itemsize else None
    data = orientation.upright(data, letters, origin.orientation)
    data = data.astype("u1") if data.dtype.kind == "b" else data
    alpha = None
    if _has_alpha(page):
        data, alpha, remaining = without_alpha(data, letters.index("S"))
        letters = letters if remaining is not None else letters.replace("S", "")
    if origin.inverted:
        data, no_data = inverted(data, bits), ()
    names, steps = _names(letters), calibration.steps
    if orientation.swaps(origin.orientation) and {"X", "Y"} <= set(steps):
        steps = steps | {"X": steps["Y"], "Y": steps["X"]}
    named = axes.named(names, [steps.get(letter) for letter in names])
    decoded = page.photometric == PHOTOMETRIC.YCBCR and not is_lossless(page)
    rgb = palette or decoded or page.photometric == PHOTOMETRIC.RGB
    return Picture(
        data,
        **named,
        alpha=alpha,
        colours="rgb" if rgb else "cmyk" if page.photometric == PHOTOMETRIC.SEPARATED else None,
        bits=bits,
        no_data=no_data,
        # Without the tag a TIFF file is as often an array as a picture, and has no way up.
        first_row="top" if origin.orientation != 1 else None,
        unit=calibration.unit if named["spacing"] else None,
        time_step=calibration.time_step if "T" in names else None,
        fields=fields,
        files=tuple(files) if len(files) > 1 else (),
        extras={"origin": origin},
    )


def _colours(data: np.ndarray, letters: str, colormap: np.ndarray) -> tuple[np.ndarray, str]:
    """Look the first sample up in a palette. A second one is alpha."""
    table = colormap.T
    table = (table >> 8 if table.max() > 255 else table).astype(np.uint8)
    if "S" not in letters:
        return table[data.astype(int)], letters + "S"
    samples = np.moveaxis(data, letters.index("S"), -1)
    if samples.shape[-1] > 2:
        raise InputError("it has a palette and several further samples in each pixel")
    alpha = samples[..., 1:].astype(np.uint8)
    return np.concatenate([table[samples[..., 0]], alpha], -1), letters.replace("S", "") + "S"


def _names(letters: str) -> str:
    """I and Q are tifffile's names for a stack of unknown meaning. The last of them is depth."""
    if "S" in letters:
        letters = letters.replace("C", "?").replace("S", "C")
    letters = letters.replace("I", "Q")
    for missing in "XYZ":
        if missing not in letters:
            letters = missing.join(letters.rsplit("Q", 1))
    return axes.distinct(letters)


def _options(file: Any, page: Any) -> dict[str, Any]:
    carried = [
        tag.astuple()
        for tag in page.tags
        if tag.name not in _NOT_CARRIED
        and tag.code not in TIFF.TAG_FILTERED
        and tag.code not in TIFF.TAG_READERS
    ]
    described = file.is_ome or file.is_imagej or file.is_shaped
    return {
        "compression": page.compression if is_lossless(page) else "zlib",
        "byteorder": file.byteorder,
        "resolution": page.resolution if min(page.resolution) > 0 else None,
        "resolutionunit": page.resolutionunit,
        "iccprofile": page.iccprofile,
        "description": None if described else page.description.encode() or None,
        "software": page.software.encode() or None,
        "extratags": carried,
    }
