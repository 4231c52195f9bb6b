"""Make the picture that was passed as ``like=`` consistent with itself and with the data.

A program may change a picture with ``dataclasses.replace``, or write data of another shape. The
attributes that it changed are kept, and the others are adapted to them. ``told`` names the former.
"""

from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from fvcurv.errors import InputError, warn
from fvcurv.io.axes import SPACE, distinct
from fvcurv.io.formats import FORMATS
from fvcurv.io.picture import Outline, Picture, quantised

_OF_THE_AXES = "axes", "channel_axis", "frame_axes", "spacing"


def fitted(like: Picture, data: np.ndarray) -> Picture:
    """``like``, adapted to ``data``. Its ``changed`` says how it differs from its source."""
    before = like.as_read or like.outline
    if (data.dtype.kind == "c") != (like.data.dtype.kind == "c"):
        like = replace(like, data=np.broadcast_to(_zero_like(data, like), like.data.shape))
    if data.shape != like.data.shape:
        if like.mesh is not None:
            raise InputError(f"data has shape {data.shape}, but the mesh has {like.data.shape}")
        like = replace(like, data=quantised(np.nan_to_num(data), like.data.dtype))
    told = _differences(like.outline, before)
    if "dtype" in told and "bits" not in told:
        like = replace(like, bits=None)
    if like.mesh is None and told & {"shape", *_OF_THE_AXES}:
        like = _with_fitting_axes(like, before, told)
    if "shape" in told:
        like = _without_what_no_longer_fits(like)
    changed = _differences(like.outline, before)
    if "scaling" in like.extras and "dtype" not in changed and not _fits_scaling(like):
        changed |= {"dtype"}
    return replace(like, extras=like.extras | {"changed": changed})


def _zero_like(data: np.ndarray, like: Picture) -> np.ndarray:
    """A zero that is real or complex as ``data`` is, and as precise as the picture's values."""
    zero = np.zeros((), np.result_type(like.data.dtype, np.complex64))
    return zero if data.dtype.kind == "c" else zero.real


def _fits_scaling(like: Picture) -> bool:
    """Whether the source's scaled integers, which were read as floats, can hold the values."""
    row = FORMATS.get(like.format or "")
    return row is None or bool(row.ask("fits_scaling", like, default=True))


def _differences(now: Outline, before: Outline) -> frozenset[str]:
    return frozenset(name for name, a, b in zip(now._fields, now, before, strict=True) if a != b)


def _origins(before: Outline, shape: tuple[int, ...]) -> list[int | None]:
    """For each axis of ``shape``, its number in the old shape; None for a new axis.

    The match keeps as many lengths as it can. Where that leaves a choice, channels and frames are
    taken to have been dropped first, and then depth. A new axis is taken to be in front.
    """
    old, letters = range(len(before.shape)), before.axes or "?" * len(before.shape)
    options: list[list[int | None]] = [list(kept) for kept in combinations(old, len(shape))]
    if len(shape) > len(old):
        places = combinations(range(len(shape)), len(old))
        options = [
            [one.index(k) if k in one else None for k in range(len(shape))] for one in places
        ]

    def merit(origins: list[int | None]) -> tuple[int, ...]:
        kept = [(k, size) for k, size in zip(origins, shape, strict=True) if k is not None]
        return (
            sum(before.shape[k] == size for k, size in kept),
            sum(k != before.channel_axis and k not in before.frame_axes for k, _ in kept),
            sum(letters[k] in "XY" for k, _ in kept),
        )

    return max(reversed(options), key=merit)


