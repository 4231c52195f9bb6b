"""Keep the marks in a long series' results out of memory. Each takes a byte for every value."""

import tempfile
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from fvcurv.io.blame import blaming
from fvcurv.result import Result


class _Ticket(NamedTuple):
    offset: int
    shape: tuple[int, ...]


class ParkedMarks:
    """A result's ``outliers`` and ``missing`` wait in a scratch file, and return as maps of it."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._last: dict[str, tuple[np.ndarray, _Ticket]] = {}
        self._map = np.empty(0, bool)

    def park(self, result: Result) -> Result:
        """The result is of no use until ``collect`` has had it."""
        used = result.parameters
        if "missing" in used:
            used = used | {"missing": self._ticket("missing", used["missing"])}
        if result.outliers is None:
            return replace(result, parameters=used)
        count, ticket = np.count_nonzero(result.outliers), self._ticket("outliers", result.outliers)
        return replace(result, parameters=used, outliers=ticket, _outlier_count=int(count))

    def collect(self, result: Result) -> Result:
        """Only after the last ``park``."""
        if self._file is not None:
            with self._file:  # the map outlives it
                self._map, self._file = np.memmap(self._file, bool, "c"), None
        used = result.parameters
        if "missing" in used:
            used = used | {"missing": self._marks(used["missing"])}
        outliers = None if result.outliers is None else self._marks(result.outliers)
        return replace(result, parameters=used, outliers=outliers)

    def _ticket(self, name: str, marks: np.ndarray) -> _Ticket:
        """A mask that all frames have is stored once."""
        if name not in self._last or not np.array_equal(self._last[name][0], marks):
            with blaming("write", Path(tempfile.gettempdir())):
                self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
                self._last[name] = marks, _Ticket(self._file.tell(), marks.shape)
                self._file.write(marks.tobytes())
                self._file.flush()
        return self._last[name][1]

    def _marks(self, ticket: _Ticket) -> np.ndarray:
        return self._map[ticket.offset :][: prod(ticket.shape)].reshape(ticket.shape)
