"""What NRRD and MetaImage share: a header of lines of text, and values that may lie elsewhere.

The lines are kept as bytes, since a header does not say how its text is encoded.
"""

import codecs
import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import IO

from fvcurv.errors import InputError
from fvcurv.io.writing.losses import GRADIENTS

_MOST_FILES = 1_000_000
_START = 256  # bytes, enough for a first line


def start_of_text(file: IO[bytes]) -> None:
    """Skip a UTF-8 byte-order mark. Refuse a header in UTF-16, or with bare carriage returns."""
    start = file.read(_START)
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise InputError("its header is in UTF-16; save it as UTF-8")
    if re.match(rb"[^\0\r\n]+\r[^\r\n]", start):
        raise InputError("its lines end in a carriage return alone; save it with line feeds")
    file.seek(len(codecs.BOM_UTF8) * start.startswith(codecs.BOM_UTF8))


def text_of(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("latin-1")


def data_files(header: Path, stated: bytes, following: Sequence[bytes]) -> list[Path]:
    """The files that a header names: one, a numbered run, or a LIST in the lines that follow."""
    name = os.fsdecode(stated.strip())
    if re.fullmatch(r"LIST( +\dD?)?", name):
        names = [os.fsdecode(line.strip()) for line in following if line.strip()]
    elif run := re.fullmatch(r"(.*?%\d*[di].*?)\s+(-?\d+)\s+(-?\d+)\s+(-?\d+)(\s+\d)?", name):
        first, last, step = (int(run[k]) for k in (2, 3, 4))
        numbers = range(first, last + (1 if step > 0 else -1), step)
        names = [run[1] % number for number in numbers[:_MOST_FILES]]
    else:
        names = [name]
    if not names:
        raise InputError("it lists no data files")
    return [header.parent / name for name in names]


def share_of_each(count: int, files: Sequence[Path]) -> int:
    if count % len(files):
        raise InputError(f"its {count:,} values cannot lie evenly in {len(files)} data files")
    return count // len(files)


def edited(
    lines: Sequence[bytes], changes: Mapping[str, bytes | None], key_of: Callable[[bytes], str]
) -> list[bytes]:
    """``changes`` has a new line for each key, or None to leave it out. New keys come last."""
    waiting, kept = dict(changes), []
    for line in lines:
        key = key_of(line)
        kept.append(waiting.pop(key, None) if key in changes else line)
    whole = (line for line in [*kept, *waiting.values()] if line)
    return [line if line.endswith(b"\n") else line + b"\n" for line in whole]


def marks_in(lines: Sequence[bytes]) -> tuple[str, ...]:
    """``Picture.marks`` for a header: 3D Slicer's DWMRI_ keys hold diffusion gradients."""
    return (GRADIENTS,) * any(line.lstrip().startswith(b"DWMRI_") for line in lines)
