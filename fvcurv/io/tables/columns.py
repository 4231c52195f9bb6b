"""The numbers in a column, and whether they are in order."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fvcurv.errors import InputError
from fvcurv.io.tables.cells import Kind, number, plain
from fvcurv.io.tables.moments import moment
from fvcurv.io.tables.rows import Row, Rows


@dataclass(frozen=True, eq=False)
class Sheet:
    """Some columns of some rows. One pass over the text finds all their numbers."""

    rows: Rows
    columns: list[int]
    mark: str

    @cached_property
    def numbers(self) -> np.ndarray:
        """NaN where there is no finite number."""
        found = (number(row.cell(k), self.mark) for row in self.rows for k in self.columns)
        values = np.fromiter(found, float, len(self.rows) * len(self.columns))
        values[np.isinf(values)] = np.nan
        return values.reshape(len(self.rows), -1)


@dataclass(frozen=True, eq=False)
class Line:
    """A column of a sheet; or a row, in a table whose signals run ``across``."""

    sheet: Sheet
    number: int
    names: list[str] = field(default_factory=list)
    across: bool = False

    @cached_property
    def rows(self) -> Rows:
        return self.sheet.rows[self.number : self.number + 1] if self.across else self.sheet.rows

    @property
    def columns(self) -> list[int]:
        return self.sheet.columns if self.across else [self.sheet.columns[self.number]]

    def place(self, position: int | np.integer) -> tuple[Row, int]:
        """The row and the column of one of its cells."""
        row, column = divmod(int(position), len(self.columns))
        return self.rows[row], self.columns[column]

    def cells(self) -> Iterator[str]:
        return (row.cell(k) for row in self.rows for k in self.columns)

    def count_of(self, kind: Kind) -> int:
        return sum(self.rows.count_of(kind, k) for k in self.columns)

    def where(self, *kinds: Kind) -> np.ndarray:
        """For each cell, whether it is of one of these kinds."""
        if self.across:
            return np.array([self.rows[0].kind(k) in kinds for k in self.columns])
        return self.rows.where(lambda form: form.kind(self.index) in kinds)

    @property
    def index(self) -> int:
        return self.columns[0]

    @property
    def title(self) -> str:
        return f"column {self.index + 1}" + (f" ({self.names[0]})" if self.names else "")

    @cached_property
    def is_dated(self) -> bool:
        """Whether it holds dates or times of day."""
        return self.count_of(Kind.MOMENT) > self.count_of(Kind.NUMBER)

    @property
    def values(self) -> np.ndarray:
        """NaN where there is no finite number. A date is taken with its day first."""
        if self.is_dated:
            return self.moments[:, 0]
        numbers = self.sheet.numbers
        return numbers[self.number] if self.across else numbers[:, self.number]

    @cached_property
    def moments(self) -> np.ndarray:
        """A row for each cell, with the parts of a ``Moment``."""
        found = (moment(plain(cell)) or (np.nan, np.nan, False) for cell in self.cells())
        return np.fromiter(found, (float, 3), len(self.rows) * len(self.columns))

    @property
    def steps(self) -> np.ndarray:
        """The differences between consecutive values, skipping NaN."""
        with np.errstate(over="ignore"):
            return np.diff(self.values[~np.isnan(self.values)])

    @cached_property
    def order(self) -> float:
        """The fraction of its steps in the commoner direction: 1 if monotone, 0 if constant."""
        up, down = int(np.sum(self.steps > 0)), int(np.sum(self.steps < 0))
        return max(up, down) / max(up + down, 1)

    def check(self) -> None:
        """Raise InputError at the first cell that is neither a value nor a gap."""
        known = self.moments[:, :2] if self.is_dated else self.values[:, None]
        unknown = np.isnan(known).all(axis=1)
        if unknown.any() and (bad := unknown & ~self.where(Kind.EMPTY, Kind.GAP)).any():
            row, k = self.place(bad.argmax())
            wanted = "date or time" if self.is_dated else "finite number"
            advice = "; if that row is a heading, start it with #" * int(bad[0])
            flaw = f"holds {row.cell(k)[:60]!r}, which is not a {wanted}"
            raise InputError(f"{cell_name(row, k)} {flaw}{advice}")


def continues_a_slope(lines: list[np.ndarray]) -> bool:
    """Whether the first of three adjacent lines is monotone as the edge of an image, not an axis.

    In an image the second line mostly runs the same way, and differs from the first about as much
    as from the third.
    """
    if len(lines) < 3 or len({len(line) for line in lines}) > 1:
        return False
    first, second, third = lines
    with np.errstate(all="ignore"):
        agrees = np.mean(np.sign(np.diff(second)) == np.sign(first[-1] - first[0]))
        near, far = (np.median(np.abs(second - other)) for other in (first, third))
        return bool(agrees > 0.7 and near <= 3 * far)


def cell_name(row: Row, column: int) -> str:
    return f"the cell in row {row.line}, column {column + 1}"
