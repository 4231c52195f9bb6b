"""What one cell holds, and which number that is."""

import re
import unicodedata
from collections.abc import Iterable
from enum import IntEnum, auto

from fvcurv.errors import InputError
from fvcurv.io.tables.moments import moment

SAY_WHICH = "--decimal point or --decimal comma (decimal= in Python) says which"
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u2019": "'"})
_SIMPLE = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_NO_DATUM = re.compile(r"[+-]?nan|#?n/?a", re.IGNORECASE)
_FAULT = re.compile(r"(?i:[+-]?inf(inity)?)|#(DIV/0!|NAME\?|[A-Z]+!)")
_DAMAGED = re.compile(
    r"[+-]?\d*[.,]\d\S*|[+-]?\d+[.,]\S*|[+-]?\d+[OoIl]\d*|[^\w#%°]+"
    r"|[^\W\d]+ [+-]?\d+[.,]\d+"
    r"|(?i:err(or)?|ovf|over(load|flow)?|null|none|missing|invalid|bad|fail(ed)?)"
)


def _written_with(point: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+"
    return re.compile(
        rf"[+-]?(?:(?:{whole})(?:[{point}]\d*)?|[{point}]\d+)(?:[eEdD][+-]?\d+)?", re.ASCII
    )


_NUMBERS = {".": _written_with(".", ","), ",": _written_with(",", ".")}


class Kind(IntEnum):
    EMPTY = auto()
    WORD = auto()
    NUMBER = auto()
    """A number with either decimal mark."""
    GAP = auto()
    """Such as NaN."""
    FAULT = auto()
    """Such as inf and #DIV/0!."""
    MOMENT = auto()


VALUES = Kind.NUMBER, Kind.GAP, Kind.FAULT, Kind.MOMENT


def plain(cell: str) -> str:
    return cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_LOOKALIKES)


def kind_of(cell: str) -> Kind:
    if not cell:
        return Kind.EMPTY
    cell = plain(cell)
    if _SIMPLE.fullmatch(cell) or any(form.fullmatch(cell) for form in _NUMBERS.values()):
        return Kind.NUMBER
    if _NO_DATUM.fullmatch(cell):
        return Kind.GAP
    if _FAULT.fullmatch(cell):
        return Kind.FAULT
    return Kind.MOMENT if moment(cell) else Kind.WORD


def is_damaged(word: str) -> bool:
    """Whether a word stands where a number should: 1.S, ??? or ERR, but not a heading."""
    return bool(_DAMAGED.fullmatch(word))


def decimal_mark(numbers: Iterable[str], delimiter: str, decimal: str | None) -> str:
    """The one mark that all these numbers use; the other can only group thousands."""
    if decimal:
        return {"point": ".", "comma": ","}[decimal]
    doubtful, has_point = None, False
    for cell in map(plain, numbers):
        marks = re.findall(r"[.,]", cell)
        if len(marks) > 1:
            return marks[-1] if marks[-1] != marks[0] else ".,".replace(marks[0], "")
        if marks and not re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", cell):
            return marks[0]
        doubtful, has_point = doubtful or ("," in cell and cell), has_point or "." in cell
    if doubtful and (delimiter != ";" or has_point):
        raise InputError(f"the comma in {doubtful!r} may mark decimals or thousands; {SAY_WHICH}")
    return "," if doubtful else "."


def number(cell: str, mark: str) -> float | None:
    """None unless the cell is a number written with this decimal mark."""
    if mark == "." and _SIMPLE.fullmatch(cell):
        return float(cell)
    if not _NUMBERS[mark].fullmatch(cell := plain(cell)):
        return None
    digits = re.sub(rf"[{'.,'.replace(mark, '')}' ]", "", cell)
    return float(digits.replace(mark, ".").lower().replace("d", "e"))


def written(value: float, mark: str) -> str:
    """A number as text. After a decimal comma, 1,234 gets a zero so as not to read as 1234."""
    text = repr(value).replace(".", mark)
    return re.sub(r"(,\d{3})$", r"\g<1>0", text)
