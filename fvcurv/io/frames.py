"""Take a long series from file to file, with only a few of its frames in memory.

Nothing here is collective. Every rank may read, and one spools and writes. A format whose row says
``in_frames`` has an ``opened``, as ``blocks`` describes it, and its ``write`` takes a lazy array.
"""

import os
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from functools import partial
from math import prod
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from fvcurv.errors import InputError
from fvcurv.io import files, formats
from fvcurv.io.blame import blaming
from fvcurv.io.blocks import Placement
from fvcurv.io.parts.lazy import Box, LazyArray, Shape, lazily
from fvcurv.io.parts.placeholder import placeholder
from fvcurv.io.parts.raw import RawArray
from fvcurv.io.parts.scanning import Scanner
from fvcurv.io.parts.tiles import TILE
from fvcurv.io.query import Query
from fvcurv.io.writing.atomic import check_finished
from fvcurv.io.writing.plan import Output, Plan


class OnlyWhole(InputError):
    """The file cannot be read in parts."""


class StoredFrames:
    """An array in a file that stays open. ``picture.data`` has only its shape and its type."""

    def __init__(self, path: Path, query: Query) -> None:
        self.path = path
        check_finished(path)
        with ExitStack() as stack:
            with blaming("read", path):
                row = files.row_to_read(path)
                in_parts = replace(query, stored_size=partial(_stored_size, row, path))
                lazy = row.in_frames and stack.enter_context(row.load().opened(path, in_parts))
                if lazy:
                    values = lazily(lazy.data)
                    if prod(values.grain) > TILE:  # a chunk is decoded whole
                        query.admit(values.grain)
            if not lazy:
                raise OnlyWhole(f"{path} can only be read whole")
            self._scanner = stack.enter_context(closing(Scanner(values)))
            data = placeholder(values, lambda: files.decoded(path, query).data)
            self.picture = files.as_read(
                files.as_decoded(replace(lazy, data=data), row, path), path
            )
            self._open = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._open.close()

    def __getitem__(self, block: tuple[int | slice, ...]) -> np.ndarray:
        with blaming("read", self.path):
            return np.array(self._scanner[block], self.picture.data.dtype, order="C")


def _stored_size(row: formats.Format, path: Path) -> int:
    """The bytes of all the files that hold the values."""
    parts = [path] if path.is_dir() else {path, *row.ask("inputs", path, default=[])}
    found = (file for part in parts for file in (part.rglob("*") if part.is_dir() else [part]))
    return sum(file.stat().st_size for file in found if file.is_file())


def opened_in_frames(path: Path, query: Query) -> StoredFrames | None:
    """None if the format, or this file, cannot be read in parts."""
    try:
        return StoredFrames(path, query)
    except OnlyWhole:
        return None


class SpooledFrames:
    """An array in a raw scratch file, frame after frame. An index has an int for each frame axis.

    ``name`` is the file that messages speak of.
    """

    def __init__(
        self,
        path: Path,
        shape: Shape,
        frame_axes: Shape,
        dtype: DTypeLike,
        name: Path | None = None,
    ) -> None:
        self._order = [*frame_axes, *(k for k in range(len(shape)) if k not in frame_axes)]
        self._name, self._count = name or path, len(frame_axes)
        stored = tuple(shape[k] for k in self._order)
        self.placement = Placement(path, np.dtype(dtype), 0, stored, mode="c")
        """Any rank can map the file by this, with the frames' axes first."""
        with blaming("write", self._name), ExitStack() as stack:
            self._file = stack.enter_context(path.open("w+b", buffering=0))
            self._raw = RawArray(self._file, 0, stored, np.dtype(dtype))
            # This reports a full disk before the first frame is solved. Without it, a write does.
            if hasattr(os, "posix_fallocate") and self._raw.end:
                os.posix_fallocate(self._file.fileno(), 0, self._raw.end)
            self._file.truncate(self._raw.end)
            stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._file.close()

    def _box(self, index: Shape) -> Box:
        shape, count = self._raw.shape, self._count
        places = [range(size)[k] for k, size in zip(index, shape[:count], strict=True)]
        return *(slice(k, k + 1) for k in places), *(slice(0, size) for size in shape[count:])

    def __setitem__(self, index: Shape, frame: np.ndarray) -> None:
        box, values = self._box(index), np.broadcast_to(frame, self._raw.shape[self._count :])
        values = values.astype(self._raw.dtype, casting="same_kind", copy=False)
        with blaming("write", self._name):
            self._raw.write(box, values)

    def __getitem__(self, index: Shape) -> np.ndarray:
        box = self._box(index)
        with blaming("write", self._name):
            return self._raw.read(box).reshape(self._raw.shape[self._count :])

    def whole(self) -> LazyArray:
        """All frames, with the axes in their first order."""
        return self._raw.lazy().transpose(*np.argsort(self._order).tolist())


@contextmanager
def writing_frames(
    plan: Plan, output: Output, dtype: DTypeLike, frame_axes: Shape | None = None
) -> Iterator[SpooledFrames]:
    """Yield a spool, and then write the output from it as ``plan.write`` would.

    ``frame_axes`` are the spool's, if they are not the picture's. The target is replaced only on
    leaving, so it may be the source. By then that has to be read, and the spool mapped.
    """
    like = output.like
    frame_axes = like.frame_axes if frame_axes is None else frame_axes
    with plan.writing(output) as (store, spare):
        with SpooledFrames(spare, like.data.shape, frame_axes, dtype, output.path) as spool:
            yield spool
            store(spool.whole())
        with suppress(OSError):  # Windows keeps a file that is mapped
            spare.unlink()
