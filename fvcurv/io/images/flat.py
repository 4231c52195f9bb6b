"""The *flat* formats PNG, JPEG, BMP and Netpbm: a 2D image of unsigned integers, channels last."""

from dataclasses import replace
from typing import Any

import numpy as np

from fvcurv.errors import InputError
from fvcurv.io import axes
from fvcurv.io.picture import Picture, quantised, without_alpha

_ADVICE = "use .tif, .nii, .npy or .h5"


def flat_picture(
    samples: np.ndarray, extras: dict[str, Any], bits: int | None = None, cmyk: bool = False
) -> Picture:
    """The picture in decoded samples. A second or a fourth channel is alpha, except in CMYK."""
    alpha = None
    if samples.shape[2:] in [(2,), (4,)] and not cmyk:
        samples, alpha, _ = without_alpha(samples, 2)
    colours = None if samples.ndim == 2 else "cmyk" if cmyk else "rgb"
    named = axes.named("YXC"[: samples.ndim])
    return Picture(samples, **named, alpha=alpha, colours=colours, bits=bits, extras=extras)


def _upright(like: Picture, data: np.ndarray) -> Picture:
    """The picture with rows, columns and then channels, and without a slice axis of length one."""
    picture = replace(like, data=data)
    bare = like.format is None and like.channel_axis is None and not like.frame_axes
    if bare and data.ndim == 3 and data.shape[-1] in (3, 4) and like.axes is None:
        picture = replace(picture, channel_axis=2)
    if len(picture.spatial_axes) > 3:
        return picture
    picture = axes.with_first_row(axes.arranged(picture, "TZYXC"), "top")
    if (picture.axes or "")[:1] == "Z" and len(picture.data) == 1:
        alpha = None if picture.alpha is None else picture.alpha[0]
        named = axes.named((picture.axes or "")[1:])
        picture = replace(picture, data=picture.data[0], alpha=alpha, **named)
    return picture


def flat_storage(like: Picture, name: str, widest: int, alpha: bool, cmyk: bool) -> np.dtype:
    """The type to store, of at most ``widest`` bits, or InputError if the format is too small."""
    data, flat = like.data, _upright(like, like.data)
    if flat.axes not in ("YX", "YXC"):
        raise InputError(
            f"{name} holds one flat image, not shape {data.shape}; {_ADVICE}, or a pattern with *"
            " for the slices"
        )
    channels = flat.data.shape[2] if flat.axes == "YXC" else 1
    if like.colours == "cmyk" and not cmyk:
        raise InputError(f"{name} cannot hold CMYK; use .tif or .jpg")
    bare_rgba = channels == 4 and like.axes is None and like.colours is None
    if (like.alpha is not None or bare_rgba) and not alpha:
        raise InputError(f"{name} cannot hold an alpha channel; use .png or .tif")
    if channels not in (1, 3) and like.colours != "cmyk" and not bare_rgba:
        raise InputError(f"{name} cannot hold {channels} channels; {_ADVICE}")
    if data.dtype.kind in "bu" and data.dtype.itemsize <= widest // 8:
        return np.dtype(f"u{data.dtype.itemsize}")
    whole = data.dtype.kind != "f" or np.array_equal(data, np.rint(data))
    if not whole or data.min() < 0 or data.max() >= 2**widest:
        raise InputError(
            f"{name} holds whole numbers from 0 to {2**widest - 1}, not {data.dtype} values from"
            f" {data.min():g} to {data.max():g}; {_ADVICE}"
        )
    short = widest == 8 or (data.dtype.itemsize != 2 and data.max() < 256)
    return np.dtype("u1" if short else "u2")


def depth(like: Picture) -> int | None:
    """The number of bits, if fewer than a byte's."""
    bits = 1 if like.data.dtype.kind == "b" else like.bits
    return bits if bits and bits < 8 else None


def flat_samples(data: np.ndarray, like: Picture, dtype: np.dtype, stretch: bool) -> np.ndarray:
    """The samples to encode. ``stretch`` scales those of fewer than 8 bits up to 255."""
    bits = depth(like)
    flat = _upright(like, quantised(data, dtype, bits or like.bits))
    samples = flat.with_alpha(flat.data)[0]
    if bits and stretch:
        samples = quantised(samples * (255 / (2**bits - 1)), dtype)
    return np.ascontiguousarray(samples[..., 0] if samples.shape[2:] == (1,) else samples)
