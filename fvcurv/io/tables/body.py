"""Find a table's rows of data, among titles, settings, headings, comments and footers."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from fvcurv.errors import InputError
from fvcurv.io.tables import headings
from fvcurv.io.tables.cells import VALUES, Kind, is_damaged, number
from fvcurv.io.tables.columns import continues_a_slope
from fvcurv.io.tables.rows import BLANKS, Form, Row, Rows
from fvcurv.io.tables.tables import Table

# A row of this many values is hardly ever in order by chance.
_LONG_ROW = 8


@dataclass(frozen=True, kw_only=True)
class Body:
    rows: Rows
    """A row with a bad cell is among them, so that the cell can be named."""
    columns: list[int]
    """The columns that mostly hold values."""
    names: dict[int, list[str]]
    """For each column, its cells in the rows of headings."""
    scale: Rows | None
    """One row of headings that are numbers in order, such as wavelengths."""
    numbered: bool
    """Whether the headings only count the columns, as pandas writes them."""

    @property
    def is_worded(self) -> bool:
        """Whether it has headings that do more than number the columns."""
        return bool(self.names) and not self.numbered


def _has_values(rows: Rows) -> bool:
    return any(form.values for form, _ in rows.forms)


def find_body(table: Table) -> Body:
    filled = table.rows.having(lambda form: form.is_filled)
    if not filled:
        raise InputError("it is empty")
    rows = filled.having(lambda form: not form.is_comment)
    if not _has_values(rows):  # labels such as #1 are no comments
        kept = (not row.form.is_comment or re.fullmatch(r"#\d+", row.cell(0)) for row in filled)
        rows = filled[np.fromiter(map(bool, kept), bool)]
    if not _has_values(rows):
        raise InputError("it holds no numbers")
    columns = _value_columns(rows)
    first, last = _span(rows, columns)
    if first < last and _is_heading_of_numbers(rows[first : last + 1], columns):
        first += 1
    elif first and _is_flawed_first_row(rows[: first + 1][-3:], columns):
        first -= 1
    if last + 1 < len(rows) and _is_flawed_last_row(rows[last], rows[last + 1], columns):
        last += 1
    data = rows[first : last + 1].having(lambda form: not _is_note(form, columns))
    above = filled[filled.numbers < data.numbers[0]]
    numbers = _numbers(above[-1], columns) if above and not above[-1].form.is_comment else []
    return Body(
        rows=data,
        columns=columns,
        names=_names(above, columns, table.delimiter),
        scale=above[-1:] if len(numbers) > 3 and _in_order(numbers) else None,
        numbered=_counts(numbers) and len(numbers) >= len(columns) - 1,
    )


def _value_columns(rows: Rows) -> list[int]:
    """The columns of values in the commonest kind of row. A setting like "Gain,2" weighs less."""
    weights: Counter[tuple[int, int]] = Counter()
    for form, count in rows.forms:
        if values := form.values:
            setting = len(values) == 1 and form.kinds[0] is Kind.WORD
            weights[values[0], values[-1]] += count * (1 if setting else 10 * (1 + len(values)))
    ends = weights.most_common(1)[0][0]
    typical = np.flatnonzero(rows.where(lambda form: (*form.values[:1], *form.values[-1:]) == ends))
    span, counts = rows[typical[0] : typical[-1] + 1], Counter[int]()
    for form, count in span.forms:
        counts.update(dict.fromkeys(form.values, count))
    return sorted(k for k, count in counts.items() if 2 * count >= len(span)) or [ends[0]]


def _words(row: Row | Form, columns: list[int]) -> list[int]:
    return [k for k in columns if row.kind(k) is Kind.WORD]


def _span(rows: Rows, columns: list[int]) -> tuple[int, int]:
    """The first and the last *sound* row: one that spans the columns and has no word in them."""

    def is_sound(form: Form) -> bool:
        valued = any(form.kind(column) in VALUES for column in columns)
        return len(form.kinds) > columns[-1] and valued and not _words(form, columns)

    sound = np.flatnonzero(rows.where(is_sound))
    if not sound.size:
        return 0, len(rows) - 1
    # A setting may look like data. It is none if a row of headings follows it.
    for place in range(min(2, len(sound) // 3), 0, -1):
        if any(map(_is_heading_of_words, rows[sound[place - 1] + 1 : sound[place]])):
            sound = sound[place:]
            break
    while len(sound) > 1 and headings.SUMMARY.fullmatch(rows[int(sound[-1])].cell(0)):
        sound = sound[:-1]
    return int(sound[0]), int(sound[-1])


def _is_heading_of_words(row: Row) -> bool:
    words = {cell for cell in row.cells if cell}
    return len(words) > 1 and not row.form.values and not any(map(is_damaged, words))


def _is_note(form: Form, columns: list[int]) -> bool:
    """A remark between two rows of data."""
    return len(columns) > 1 and not form.values and form.kinds.count(Kind.WORD) == 1


def _numbers(row: Row, columns: list[int]) -> list[float]:
    """A row's numbers, read with either decimal mark, since the table's is not yet known."""
    cells = (row.cell(k) for k in columns if row.kind(k) is Kind.NUMBER)
    return [number(cell, ".") or number(cell, ",") or 0.0 for cell in cells]


def _counts(numbers: list[float]) -> bool:
    return bool(numbers) and numbers[0] in (0, 1) and bool(np.all(np.diff(numbers) == 1))


def _in_order(numbers: list[float]) -> bool:
    with np.errstate(all="ignore"):
        steps = np.diff(numbers)
    return bool(np.all(steps > 0) or np.all(steps < 0))


def _is_even(numbers: list[float]) -> bool:
    with np.errstate(all="ignore"):
        steps = np.diff(numbers)
        return len(numbers) > 2 and _in_order(numbers) and np.allclose(steps, steps[0], atol=0)


def _is_heading_of_numbers(rows: Rows, columns: list[int]) -> bool:
    """Whether the first of these rows counts the columns, or is the axis of the rows below."""
    top, numbers = rows[0], _numbers(rows[0], columns)
    if any(top.kind(k) not in (Kind.NUMBER, Kind.EMPTY) for k in columns):
        return False
    if not top.cell(0) and rows[1].cell(0):  # the corner above an index is empty
        return _counts(numbers) or (len(numbers) > 2 and _in_order(numbers))
    if top.kind(0) is Kind.WORD and 0 not in columns and headings.AXIS.fullmatch(top.cell(0)):
        return len(numbers) > 1 and _in_order(numbers)
    if len(numbers) < len(columns):
        return False
    if _counts(numbers) and all(top.cell(k).isdecimal() for k in columns):
        return _numbers_the_columns(rows, columns)
    if len(numbers) < _LONG_ROW or not _in_order(numbers):
        return False
    return not continues_a_slope([np.array(_numbers(row, columns)) for row in rows[:3]])


def _numbers_the_columns(rows: Rows, columns: list[int]) -> bool:
    """Whether a first row such as 0,1,2 is pandas's heading, and not data that happen to count."""
    leftmost = [n for row in rows for n in _numbers(row, columns[:1])]
    if _is_even(leftmost):  # an axis that starts in this row
        return False
    from_zero, below = leftmost[0] == 0, leftmost[1:]
    has_decimals = all(not row.cell(columns[0]).lstrip("+-").isdecimal() for row in rows[1:])
    if len(columns) > 2:
        return has_decimals or (from_zero and not _is_even(_numbers(rows[1], columns)))
    far_from_zero = len(below) >= _LONG_ROW and min(below) > 2 * (max(below) - min(below))
    return from_zero and (has_decimals or far_from_zero)


