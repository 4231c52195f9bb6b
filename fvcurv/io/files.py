"""``read`` and ``write``."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from fvcurv.core import MPI, collective
from fvcurv.errors import InputError, warn
from fvcurv.inputs import checks
from fvcurv.io import formats
from fvcurv.io.blame import blaming
from fvcurv.io.picture import Picture, native
from fvcurv.io.query import MAX_VALUES, Column, Query
from fvcurv.io.sidecars import sidecars_of
from fvcurv.io.writing import hints
from fvcurv.io.writing.atomic import check_finished
from fvcurv.io.writing.plan import Plan

PathLike = str | os.PathLike[str]


def read(
    path: PathLike,
    *,
    field: str | None = None,
    decimal: str | None = None,
    columns: Column | Sequence[Column] | None = None,
    axis_column: Column | None = None,
    max_values: float = MAX_VALUES,
) -> Picture:
    """Read an image, a volume, a table or a field on a mesh.

    Args:
        path: a file, whose extension in any letter case gives the format; or a folder of slices,
            or a pattern for them such as "scan/*.png".
        field: the dataset, variable, series or mesh field to read, if the file has several.
        decimal: "point" or "comma", for a text file that leaves this open.
        columns: the signals of a table, by their headings or by their numbers from 1.
        axis_column: the column that says where a table's samples lie, or "none".
        max_values: a file that declares more values is refused before it is decoded.

    Example:
        >>> import fvcurv, pydicom.examples
        >>> scan = fvcurv.read(pydicom.examples.get_path("ct"))
        >>> scan.data.shape, scan.spacing, scan.unit
        ((128, 128), (0.661468, 0.661468), 'mm')
    """
    query = Query(
        field=field,
        decimal=decimal,
        columns=columns,
        axis_column=axis_column,
        max_values=max_values,
    )
    return read_as_asked(Path(path), query)


def read_as_asked(path: Path, query: Query) -> Picture:
    if query.decimal is not None:
        checks.choice(query.decimal, "decimal", ("point", "comma"))
    check_finished(path)
    return as_read(decoded(path, query), path)


def as_read(picture: Picture, path: Path) -> Picture:
    return replace(picture, sidecars=sidecars_of(path), as_read=picture.outline)


def decoded(path: Path, query: Query) -> Picture:
    """The picture from the format's reader, without the sidecars and ``as_read``."""
    with blaming("read", path):
        row = row_to_read(path)
        if row.in_blocks:
            with row.load().opened(path, query) as lazy:
                picture = replace(lazy, data=native(np.array(lazy.data[...])))
        else:
            picture = row.load().read(path, query)
        return as_decoded(picture, row, path)


def row_to_read(path: Path) -> formats.Format:
    if not (path.is_dir() or formats.is_pattern(path) or path.stat().st_size):
        raise InputError("it is empty")
    return formats.for_reading(path)


def as_decoded(picture: Picture, row: formats.Format, path: Path) -> Picture:
    """A reader's picture, with what follows from its format and its path."""
    files = tuple(file.resolve() for file in picture.files or [path])
    first_row = picture.first_row or row.first_row
    return replace(picture, format=picture.format or row.name, files=files, first_row=first_row)


def write(
    path: PathLike, data: ArrayLike, *, like: Picture | None = None, comm: MPI.Comm | None = None
) -> None:
    """Write ``data`` with the type, spacing, orientation and alpha channel of ``like``.

    ``like`` is a hint. The data may have another shape, and whatever was changed in ``like`` since
    it was read, with ``dataclasses.replace``, counts for more than its source does.

    A pattern such as "out/*.png" gets a file for each slice. Integers are rounded and clipped here,
    and only here. Masked values become the file's no-data value, or NaN. The call is collective,
    and rank 0 writes: under a temporary name first, so that an existing file stays whole if
    anything goes wrong.

    Example:
        >>> import fvcurv, numpy, pathlib, tempfile
        >>> folder = pathlib.Path(tempfile.mkdtemp())
        >>> like = fvcurv.Picture(numpy.zeros((1, 3), numpy.uint8))
        >>> fvcurv.write(folder / "out.png", [[-4.0, 1.6, 300.0]], like=like)
        >>> fvcurv.read(folder / "out.png").data
        array([[  0,   2, 255]], dtype=uint8)
    """
    target = Path(path)

    def task() -> None:
        array, mask = checks.unmasked(data, "data", complex_too=True)
        if mask is not None:
            array = np.where(mask, like.no_data[0] if like and like.no_data else np.nan, array)
        picture = hints.fitted(like or Picture(array), array)
        if _would_round_away(array, picture):
            picture = _unrounded(target, array, picture)
        with Plan(overwrite=True) as plan:
            plan.write(plan.output(target, picture), array)

    on_root(task, comm)


def _would_round_away(data: np.ndarray, like: Picture) -> bool:
    """Whether ``data`` looks normalised to [-1, 1], while the source has larger integers."""
    if like.data.dtype.kind not in "iu" or data.dtype.kind != "f" or not data.size:
        return False
    normalised = data.min() >= -1 and data.max() <= 1 and bool(np.any(data % 1))
    return normalised and like.data.max() > 1


def _unrounded(target: Path, data: np.ndarray, like: Picture) -> Picture:
    """The picture in the data's own type, if the format can hold that."""
    own = hints.fitted(replace(like, data=data, bits=None), data)
    try:
        formats.for_writing(target, like.format).storage(target, own)
    except InputError:
        warn(f"{target.name} holds whole numbers, so values between -1 and 1 are rounded away")
        return like
    return own


def on_root[T](task: Callable[[], T], comm: MPI.Comm | None) -> T | None:
    """Run a task on rank 0. Collective: an InputError reaches every rank."""
    ranks = collective.communicator(comm)
    return collective.together(ranks, task if ranks.rank == 0 else lambda: None)
