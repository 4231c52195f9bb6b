"""The names of a picture's axes, and the order in which a format wants them.

X is the axis along a row of an image, Y runs down its columns, and Z through its slices. An axis
keeps its name from one format to another. A bare array has no names, and its spatial axes are
written in the order in which they come.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fvcurv.errors import InputError
from fvcurv.io.picture import Picture, usable_spacing

SPACE = "XYZ"
_FRAMES = "TEQRUVW"
LPS = np.diag([-1.0, -1, 1, 1])
"""Converts between NIfTI's coordinates and those of DICOM and ITK, which point left, back and up.
"""


def named(letters: str, steps: Sequence[Any] | None = None) -> dict[str, Any]:
    """The keywords of ``Picture`` for these letters. ``steps`` has an entry for every axis."""
    spatial = [k for k, letter in enumerate(letters) if letter in SPACE]
    return {
        "axes": letters,
        "spacing": None if steps is None else usable_spacing([steps[k] for k in spatial]),
        "channel_axis": letters.index("C") if "C" in letters else None,
        "frame_axes": tuple(k for k, letter in enumerate(letters) if letter not in SPACE + "C"),
    }


def distinct(letters: str) -> str:
    """Replace each "?" and each repeated letter by an unused letter, which names a frame axis."""
    free = (letter for letter in _FRAMES[2:] + "ABDFGHIJK" if letter not in letters)
    return "".join(
        next(free) if letter == "?" or letter in letters[:k] else letter
        for k, letter in enumerate(letters)
    )


def names(picture: Picture, space: str = "ZYX") -> str:
    """The picture's own names, or those that a format with this order of space would give."""
    if picture.axes is not None:
        return picture.axes
    spatial = picture.spatial_axes
    if len(spatial) > 3 or len(picture.frame_axes) > len(_FRAMES):
        raise InputError(f"it has no names for the axes of {picture.data.shape}; use .npy or .h5")
    used = [letter for letter in space if letter in SPACE[: len(spatial)]]
    letters = dict(zip(picture.frame_axes, _FRAMES, strict=False))
    letters |= dict(zip(spatial, used, strict=True))
    if picture.channel_axis is not None:
        letters[picture.channel_axis % picture.data.ndim] = "C"
    return "".join(letters[k] for k in range(picture.data.ndim))


def arranged(picture: Picture, order: str) -> Picture:
    """The picture with its axes in this order, where T stands for frames of every kind.

    Frames and channels of length one are dropped. No value is copied.
    """
    letters = names(picture, space="".join(letter for letter in order if letter in SPACE))
    shape = picture.data.shape
    kept = [k for k, letter in enumerate(letters) if letter in SPACE or shape[k] > 1]
    kept.sort(key=lambda k: order.index(letters[k] if letters[k] in SPACE + "C" else "T"))
    dropped = [k for k in range(len(shape)) if k not in kept]

    def turned(array: np.ndarray) -> np.ndarray:
        return array.transpose(*dropped, *kept).squeeze(tuple(range(len(dropped))))

    steps = dict(zip(picture.spatial_axes, picture.spacing or (), strict=False))
    return replace(
        picture,
        data=turned(picture.data),
        alpha=None if picture.alpha is None else turned(picture.alpha),
        **named("".join(letters[k] for k in kept), [steps.get(k) for k in kept]),
    )


def with_alpha_as_channel(picture: Picture) -> Picture:
    """The picture with alpha as one more channel, for a format that gives channels no meaning."""
    if picture.alpha is None:
        return picture
    data, axis = picture.with_alpha(picture.data)
    letters = picture.axes and picture.axes + "C" * (picture.channel_axis is None)
    return replace(picture, data=data, channel_axis=axis, alpha=None, axes=letters)


def is_upside_down(picture: Picture, first_row: str | None) -> bool:
    """Whether the picture would look upside down with its first row shown at ``first_row``."""
    return {picture.first_row, first_row} == {"top", "bottom"} and "Y" in (picture.axes or "")


