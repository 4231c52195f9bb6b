"""From a table to a picture: one signal, several, or an image."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fvcurv.errors import InputError, warn
from fvcurv.io.picture import Picture
from fvcurv.io.query import Query
from fvcurv.io.tables.body import Body, find_body
from fvcurv.io.tables.cells import Kind, decimal_mark
from fvcurv.io.tables.columns import Line, Sheet, cell_name
from fvcurv.io.tables.positions import Sampling, sampling_of
from fvcurv.io.tables.roles import FEW_COLUMNS, FLAGS, Roles, is_long, roles_of
from fvcurv.io.tables.rows import BLANKS, Form, Rows
from fvcurv.io.tables.tables import Table, parse

# At most: the file, and its text at four bytes a character. The values are counted afterwards.
_BYTES_PER_BYTE = 5


@dataclass(frozen=True, kw_only=True)
class Origin:
    """The text, and where in it the picture's columns are."""

    table: Table
    suffix: str
    mark: str
    rows: Rows
    columns: list[int]
    across: bool
    """Whether each row is a signal."""


def read(path: Path, query: Query) -> Picture:
    query.admit_bytes(_BYTES_PER_BYTE * path.stat().st_size)
    table = parse(path.read_bytes(), query.decimal)
    body = find_body(table)
    query.admit((len(body.rows), len(body.columns)))
    numbers = (row.cell(k) for row in body.rows for k in body.columns if row.kind(k) is Kind.NUMBER)
    mark = decimal_mark(numbers, table.delimiter, query.decimal)
    roles, is_image = _arrangement(body, mark, query)
    for line in roles.signals:
        line.check()
    if all(np.isnan(line.values).all() for line in roles.signals):
        raise InputError(f"it holds no numbers to restore; see {FLAGS}")
    _warn_of_holes(path.name, table, body, roles.signals)

    counts_rows = all(np.all(line.steps == 1) or line.order < 1 for line in roles.indices)
    sampling = sampling_of(roles.axes or ([] if counts_rows else roles.indices))
    is_image = is_image and sampling == Sampling()
    values = np.array([line.values for line in roles.signals]).T
    across = roles.signals[0].across
    columns = roles.signals[0].columns if across else [line.index for line in roles.signals]
    several = values.shape[1] > 1 and not is_image
    suffix = path.suffix.lower()
    origin = Origin(
        table=table, suffix=suffix, mark=mark, rows=body.rows, columns=columns, across=across
    )
    return Picture(
        values.ravel() if values.shape[1] == 1 else values,
        spacing=None if sampling.step is None else (sampling.step,),
        channel_axis=1 if several else None,
        frame_axes=(1,) if several else (),
        unit=sampling.unit,
        positions=sampling.positions,
        extras={"origin": origin, "notes": _notes(roles, is_image)},
    )


def _arrangement(body: Body, mark: str, query: Query) -> tuple[Roles, bool]:
    """The roles of the columns, and whether the signals together are one image."""
    said = query.columns is not None or query.axis_column is not None
    if len(body.rows) == 1 and not said:
        return _across(body, body.columns, mark), False
    roles = roles_of(body, mark, query)
    rows, columns = len(body.rows), len(roles.signals)
    squarish = columns > FEW_COLUMNS and rows < 3 * columns
    if squarish and not (said or body.names) and [*map(_is_row_number, roles.axes)] == [True]:
        roles = Roles(roles.signals, [], roles.axes)  # as pandas saves a matrix without a header
    if roles.axes or query.columns is not None or columns == 1:
        return roles, False
    if body.scale and not body.numbered and not said:
        return _across(body, [line.index for line in roles.signals], mark), False
    if is_long(rows, columns) or (body.is_worded and rows >= 3 * columns and not said):
        return roles, False
    in_doubt = body.is_worded or rows >= 10 * columns or (roles.indices and not body.names)
    if in_doubt and columns > FEW_COLUMNS and not said:
        warn(f"the {rows} rows and {columns} columns are taken as an image; {FLAGS} name signals")
    return roles, True


def _is_row_number(line: Line) -> bool:
    return np.array_equal(line.values, np.arange(len(line.values)))


def _across(body: Body, columns: list[int], mark: str) -> Roles:
    """Each row is a signal, and the row of headings may be their axis."""
    scale = None if body.numbered else body.scale
    if scale:
        columns = [k for k in columns if scale[0].kind(k) is Kind.NUMBER]
    columns = [k for k in columns if body.rows[0].kind(k) is not Kind.MOMENT]
    if body.names and min(body.names) > 0 and len(body.rows) == 1:  # under an empty corner
        columns = [k for k in columns if k >= min(body.names)]
    if not columns:
        raise InputError("it holds no numbers")
    sheet = Sheet(body.rows, columns, mark)
    signals = [Line(sheet, number, across=True) for number in range(len(body.rows))]
    return Roles(signals, [Line(Sheet(scale, columns, mark), 0, across=True)] if scale else [], [])


def _warn_of_holes(name: str, table: Table, body: Body, signals: list[Line]) -> None:
    counts = [line.count_of(Kind.EMPTY) for line in signals]
    if any(counts):
        line = signals[np.flatnonzero(counts)[0]]
        more = f", like {sum(counts) - 1} more" if sum(counts) > 1 else ""
        cell = cell_name(*line.place(line.where(Kind.EMPTY).argmax()))
        warn(f"{name}: {cell} is empty, and is taken as a gap{more}")
    one_column = len(body.rows[0].raw) == 1

    def may_be_a_lost_value(form: Form) -> bool:
        """A blank line often parts the blocks of a table with several columns."""
        has_delimiters = len(form.kinds) > 1 and table.delimiter != BLANKS
        return not form.is_filled and (one_column or has_delimiters)

    between = table.rows[body.rows.numbers[0] : body.rows.numbers[-1]]
    if empty := between.having(may_be_a_lost_value):
        first = empty[0].line
        warn(f"{name}: empty rows are skipped, not taken as missing; the first is row {first}")


def _notes(roles: Roles, is_image: bool) -> dict[str, str]:
    """What ``fvcurv info`` prints about the columns."""
    if len(roles.signals[0].columns) > 1:
        return {"signals": "one in each row"}
    titles = [line.title for line in roles.signals]
    shown = ", ".join(titles) if len(titles) <= FEW_COLUMNS else f"{titles[0]} to {titles[-1]}"
    kept = ", ".join(line.title for line in roles.axes + roles.indices)
    return {"image" if is_image else "signals": shown} | ({"axis": kept} if kept else {})
