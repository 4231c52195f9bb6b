"""Write a table: the text that was read, with new numbers in the cells of its signals."""

import re
from collections.abc import Iterator
from math import isnan, prod
from pathlib import Path

import numpy as np

from fvcurv.errors import InputError
from fvcurv.io import axes
from fvcurv.io.picture import Picture
from fvcurv.io.tables.cells import Kind, number, written
from fvcurv.io.tables.reading import Origin
from fvcurv.io.tables.rows import BLANKS, Row
from fvcurv.io.writing.source import cannot_carry

# A spreadsheet runs a cell that starts with = + - or @, however it splits the row. Signs that
# start no formula, as in "-", "-5 dB" and "=====", are left alone.
_FORMULA = re.compile(
    r"""(^|[,;\t\r\n])(?=[ "]{0,9}(?:=[^=\r\n]|[+\-@](?:[^\W\d]|[^,;\t\r\n]{0,200}?[(|!+*])))"""
)


def storage(path: Path, like: Picture) -> np.dtype:
    if like.data.ndim > 2 or like.alpha is not None:
        raise InputError(f"text holds a signal or a matrix, not shape {like.data.shape}; use .npy")
    old = like.extras_for("text").get("origin")
    if old and not _origin(like):
        holds_more = old.table.rows.having(lambda form: form.is_filled).forms
        if sum(len(form.kinds) * n for form, n in holds_more) > len(old.rows) * len(old.columns):
            cannot_carry("the source's headings and other columns, which no longer fit", path, like)
    return np.dtype(float)


def _quoted(cell: str, delimiter: str) -> str:
    needed = not {'"', "\r", "\n", delimiter}.isdisjoint(cell) or (delimiter == BLANKS and not cell)
    return '"' + cell.replace('"', '""') + '"' if needed else cell


def _formula_escaped(row: Row, column: int) -> str:
    cell = row.cell(column)
    return _FORMULA.sub(r"\1'", cell) if row.kind(column) is Kind.WORD else cell


def _origin(like: Picture) -> Origin | None:
    """The table that was read, if the picture's values still fit its cells.

    A table that holds nothing but signals also takes signals of another length.
    """
    origin: Origin | None = like.extras_for("text").get("origin")
    if origin is None or "shape" not in like.changed:
        return origin
    only_signals = not origin.across and origin.rows.width == len(origin.columns)
    return origin if only_signals and prod(like.data.shape[1:]) == len(origin.columns) else None


def write(path: Path, data: np.ndarray, like: Picture) -> None:
    origin, suffix = _origin(like), path.suffix.lower()
    usual = {".csv": ",", ".tsv": "\t"}.get(suffix, BLANKS)
    if like.axes == "XY":
        data = axes.arranged(Picture(data, axes=like.axes), "YX").data
    matrix = data.reshape(len(data), -1).astype(float, copy=False)
    if origin is None:
        with path.open("w", encoding="utf-8", newline="") as file:
            file.writelines(usual.join(map(repr, row.tolist())) + "\n" for row in matrix)
        return
    table, same = origin.table, origin.suffix == suffix
    with path.open("w", encoding=table.encoding, newline="") as file:
        file.write(table.start if same else table.start[:1] * table.start.startswith("\ufeff"))
        for row, values in _with_values(origin, matrix.T if origin.across else matrix):
            changes = {
                column: written(value, origin.mark if same else ".")
                for column, value in zip(origin.columns, values, strict=False)
                if _differs(value, number(row.cell(column), origin.mark))
            }
            if same:
                file.write(_as_it_came(row, changes, table.delimiter))
            else:
                file.write(_converted(row, changes, origin, usual))


def _differs(new: float, old: float | None) -> bool:
    return not isnan(new) if old is None else new != old


def _with_values(origin: Origin, matrix: np.ndarray) -> Iterator[tuple[Row, list[float]]]:
    """Each row to write, and its values if any. Values past the end get the first row's layout."""
    every, values = origin.table.rows, (row.tolist() for row in matrix)
    in_body = np.zeros(len(every), bool)
    in_body[origin.rows.numbers] = True
    last, first = origin.rows.numbers[-1], origin.rows[0]
    end = first.end or "\n"
    for place, row in enumerate(every):
        if place == last and len(matrix) > len(origin.rows):
            yield from ((first._replace(end=end), rest) for rest in values)
        elif not in_body[place]:
            yield row, []
        elif own := next(values, None):
            yield row, own


def _as_it_came(row: Row, changes: dict[int, str], delimiter: str) -> str:
    raw = row.raw + [""] * (max(changes, default=0) + 1 - len(row.raw))
    for k, cell in enumerate(raw):
        if k not in changes and row.kind(k) is not Kind.WORD:
            continue
        new = changes[k] if k in changes else _formula_escaped(row, k)
        if new != row.cell(k):
            content = cell.strip()
            if content.startswith('"') and content.endswith('"'):
                new = '"' + new.replace('"', '""') + '"'
            elif k in changes:
                new = _quoted(new, delimiter)
            raw[k] = cell.replace(content, new, 1) if content else " " * (delimiter == BLANKS) + new
    return ("" if delimiter == BLANKS else delimiter).join(raw) + row.end


def _converted(row: Row, changes: dict[int, str], origin: Origin, delimiter: str) -> str:
    """A row for a file of another extension, with its usual delimiter and with decimal points."""
    if row.form.is_comment or not any(row.cells):
        return _as_it_came(row, {}, origin.table.delimiter) if row.form.is_comment else row.end
    cells = []
    for k in range(max(len(row.raw), max(changes, default=0) + 1)):
        cell = changes.get(k) or (_formula_escaped(row, k) if row.cell(k) else "")
        foreign = k not in changes and (origin.mark == "," or "," in cell)
        value = number(cell, origin.mark) if foreign and re.search(r"[.,]", cell) else None
        cells.append(_quoted(cell if value is None else repr(value), delimiter))
    return delimiter.join(cells) + row.end.lstrip(" \t")
