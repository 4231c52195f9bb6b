"""What a file held, and what a reader is asked for."""

import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from fvcurv.errors import InputError

MAX_VALUES = 300_000_000


@dataclass(frozen=True, eq=False)
class Picture:
    """The values of a file, and what ``write`` needs to make another of the same kind.

    Attributes:
        data: the values to restore, larger for brighter, without any alpha channel.
        spacing: the cell size along each spatial axis, if the file gives one.
        channel_axis: the axis of colours or other channels, if any.
        mesh: the ``meshio.Mesh`` that the values belong to, if any.
        frame_axes: axes such as time, along which the file holds separate images.
        alpha: the alpha channel, with length one along the channel axis if there is one.
        colours: "rgb", "cmyk" or, for channels of any other meaning, None.
        bits: the depth of unsigned integers that do not fill their type.
        format: the name of the format that was read.
        extras: whatever else that format's writer carries over.
        mr_magnitude: whether the file says that it is a magnitude image from an MR scanner.
        no_data: the values that, as the file says, stand for no datum.
    """

    data: np.ndarray
    spacing: tuple[float, ...] | None = None
    channel_axis: int | None = None
    mesh: Any = None
    frame_axes: tuple[int, ...] = ()
    alpha: np.ndarray | None = field(default=None, repr=False)
    colours: str | None = None
    bits: int | None = None
    format: str | None = None
    extras: dict[str, Any] = field(default_factory=dict, repr=False)
    mr_magnitude: bool = False
    no_data: tuple[float, ...] = ()

    def lacks(self, values: np.ndarray) -> np.ndarray:
        """Which of these values of the picture stand for no datum."""
        return np.isin(values, self.no_data)

    def as_stored(self, data: np.ndarray, dtype: np.dtype, bits: int | None = None) -> np.ndarray:
        """``quantised``, except that rounding and clipping never turn a datum into a gap."""
        stored = quantised(data, dtype, bits)
        if self.no_data and dtype.kind in "iu" and data.dtype.kind == "f":
            lost = self.lacks(stored) & ~self.lacks(data)
            away = np.sign(data[lost] - stored[lost])
            moved = [quantised(stored[lost] + step, dtype, bits) for step in (away, -away)]
            stored[lost] = np.where(self.lacks(moved[0]), moved[1], moved[0])
        return stored

    def extras_for(self, name: str) -> dict[str, Any]:
        """The extras, if they are those of the named format."""
        return self.extras if self.format == name else {}

    def with_alpha(self, data: np.ndarray) -> tuple[np.ndarray, int | None]:
        """``data`` with the alpha channel after the others, and the axis of them all."""
        if self.alpha is None:
            return data, self.channel_axis
        alpha = self.alpha.astype(data.dtype)
        if self.channel_axis is None:
            return np.stack([data, alpha], axis=-1), data.ndim
        return np.concatenate([data, alpha], self.channel_axis), self.channel_axis


def without_alpha(samples: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray, int | None]:
    """The other channels, the last one, and the channel axis unless only grey is left."""
    data, alpha = np.split(samples, [-1], axis)
    if data.shape[axis] == 1:
        return data.squeeze(axis), alpha.squeeze(axis), None
    return data, alpha, axis


def quantised(data: np.ndarray, dtype: np.dtype, bits: int | None = None) -> np.ndarray:
    """``data`` in a stored type; rounded and clipped if that is an integer."""
    if data.dtype == dtype and bits is None:
        return data
    if dtype.kind == "f":
        if np.abs(data).max(where=np.isfinite(data), initial=0) > np.finfo(dtype).max:
            raise InputError(f"the values are too large for {dtype}")
        return data.astype(dtype)
    if data.dtype.kind == "f" and np.isnan(data.min(initial=0)):
        raise InputError(f"{dtype} cannot hold NaN")
    low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    high = high if bits is None else min(high, 2**bits - 1)
    # The largest 64-bit integers round up to a float that they cannot hold.
    ceiling = float(high) if float(high) == high else np.nextafter(float(high), 0)
    return np.rint(data, dtype=float).clip(low, ceiling).astype(dtype)


def no_data_values(stated: Iterable[Any], dtype: np.dtype) -> tuple[float, ...]:
    """The numbers among a header's entries, as an array of this type holds them."""
    values = []
    for entry in stated:
        with suppress(TypeError, ValueError), np.errstate(over="ignore"):
            numbers = np.ravel(entry).astype(float)
            values += (numbers.astype(dtype) if dtype.kind == "f" else numbers).tolist()
    return tuple(dict.fromkeys(value for value in values if not np.isnan(value)))


def usable_spacing(steps: Sequence[Any]) -> tuple[float, ...] | None:
    """None unless every step is a positive number; headers often hold zeros."""
    if all(step is not None and 0 < float(step) < np.inf for step in steps):
        return tuple(map(float, steps))
    return None


@dataclass(frozen=True)
class Query:
    """What the caller of ``read`` has said. ``bytes_per_value`` is what the values will need."""

    field: str | None = None
    max_values: float = MAX_VALUES
    decimal: str | None = None
    bytes_per_value: float = 16

    def admit(self, shape: Sequence[int]) -> None:
        """Refuse, before it is decoded, more than the limit allows or than memory can hold."""
        count = prod(map(int, shape))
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

    def choose(self, names: Sequence[str], what: str) -> str:
        """The one of several arrays in a file that is meant."""
        if self.field is None and len(names) == 1:
            return names[0]
        if self.field is None or self.field not in names:
            found = ", ".join(names) or "none"
            raise InputError(f"--field (field= in Python) must name one of its {what}: {found}")
        return self.field


def _memory() -> int:
    total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(OSError, ValueError):  # a container's own limit
        return min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total
