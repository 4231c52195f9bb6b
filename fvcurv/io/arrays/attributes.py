"""The attributes that describe an array in HDF5, Zarr and NPZ: its axes, spacing and gaps."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fvcurv.errors import InputError
from fvcurv.io import axes, kinds, units
from fvcurv.io.picture import Picture, no_data_values, usable_spacing

VERSION = 1
OWN = (
    "fvcurv_version spacing spacing_unit axis_names affine time_step channel_axis frame_axes"
    " missing_value"
).split()
GEOMETRY = [*OWN[1:-1], "element_size_um"]
"""Those that a change of the picture's shape or spacing makes untrue."""
_NO_DATA = "_FillValue", "missing_value"  # those of netCDF
_LETTERS = {"CHANNEL": "C", "CHANNELS": "C", "TIME": "T"} | {name: name for name in "XYZCT"}


def _text(value: Any) -> str:
    value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def letters_of(labels: Sequence[Any]) -> str | None:
    """From the names of dimensions, if all are such as "x", "c" or "time"."""
    letters = "".join(_LETTERS.get(_text(label).upper(), "?") for label in labels)
    return letters if _are_names(letters, len(labels)) and "?" not in letters else None


def _are_names(letters: str, ndim: int) -> bool:
    space = {letter for letter in letters if letter in axes.SPACE}
    return len(set(letters)) == len(letters) == ndim and space in map(set, ("X", "XY", "XYZ"))


def described(data: Any, attributes: Mapping[str, Any], labels: Sequence[Any] = ()) -> Picture:
    """The picture of an array. ``labels`` are the format's names for its axes, if it has any."""
    letters = letters_of(labels)
    if (version := attributes.get("fvcurv_version", VERSION)) > VERSION:
        raise InputError(f"its attributes are of version {version}, which needs a newer fvcurv")
    if _are_names(own := _text(attributes.get("axis_names", "")), data.ndim):
        letters = own
    channel, frames = attributes.get("channel_axis"), attributes.get("frame_axes", ())
    picture = Picture(
        data,
        channel_axis=None if channel is None else int(channel),
        frame_axes=tuple(map(int, frames)),
        no_data=no_data_values(map(attributes.get, _NO_DATA), data.dtype),
    )
    said = channel is not None or bool(picture.frame_axes)
    sizes: Any = attributes.get("element_size_um")
    if letters is None and not said and np.shape(sizes) == (3,):
        letters = _fiji_axes(data.shape)
    if letters and not said:
        picture = replace(picture, **axes.named(letters))
    elif letters and all(letters[k] in axes.SPACE for k in picture.spatial_axes):
        picture = replace(picture, axes=letters)
    elif not said and len(labels) == data.ndim and attributes.get("spacing") is None:
        picture = _with_kinds(picture, labels)

    count = len(picture.spatial_axes)
    steps: Any = attributes.get("spacing")
    unit = attributes.get("spacing_unit")
    if steps is None and sizes is not None:
        steps, unit = np.ravel(sizes)[-count:], "µm"
    if np.shape(steps) != (count,) or np.asarray(steps).dtype.kind not in "iuf":
        return picture
    affine: Any = attributes.get("affine")
    return replace(
        picture,
        spacing=usable_spacing(np.asarray(steps).tolist()),
        unit=unit if unit is None else units.unit_from(_text(unit)),
        affine=np.array(affine, float) if np.shape(affine) == (4, 4) and picture.axes else None,
        time_step=units.seconds(attributes.get("time_step"), "s"),
    )


def _with_kinds(picture: Picture, labels: Sequence[Any]) -> Picture:
    """Names such as time, lat and lon tell frames and channels from space, but not X from Y."""
    found = [kinds.kind_of(_text(label)) for label in labels]
    letters = kinds.letters_for(found[::-1])[::-1]
    if set(found) <= {kinds.Kind.SPACE, kinds.Kind.WAVELENGTH} or "X" not in letters:
        return picture
    return replace(replace(picture, **axes.named(letters)), axes=None)


def _fiji_axes(shape: Sequence[int]) -> str | None:
    """Fiji's HDF5 plugin gives the sizes along Z, Y and X, and puts time and channels in front."""
    if len(shape) == 4 and shape[-1] in (3, 4) and shape[0] > 4:
        return "ZYXC"
    return "TCZYX"[-len(shape) :] if 2 <= len(shape) <= 5 else None


def attributes_of(picture: Picture, present: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The attributes to write, as plain numbers, lists and strings.

    ``present`` are those of the source, if the output is a copy of it. Then only the attributes
    from --spacing or --channel-axis are added, unless the picture's description has changed.
    """
    found: dict[str, Any] = {
        "spacing": picture.spacing and list(picture.spacing),
        "channel_axis": picture.channel_axis,
    }
    if present is None or _is_redescribed(picture):
        found |= {
            "spacing_unit": picture.spacing and picture.unit,
            "axis_names": picture.axes,
            "affine": None if picture.affine is None else picture.affine.tolist(),
            "time_step": picture.time_step,
            "frame_axes": list(picture.frame_axes) or None,
            "missing_value": list(picture.no_data) or None,
        }
    else:
        found = {
            name: found[name] for name in picture.extras.get("told", ()) if name not in present
        }
    found = {name: value for name, value in found.items() if value is not None}
    return found and found | {"fvcurv_version": VERSION}


def _is_redescribed(like: Picture) -> bool:
    return bool(like.changed - {"shape", "dtype", "bits"})


def outdated(like: Picture, present: Container[str]) -> list[str]:
    """The names of the source's attributes that no longer fit the picture."""
    return [name for name in GEOMETRY if name in present and _is_redescribed(like)]


def holds_gaps(path: Path, like: Picture) -> bool:
    return True


def as_stored_array(data: np.ndarray, like: Picture, name: str) -> Picture:
    """``like`` with these values in the named format's type, and with alpha as the last channel."""
    stored = like.as_stored(data, stored_type(like, name, data.dtype))
    return axes.with_alpha_as_channel(replace(like, data=stored))


def stored_type(like: Picture, name: str, given: np.dtype) -> np.dtype:
    """The source's type if ``name`` is its format; otherwise ``given``, so nothing is rounded."""
    return like.data.dtype.newbyteorder("=") if like.format == name else given
