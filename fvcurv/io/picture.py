"""``Picture``: the values of a file with their description, and conversions between types."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fvcurv.errors import InputError
from fvcurv.io.parts.lazy import LazyArray, converted


class Unstorable(InputError):
    """The values do not fit the type that they are to be stored in."""


MOSAICS = "RGGB", "BGGR", "GRBG", "GBRG"


class Outline(NamedTuple):
    """The attributes of a ``Picture`` that a file's header states."""

    shape: tuple[int, ...]
    dtype: np.dtype
    bits: int | None
    has_alpha: bool
    axes: str | None
    channel_axis: int | None
    frame_axes: tuple[int, ...]
    spacing: tuple[float, ...] | None
    unit: str | None
    affine: list[list[float]] | None
    time_step: float | None


@dataclass(frozen=True, eq=False)
class Picture:
    """The values of a file, and what ``write`` needs to make another of the same kind.

    Attributes:
        data: the values to restore, complex or else larger for brighter, without any alpha channel.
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
        axes: a letter for each axis, if the file names them. X, Y and Z are space, C is the
            channel, T is time, and any other letter is another kind of frame.
        unit: that of ``spacing``, ``affine`` and ``positions``, such as "mm", if the file says.
        affine: the 4 x 4 matrix from the indices (x, y, z, 1) to a place, whatever the order of
            the axes. Places are as in NIfTI: to the right, to the front and upwards.
        time_step: the seconds from one frame to the next.
        positions: where the samples of a signal lie, if they are unevenly spaced. ``spacing`` is
            then their mean distance.
        fields: the names of all that ``read`` could be asked for in this file.
        files: every file that was read.
        first_row: "top" or "bottom", if the format says where a viewer shows the first row.
        marks: what the file says that a user must not lose unawares, and that no other format can
            hold, such as "the diffusion gradients".
        sidecars: files beside it that describe it, such as a diffusion scan's .bval and .bvec.
        as_read: its outline when it was read, by which ``write`` sees what has been changed.
        mosaic: for a raw Bayer image, the colours of its first two rows and columns as ``data``
            has them, such as "RGGB".

    Example:
        >>> import fvcurv, numpy, pathlib, tempfile
        >>> folder = pathlib.Path(tempfile.mkdtemp())
        >>> stack = fvcurv.Picture(numpy.ones((3, 4, 5)), spacing=(2, 0.5, 0.5), unit="µm")
        >>> fvcurv.write(folder / "stack.tif", stack.data, like=stack)
        >>> found = fvcurv.read(folder / "stack.tif")
        >>> found.axes, found.spacing, found.unit
        ('ZYX', (2.0, 0.5, 0.5), 'µm')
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
    axes: str | None = None
    unit: str | None = None
    affine: np.ndarray | None = field(default=None, repr=False)
    time_step: float | None = None
    positions: np.ndarray | None = field(default=None, repr=False)
    fields: tuple[str, ...] = ()
    files: tuple[Path, ...] = field(default=(), repr=False)
    first_row: str | None = None
    marks: tuple[str, ...] = ()
    sidecars: tuple[Path, ...] = field(default=(), repr=False)
    as_read: Outline | None = field(default=None, repr=False)
    mosaic: str | None = None

    @property
    def outline(self) -> Outline:
        return Outline(
            shape=self.data.shape,
            dtype=self.data.dtype.newbyteorder("="),
            bits=self.bits,
            has_alpha=self.alpha is not None,
            axes=self.axes,
            channel_axis=self.channel_axis,
            frame_axes=tuple(self.frame_axes),
            spacing=None if self.spacing is None else tuple(self.spacing),
            unit=self.unit,
            affine=None if self.affine is None else np.asarray(self.affine).tolist(),
            time_step=self.time_step,
        )

    @property
    def changed(self) -> frozenset[str]:
        """The fields of ``Outline`` that have changed since the picture was read."""
        return self.extras.get("changed", frozenset())

    @property
    def spatial_axes(self) -> tuple[int, ...]:
        """The axes that ``spacing`` is for."""
        channel = None if self.channel_axis is None else self.channel_axis % self.data.ndim
        return tuple(k for k in range(self.data.ndim) if k != channel and k not in self.frame_axes)

    def lacks(self, values: np.ndarray) -> np.ndarray:
        """A mask of those ``values`` that are no-data values."""
        return np.isin(values, self.no_data)

    def as_stored(self, data: np.ndarray, dtype: np.dtype, bits: int | None = None) -> np.ndarray:
        """``quantised``, except that no value is rounded or clipped to a no-data value."""
        if isinstance(data, LazyArray):
            return converted(data, lambda part: self.as_stored(part, dtype, bits))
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

    def is_as_read(self, name: str) -> bool:
        """Whether it was read from the named format, and its outline has not changed since."""
        return bool(self.extras_for(name)) and not self.changed

    def with_alpha(self, data: np.ndarray) -> tuple[np.ndarray, int | None]:
        """``data`` with alpha appended as the last channel, and the channel axis of the result."""
        if self.alpha is None:
            return data, self.channel_axis
        alpha = self.alpha.astype(data.dtype)
        if self.channel_axis is None:
            return np.stack([data, alpha], axis=-1), data.ndim
        return np.concatenate([data, alpha], self.channel_axis), self.channel_axis


def without_alpha(samples: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray, int | None]:
    """Split into data, alpha (the last channel) and the channel axis, which is None for grey."""
    data, alpha = np.split(samples, [-1], axis)
    if data.shape[axis] == 1:
        return data.squeeze(axis), alpha.squeeze(axis), None
    return data, alpha, axis


def quantised(data: np.ndarray, dtype: np.dtype, bits: int | None = None) -> np.ndarray:
    """``data`` in a stored type; rounded and clipped if that is an integer."""
    if data.dtype == dtype and bits is None:
        return data
    if isinstance(data, LazyArray):
        return converted(data, lambda part: quantised(part, dtype, bits))
    if data.dtype.kind == "c" and dtype.kind != "c":
        raise Unstorable(f"{dtype} cannot hold complex values")
    if dtype.kind in "fc":
        if np.abs(data).max(where=np.isfinite(data), initial=0) > np.finfo(dtype).max:
            raise Unstorable(f"the values are too large for {dtype}")
        return data.astype(dtype)
    if data.dtype.kind == "f" and np.isnan(data.min(initial=0)):
        raise Unstorable(f"{dtype} cannot hold NaN")
    low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    high = high if bits is None else min(high, 2**bits - 1)
    # The largest 64-bit integers round up to a float that they cannot hold.
    ceiling = float(high) if float(high) == high else np.nextafter(float(high), 0)
    return np.rint(data, dtype=float).clip(low, ceiling).astype(dtype)


def widened(dtype: np.dtype) -> np.dtype:
    """The type to store in a format that has neither booleans nor 16-bit floats."""
    return np.dtype({"b1": "u1", "f2": "f4"}.get(dtype.str[1:], dtype))


def no_data_values(stated: Iterable[Any], dtype: np.dtype) -> tuple[float, ...]:
    """The numbers among a header's no-data entries, rounded as an array of this type holds them."""
    values = []
    for entry in stated:
        with suppress(TypeError, ValueError), np.errstate(over="ignore"):
            numbers = np.ravel(entry)
            if numbers.dtype.kind == "c":
                numbers = numbers.real[numbers.imag == 0]
            numbers = numbers.astype(float)
            values += (numbers.astype(dtype).real if dtype.kind in "fc" else numbers).tolist()
    return tuple(dict.fromkeys(value for value in values if not np.isnan(value)))


def usable_spacing(steps: Sequence[Any]) -> tuple[float, ...] | None:
    """None unless every step is a positive number; headers often hold zeros."""
    if all(step is not None and 0 < float(step) < np.inf for step in steps):
        return tuple(map(float, steps))
    return None


def require_real(dtype: np.dtype) -> None:
    if dtype.kind not in "biuf":
        raise InputError(f"it holds {dtype}, not real numbers")


def require_numbers(dtype: np.dtype) -> None:
    if dtype.kind not in "biufc":
        raise InputError(f"it holds {dtype}, not real numbers or complex ones")


def native(data: np.ndarray) -> np.ndarray:
    """The array in this machine's byte order."""
    return data.astype(data.dtype.newbyteorder("="), copy=False)


def inverted(data: np.ndarray, bits: int | None) -> np.ndarray:
    """The negative image. Unsigned integers have ``bits`` bits, or else those of their type."""
    if data.dtype.kind in "fc":
        return converted(data, np.negative)
    if bits is None or data.dtype.kind == "i":
        return converted(data, np.invert)
    return converted(data, lambda part: 2**bits - 1 - part)
