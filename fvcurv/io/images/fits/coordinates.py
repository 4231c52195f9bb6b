"""Between a header's world coordinates (WCS) and a picture's axes, spacing and place."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from fvcurv.io import axes, kinds, units
from fvcurv.io.picture import Picture

_PATIENT = "RAS"  # the WCSNAME of coordinates that are a picture's affine
_ON_SKY = "RA--", "DEC-", "GLON", "GLAT", "ELON", "ELAT", "HPLN", "HPLT"
KEYS = re.compile(r"(CTYPE|CUNIT|CRPIX|CRVAL|CDELT|CROTA)\d+|(CD|PC|PV)\d+_\d+|WCSNAME|WCSAXES")


def located(picture: Picture, header: Any) -> Picture:
    numbers = range(1, picture.data.ndim + 1)
    types = [str(header.get(f"CTYPE{i}", "")).strip() for i in numbers]
    stated = [
        units.unit_from(header.get(f"CUNIT{i}") or "deg" * name.startswith(_ON_SKY))
        for i, name in zip(numbers, types, strict=True)
    ]
    found = list(map(kinds.kind_of, types, stated))
    ours = types[0] == "X"  # fvcurv wrote it, so a TIME axis holds frames and is never space
    letters = kinds.letters_for(found, listed="Q")
    if ours and types[1:2] == ["TIME"]:
        letters = axes.distinct("XT" + letters[2:])
    order = header.get("ROWORDER", None if ours else "BOTTOM-UP")
    is_rgb = "C" in letters and types[letters.index("C")].upper() == "RGB"
    picture = replace(
        picture,
        **axes.named(letters[::-1]),
        colours="rgb" if is_rgb and picture.data.shape[::-1][letters.index("C")] == 3 else None,
        first_row={"BOTTOM-UP": "bottom", "TOP-DOWN": "top"}.get(order),
    )
    if set(found) & {kinds.Kind.WAVELENGTH, kinds.Kind.TIME}:
        picture.extras["notes"]["kinds"] = ", ".join(found[::-1])

    spatial = [i for i in numbers if letters[i - 1] in axes.SPACE]
    types, stated = [types[i - 1] for i in spatial], [stated[i - 1] for i in spatial]
    matrix, factors = _matrix(header, spatial), kinds.to_one_unit(types, stated)
    # Without units, the steps of a long slit look just like those of an image.
    in_space = all(name in ("X", "Y", "Z") for name in types)
    if matrix is None or factors is None or not (all(stated) or in_space or len(spatial) == 1):
        return picture
    matrix *= np.array(factors)[:, None]
    steps = dict(zip(axes.SPACE, np.linalg.norm(matrix, axis=0).tolist(), strict=False))
    affine = None
    if header.get("WCSNAME") == _PATIENT and len(spatial) == 3:
        pixel = [header.get(f"CRPIX{i}", 0) - 1 for i in spatial]
        origin = np.multiply(factors, [header.get(f"CRVAL{i}", 0) for i in spatial])
        affine = np.block([[matrix, (origin - matrix @ pixel)[:, None]], [np.zeros(3), 1]])
    named = axes.named(letters[::-1], [steps.get(letter) for letter in letters[::-1]])
    return replace(picture, **named, unit=stated[0], affine=affine)


def _matrix(header: Any, spatial: list[int]) -> np.ndarray | None:
    """The step in each world coordinate (row) along each pixel axis (column), if it is stated."""
    if any(f"CD{i}_{j}" in header for i in spatial for j in spatial):
        return np.array([[header.get(f"CD{i}_{j}", 0) for j in spatial] for i in spatial], float)
    if spatial and all(f"CDELT{i}" in header for i in spatial):
        rows = [[header.get(f"PC{i}_{j}", i == j) for j in spatial] for i in spatial]
        return np.array(rows, float) * [[float(header[f"CDELT{i}"])] for i in spatial]
    return None


def cards_for(picture: Picture) -> dict[str, Any]:
    """The coordinates of a picture whose axes have names, and are in the file's order."""
    cards: dict[str, Any] = {}
    steps, placed = axes.steps_in_space(picture), len(picture.spatial_axes) == 3
    others = {"T": "TIME", "C": "RGB" if picture.colours == "rgb" else "CHANNEL"}
    for i, letter in enumerate((picture.axes or "")[::-1], start=1):
        cards[f"CTYPE{i}"] = letter if letter in axes.SPACE else others.get(letter, "FRAME")
        if letter in axes.SPACE and picture.spacing:
            step = steps[axes.SPACE.index(letter)]
            cards |= {f"CRPIX{i}": 1.0, f"CRVAL{i}": 0.0, f"CDELT{i}": step}
            if picture.unit:
                cards[f"CUNIT{i}"] = units.in_ascii(picture.unit)
            if placed and picture.affine is not None:
                row = picture.affine[i - 1]
                cards |= {f"PC{i}_{j + 1}": row[j] / step for j in range(3)}
                cards |= {f"CRVAL{i}": row[3], "WCSNAME": _PATIENT}
    return cards


def adjusted(header: Any, like: Picture) -> dict[str, Any] | None:
    """The cards to change so that the source's WCS fits the picture. None if it cannot be kept."""
    before = like.as_read
    if before is None or not like.changed & {"axes", "spacing", "unit", "affine"}:
        return {}
    old, new = (before.axes or "")[::-1], (like.axes or "?")[::-1]
    in_line = old.startswith(new) or new.startswith(old)
    anew = "unit" in like.changed or like.affine is not None
    if anew or not in_line or bool(before.spacing) != bool(like.spacing):
        return None
    own = cards_for(like)
    cards = {f"CTYPE{i}": own[f"CTYPE{i}"] for i in range(len(old) + 1, len(new) + 1)}
    was = dict(zip(filter(axes.SPACE.count, old[::-1]), before.spacing or (), strict=False))
    for j, letter in enumerate(new, start=1):
        factor = own[f"CDELT{j}"] / was[letter] if letter in was else 1
        turned = [key for key in header if re.fullmatch(rf"(CD|PC)\d+_{j}", key)]
        if factor != 1:
            cards |= {key: factor * header[key] for key in turned or [f"CDELT{j}"]}
    return cards
