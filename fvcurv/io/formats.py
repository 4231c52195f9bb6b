"""The table of formats, and which of them a path means.

A format is a row here and a module below ``fvcurv.io``. The module has

    read(path, query) -> Picture; it passes the shape to ``query.admit`` before it decodes values
    write(path, data, like), where ``path`` lies in a scratch folder

It may also have these. ``inputs`` and ``outputs`` are for a name that stands for several files.

    storage(path, like) -> the type to store; InputError if the format cannot hold the picture
    inputs(path) -> the other files that ``read`` would open, found without decoding any values
    outputs(path, like) -> the files that ``write`` makes, with any header last
    destination(path, like, overwrite) -> the array's place in a file; see ``writing.containers``
    holds_gaps(path, like) -> whether the file can state the picture's no-data values
    fits_scaling(like) -> whether the source's scaled integers can still store the values

A format whose row says ``in_blocks`` has no ``read``; ``blocks`` lists its functions. For
``in_frames``, see ``frames``.
"""

import importlib
import re
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fvcurv.errors import InputError
from fvcurv.io.picture import Picture


@dataclass(frozen=True)
class Format:
    key: str
    """The value of ``Picture.format``. Programs and pickles rely on it, so it never changes."""
    module: str
    """The format's module, as a dotted path below ``fvcurv.io``."""
    title: str
    _: KW_ONLY
    suffixes: tuple[str, ...] = ()
    extra: str | None = None
    """The extra of fvcurv that installs its library."""
    holds_spacing: bool = True
    holds_complex: bool = False
    first_row: str | None = None
    """Where viewers show the first row, "top" or "bottom", if the format fixes that."""
    in_blocks: bool = False
    in_frames: bool = False
    """Whether a long series can be read and written a part at a time."""
    is_folder: bool = False
    """Whether a target is a folder, which may lie deep in a store of such folders."""
    companions: dict[str, str] = field(default_factory=dict)
    """For a format with two files: from the suffix of either to that of the other."""

    @property
    def name(self) -> str:
        """The key as ``Picture.format`` has it."""
        return BareArrays(self.key) if self.key in ("npy", "hdf5", "matlab") else self.key

    def load(self) -> Any:
        try:
            return importlib.import_module(f"fvcurv.io.{self.module}")
        except ImportError as error:
            remedy = f"fvcurv[{self.extra}]" if self.extra else "fvcurv"
            raise InputError(
                f"{self.title} needs {error.name}, which is missing; pip install '{remedy}' adds it"
            ) from None

    def ask(self, question: str, *arguments: Any, default: Any) -> Any:
        """Call an optional function of the module, or return ``default`` if it has none."""
        function = getattr(self.load(), question, None)
        return default if function is None else function(*arguments)

    def storage(self, path: Path, like: Picture) -> np.dtype:
        self.check_holds(like.data.dtype)
        return self.ask("storage", path, like, default=like.data.dtype)

    def check_holds(self, dtype: np.dtype) -> None:
        if dtype.kind == "c" and not self.holds_complex:
            able = [row.suffixes[0] for row in _ROWS if row.holds_complex and row.suffixes]
            raise InputError(
                f"{self.title} cannot hold complex values; use {', '.join(able[:-1])} or {able[-1]}"
            )

    def files(self, path: Path) -> list[Path]:
        """A file of this name, and then its companion if it has one."""
        for suffix, other in self.companions.items():
            if path.name.lower().endswith(suffix):
                stem, own = path.name[: -len(suffix)], path.name[-len(suffix) :]
                return [path, path.with_name(stem + (other.upper() if own.isupper() else other))]
        return [path]


class BareArrays(str):
    """The name of NPY, HDF5 or MATLAB. It also equals "arrays", an older name for all three."""

    def __eq__(self, other: object) -> bool:
        return other in (str(self), "arrays")

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__


def _and_compressed(*suffixes: str) -> tuple[str, ...]:
    return tuple(suffix + ending for ending in ("", ".gz", ".bz2") for suffix in suffixes)


