"""Which of a file's pages make up an image, a stack or a series."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from fvcurv.errors import InputError
from fvcurv.io.parts.lazy import Box, LazyArray, sides
from fvcurv.io.parts.raw import stored_at
from fvcurv.io.parts.scanning import leading_axes
from fvcurv.io.query import Query

_DAMAGE = re.compile(r"failed to|missing|invalid or corrupted")


@contextmanager
def opened(path: Path, mode: Any = "r") -> Iterator[Any]:
    """Open a file, and refuse it if tifffile logs damage. tifffile would return what is left."""

    def refuse(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR or _DAMAGE.search(record.getMessage()):
            cause = re.sub(r"^<.*?> ", "", record.getMessage())
            raise InputError(f"it is damaged or incomplete: {cause}")
        return False

    tifffile.logger().addFilter(refuse)
    try:
        with tifffile.TiffFile(path, mode=mode) as file:
            elsewhere = file.is_ome and re.search(
                r'<BinaryOnly[^>]*MetadataFile="([^"]+)"', file.ome_metadata or ""
            )
            if not elsewhere:
                yield file
                return
        # One file of an OME set describes them all. It is a TIFF, or just the XML.
        master = path.with_name(Path(elsewhere[1]).name)
        if not master.is_file():
            raise InputError(
                f"it is part of an OME set, whose description {master.name} is missing"
            )
        xml = None if master.suffix.lower().startswith(".tif") else master.read_text("utf-8")
        with tifffile.TiffFile(path if xml else master, omexml=xml) as file:
            yield file
    finally:
        tifffile.logger().removeFilter(refuse)


def _stack(file: Any, pages: list[Any]) -> Any:
    first = pages[0].keyframe
    shape, axes = (len(pages), *first.shape), f"I{first.axes}"
    one = len(pages) == 1
    return tifffile.TiffPageSeries(pages, shape[one:], first.dtype, axes[one:], parent=file)


def _without_subimages(file: Any, series: Any) -> Any:
    """The series without its SubIFD images, which tifffile takes for slices if as large."""
    own = [page for page in series.pages if not page.is_subifd] if series.kind == "generic" else []
    return _stack(file, own) if 0 < len(own) < len(series.pages) else series


def _is_appended(every: list[Any]) -> bool:
    """Whether the file is a stack that was written one slice at a time."""
    return len(every) > 1 and all(
        series.kind == "shaped"
        and len(series.pages) == 1
        and (series.shape, series.dtype) == (every[0].keyframe.shape, every[0].dtype)
        and series.name == every[0].name
        for series in every
    )


def chosen(file: Any, query: Query) -> tuple[Any, int, tuple[str, ...]]:
    """The series that is meant, its number, and the names of all that could be."""
    every = file.series
    if query.field is None and _is_appended(every):
        return _stack(file, [series.keyframe for series in every]), 0, ()
    names = [str(k) for k in range(len(every))]
    likely = [name for name, one in zip(names, every, strict=True) if not one.keyframe.is_reduced]
    titles = [series.name for series in every]
    if query.field not in names and titles.count(query.field) == 1:
        index = titles.index(query.field)
    else:
        index = int(query.choose(names, "series", likely))
    series = _without_subimages(file, every[index])
    declared = (file.imagej_metadata or {}).get("images", 0) if file.is_imagej else 0
    if len(every) == 1 and series.size < declared * series.keyframe.size:
        raise InputError(f"it is cut short: ImageJ wrote {declared} images, and they are not there")
    return series, index, tuple(names) if len(names) > 1 else ()


def samples_of(series: Any) -> LazyArray | None:
    """The samples, read page by page. None if they are not simply those of the pages."""
    shape, size, file = series.shape, series.keyframe.size, series.parent
    if series.transform is not None or not size:
        return None
    if series.dataoffset is not None and len(files_of(series)) == 1:
        dtype = series.dtype.newbyteorder(file.byteorder)
        return stored_at(series.keyframe.parent.filehandle, series.dataoffset, shape, dtype)
    if series.size != len(series) * size:
        return None
    count = leading_axes(shape, size)
    numbers = np.arange(len(series)).reshape(*shape[:count], prod(shape[count:]) // size)

    def read(box: Box) -> np.ndarray:
        samples, wanted = np.empty(sides(box), series.dtype), numbers[box[:count]]
        for index in np.ndindex(wanted.shape[:-1]):
            pages = [_decoded(series[number]) for number in wanted[index]]
            samples[index] = np.reshape(pages, shape[count:])[box[count:]]
        return samples

    return LazyArray(shape, series.dtype, read, (1,) * count + shape[count:])


def _decoded(page: Any) -> np.ndarray:
    """tifffile keeps the other files of an OME set closed."""
    handle = page.parent.filehandle
    if not handle.closed:
        return page.asarray()
    handle.open()
    try:
        return page.asarray()
    finally:
        handle.close()


def files_of(series: Any) -> list[Path]:
    """The files that hold a series. There are several for an OME set."""
    pages = series.pages if series.kind == "ome" else [series.keyframe]
    return list(dict.fromkeys(Path(page.parent.filehandle.path) for page in pages))
