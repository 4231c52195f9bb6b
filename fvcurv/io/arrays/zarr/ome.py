"""OME-Zarr's description of an image and its levels, in versions 0.1 to 0.6."""

from dataclasses import replace
from typing import Any

import numpy as np

from fvcurv.errors import InputError
from fvcurv.io import axes, kinds, units
from fvcurv.io.arrays import attributes
from fvcurv.io.picture import Picture

_ORDER = "TCZYX"
_TRANSFORMS = "coordinateTransformations"


def multiscale(group: Any) -> dict[str, Any] | None:
    """A group's first "multiscales" entry, if any. From version 0.5 on it lies under "ome"."""
    said = group.attrs.get("ome", group.attrs)
    return said["multiscales"][0] if said.get("multiscales") else None


def _axes(scales: dict[str, Any], ndim: int) -> list[dict[str, Any]]:
    """The axes. Version 0.6 has them in the levels' output coordinate system; 0.1 has none."""
    stated = scales.get("axes") or list(_ORDER[-ndim:])
    if systems := scales.get("coordinateSystems"):
        output = (scales["datasets"][0].get(_TRANSFORMS) or [{}])[0].get("output")
        name = output.get("name") if isinstance(output, dict) else output
        stated = next((one for one in systems if one.get("name") == name), systems[0])["axes"]
    return [axis if isinstance(axis, dict) else {"name": axis} for axis in stated]


def _letters(stated: list[dict[str, Any]]) -> str:
    """Our letters for OME's axes: by their names if those are the usual ones, or by their types."""
    types = [axis.get("type", "") for axis in stated]
    others = {"channel": "C", "time": "T"}
    names = [others.get(kind, axis["name"]) for kind, axis in zip(types, stated, strict=True)]
    space = iter("ZYX"[-types.count("space") :])
    by_type = (next(space, "?") if kind == "space" else others.get(kind, "?") for kind in types)
    return attributes.letters_of(names) or axes.distinct("".join(by_type))


def _transforms(scales: dict[str, Any]) -> list[dict[str, Any]]:
    """The scalings and translations from the first level's indices to coordinates, in order.

    In version 0.6 the image's own transformations lead on to other systems, and do not count.
    """
    stated = scales["datasets"][0].get(_TRANSFORMS, [])
    if "coordinateSystems" not in scales:
        return [*stated, *scales.get(_TRANSFORMS, [])]
    return [step for transform in stated for step in transform.get("transformations", [transform])]


def described(picture: Picture, scales: dict[str, Any]) -> Picture:
    stated = _axes(scales, picture.data.ndim)
    letters, transforms = _letters(stated), _transforms(scales)
    unit_of = {letter: units.unit_from(stated[k].get("unit")) for k, letter in enumerate(letters)}
    steps, origin = np.ones(len(letters)), np.zeros(len(letters))
    for transform in transforms:
        factors = transform.get("scale", 1)
        steps, origin = steps * factors, origin * factors + transform.get("translation", 0)
    space = [letters.index(letter) for letter in axes.SPACE if letter in letters]
    own = [stated[k]["name"] for k in space], [unit_of[letters[k]] for k in space]
    factors = kinds.to_one_unit(*own)
    affine = picture.affine
    if factors:
        steps[space] *= factors
        if affine is None and origin[space].any():
            corner = (origin[space] * factors).tolist()
            affine = axes.affine_from_lps(np.diag(steps[space]), corner)
    return replace(
        picture,
        **axes.named(letters, steps.tolist() if transforms and factors else None),
        unit=unit_of["X"],
        affine=affine,
        time_step=units.seconds(steps[letters.find("T")], unit_of.get("T")),
    )


def in_order(like: Picture, values: np.ndarray) -> Picture:
    picture = axes.arranged(replace(like, data=values), _ORDER)
    if len(picture.frame_axes) > 1 or len(picture.spatial_axes) < 2:
        raise InputError(f"OME-Zarr cannot hold the axes {picture.axes}; use plain .zarr")
    return picture


def description(picture: Picture) -> dict[str, Any]:
    """A "multiscales" entry of version 0.4. It has no rotations, so our attributes keep those."""
    letters, described, steps, origin = picture.axes or "", [], [], []
    sizes, corner = axes.steps_in_space(picture), axes.affine_in_lps(picture)[:3, 3]
    for letter in letters:
        place = axes.SPACE.find(letter)
        axis = {"name": letter.lower(), "type": {"C": "channel"}.get(letter, "time")}
        if place >= 0:
            axis["type"] = "space"
            if picture.unit:
                axis["unit"] = units.in_full(picture.unit)
        elif letter != "C" and picture.time_step:
            axis["unit"] = "second"
        described.append(axis)
        steps.append(float(sizes[place] if place >= 0 else letter == "C" or picture.time_step or 1))
        origin.append(float(corner[place]) if place >= 0 else 0.0)
    transforms = [{"type": "scale", "scale": steps}, {"type": "translation", "translation": origin}]
    return {
        "version": "0.4",
        "axes": described,
        "datasets": [{"path": "0", _TRANSFORMS: transforms}],
    }