def _with_fitting_axes(like: Picture, before: Outline, told: frozenset[str]) -> Picture:
    shape = like.data.shape
    origins = _origins(before, shape)
    letters = like.axes if "axes" in told and len(like.axes or "") == len(shape) else None
    channel, frames = like.channel_axis, tuple(like.frame_axes)
    was = None if before.channel_axis is None else before.channel_axis % len(before.shape)
    if "channel_axis" not in told:
        channel = origins.index(was) if was is not None and was in origins else None
        if letters:
            channel = letters.index("C") if "C" in letters else None
        elif channel is None and origins[-1] is None and shape[2:] in [(3,), (4,)]:
            channel, like = 2, replace(like, colours="rgb")
    channel = None if channel is None else channel % len(shape)
    if "frame_axes" not in told:
        frames = tuple(k for k, origin in enumerate(origins) if origin in before.frame_axes)
        if letters:
            frames = tuple(k for k, letter in enumerate(letters) if letter not in SPACE + "C")
        rest = [k for k in range(len(shape)) if k != channel and k not in frames]
        new = [k for k in rest if origins[k] is None]
        frames = tuple(sorted([*frames, *new[: max(0, len(rest) - len(SPACE))]]))
    like = replace(like, channel_axis=channel, frame_axes=frames)

    # The spatial axes inherit their names and steps: in their order, if they are as many as before.
    was_space = [k for k in range(len(before.shape)) if k != was and k not in before.frame_axes]
    space = like.spatial_axes
    old_axes: list[int | None] = [*was_space]
    if len(space) != len(was_space):
        old_axes = [origins[k] for k in space]
    spacing = like.spacing
    if "spacing" not in told and before.spacing:
        steps: dict[int | None, float] = dict(zip(was_space, before.spacing, strict=False))
        spacing = tuple(steps.get(k, 1.0) for k in old_axes)
    if spacing is not None and len(spacing) != len(space):
        raise InputError(f"like has {len(spacing)} spacings, but {len(space)} axes in space")
    if letters is None and before.axes and like.axes:
        letters = _inherited_names(like, before.axes, origins, old_axes)
    like = replace(like, axes=letters, spacing=spacing)
    return like if "affine" in told else replace(like, affine=_fitting_affine(like))


def _inherited_names(
    like: Picture, old: str, origins: list[int | None], old_axes: list[int | None]
) -> str | None:
    """The axes' letters, from the old ones. None unless the spatial axes become X, XY or XYZ."""
    space = ["Z" if k is None else old[k] for k in old_axes]
    if sorted(space) != list(SPACE[: len(space)]):
        return None
    letters: dict[int, str] = dict(zip(like.spatial_axes, space, strict=True))
    for k in like.frame_axes:
        letter = "T" if (origin := origins[k]) is None else old[origin]
        letters[k] = "T" if letter in SPACE + "C" else letter
    if like.channel_axis is not None:
        letters[like.channel_axis] = "C"
    return distinct("".join(letters[k] for k in range(like.data.ndim)))


def _fitting_affine(like: Picture) -> np.ndarray | None:
    """The origin and the directions stay, and the steps are those of the spacing."""
    if like.affine is None or like.axes is None:
        return None
    affine = np.array(like.affine, float)
    if like.spacing and like.spacing != (like.as_read or like).spacing:
        for axis, step in zip(like.spatial_axes, like.spacing, strict=True):
            column = affine[:3, SPACE.index(like.axes[axis])]
            column *= step / np.linalg.norm(column)
    return affine


def _without_what_no_longer_fits(like: Picture) -> Picture:
    shape, channel = like.data.shape, like.channel_axis
    fitting: dict[str, Any] = {}
    if like.alpha is not None:
        wanted = tuple(1 if k == channel else size for k, size in enumerate(shape))
        fits = [n for n in like.alpha.shape if n > 1] == [n for n in wanted if n > 1]
        fitting["alpha"] = like.alpha.reshape(wanted) if fits else None
        if not fits:
            warn(f"the alpha channel does not fit data of shape {shape}, and is left out")
    count = None if channel is None else shape[channel]
    if count not in {"rgb": (3, 4), "cmyk": (4,)}.get(like.colours or "", ()):
        fitting["colours"] = None
    if like.positions is not None and len(like.positions) != shape[0]:
        warn(f"the uneven positions do not fit {shape[0]} samples, and are left out")
        fitting["positions"] = None
    return replace(like, **fitting)