_PAIRS = {".hdr": ".img", ".img": ".hdr", ".hdr.gz": ".img.gz", ".img.gz": ".hdr.gz"}
_flat = partial(Format, holds_spacing=False, first_row="top")
_complex = partial(Format, holds_complex=True)
_streaming = partial(_complex, in_frames=True)
_in_blocks = partial(_streaming, in_blocks=True)
_ROWS = [
    _flat("pngs", "images.png", "PNG", suffixes=(".png",)),
    _flat("photos", "images.photos", "JPEG or BMP", suffixes=(".jpg", ".jpeg", ".bmp")),
    _flat("netpbm", "images.netpbm", "Netpbm", suffixes=(".pgm", ".ppm", ".pnm")),
    _streaming("tiffs", "images.tiff", "TIFF", suffixes=(".tif", ".tiff")),
    _streaming("nifti", "medical.nifti", "NIfTI", suffixes=(".nii", ".nii.gz")),
    _complex("analyze", "medical.analyze", "Analyze", suffixes=tuple(_PAIRS), companions=_PAIRS),
    Format("mgh", "medical.mgh", "MGH", suffixes=(".mgz", ".mgh")),
    Format("dicom", "medical.dicom", "DICOM", suffixes=(".dcm", ".dicom", ".ima")),
    Format(
        "nrrds", "medical.nrrd", "NRRD", suffixes=(".nrrd", ".nhdr"), companions={".nhdr": ".raw"}
    ),
    Format(
        "metaimage",
        "medical.metaimage",
        "MetaImage",
        suffixes=(".mha", ".mhd"),
        companions={".mhd": ".raw"},
    ),
    _streaming(
        "mrc",
        "images.mrc",
        "MRC",
        suffixes=_and_compressed(".mrc", ".mrcs", ".map", ".rec", ".st", ".ali", ".ccp4"),
        extra="mrc",
    ),
    Format(
        "fits",
        "images.fits",
        "FITS",
        suffixes=(*_and_compressed(".fits", ".fit", ".fts"), ".fz"),
        extra="fits",
        in_frames=True,
    ),
    _in_blocks("npy", "arrays.npy", "NPY", suffixes=(".npy",), holds_spacing=False),
    _complex("npz", "arrays.npz", "NPZ", suffixes=(".npz",)),
    _in_blocks("hdf5", "arrays.hdf5", "HDF5", suffixes=(".h5", ".hdf5", ".hdf")),
    _in_blocks("zarrs", "arrays.zarr", "Zarr", suffixes=(".zarr",), extra="zarr", is_folder=True),
    _complex("matlab", "arrays.matlab", "MATLAB", suffixes=(".mat",), holds_spacing=False),
    Format(
        "text", "tables", "text", suffixes=(".csv", ".tsv", ".txt", ".dat"), holds_spacing=False
    ),
    Format("meshes", "meshes", "mesh", holds_spacing=False),  # meshio knows the suffixes
    _complex("slices", "slices", "slices"),
]
FORMATS = {row.key: row for row in _ROWS}
SLICE_FORMATS = "pngs", "photos", "netpbm", "tiffs", "fits", "mrc", "npy"
ZARR_FILES = ".zarray", ".zgroup", ".zattrs", ".zmetadata", "zarr.json"
NUMBER = re.compile(r"\*|%0\d+d")
"""The part of a pattern that differs from slice to slice."""


def by_suffix(path: Path) -> Format | None:
    return next((row for row in _ROWS if path.name.lower().endswith(row.suffixes)), None)


def is_pattern(path: Path) -> bool:
    """Whether a name to be read stands for several files."""
    return not path.exists() and bool(NUMBER.search(path.name) or re.search(r"[?[]", path.name))


def members(path: Path) -> list[Path]:
    """The files of a folder or a pattern, in natural order: 2 comes before 10.

    Hidden files are left out, such as the ._ files of macOS.
    """
    found = path.iterdir() if path.is_dir() else path.parent.glob(NUMBER.sub("*", path.name))
    files = [file for file in found if file.is_file() and not file.name.startswith(".")]

    def natural(file: Path) -> tuple[list[Any], str]:
        parts = re.split(r"([0-9]+)", file.name.lower())
        return [int(part) if k % 2 else part for k, part in enumerate(parts)], file.name

    return sorted(files, key=natural)


