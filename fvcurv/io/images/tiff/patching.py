"""Put new samples into a copy of a TIFF file.

Only the strips and tiles of one series change. Every tag, description and other series stays as it
was, whether tifffile knows how to write it or not.
"""

import io
import os
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC, SAMPLEFORMAT

from fvcurv.errors import InputError
from fvcurv.io.arrays import pairs
from fvcurv.io.images.tiff import series
from fvcurv.io.images.tiff.reading import is_lossless
from fvcurv.io.parts.lazy import converted
from fvcurv.io.parts.raw import RawArray
from fvcurv.io.parts.scanning import in_runs
from fvcurv.io.parts.tiles import tiles
from fvcurv.io.picture import quantised
from fvcurv.io.query import Query
from fvcurv.io.writing.levels import level_of


def patch(path: Path, samples: np.ndarray, field: str | None) -> None:
    """Raises InputError unless the file then reads as ``samples``."""
    query = Query(field=field)
    with series.opened(path, "r+") as file:
        found = series.chosen(file, query)[0]
        if (found.shape, found.dtype) != (samples.shape, samples.dtype):
            raise InputError("the source has changed since it was read")
        if (pair := _pair_of(found.keyframe)) is not None:
            samples = converted(samples, lambda part: pairs.joined(pairs.split(part, pair)))
        for level in found.levels:
            _store(file, level, quantised(level_of(samples, level.shape), level.dtype), path.parent)
    with series.opened(path) as file:
        found = series.chosen(file, query)[0]
        stored = series.samples_of(found) or found.asarray()
        for tile in tiles(samples, getattr(stored, "grain", None)):
            if not np.array_equal(stored[tile], samples[tile], equal_nan=True):
                raise InputError("its samples are stored in a way that cannot be written back")


def _pair_of(page: Any) -> np.dtype | None:
    """The type of complex integers, which tifffile reads as floats and cannot write."""
    if page.sampleformat != SAMPLEFORMAT.COMPLEXINT:
        return None
    return pairs.pair_of(np.dtype(f"{page.parent.byteorder}i{page.bitspersample // 16}"))


def _store(file: Any, level: Any, samples: np.ndarray, folder: Path) -> None:
    if level.dataoffset is not None:  # one run of bytes, which need not have a page for each slice
        dtype = samples.dtype.newbyteorder(file.byteorder)
        RawArray(file.filehandle, level.dataoffset, samples.shape, dtype).fill(samples)
        return
    starts = [start for page in level.pages for start in page.dataoffsets]
    offsets, counts = np.unique(starts, return_counts=True)
    shared = {0, *offsets[counts > 1].tolist()}
    for page, values in zip(
        level.pages, in_runs(samples, level.keyframe.shape, folder), strict=True
    ):
        _store_page(file, page.aspage(), values, shared)


def _encoded(file: Any, page: Any, values: np.ndarray, compression: int) -> list[bytes]:
    """The strips or tiles of a page that is laid out like this one."""
    buffer, whole = io.BytesIO(), page.bitspersample in (1, 8 * values.itemsize)
    tile = page.tile if page.is_tiled else None
    predicts = compression != COMPRESSION.NONE and page.predictor > 1
    tifffile.imwrite(
        buffer,
        values,
        byteorder=file.byteorder,
        photometric="minisblack",
        planarconfig=page.planarconfig if page.samplesperpixel > 1 else None,
        compression=compression,
        predictor=page.predictor if predicts else None,
        bitspersample=None if whole else page.bitspersample,
        tile=tile,
        rowsperstrip=None if tile else page.rowsperstrip,
        volumetric=page.imagedepth > 1,
        metadata=None,
    )
    buffer.seek(0)
    with tifffile.TiffFile(buffer) as made:
        spans = zip(made.pages[0].dataoffsets, made.pages[0].databytecounts, strict=True)
        content = buffer.getvalue()
        return [content[start : start + size] for start, size in spans]


def _store_page(file: Any, page: Any, values: np.ndarray, shared: set[int]) -> None:
    """A strip goes where the old one was if it fits there, and otherwise to the end of the file."""
    if (pair := _pair_of(page)) is not None:  # the same bytes, as numbers that tifffile knows
        values = pairs.split(values, pair).view(f"{file.byteorder}u{pair.itemsize}")
    compression = page.compression if is_lossless(page) else COMPRESSION.ADOBE_DEFLATE
    if page.bitspersample not in (1, 8 * values.itemsize):  # tifffile compresses no packed bits
        compression = COMPRESSION.NONE
    segments, handle, offsets = _encoded(file, page, values, compression), file.filehandle, []
    for segment, start, room in zip(segments, page.dataoffsets, page.databytecounts, strict=True):
        if start not in shared and len(segment) <= room:
            handle.seek(start)
        else:
            handle.seek(0, os.SEEK_END)
            handle.write(bytes(handle.tell() % 2))
        offsets.append(handle.tell())
        handle.write(segment)

    changes = {"Compression": compression, "FillOrder": 1}
    if compression == COMPRESSION.NONE:
        changes["Predictor"] = 1
    if page.photometric == PHOTOMETRIC.YCBCR and not is_lossless(page):
        changes["PhotometricInterpretation"] = PHOTOMETRIC.RGB
        if page.tags.valueof("YCbCrSubSampling", (1, 1)) != (1, 1):  # tifffile heeds it for RGB too
            page.tags["YCbCrSubSampling"].overwrite((1, 1))
    for name, value in changes.items():
        if page.tags.valueof(name, value) != value:
            page.tags[name].overwrite(int(value))
    kind, wide = "Tile" if page.is_tiled else "Strip", "Q" if file.is_bigtiff else "I"
    for name, numbers in ("Offsets", offsets), ("ByteCounts", list(map(len, segments))):
        if list(page.tags[kind + name].value) != numbers:
            page.tags[kind + name].overwrite(numbers, dtype=wide)
