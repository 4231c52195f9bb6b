"""Signals and matrices in CSV, TSV or plain text.

One row or one column is a signal. A long table of a few columns holds a signal in each, and its
time column, if it has one, gives the spacing. Anything else is a matrix.
"""

import csv
import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from fvcurv.errors import InputError
from fvcurv.io import tables
from fvcurv.io.picture import Picture, Query

_TIME = re.compile(
    r"#?\s*(t|time|times|timestamp|seconds|date|datetime|zeit|temps)([\W_].*)?", re.I
)
_NO_DATUM = re.compile(r"[+-]?nan|#?n/?a", re.I)
_FEW_COLUMNS = 8

Rows = list[tuple[int, list[str]]]


def _is_value(cell: str) -> bool:
    return tables.looks_numeric(cell) or tables.seconds(cell) is not None


def _preamble_length(rows: Rows) -> int:
    """A row that is partly numbers, and as wide as the data, is data with a flaw, not a header."""
    width = len(rows[-1][1])
    for index, (_, cells) in enumerate(rows):
        filled = [cell for cell in cells if cell]
        values = [cell for cell in filled if _is_value(cell)]
        if cells[0].startswith("#") and not _is_value(cells[0]):
            continue
        numbering = [[str(k + first) for k in range(len(values))] for first in (0, 1)]
        labelled = len(values) == len(cells) - 1 > 1 and not _is_value(cells[0])
        fractions = any(re.search(r"[.,]", cell) for cell in rows[-1][1])
        if values in numbering and (labelled or (len(values) > 2 and fractions and not index)):
            continue  # columns named 0, 1, 2, as pandas writes them
        if width == len(cells) == 1 and index and re.fullmatch(r"\S+ [+-]?\d+[.,]\d+", cells[0]):
            return index  # a word before the first number
        if len(values) == len(filled) or (
            values and len(cells) >= width and 2 * len(values) >= len(filled)
        ):
            return index
    raise InputError("it holds no numbers")


def _column(body: Rows, k: int, mark: str) -> list[float]:
    values = []
    for line, cells in body:
        cell = cells[k] if k < len(cells) else ""
        value = tables.number(cell, mark)
        value = (
            tables.seconds(cell)
            if value is None and tables.seconds(body[0][1][k]) is not None
            else value
        )
        if _NO_DATUM.fullmatch(cell):
            value = np.nan
        elif value is None or not np.isfinite(value):
            flaw = f"holds {cell!r}, which is not a finite number" if cell else "is empty"
            raise InputError(f"the cell in row {line}, column {k + 1} {flaw}")
        values.append(value)
    return values


def _time_column(values: np.ndarray, body: Rows, header: list[str], used: list[int]) -> int | None:
    if values.shape[1] < 2 or len(values) < 2:
        return None
    for place, k in enumerate(used):
        named = (
            k < len(header)
            and _TIME.fullmatch(header[k])
            and np.all(np.diff(values[:, place]) >= 0)
        )
        if named or tables.seconds(body[0][1][k]) is not None:
            return place
    if (
        _TIME.fullmatch(header[used[0]] if used[0] < len(header) else "")
        and len(header[used[0]]) > 1
    ):
        return 0
    rising = np.all(np.diff(values[:, 0]) > 0)
    return 0 if rising and _is_long(values) else None


def _is_long(values: np.ndarray) -> bool:
    rows, columns = values.shape
    return columns <= _FEW_COLUMNS and rows >= 3 * columns


def _step(times: np.ndarray, body: Rows, k: int) -> float:
    step = (times[-1] - times[0]) / (len(times) - 1)
    # Times are often rounded on saving, so only a gap that is far out counts.
    gaps = np.diff(times)
    if uneven := np.flatnonzero(~(np.abs(gaps - np.median(gaps)) < 0.35 * step)).tolist():
        line = body[uneven[0] + 1][0]
        raise InputError(f"the times in column {k + 1} are not evenly spaced, from row {line} on")
    return float(step)


