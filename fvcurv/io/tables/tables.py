"""From the bytes of a text file to its cells, in a form that gives the same bytes back."""

import codecs
import re
from dataclasses import dataclass
from itertools import pairwise

from fvcurv.errors import InputError
from fvcurv.io.tables.cells import SAY_WHICH, plain
from fvcurv.io.tables.moments import moment
from fvcurv.io.tables.rows import BLANKS, COMMENT, Rows, lines_of

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_SAMPLE = 20_000  # lines that are enough to tell the delimiter


@dataclass(frozen=True, kw_only=True)
class Table:
    start: str
    """A byte-order mark and Excel's line sep=, if the file has them."""
    rows: Rows
    encoding: str
    delimiter: str


def _decode(content: bytes) -> tuple[str, str]:
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if encoding is None and 8 * content.count(0) > len(content):
        encoding = "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"it is not text, or its {encoding} is cut short") from None
        # Digits are the same in every code page, and Latin-1 writes the other bytes back unchanged.
        text, encoding = content.decode("latin-1"), "latin-1"
    if re.search(r"[\x00-\x08\x0e-\x19]", text):
        raise InputError("it is not a text file")
    return text, encoding or "utf-8"


def _lines_of_data(lines: list[str]) -> list[str]:
    """The lines to judge the delimiter by. A title may hold any character, so it is left out."""
    digits = [line for line in lines if re.search(r"\d", line)]
    digits = [line for line in digits if not line.startswith(COMMENT)] or digits
    numeric = [line for line in digits if re.fullmatch(r"[\WeEdDTZ\d]*", line)]
    if 4 * len(numeric) >= len(digits):
        return numeric
    return digits[len(digits) // 3 : len(digits) - len(digits) // 4]


def _delimiter(lines: list[str], decimal: str | None) -> str:
    unquoted = [re.sub(r'"[^"]*"', "0.0", line).strip(" ") for line in lines]
    data = _lines_of_data(unquoted)

    def most(character: str) -> bool:
        return 2 * sum(character in line for line in data) > len(data)

    for candidate in ";\t|":
        if most(candidate):
            return candidate
    if not most(","):
        if most(" ") and not all(map(moment, data)):
            return BLANKS
        if not any("," in line for line in data):
            return ","
    if any('","' in line for line in lines):
        return ","
    german = r"[+-]?\d[\d.]*(,\d+)?([eE][+-]?\d+)?"
    if decimal == "comma" or all(re.fullmatch(rf"{german}( +{german})+", line) for line in data):
        return BLANKS
    single = r"[+-]?\d+(,\d+([eE][+-]?\d+)?)?"
    if decimal == "point" or not all(re.fullmatch(single, plain(line)) for line in data):
        return ","
    return _one_column_or_two([line for line in unquoted[: unquoted.index(data[0])] if line], data)


def _one_column_or_two(above: list[str], lines: list[str]) -> str:
    """The delimiter if every line is like 12,5: two numbers, or one with a decimal comma."""
    pairs = [plain(line).split(",") for line in lines]
    whole = sum(len(pair) == 1 for pair in pairs)
    if above and above[-1].count(",") == 1 and not whole:
        return ","
    if whole or any(re.fullmatch(r"0\d+", pair[1]) for pair in pairs):
        return BLANKS
    gaps = [float(b[0]) - float(a[0]) for a, b in pairwise(pairs)]
    steady = len(pairs) > 3 and len(set(gaps)) == 1 and gaps[0] != 0
    in_order = len(pairs) > 8 and not min(gaps) < 0 < max(gaps) and 2 * gaps.count(0) < len(gaps)
    if steady or (in_order and len({len(pair[1]) for pair in pairs}) > 1):  # decimals are as long
        return ","
    raise InputError(f"{lines[0]!r} may be two numbers or one with a decimal comma; {SAY_WHICH}")


def parse(content: bytes, decimal: str | None) -> Table:
    text, encoding = _decode(content)
    start = "\ufeff" * text.startswith("\ufeff")
    lines, uncommented = [], 0
    for found in lines_of(text, len(start)):
        lines.append(found[1])
        if (uncommented := uncommented + (not found[1].startswith(COMMENT))) == _SAMPLE:
            break
    if declared := re.fullmatch(r'"?sep=([^\w"])"?\s*', "".join(lines[:1])):
        start += next(lines_of(text, len(start)))[0]
    delimiter = declared[1] if declared else _delimiter(lines, decimal)
    rows = Rows.of_text(text, len(start), delimiter, first_line=2 if declared else 1)
    return Table(start=start, rows=rows, encoding=encoding, delimiter=delimiter)