def _is_damaged_number(word: str) -> bool:
    """Unlike ``is_damaged``, false for punctuation alone, which may be a ruled line."""
    return is_damaged(word) and bool(re.search(r"\w", word))


def _is_flawed_first_row(rows: Rows, columns: list[int]) -> bool:
    """Whether the row above the last of these is data with a bad cell, and not a heading."""
    *earlier, row, below = rows
    words, numbers = _words(row, columns), _numbers(row, columns)
    if below.line > row.line + 1 or not words:
        return False
    word = row.cell(words[0])
    if len(columns) == 1:  # a title such as "Run 1.5" may stand above a single column
        return _is_damaged_number(word) and bool(earlier or " " not in word)
    if not all(map(row.cell, columns)) or len(words) == len(columns):
        return False
    if headings.AXIS.fullmatch(row.cell(0)):
        return False
    if words[0] != columns[0] or is_damaged(word):
        return True
    # A word, and then numbers: headings such as "t,0,1,2", a setting, or a bad first cell.
    counts = _counts(numbers) and (len(numbers) > 1 or headings.PERHAPS_AXIS.fullmatch(word))
    in_order = _is_even(numbers) or (len(numbers) >= _LONG_ROW - 2 and _in_order(numbers))
    after_setting = earlier and earlier[-1].kind(0) is Kind.WORD and earlier[-1].form.values
    is_setting = after_setting or headings.SETTING.fullmatch(word) or headings.INDEX.fullmatch(word)
    whole = all(row.cell(k).isdecimal() and not below.cell(k).isdecimal() for k in columns[1:])
    return not (len(words) > 1 or counts or in_order or is_setting or whole)


def _is_flawed_last_row(above: Row, row: Row, columns: list[int]) -> bool:
    words = _words(row, columns)
    if row.line > above.line + 1 or not words or len(row.raw) != len(above.raw):
        return False
    return _is_damaged_number(row.cell(words[0])) or row.kind(columns[0]) in VALUES


def _names(above: Rows, columns: list[int], delimiter: str) -> dict[int, list[str]]:
    """From the last two rows that have a cell for each column. A comment may be such a row."""
    found: list[list[str]] = []
    for row in above[:-3:-1]:
        cells = row.cells
        if delimiter == BLANKS:
            text = " ".join(f'"{cell}"' if " " in cell else cell for cell in cells).lstrip("#% ")
            cells = re.findall(r'(?:"[^"]*"|\S+)(?: [(\[][^)\]]*[)\]])?', text)
            cells = [cell.strip('"') for cell in cells]
            if row.form.is_comment and len(cells) != columns[-1] + 1:
                break
        elif row.form.is_comment:
            cells = [cells[0].lstrip("#% ") or cells[0], *cells[1:]]
        if len(cells) <= columns[-1] or (row.form.is_comment and (found or len(cells) == 1)):
            break
        found.insert(0, cells)
    names: dict[int, list[str]] = {}
    for cells in found:
        for k, cell in enumerate(cells):
            if cell:
                names.setdefault(k, []).append(cell)
    return names
