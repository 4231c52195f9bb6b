"""``read`` and ``write``: find the format, and turn its failures into InputError.

A format is a module with ``read(path, query)``, ``write(path, data, like)`` and
``storage(path, like)``, which raises InputError if the format cannot hold such a picture.
"""

import importlib
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fvcurv.errors import InputError
from fvcurv.inputs import checks
from fvcurv.io.atomic import replacing
from fvcurv.io.picture import MAX_VALUES, Picture, Query
from fvcurv.runtime import MPI, collective

PathLike = str | os.PathLike[str]

SUFFIXES = {
    "pngs": (".png",),
    "photos": (".jpg", ".jpeg", ".bmp"),
    "tiffs": (".tif", ".tiff"),
    "nifti": (".nii", ".nii.gz"),
    "dicom": (".dcm", ".dicom", ".ima"),
    "arrays": (".npy", ".h5", ".hdf5", ".hdf", ".mat"),
    "text": (".csv", ".tsv", ".txt", ".dat"),
}
_KEEPS_SPACING = (".tif", ".tiff", ".nii", ".nii.gz", ".h5", ".hdf5", ".hdf")


@contextmanager
def blaming(action: str, path: Path) -> Iterator[None]:
    """The libraries raise every kind of exception on a bad file."""
    try:
        yield
    except Exception as error:
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        raise InputError(f"cannot {action} {path}: {' '.join(cause.split())}") from error


def format_of(path: Path, reading: bool) -> str:
    """The name of the module for a file."""
    if reading and path.is_dir():
        return "dicom"
    for name, suffixes in SUFFIXES.items():
        if path.name.lower().endswith(suffixes):
            return name
    if reading:
        with path.open("rb") as file:
            if file.read(132)[128:] == b"DICM":  # scanners seldom give their files an extension
                return "dicom"
    if _module("meshes").handles(path):
        return "meshes"
    known = ", ".join(suffixes[0] for suffixes in SUFFIXES.values())
    raise InputError(f"its extension is none that fvcurv knows, such as {known} or .vtu")


def _module(name: str) -> Any:
    return importlib.import_module(f"fvcurv.io.{name}")


def read(
    path: PathLike,
    *,
    field: str | None = None,
    decimal: str | None = None,
    max_values: float = MAX_VALUES,
) -> Picture:
    """Read an image, a volume, a table, a field on a mesh, or a folder of DICOM slices.

    Args:
        path: its extension, in any letter case, gives the format.
        field: the dataset, variable, series or mesh field to read, if the file has several.
        decimal: "point" or "comma", for a text file that leaves this open.
        max_values: a file that declares more values is refused before it is decoded.
    """
    return read_as_asked(Path(path), Query(field, max_values, decimal))


def read_as_asked(path: Path, query: Query) -> Picture:
    if query.decimal is not None:
        checks.choice(query.decimal, "decimal", ("point", "comma"))
    with blaming("read", path):
        if not path.is_dir() and not path.stat().st_size:
            raise InputError("it is empty")
        name = format_of(path, reading=True)
        return replace(_module(name).read(path, query), format=name)


def check_fits(path: Path, like: Picture) -> None:
    """Raise InputError if the file's format cannot hold such a picture."""
    with blaming("write", path):
        _module(format_of(path, reading=False)).storage(path, like)


def write(
    path: PathLike, data: ArrayLike, *, like: Picture | None = None, comm: MPI.Comm | None = None
) -> None:
    """Write ``data`` with the type, spacing, orientation and alpha channel of ``like``.

    Integers are rounded and clipped here, and only here. Masked values become the file's no-data
    value, or NaN. The call is collective, and rank 0 writes: under a temporary name first, so that
    an existing file stays whole if anything goes wrong.
    """
    target = Path(path)

    def task() -> None:
        array, mask = checks.unmasked(data, "data")
        if mask is not None:
            array = np.where(mask, like.no_data[0] if like and like.no_data else np.nan, array)
        picture = like or Picture(array)
        if array.shape != picture.data.shape:
            raise InputError(f"data has shape {array.shape}, but like has {picture.data.shape}")
        check_fits(target, picture)
        name = format_of(target, reading=False)
        write_safely(target, lambda scratch: _module(name).write(scratch, array, picture))
        kept = target.name.lower().endswith(_KEEPS_SPACING) or name == picture.format
        if picture.spacing and set(picture.spacing) != {1.0} and not kept:
            warnings.warn(f"{target.name} cannot hold the spacing {picture.spacing}", stacklevel=4)

    on_root(task, comm)


def write_safely(path: Path, writer: Callable[[Path], object]) -> None:
    """Have ``writer`` make a file, which then takes the place of ``path`` whole or not at all."""
    with replacing(path) as scratch, blaming("write", path):
        writer(scratch)


def on_root[T](task: Callable[[], T], comm: MPI.Comm | None) -> T | None:
    """Run a task on rank 0. Collective: an InputError reaches every rank."""
    ranks = collective.communicator(comm)
    return collective.together(ranks, task if ranks.rank == 0 else lambda: None)
