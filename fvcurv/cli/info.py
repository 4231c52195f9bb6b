"""``fvcurv info``: what a file is understood to hold."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np

from fvcurv.cli.console import query_of, say
from fvcurv.errors import InputError
from fvcurv.io import formats
from fvcurv.io.blocks import StoredArray
from fvcurv.io.files import read_as_asked
from fvcurv.io.frames import opened_in_frames
from fvcurv.io.picture import Picture
from fvcurv.io.query import FieldNeeded, Query

_MOST_FIELDS = 12
_MEANINGS = {"T": "time", "E": "echo"}


def show_info(arguments: Namespace) -> int:
    path, query = Path(arguments.input), query_of(arguments)
    try:
        picture = _picture(path, query)
    except FieldNeeded as several:
        say(f"{path}: --field picks one of {', '.join(several.names)}")
        for name in several.names[:_MOST_FIELDS]:
            try:
                facts = _facts(_picture(path, replace(query, field=name)))
            except InputError as error:
                facts = {"error": str(error)}
            _show(f"--field {name}", facts)
        return 0
    _show(str(path), _facts(picture) | {"fields": ", ".join(picture.fields)})
    return 0


def _picture(path: Path, query: Query) -> Picture:
    """Read a file. Where the format allows, leave the values unread, so that any size will do."""
    row = formats.by_name(path)
    if row and row.in_blocks and not formats.is_pattern(path):
        return StoredArray(path, replace(query, max_values=np.inf, bytes_per_value=0)).picture
    if stored := opened_in_frames(path, query):
        with stored:
            try:
                query.admit(stored.picture.data.shape)
            except InputError:  # otherwise it is read, which shows any damage
                return stored.picture
    return read_as_asked(path, query)


def _show(title: str, facts: dict[str, str]) -> None:
    say("\n".join([title, *(f"  {name:<10}{fact}" for name, fact in facts.items() if fact)]))


def _facts(picture: Picture) -> dict[str, str]:
    files, bits = len(picture.files), picture.bits
    return {
        "format": formats.FORMATS[picture.format or ""].title + f", {files} files" * (files > 1),
        "shape": " x ".join(map(str, picture.data.shape)),
        "axes": _axes(picture),
        "type": picture.data.dtype.name + (f" of {bits} bits" if bits else ""),
        "mosaic": picture.mosaic or "",
        "alpha": "" if picture.alpha is None else "kept as it is",
        "spacing": _spacing(picture),
        "time step": f"{picture.time_step:g} s" if picture.time_step else "",
        "origin": "" if picture.affine is None else _origin(picture.affine),
        "no data": ", ".join(f"{value:g}" for value in picture.no_data[:5]),
        "noise": "Rician, as of MR magnitudes" * picture.mr_magnitude,
        "says": "; ".join(picture.marks),
        "sidecars": ", ".join(file.name for file in picture.sidecars),
        **picture.extras.get("notes", {}),
    }


def _axes(picture: Picture) -> str:
    def meaning(k: int) -> str:
        letter = picture.axes[k] if picture.axes else ""
        if k in picture.frame_axes:
            return "signal" if k == picture.channel_axis else _MEANINGS.get(letter, "frame")
        if k == picture.channel_axis:
            return f"channel ({picture.colours.upper()})" if picture.colours else "channel"
        return letter or ("place on the mesh" if picture.mesh is not None else "space")

    return ", ".join(map(meaning, range(picture.data.ndim)))


def _spacing(picture: Picture) -> str:
    if picture.mesh is not None:
        cells = ", ".join(f"{len(block)} of type {block.type}" for block in picture.mesh.cells)
        return f"a mesh with {len(picture.mesh.points)} points; cells: {cells}"
    if picture.spacing is None:
        return "not stated"
    steps = " x ".join(f"{step:.6g}" for step in picture.spacing)
    uneven = "" if picture.positions is None else " on average; the samples are uneven"
    return f"{steps} {picture.unit or '(no unit)'}{uneven}"


def _origin(affine: np.ndarray) -> str:
    return f"{', '.join(f'{place + 0.0:.6g}' for place in affine[:3, 3])} (right, front, up)"
