"""Which DICOM files a picture becomes.

A scanner's files come out one for one, with all their attributes. Any other picture, and a series
of several files that is asked for as one, becomes a secondary capture.
"""

from math import prod
from pathlib import Path

import numpy as np

from fvcurv.errors import InputError
from fvcurv.io import formats
from fvcurv.io.medical.dicom import captured
from fvcurv.io.medical.dicom.datasets import lenient
from fvcurv.io.medical.dicom.derived import derived_files
from fvcurv.io.picture import Picture
from fvcurv.io.slices import file_names


def _is_derived(path: Path, like: Picture) -> bool:
    return like.is_as_read("dicom") and (formats.is_set(path) or len(like.files) == 1)


def _names(path: Path, like: Picture) -> list[str]:
    if not formats.is_set(path):
        return [path.name]
    if not _is_derived(path, like):
        pattern = path.name if formats.NUMBER.search(path.name) else "*.dcm"
        return file_names(pattern, prod(captured.in_order(like, like.data).data.shape[:2]), [])
    names = file_names(path.name, len(like.files), [file.name for file in like.files])
    if len(set(names)) < len(names):
        raise InputError("several of its files have one name; number them, as in %04d.dcm")
    return names


def outputs(path: Path, like: Picture) -> list[Path]:
    folder = formats.folder_of_set(path) if formats.is_set(path) else path.parent
    return [folder / name for name in _names(path, like)]


def storage(path: Path, like: Picture) -> np.dtype:
    _names(path, like)
    if _is_derived(path, like):
        return like.data.dtype
    captured.in_order(like, like.data)
    return captured.stored_type(like)[0]


def holds_gaps(path: Path, like: Picture) -> bool:
    return _is_derived(path, like) or captured.padding(like) is not None


def write(path: Path, data: np.ndarray, like: Picture) -> None:
    if not np.isfinite(data).all() and like.data.dtype.kind != "f":
        raise InputError("DICOM cannot hold NaN")
    if _is_derived(path, like):
        datasets = derived_files(data, like)
    else:
        datasets = captured.captured_files(data, like, one_file=not formats.is_set(path))
    with lenient():
        for name, dataset in zip(_names(path, like), datasets, strict=True):
            dataset.save_as(path.with_name(name), enforce_file_format=True)
