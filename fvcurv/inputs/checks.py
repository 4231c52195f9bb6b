"""Turn arguments into values that the solvers can trust, or into an InputError."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from fvcurv.errors import InputError
from fvcurv.inputs.layout import Layout

_SMALLEST, _LARGEST = 1e-100, 1e100  # squares and their sums must neither underflow nor overflow


def real_array(
    values: Any, name: str = "image", finite: bool = True, *, complex_too: bool = False
) -> np.ndarray:
    """An array of finite real numbers. It may share memory with ``values``.

    With ``complex_too``, complex numbers pass as well, and are not looked at.
    """
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked values; fill them first")
    try:
        array = np.asarray(values)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from None
    if array.dtype.kind == "c" and not complex_too:
        raise InputError(f"{name} is complex; pass its real and imaginary parts or its magnitude")
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    if array.ndim == 0:
        raise InputError(f"{name} is a single number, not an array")
    if array.size == 0:
        raise InputError(f"{name} is empty: its shape is {array.shape}")
    if finite and array.dtype.kind == "f" and not in_range(array.min(), array.max()):
        refuse_infinite(array, name, nan_passes=False)
    return array


def in_range(low: Any, high: Any) -> bool:
    """Whether the solvers can take values from ``low`` to ``high``. They cannot take NaN."""
    return bool(-_LARGEST <= float(low) <= float(high) <= _LARGEST)


def refuse_infinite(array: np.ndarray, name: str, origin: Any = 0, nan_passes: bool = True) -> None:
    """Name the first value that is infinite or too large, if there is one.

    The array may be a part of a larger one, in which it starts at the index ``origin``.
    """
    sizes = np.abs(array, dtype=np.longdouble)
    if not (bad := sizes > _LARGEST if nan_passes else ~(sizes <= _LARGEST)).any():
        return
    value, where = array[first_index(bad)], tuple(np.add(origin, first_index(bad)).tolist())
    if np.isfinite(value):
        raise InputError(f"{name} has values beyond {_LARGEST:g}, as at index {where}; rescale it")
    kind = "NaN" if np.isnan(value) else "infinity"
    raise InputError(f"{name} holds {kind} at index {where}; every value must be finite")


def first_index(marks: np.ndarray) -> tuple[int, ...]:
    return tuple(int(i) for i in np.unravel_index(marks.argmax(), marks.shape))


def unmasked(
    values: Any, name: str = "image", *, complex_too: bool = False
) -> tuple[np.ndarray, np.ndarray | None]:
    """An array of real numbers, which may be NaN or infinite, and its mask if it has one."""
    if not np.ma.isMaskedArray(values):
        return real_array(values, name, finite=False, complex_too=complex_too), None
    mask = np.ma.getmaskarray(values) if np.ma.is_masked(values) else None
    return real_array(values.data, name, finite=False, complex_too=complex_too), mask


def marks(values: Any, name: str, checked: Layout) -> np.ndarray:
    """Booleans in the image's shape, from any that are true or not zero.

    They may leave out the axis of the channels.
    """
    array = real_array(np.ma.filled(values, True) if np.ma.is_masked(values) else values, name)
    if array.shape not in (checked.shape, checked.spatial_shape):
        raise InputError(f"{name} has shape {array.shape}, but the image has {checked.shape}")
    return in_all_channels(array.astype(bool, copy=False), checked)


def in_all_channels(array: np.ndarray, checked: Layout) -> np.ndarray:
    """A view in the image's shape, of an array that may lack the axis of the channels."""
    if array.shape != checked.shape and checked.channel_axis is not None:
        array = np.expand_dims(array, checked.channel_axis)
    return np.broadcast_to(array, checked.shape)


def shape_of(values: Any) -> tuple[int, ...] | None:
    """None for a ragged list, which gets its message where it is used."""
    try:
        return np.shape(values)
    except ValueError:
        return None


def is_complex(values: Any) -> bool:
    try:
        return np.iscomplexobj(values)
    except (TypeError, ValueError):  # it gets its message where it is used
        return False


def flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {type(value).__name__}")
    return bool(value)


def limit[T](value: Any, name: str, absent: T) -> float | T:
    """A number of either sign, which may be infinite; ``absent`` for None."""
    if value is None:
        return absent
    if not isinstance(value, numbers.Real) or isinstance(value, bool) or math.isnan(value):
        raise InputError(f"{name} must be a number or None, not {value!r}")
    return float(value)


def array_of_shape(values: Any, name: str, shape: tuple[int, ...]) -> np.ndarray:
    """Finite doubles in the image's shape."""
    return of_shape(real_array(values, name), name, shape).astype(float, copy=False)


def of_shape(array: np.ndarray, name: str, shape: tuple[int, ...]) -> np.ndarray:
    """The array itself, if it has the image's shape."""
    if array.shape != shape:
        raise InputError(f"{name} has shape {array.shape}, but the image has {shape}")
    return array


def value_range(extent: float) -> None:
    """Refuse data that vary so little that they would be taken for a constant."""
    if 0 < extent < _SMALLEST:
        raise InputError(f"image varies by less than {_SMALLEST:g}; rescale it")


def number(value: Any, name: str, zero: bool = False) -> float | None:
    """None, or a finite number that is positive, or also ``zero``."""
    if value is None:
        return None
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not real or not np.isfinite(float(value)) or value < 0 or (value == 0 and not zero):
        kind = "non-negative" if zero else "positive"
        raise InputError(f"{name} must be a finite {kind} number, not {value!r}")
    return float(value)


def numbers_for(
    count: int, value: Any, name: str, of: str, zero: bool = False
) -> tuple[float, ...]:
    """One number for each of ``count`` things, from as many numbers or from a single one."""
    values = list(value) if np.iterable(value) and not isinstance(value, str) else [value] * count
    if len(values) != count or any(entry is None for entry in values):
        raise InputError(f"{name} needs one number, or one for each of the {count} {of}: {value!r}")
    return tuple(number(entry, name, zero) or 0.0 for entry in values)


def choice(value: Any, name: str, valid: Collection[str], context: str = "") -> str:
    """One of the valid names; the first if ``value`` is None."""
    if value is None:
        return next(iter(valid))
    if not isinstance(value, str) or value not in valid:
        raise InputError(f"{name} must be one of {', '.join(valid)}{context}; not {value!r}")
    return value


def axis(value: Any, name: str, shape: tuple[int, ...]) -> int:
    """An axis of the shape, counted from the first."""
    integer = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not integer or not -len(shape) <= value < len(shape):
        raise InputError(f"{name} {value!r} is not an axis of shape {shape}")
    return int(value) % len(shape)


def layout(shape: tuple[int, ...], channel_axis: Any, spacing: Any = None) -> Layout:
    """The layout of an array with one to three spatial axes."""
    ndim = len(shape)
    if channel_axis is not None:
        channel_axis = axis(channel_axis, "channel_axis", shape)
        if ndim == 1:
            raise InputError("channel_axis leaves no spatial axis")
        if np.iterable(spacing) and len(entries := list(spacing)) == ndim:
            spacing = entries[:channel_axis] + entries[channel_axis + 1 :]
        ndim -= 1
    steps = numbers_for(ndim, 1.0 if spacing is None else spacing, "spacing", "spatial axes")
    checked = Layout(shape, channel_axis, steps)
    if len(checked.cell_shape) > 3:
        raise InputError(
            f"shape {shape} has more than three spatial dimensions;"
            " if one holds channels, pass it as channel_axis, and if frames, as frame_axis"
        )
    return checked
