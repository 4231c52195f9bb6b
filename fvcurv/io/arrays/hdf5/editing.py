"""Open an HDF5 file for editing, such that a full disk is an error and not a crash.

After a failed write, the HDF5 library ends in a segmentation fault. So it is given a file object
whose writes never fail. What the disk refuses stays in memory until the library has closed the
file, and then the disk's error is raised.
"""

import io
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py


class _DeferringFile(io.FileIO):
    def __init__(self, path: Path) -> None:
        super().__init__(path, "r+" if path.exists() else "w+")
        self._failure: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def check(self) -> None:
        if self._failure:
            raise self._failure

    def write(self, content: Any) -> int:
        start, whole = self.tell(), memoryview(content).cast("B")
        try:
            while not self._failure and self.tell() < start + len(whole):
                super().write(whole[self.tell() - start :])
        except OSError as error:
            self._failure = error
        if self._failure:
            self._unwritten.append((start, bytes(whole)))
        return self.seek(start + len(whole)) - start

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._failure = error
            return size or 0

    def readinto(self, buffer: Any) -> int:
        start, whole = self.tell(), memoryview(buffer).cast("B")
        whole[:] = self.read(len(whole)).ljust(len(whole), b"\0")
        for offset, content in self._unwritten:
            low, high = max(start, offset), min(start + len(whole), offset + len(content))
            if low < high:
                whole[low - start : high - start] = content[low - offset : high - offset]
        return self.seek(start + len(whole), os.SEEK_SET) - start


@contextmanager
def editing(path: Path) -> Iterator[tuple[h5py.File, Callable[[], None]]]:
    """Yield the file, which is made if it is missing, and a function that raises the disk's error.

    Call that now and then in a long run of writes, so that they do not fill the memory.
    """
    mode = "r+" if path.exists() else "w"
    with _DeferringFile(path) as disk:
        with h5py.File(disk, mode) as file:
            yield file, disk.check
        disk.check()
