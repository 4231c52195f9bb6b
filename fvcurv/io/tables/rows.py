"""The rows of a table, in little memory.

An object for each cell would take fifty times the room of the text. So the text is kept in
compressed blocks, which are split again when they are needed. Beside it stands each row's *form*:
the kinds of its cells. A table has few forms, and most questions are about those alone.
"""

import re
import zlib
from array import array
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, overload

import numpy as np

from fvcurv.io.tables.cells import VALUES, Kind, kind_of

BLANKS = " "
"""As a delimiter: any run of spaces and tabs."""
COMMENT = "#", "%", "//"
_QUOTED = r'"(?:[^"]|"")*+"'
_LINE = re.compile(r"([^\r\n\x1a]*)(\r\r?\n|\r|\n|\x1a|\Z)")
_MOST_LINES = 50  # over which a quoted cell may run
_BLOCK = 1 << 14  # characters


@dataclass(frozen=True)
class Form:
    kinds: tuple[Kind, ...]
    is_comment: bool
    is_filled: bool

    @cached_property
    def values(self) -> list[int]:
        """The columns that hold a number, a moment or a stand-in for a number."""
        return [k for k, kind in enumerate(self.kinds) if kind in VALUES]

    def kind(self, column: int) -> Kind:
        return self.kinds[column] if column < len(self.kinds) else Kind.EMPTY


class Row(NamedTuple):
    """``raw`` holds the cells with their quotes and padding, and ``end`` what follows them."""

    line: int
    raw: list[str]
    end: str
    form: Form

    @property
    def cells(self) -> list[str]:
        return [_content(cell) for cell in self.raw]

    def cell(self, column: int) -> str:
        return _content(self.raw[column]) if column < len(self.raw) else ""

    def kind(self, column: int) -> Kind:
        return self.form.kind(column)


def _content(raw: str) -> str:
    cell = raw.strip()
    quoted = cell[:1] == '"' and re.fullmatch(_QUOTED, cell)
    return cell[1:-1].replace('""', '"').strip() if quoted else cell


def lines_of(text: str, start: int = 0) -> Iterator[re.Match[str]]:
    """Each match has a line and its end."""
    return (found for found in _LINE.finditer(text, start) if found.start() < len(text))


def _split(text: str, start: int, delimiter: str) -> Iterator[tuple[list[str], str, int, int]]:
    """For each row: its raw cells, its end, its number of lines, and where the next one starts."""
    mark = re.escape(delimiter)
    cell = re.compile(rf"{mark}( *+{_QUOTED} *(?={mark}|\Z)|[^{mark}]*)")
    word = re.compile(rf"[ \t]*(?:{_QUOTED}(?![^ \t])|[^ \t]+)")
    unclosed = re.compile(rf'(?:^|{mark}) *"(?:[^"]|"")*+\Z')
    while start < len(text):
        found, count = _LINE.match(text, start), 1
        assert found
        line, end = found.groups()
        if delimiter == BLANKS:
            raw = word.findall(line.rstrip(" \t"))
            end = line[sum(map(len, raw)) :] + end
        elif '"' not in line:
            raw = line.split(delimiter)
        else:
            if line.count('"') % 2 and unclosed.search(line) and not line.startswith(COMMENT):
                later = zip(range(2, _MOST_LINES + 1), lines_of(text, found.end()), strict=False)
                closing = ((k, one) for k, one in later if one[1].count('"') % 2)
                count, found = next(closing, (1, found))
                line, end = text[start : found.end(1)], found[2]
            raw = cell.findall(delimiter + line)
        yield raw, end, count, (start := found.end())


class _Block(NamedTuple):
    first_row: int
    first_line: int
    span: slice
    """Where its compressed text lies."""


class _Store:
    def __init__(self, text: str, start: int, delimiter: str, line: int) -> None:
        self._delimiter, self._blocks, self._packed = delimiter, list[_Block](), bytearray()
        self._open: tuple[int, list[Row]] = 0, []  # the last block that was split, and its start
        forms: dict[tuple[tuple[Kind, ...], bool, bool], int] = {}
        numbers, first = array("i"), (0, line)
        for raw, _, count, end in _split(text, start, delimiter):
            cells = [_content(cell) for cell in raw]
            kinds = tuple(map(kind_of, cells))
            is_comment = kinds[:1] == (Kind.WORD,) and cells[0].startswith(COMMENT)
            key = kinds, is_comment, any(cells) or raw == ['""']
            numbers.append(forms.setdefault(key, len(forms)))
            line += count
            if end - start >= _BLOCK or end == len(text):
                offset = len(self._packed)
                self._packed += zlib.compress(text[start:end].encode(), 1)
                self._blocks.append(_Block(*first, slice(offset, len(self._packed))))
                start, first = end, (len(numbers), line)
        self.forms = [Form(*key) for key in forms]
        self.form_numbers = np.array(numbers, np.min_scalar_type(len(forms)))

    def row(self, number: int) -> Row:
        first, rows = self._open
        if not 0 <= number - first < len(rows):
            block = bisect_right(self._blocks, number, key=lambda one: one.first_row) - 1
            first, line, span = self._blocks[block]
            rows, text = [], zlib.decompress(self._packed[span]).decode()
            for raw, end, count, _ in _split(text, 0, self._delimiter):
                rows.append(Row(line, raw, end, self.forms[self.form_numbers[first + len(rows)]]))
                line += count
            self._open = first, rows
        return rows[number - first]


class Rows(Sequence[Row]):
    """Some of a table's rows. ``numbers`` are their places among all of them."""

    def __init__(self, store: _Store, numbers: np.ndarray) -> None:
        self._store, self.numbers = store, numbers

    @classmethod
    def of_text(cls, text: str, start: int, delimiter: str, first_line: int) -> "Rows":
        store = _Store(text, start, delimiter, first_line)
        return cls(store, np.arange(len(store.form_numbers), dtype=np.uint32))

    def __len__(self) -> int:
        return len(self.numbers)

    @overload
    def __getitem__(self, which: int) -> Row: ...
    @overload
    def __getitem__(self, which: slice | np.ndarray) -> "Rows": ...
    def __getitem__(self, which: int | slice | np.ndarray) -> "Row | Rows":
        if isinstance(which, slice | np.ndarray):
            return Rows(self._store, self.numbers[which])
        return self._store.row(int(self.numbers[which]))

    def __iter__(self) -> Iterator[Row]:
        return map(self._store.row, map(int, self.numbers))

    def where(self, holds: Callable[[Form], object]) -> np.ndarray:
        """For each row, whether this holds of its form."""
        by_form = np.array([bool(holds(form)) for form in self._store.forms], bool)
        return by_form[self._store.form_numbers[self.numbers]]

    def having(self, holds: Callable[[Form], object]) -> "Rows":
        return self if (kept := self.where(holds)).all() else self[kept]

    @cached_property
    def forms(self) -> Iterable[tuple[Form, int]]:
        """Each form among them, and how many rows have it."""
        counts = np.bincount(self._store.form_numbers[self.numbers]).tolist()
        return [(form, n) for form, n in zip(self._store.forms, counts, strict=False) if n]

    def count_of(self, kind: Kind, column: int) -> int:
        return sum(count for form, count in self.forms if form.kind(column) is kind)

    @property
    def width(self) -> int:
        return max(len(form.kinds) for form, _ in self.forms)
