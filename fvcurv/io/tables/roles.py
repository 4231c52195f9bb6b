"""Which columns are signals, and which say where the samples lie."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fvcurv.errors import InputError, warn
from fvcurv.io import kinds, units
from fvcurv.io.query import AxisRule, Column, Query
from fvcurv.io.tables import headings
from fvcurv.io.tables.body import Body
from fvcurv.io.tables.cells import Kind
from fvcurv.io.tables.columns import Line, Sheet, continues_a_slope

FEW_COLUMNS = 8
FLAGS = "--columns and --axis-column (columns= and axis_column= in Python)"
# A column of this many values or fewer is often in order by chance.
_TOO_SHORT = 4
_WITH_A_UNIT = re.compile(r"[+-]?\d*[.,]\d+ ?\D{1,4}")


class Roles(NamedTuple):
    signals: list[Line]
    axes: list[Line]
    """All that could say where the samples lie, the likeliest first. None of them is restored."""
    indices: list[Line]


def is_long(rows: int, columns: int) -> bool:
    return columns <= FEW_COLUMNS and rows >= 3 * columns


def _named(line: Line, pattern: re.Pattern[str]) -> bool:
    return any(map(pattern.fullmatch, line.names))


def _is_named_as_an_axis(line: Line) -> bool:
    return _named(line, headings.AXIS) or _named(line, headings.PERHAPS_AXIS)


def roles_of(body: Body, mark: str, query: Query) -> Roles:
    unsaid = query.axis_column is None
    is_named = not unsaid and str(query.axis_column).lower() != "none"
    told = _find(query.axis_column, body) if is_named else []
    chosen = [] if query.columns is None else _find(query.columns, body)
    if len(told) > 1 or set(told) & set(chosen):
        raise InputError("--axis-column must name one column, and none of the signals")
    sheet = Sheet(body.rows, sorted({*body.columns, *told, *chosen}), mark)
    lines = {k: Line(sheet, n, body.names.get(k, [])) for n, k in enumerate(sheet.columns)}
    others = [one for k, one in lines.items() if k not in told and k not in chosen]
    if any(lines[k].is_dated for k in chosen):
        raise InputError("--columns names a column of dates or times, which is never restored")

    dated = [one for one in others if one.is_dated]
    numeric = [one for one in others if not one.is_dated]
    indices = _indices(numeric, body, keeps_one=not chosen)
    rest = [one for one in numeric if one not in indices]
    axes = []
    if unsaid or told:
        has_axis = bool(told or dated)
        axes = _axes(rest, body, has_axis, keeps_one=not chosen)
        if query.axis_rule is AxisRule.RISING:
            axes = [one for one in axes if _rises_as_an_axis(one, others[0])][:1]
        if len(axes) == 1 and not (has_axis or chosen) and query.axis_rule is AxisRule.HEADING:
            axes = [] if _is_a_steady_signal(axes[0], rest) else axes
    signals = [lines[k] for k in chosen] or [one for one in rest if one not in axes]
    if not chosen:
        _check_what_is_left(signals, body, mark)
    if told:
        return Roles(signals, [lines[told[0]]], [])
    return Roles(signals, dated + axes, indices) if unsaid else Roles(signals, [], [])


def _find(asked: Column | Sequence[Column] | None, body: Body) -> list[int]:
    """A heading, a number from 1, or a range such as 2-5; or several of these."""
    width = body.rows.width
    called = {name: k for k, names in reversed(body.names.items()) for name in names}
    if isinstance(asked, str):
        asked = [asked] if asked in called else [word.strip() for word in asked.split(",")]
    found: list[int] = []
    for entry in asked if isinstance(asked, Sequence | np.ndarray) else [asked]:
        numbers = re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", str(entry))
        if isinstance(entry, str) and entry in called:
            found.append(called[entry])
        elif numbers and 1 <= int(numbers[1]) <= int(numbers[2] or numbers[1]) <= width:
            found += range(int(numbers[1]) - 1, int(numbers[2] or numbers[1]))
        else:
            names = "".join(f", {names[0]}" for names in list(body.names.values())[:20])
            raise InputError(f"it has no column {entry!r}; there are 1 to {width}{names}")
    if not found:
        raise InputError("--columns names no column")
    return list(dict.fromkeys(found))


def _indices(lines: list[Line], body: Body, keeps_one: bool) -> list[Line]:
    """The columns that only number the rows.

    They lie left of the first heading, or are counters that restart, or are whole numbers with a
    heading such as "id". With ``keeps_one``, the last column is left to be a signal.
    """
    first_named = min(body.names, default=0)
    return [
        line
        for line in lines[: len(lines) - keeps_one]
        if line.index < first_named
        or (line.order < 1 and len(line.steps) >= 20 and np.mean(line.steps == 1) > 0.75)
        or (
            _named(line, headings.INDEX)
            and (line.order == 1 or line is lines[0])
            and not np.any(line.values % 1 > 0)
        )
    ]


def _axes(lines: list[Line], body: Body, has_axis: bool, keeps_one: bool) -> list[Line]:
    if len(lines) < 1 + keeps_one:
        return []
    count = len(body.rows)
    named = [line for line in lines if _is_named_as_an_axis(line) and line.order == 1]
    ordered = [line for line in lines if line.order == 1 and line not in named]
    if count <= _TOO_SHORT:
        ordered = []
    elif not body.is_worded and not is_long(count, len(lines)):
        ordered = _beside_a_matrix(ordered, lines)
    found = named + ordered
    if keeps_one and len(found) == len(lines):  # signals with hardly any noise are in order too
        spared = 0 if has_axis else 1
        found = named[: len(lines) - 1] or ordered[:spared]
        found += [line for line in ordered[:-1] if line not in found and _is_counter(line)]
    if not found and not has_axis:
        return _out_of_order(lines, body)
    # A counter says less of where the samples lie than any other axis.
    found.sort(key=lambda line: line not in named and _is_counter(line))
    for line in found[0 if has_axis else 1 :]:
        if keeps_one and line not in named and line is not lines[0] and not _is_counter(line):
            warn(f"{line.title} is monotone, and is not restored; {FLAGS} say otherwise")
    return found


def _rises_as_an_axis(line: Line, first: Line) -> bool:
    return (line is first or _is_named_as_an_axis(line)) and bool(np.all(line.steps >= 0))


def _is_a_steady_signal(line: Line, lines: list[Line]) -> bool:
    """Whether a table's one ordered column is a measurement, such as a falling temperature.

    An axis stands first, unless its heading or its unit says what it is.
    """
    if line is lines[0] or line.order < 1 or not line.names or _is_counter(line):
        return False
    unit = headings.unit_in(line.names)
    is_named = _is_named_as_an_axis(line) or _named(line, headings.SWEPT)
    measures = units.is_length(unit) or kinds.kind_of("", unit) is not kinds.Kind.SPACE
    if measures or is_named or line.names[0].isdecimal():
        return False
    warn(f"{line.title} is monotone, and is restored; if it is the axis, see {FLAGS}")
    return True


def _is_counter(line: Line) -> bool:
    return bool(np.all(np.abs(line.steps) == 1))


def _beside_a_matrix(ordered: list[Line], lines: list[Line]) -> list[Line]:
    """The axes among the ordered columns of a matrix. They stand at one side of it."""
    for side in lines, lines[::-1]:
        found: list[Line] = []
        for k, line in enumerate(side[: min(2, len(side) - 1)]):
            if line not in ordered or 2 * np.count_nonzero(line.steps) < len(line.steps):
                break
            if not continues_a_slope([one.values for one in side[k : k + 3]]):
                found = side[: k + 1]
        if found:
            return found
    return []


def _out_of_order(lines: list[Line], body: Body) -> list[Line]:
    """An axis that turns back, as where a clock was reset or two sweeps follow each other."""
    named = [line for line in lines if _named(line, headings.AXIS) and line.order]
    first, sizes = lines[0], np.abs(lines[0].steps)
    if named or len(sizes) < 20 or (len(lines) > FEW_COLUMNS and not body.names):
        return named[:1]
    nearly = first.order >= 0.9 and 2 * np.count_nonzero(sizes) > len(sizes)
    sweeps = np.mean(np.isclose(sizes, np.median(sizes), atol=0)) > 0.9 and np.median(sizes) > 0
    return [first] if nearly or (sweeps and len(np.unique(first.values)) > 4) else []


def _check_what_is_left(signals: list[Line], body: Body, mark: str) -> None:
    """A column that was meant as a signal must not pass through unnoticed."""
    others = sorted(set(range(body.rows.width)) - set(body.columns))
    lone_axis = False
    if len(signals) == 1 and signals[0].order == 1:
        lone_axis = _is_named_as_an_axis(signals[0]) or len(body.rows) > _TOO_SHORT
    for k in others[: 4 * FEW_COLUMNS]:
        line = Line(Sheet(body.rows, [k], mark), 0, body.names.get(k, []))
        filled = len(body.rows) - line.count_of(Kind.EMPTY)
        if not signals or (lone_axis and k > signals[0].index and (filled or line.names)):
            line.check()
            raise InputError(f"{line.title} is mostly empty, so there is no signal; see {FLAGS}")
        words = (row.cell(k) for row in body.rows[line.where(Kind.WORD)])
        numbers = line.count_of(Kind.NUMBER) + sum(map(bool, map(_WITH_A_UNIT.fullmatch, words)))
        if numbers > 2 and 2 * numbers > filled:
            warn(f"{line.title} is mostly not plain numbers, and is not restored; see {FLAGS}")
    if not signals:
        raise InputError(f"it holds dates or an axis, but no signal; see {FLAGS}")