def with_first_row(picture: Picture, first_row: str | None) -> Picture:
    """The picture for a format that shows its first row at the "top" or at the "bottom"."""
    if not is_upside_down(picture, first_row):
        return picture
    rows = (picture.axes or "").index("Y")
    alpha = None if picture.alpha is None else np.flip(picture.alpha, rows)
    return replace(picture, data=np.flip(picture.data, rows), alpha=alpha, first_row=first_row)


def _names_to_match(picture: Picture) -> str | None:
    """The axes' letters. A matrix in a text file has none, and counts as rows and columns."""
    is_matrix = picture.format == "text" and len(picture.spatial_axes) == 2
    return "YX" if is_matrix else picture.axes


def _turned_for(image: Picture, picture: Picture, sizes: dict[str, int]) -> np.ndarray:
    """The picture's values, transposed and flipped to match ``image``.

    ``sizes`` has the letter and length of each of the picture's axes that is longer than one.
    """
    data = with_first_row(picture, image.first_row).data.reshape(list(sizes.values()))
    order = [list(sizes).index(a) for a in _names_to_match(image) or "" if a in sizes]
    return data.transpose(order)


def aligned_kernel(kernel: Picture, image: Picture) -> np.ndarray:
    """A kernel's values, with an axis for each of the image's spatial ones and in their order."""
    own, wanted = _names_to_match(kernel), _names_to_match(image)
    if not (own and wanted):
        return kernel.data
    sizes = {a: n for a, n in zip(own, kernel.data.shape, strict=True) if n > 1}
    order = [letter for letter in wanted if letter in SPACE]
    if not set(sizes) <= set(order):
        return kernel.data
    return _turned_for(image, kernel, sizes).reshape([sizes.get(letter, 1) for letter in order])


def aligned(picture: Picture, other: Picture) -> np.ndarray:
    """The data of a mask, a map or a result, with the axes in the order of ``other``'s."""
    picture, other = (replace(one, axes=_names_to_match(one)) for one in (picture, other))
    if not (picture.axes and other.axes):
        return picture.data
    sizes = dict(zip(other.axes, other.data.shape, strict=True))
    own = {a: n for a, n in zip(picture.axes, picture.data.shape, strict=True) if n > 1}
    if not own.items() <= sizes.items():
        return picture.data
    shape = [n for a, n in sizes.items() if a in own or (n == 1 and a in picture.axes)]
    data = _turned_for(other, picture, own)
    return data.reshape(other.data.shape if data.size == other.data.size else shape)


def steps_in_space(picture: Picture) -> np.ndarray:
    """The spacing along X, Y and Z, or 1 where there is none. The axes must have names."""
    letters = [letter for letter in picture.axes or "" if letter in SPACE]
    steps = dict(zip(letters, picture.spacing or (), strict=False))
    return np.array([steps.get(letter, 1.0) for letter in SPACE])


def affine_in_lps(picture: Picture) -> np.ndarray:
    """The affine in ITK's coordinates. Without one, X, Y and Z run along those from the origin."""
    if picture.affine is None:
        return np.diag([*steps_in_space(picture), 1.0])
    return LPS @ picture.affine


def is_turned(picture: Picture) -> bool:
    """Whether the picture's axes are rotated or mirrored against those of ITK's coordinates."""
    matrix = affine_in_lps(picture)[:3, :3]
    return not np.allclose(matrix / np.linalg.norm(matrix, axis=0), np.eye(3), atol=1e-6)


def affine_from_lps(columns: np.ndarray, origin: Sequence[float]) -> np.ndarray | None:
    """A picture's affine from ITK's coordinates; None if it would be singular or not finite.

    ``columns`` has the step along each of one to three axes, with as many rows as ``origin``.
    """
    affine, (rows, count) = np.eye(4), columns.shape
    if rows > 3 or not np.isfinite([*columns.ravel(), *origin]).all():
        return None
    affine[:3, :count] = np.pad(columns, [(0, 3 - rows), (0, 0)])
    affine[:rows, 3] = origin
    if count == 2 and (normal := np.cross(affine[:3, 0], affine[:3, 1])).any():
        affine[:3, 2] = normal / np.linalg.norm(normal)
    return LPS @ affine if np.linalg.det(affine) else None
