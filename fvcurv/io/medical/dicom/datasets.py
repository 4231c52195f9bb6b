"""Open DICOM files, and find the series among them."""

import re
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import pydicom
from pydicom import uid

from fvcurv.errors import InputError
from fvcurv.io import formats
from fvcurv.io.query import Query
from fvcurv.io.quiet import quietly

_SYNTAXES = {  # by whether the VR is implicit, and whether little-endian
    (True, True): uid.ImplicitVRLittleEndian,
    (False, True): uid.ExplicitVRLittleEndian,
    (False, False): uid.ExplicitVRBigEndian,
}


def lenient() -> AbstractContextManager[None]:
    """pydicom warns of each attribute that breaks the standard, and scanners write many."""
    return quietly(r"pydicom\b")


def load(path: Path, pixels: bool) -> Any:
    if not formats.is_dicom(path):
        raise InputError(f"{path.name} is not a DICOM file")
    dataset = pydicom.dcmread(path, stop_before_pixels=not pixels, force=True)
    if not dataset.file_meta.get("TransferSyntaxUID"):
        encoding: Any = dataset.original_encoding
        dataset.file_meta.TransferSyntaxUID = _SYNTAXES[encoding]
    if "NumberOfFrames" in dataset:
        dataset.NumberOfFrames = frame_count(dataset)
    return dataset


def find(dataset: Any, group: str, name: str, frame: int = 0) -> Any:
    """An attribute, which enhanced multi-frame files keep in a functional group."""
    own = dataset.get("PerFrameFunctionalGroupsSequence") or []
    shared = dataset.get("SharedFunctionalGroupsSequence") or []
    for holder in *([own[frame]] if frame < len(own) else []), *shared:
        for item in holder.get(f"{group}Sequence") or []:
            if name in item:
                return item.get(name)
    return dataset.get(name)


def listed(value: Any) -> list[Any]:
    """pydicom gives a single value without a list round it."""
    if value is None or value == "":
        return []
    return list(value) if isinstance(value, list | pydicom.multival.MultiValue) else [value]


def frame_count(dataset: Any) -> int:
    """The number of frames. If a file states something like "1A", the digits count."""
    digits = re.match(r"\s*\+?(\d+)", str(dataset.get("NumberOfFrames")))
    return max(1, int(digits[1])) if digits else 1


def _headers(paths: list[Path]) -> dict[Path, Any]:
    """The headers of the images, and of files that say they are images but end too soon."""
    found = {}
    for path in paths:
        if formats.is_scan(path):
            header = load(path, pixels=False)
            kind = uid.UID(str(header.file_meta.get("MediaStorageSOPClassUID", "")))
            if "Rows" in header or "Image" in kind.name:
                found[path] = header
    return found


def files_below(path: Path) -> list[Path]:
    """The files in all subfolders but hidden ones, as a disc has one for each study and series."""
    folders = sorted(one for one in path.glob("[!.]*") if one.is_dir() and not one.is_symlink())
    return [file for one in folders for file in [*formats.members(one), *files_below(one)]]


def series_in(path: Path, query: Query) -> tuple[dict[Path, Any], str, list[str]]:
    """The headers of the series that is meant, its name, and the names of all.

    A series is named by its UID, or by its number or description if no other has the same.
    """
    if path.is_file():
        if "Rows" not in (header := load(path, pixels=False)):
            raise InputError("it holds no image")
        return {path: header}, "", []
    headers = _headers(formats.members(path)) or _headers(files_below(path))
    if not headers:
        raise InputError("it holds neither DICOM images nor other slices")
    found: dict[str, dict[Path, Any]] = {}
    for file, header in headers.items():
        if "Rows" not in header and "SeriesInstanceUID" not in header:
            raise InputError(f"{file.name} is cut short")
        found.setdefault(str(header.get("SeriesInstanceUID")), {})[file] = header
    asked = (query.field or "").split(":part")[0] or None
    for key in "SeriesNumber", "SeriesDescription":
        called = [
            name for name, one in found.items() if str(next(iter(one.values())).get(key)) == asked
        ]
        asked = called[0] if len(called) == 1 and asked not in found else asked
    name = Query(field=asked).choose(list(found), "series")
    for file, header in found[name].items():
        if "Rows" not in header:
            raise InputError(f"{file.name} is cut short")
    return found[name], name, list(found)
