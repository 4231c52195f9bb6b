"""What a reader is asked for, and how much it may read."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from importlib import import_module
from math import inf, prod
from pathlib import Path

from fvcurv.errors import InputError

MAX_VALUES = 300_000_000
_MOST_PER_BYTE = 1000  # values; deflate packs no tighter
Column = str | int


class AxisRule(Enum):
    """Which monotone columns of a table are axes. Old reports are repeated with old rules."""

    HEADING = auto()
    """All, unless the only one is a later column whose heading names no axis."""
    ANY = auto()
    """All."""
    RISING = auto()
    """One that rises, and that stands first or is headed as an axis."""


class FieldNeeded(InputError):
    """The file holds several arrays, and none of them was named."""

    def __init__(self, message: str, names: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.names = tuple(names)


@dataclass(frozen=True, kw_only=True)
class Query:
    """The arguments of ``read``. ``bytes_per_value`` is the memory that each value will need."""

    field: str | None = None
    max_values: float = MAX_VALUES
    decimal: str | None = None
    columns: Column | Sequence[Column] | None = None
    axis_column: Column | None = None
    bytes_per_value: float = 16
    axis_rule: AxisRule = AxisRule.HEADING
    stored_size: Callable[[], int] | None = None
    """For an array that is to be read in parts: a function that gives its files' bytes."""

    @property
    def in_parts(self) -> bool:
        return self.stored_size is not None

    def admit_whole(self, shape: Sequence[int]) -> None:
        """``admit``; but what is read in parts may be as long as its files could hold."""
        count = abs(prod(map(int, shape)))
        if self.stored_size is not None and count <= self.max_values:
            return
        if self.stored_size is None or count > _MOST_PER_BYTE * self.stored_size():
            self.admit(shape)

    def admit(self, shape: Sequence[int]) -> None:
        """Refuse a shape with more values than ``max_values``, or than memory can hold."""
        count = abs(prod(map(int, shape)))
        if count > self.max_values:
            raise InputError(
                f"it declares {count:,} values, and the limit is {self.max_values:,.0f};"
                " --max-values (max_values= in Python) raises it"
            )
        if count * self.bytes_per_value > _memory():
            raise InputError(
                f"its {count:,} values need about {count * self.bytes_per_value / 2**30:,.0f} GiB,"
                f" and memory holds {_memory() / 2**30:.0f} GiB, whatever --max-values allows"
            )

    def admit_bytes(self, size: int) -> None:
        """Refuse a file that is too large for memory, where its values cannot be counted first."""
        if size > _memory():
            raise InputError(
                f"reading it needs about {size / 2**30:,.1f} GiB, and memory holds"
                f" {_memory() / 2**30:.1f} GiB"
            )

    def choose(self, names: Sequence[str], what: str, likely: Sequence[str] = ()) -> str:
        """The name of the array to read, among the ``names`` in a file.

        ``likely`` are those that may be chosen by default. It leaves out masks, scales and such.
        """
        offered = likely or names
        if self.field is None and len(offered) == 1:
            return offered[0]
        if self.field is not None and self.field in names:
            return self.field
        if not names:
            raise InputError(f"it holds no {what} to restore")
        message = f"--field (field= in Python) must name one of its {what}: {', '.join(offered)}"
        raise FieldNeeded(message, offered) if self.field is None else InputError(message)


def _memory() -> float:
    """The least of the machine's memory, a container's limit and the process's, where known."""
    limits = []
    if hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    else:
        with suppress(ImportError):
            limits.append(import_module("psutil").virtual_memory().total)
    with suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_bytes()))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min((limit for limit in limits if limit > 0), default=inf)