def _used_columns(body: Rows, header: list[str]) -> list[int]:
    """Empty columns at either side are margins, unless the header has a name for them."""
    filled = {k for _, cells in body for k, cell in enumerate(cells) if cell}
    if len(header) == len(body[0][1]) and all(header[k] for k in filled if k < len(header)):
        filled |= {k for k, name in enumerate(header) if name}
    return list(range(min(filled, default=0), max(filled, default=0) + 1))


def _is_label(body: Rows, k: int) -> bool:
    return all(
        cells[k] and not re.match(r"[+\-.,]?\d", cells[k]) and not _is_value(cells[k])
        for _, cells in body
    )


def read(path: Path, query: Query) -> Picture:
    query.admit([path.stat().st_size // 8])  # text has no header to declare a size
    table = tables.parse(path.read_bytes(), query.decimal)
    if not table.rows:
        raise InputError("it is empty")
    start = _preamble_length(table.rows)
    preamble = [cells for _, cells in table.rows[:start]]
    header = [name for name in preamble[-1] if name != "#"] if preamble else []
    body = [row for row in table.rows[start:] if not row[1][0].startswith("# ")]
    columns = _used_columns(body, header)
    body = [(line, row + [""] * (columns[-1] + 1 - len(row))) for line, row in body]
    if len(columns) == 1 and body[-1][0] - body[0][0] >= len(body):
        warnings.warn(f"{path.name}: empty rows are skipped, not taken as missing", stacklevel=2)
    used = [k for k in columns if not _is_label(body, k)]
    mark = tables.decimal_mark(
        [row[k] for _, row in body for k in used], table.delimiter, query.decimal
    )
    values, spacing = np.array([_column(body, k, mark) for k in used]).T, None
    if (place := _time_column(values, body, header, used)) is not None:
        spacing = (_step(values[:, place], body, used.pop(place)),)
        values = np.delete(values, place, axis=1)
    extras = {
        "table": replace(table, rows=[]),
        "suffix": path.suffix.lower(),
        "mark": mark,
        "preamble": [
            cells[columns[0] :] if not any(cells[: columns[0]]) else cells for cells in preamble
        ],
        "kept": {k - columns[0]: [row[k] for _, row in body] for k in columns if k not in used},
        "across": len(values) == 1,
    }
    if 1 in values.shape:
        return Picture(values.ravel(), spacing, extras=extras)
    if spacing is None and not _is_long(values):
        return Picture(values, extras=extras)
    return Picture(values, spacing, channel_axis=1, frame_axes=(1,), extras=extras)


def storage(path: Path, like: Picture) -> np.dtype:
    if like.data.ndim > 2 or like.alpha is not None:
        raise InputError(f"text holds a signal or a matrix, not shape {like.data.shape}; use .npy")
    return np.dtype(float)


def _harmless(cell: str) -> str:
    """A spreadsheet would run a cell that starts with = + - or @, however it splits the row."""
    return re.sub(r"""(^|[,;\t\r\n])([\s"]*[=+\-@])""", r"\1'\2", cell)


def write(path: Path, data: np.ndarray, like: Picture) -> None:
    carried, suffix = like.extras_for("text"), path.suffix.lower()
    usual = tables.Table([], "utf-8", "\n", {".csv": ",", ".tsv": "\t"}.get(suffix, " "))
    same = carried.get("suffix") == suffix
    table, mark = (carried["table"], carried["mark"]) if same else (usual, ".")
    matrix = data[None] if carried.get("across") else data.reshape(len(data), -1)
    # A trailing zero keeps 1,234 from looking like a thousand.
    rows = [
        [re.sub(r"(,\d{3})$", r"\g<1>0", repr(x).replace(".", mark)) for x in row]
        for row in matrix.astype(float).tolist()
    ]
    for place, cells in carried.get("kept", {}).items():  # times and labels
        for row, cell in zip(rows, cells, strict=True):
            value = tables.number(cell, carried["mark"])
            row.insert(place, _harmless(cell) if value is None else cell if same else repr(value))
    preamble = [[_harmless(cell) for cell in cells] for cells in carried.get("preamble", [])]
    with path.open("w", encoding=carried.get("table", usual).encoding, newline="") as file:
        csv.writer(file, delimiter=table.delimiter, lineterminator=table.newline).writerows(
            preamble + rows
        )
