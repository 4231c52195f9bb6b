"""Read a compressed file at any place."""

import bz2
import gzip
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import IO, Any

from fvcurv.io.parts.scanning import no_room_for_a_copy

_MOST_REWINDS = 6  # more than the passes over a series
_BLOCK = 1 << 20


@contextmanager
def at_any_place(file: Any) -> Iterator[Any]:
    """Yield an open file, compressed or not, in a form that can seek as often as need be."""
    if isinstance(file, gzip.GzipFile | bz2.BZ2File):
        with closing(_Unpacking(file)) as unpacking:
            yield unpacking
    else:
        yield file


class _Unpacking:
    """A stream of gzip or bzip2 can only go back by starting again.

    One that has to do that often is decompressed once, into a temporary file.
    """

    def __init__(self, stream: Any) -> None:
        self._file: Any = stream
        self._copy: IO[bytes] | None = None
        self._rewinds = 0

    def close(self) -> None:
        if self._copy:
            self._copy.close()

    def seek(self, place: int) -> None:
        self._rewinds += place < self._file.tell()
        if self._rewinds > _MOST_REWINDS and not self._copy:
            self._unpack()
        self._file.seek(place)

    def readinto(self, buffer: memoryview) -> int:
        return self._file.readinto(buffer[:_BLOCK])  # it makes a second copy of what it reads

    def _unpack(self) -> None:
        self._copy = tempfile.TemporaryFile()  # noqa: SIM115
        self._file.seek(0)
        try:
            shutil.copyfileobj(self._file, self._copy, _BLOCK)
            self._copy.flush()
        except OSError as error:
            if error.errno is None:  # the stream is damaged
                raise
            raise no_room_for_a_copy(error) from error
        self._file = self._copy
