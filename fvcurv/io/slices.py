"""A folder or a pattern of 2D images, as one volume. The slices are sorted in natural order.

No slice states its distance from the next, so the volume has no spacing.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from fvcurv.errors import InputError, warn
from fvcurv.io import axes, files, formats
from fvcurv.io.picture import Picture
from fvcurv.io.query import Query

_ORDER = "TZYXC"
_OF_EACH_SLICE = {"shape", "dtype", "axes", "has_alpha"}


def inputs(path: Path) -> list[Path]:
    """The slices of a folder or a pattern, which have to have one extension."""
    kinds: dict[str, list[Path]] = {}
    for file in formats.members(path):
        if (row := formats.by_suffix(file)) and row.key in formats.SLICE_FORMATS:
            kinds.setdefault(file.suffix.lower(), []).append(file)
    if len(kinds) > 1:
        raise InputError(
            f"it holds {' and '.join(kinds)} files; a pattern such as"
            f" '{(path if path.is_dir() else path.parent) / '*'}{min(kinds)}' picks the slices"
        )
    return kinds.popitem()[1]


def read(path: Path, query: Query) -> Picture:
    paths = inputs(path)
    parts = [files.decoded(paths[0], query)]
    if len(paths) > 1 and {file.resolve() for file in paths} <= set(parts[0].files):
        return parts[0]  # the files of one OME-TIFF
    first = parts[0]
    if len(first.spatial_axes) != 2 or first.frame_axes:
        raise InputError(f"{paths[0].name} is no flat slice: it has shape {first.data.shape}")
    query.admit((len(paths), *first.data.shape))
    for file in paths[1:]:
        parts.append(part := files.decoded(file, query))
        if _form(part) != _form(first):
            raise InputError(f"{file.name} is {_form(part)}, but {paths[0].name} is {_form(first)}")
    _warn_of_a_hole(paths)
    data = np.stack([part.data for part in parts])
    slices = {file.name: replace(parts[k], data=data[k]) for k, file in enumerate(paths)}
    return replace(
        first,
        data=data,
        alpha=None if first.alpha is None else np.stack([np.asarray(p.alpha) for p in parts]),
        axes=first.axes and "Z" + first.axes,
        channel_axis=None if first.channel_axis is None else first.channel_axis + 1,
        spacing=None,
        affine=None,
        unit=None,
        mosaic=None,
        format="slices",
        files=tuple(paths),
        fields=(),
        extras={"slices": slices},
    )


def _form(picture: Picture) -> str:
    alpha = "" if picture.alpha is None else " with alpha"
    return f"{' x '.join(map(str, picture.data.shape))} of {picture.data.dtype}{alpha}"


def _warn_of_a_hole(paths: list[Path]) -> None:
    """Warn if the numbers in the files' names suggest that a slice is missing."""
    found = [re.fullmatch(r"(.*?)([0-9]+)[^0-9]*", file.stem) for file in paths]
    numbered = [(match[1], int(match[2])) for match in found if match]
    if not numbered:
        return
    if len(numbered) < len(paths) or len({stem for stem, _ in numbered}) > 1:
        warn(
            f"the names from {paths[0].name} to {paths[-1].name} differ in more than one number,"
            " and all are taken as slices; a pattern with * picks some"
        )
    elif len(set(gaps := np.diff([number for _, number in numbered]))) > 1:
        warn(f"a slice seems to be missing before {paths[gaps.argmax() + 1].name}")


def file_names(pattern: str, count: int, own: list[str]) -> list[str]:
    """The names of ``count`` slices. ``own`` are the source's, if it had a file for each slice.

    A folder keeps those names, and * keeps their stems. Otherwise the slices are numbered from 0.
    """
    if (mark := formats.NUMBER.search(pattern)) is None:
        return own
    if mark[0] == "*" and len(own) == count:
        parts = [Path(name).stem if formats.by_suffix(Path(name)) else name for name in own]
    else:
        digits = f"%0{max(3, len(str(count - 1)))}d" if mark[0] == "*" else mark[0]
        parts = [digits % k for k in range(count)]
    return [pattern[: mark.start()] + part + pattern[mark.end() :] for part in parts]


def _split(path: Path, like: Picture, data: np.ndarray) -> dict[str, tuple[np.ndarray, Picture]]:
    """For each file's name: the slice's values, and the picture to pass as its ``like``."""
    own = like.extras_for("slices").get("slices", {})
    if own and not like.changed & _OF_EACH_SLICE:
        parts, models = data, list(own.values())
    else:
        volume = axes.arranged(like, _ORDER)
        parts = axes.arranged(replace(like, data=data), _ORDER).data
        letters = volume.axes or ""
        if letters.rstrip("C")[1:] != "YX":
            raise InputError(f"slices hold a stack of flat images, not the axes {letters}")
        flat = replace(volume, **axes.named(letters[1:]), affine=None, format=None, files=())
        models = [
            replace(flat, data=values, alpha=None if flat.alpha is None else flat.alpha[k])
            for k, values in enumerate(volume.data)
        ]
    if len(own) != len(models) and not formats.NUMBER.search(path.name):
        raise InputError(f"the slices are not the source's; number them, as in '{path}/%03d.tif'")
    names = file_names(path.name, len(models), list(own))
    return dict(zip(names, zip(parts, models, strict=True), strict=True))


def outputs(path: Path, like: Picture) -> list[Path]:
    return [formats.folder_of_set(path) / name for name in _split(path, like, like.data)]


def _module(name: str) -> formats.Format:
    row = formats.by_suffix(Path(name))
    if row is None or row.key not in formats.SLICE_FORMATS:
        raise InputError("slices are written as PNG, JPEG, PGM, TIFF, FITS, MRC, NPY or DICOM")
    return row


def storage(path: Path, like: Picture) -> np.dtype:
    parts = _split(path, like, like.data)
    types = [_module(name).storage(Path(name), one) for name, (_, one) in parts.items()]
    return np.result_type(*set(types))


def holds_gaps(path: Path, like: Picture) -> bool:
    name, (_, first) = next(iter(_split(path, like, like.data).items()))
    return bool(_module(name).ask("holds_gaps", Path(name), first, default=False))


def write(path: Path, data: np.ndarray, like: Picture) -> None:
    parts = _split(path, like, data)
    if like.extras_for("slices") and like.changed & _OF_EACH_SLICE:
        warn("the slices have changed, and will lack the headers of their sources")
    # A slice that is dark enough for 8 bits must not be stored otherwise than its neighbours.
    dtype = storage(path, like)
    for name, (values, one) in parts.items():
        if one.data.dtype != dtype and _module(name).key != "npy":
            bits = 1 if one.data.dtype == bool else one.bits
            one = replace(one, data=one.data.astype(dtype), bits=bits)
        _module(name).load().write(path.with_name(name), values, one)