def _has_preamble(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(132)[128:] == b"DICM"


def is_dicom(path: Path) -> bool:
    """Whether the contents are DICOM. Old files lack the preamble, and start with group 2 or 8."""
    with path.open("rb") as file:
        start = file.read(4)
    first_tag = re.match(rb"[\x02\x08]\0[\0-\x20]\0|\0\x08\0[\0-\x20]", start)
    return _has_preamble(path) or bool(first_tag)


def is_scan(path: Path) -> bool:
    """Whether a file in a folder is DICOM. Scanners give their files any extension, or none."""
    if (row := by_suffix(path)) is None:
        return path.name != "DICOMDIR" and is_dicom(path)
    return row is FORMATS["dicom"] or _has_preamble(path)


def for_reading(path: Path) -> Format:
    if path.is_dir() or is_pattern(path):
        return _of_many(path)
    row = by_suffix(path)
    if row and row.key not in ("analyze", "mrc"):  # scanners use .img and .rec too
        return row
    return FORMATS["dicom"] if is_scan(path) else row or _mesh_or_unknown(path)


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def root_of_store(path: Path) -> Path:
    """The outermost Zarr group that holds a path; or the path itself, if none does."""
    return root_of_store(path.parent) if path.name and is_zarr(path.parent) else path


def names_a_store(path: Path) -> bool:
    """Whether a name to be written is that of a Zarr store, or of an array in one."""
    if row := by_suffix(path):
        return row is FORMATS["zarrs"]
    in_a_group = is_zarr(path.parent) and not (path.suffix or NUMBER.search(path.name))
    return is_zarr(path) or (in_a_group and not path.exists())


def by_name(path: Path) -> Format | None:
    """``by_suffix``, and Zarr for a store or an array in one, which need no suffix."""
    return FORMATS["zarrs"] if names_a_store(path) else by_suffix(path)


def _of_many(path: Path) -> Format:
    """The format of a folder or a pattern."""
    if is_zarr(path):
        return FORMATS["zarrs"]
    files = members(path)
    if not files and not path.is_dir():
        raise InputError("no file has such a name")
    flat = any(row and row.key in SLICE_FORMATS for row in map(by_suffix, files))
    # The reader of DICOM also looks in the folders below.
    return FORMATS["slices" if flat and not any(map(is_scan, files)) else "dicom"]


def is_set(path: Path) -> bool:
    """Whether a target is a *set*, with a file for each slice: a pattern, or a folder."""
    if path.is_file() or names_a_store(path):
        return False
    return bool(NUMBER.search(path.name)) or path.is_dir() or not path.suffix


def folder_of_set(path: Path) -> Path:
    """The folder that gets the slices of a pattern, or the folder itself."""
    return (path.parent if NUMBER.search(path.name) else path).resolve()


def for_writing(path: Path, origin: str | None) -> Format:
    """``origin`` is the format that the picture was read from."""
    row = by_name(path)
    if is_set(path) and NUMBER.search(path.name):
        scanned = row is FORMATS["dicom"] or (row is None and origin == "dicom")
        return FORMATS["dicom" if scanned else "slices"]
    if is_set(path) and origin in ("dicom", "slices"):
        return FORMATS[origin]
    if is_set(path) and path.is_dir():
        raise InputError(f"it is a folder; name a file, or slices as in '{path / '*.tif'}'")
    if row is None and origin == "dicom" and path.is_file() and is_dicom(path):
        return FORMATS["dicom"]
    return row or _mesh_or_unknown(path)


def _mesh_or_unknown(path: Path) -> Format:
    if FORMATS["meshes"].load().kinds_of(path):
        return FORMATS["meshes"]
    known = ", ".join(row.suffixes[0] for row in _ROWS if row.suffixes)
    raise InputError(f"its extension is none that fvcurv knows, such as {known} or .vtu")
