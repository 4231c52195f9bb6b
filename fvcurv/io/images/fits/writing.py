"""Write a FITS file: a new one, or the source's own bytes with one image replaced."""

import io
import re
import shutil
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from fvcurv.errors import InputError, warn
from fvcurv.io import axes
from fvcurv.io.images.fits import cards, coordinates
from fvcurv.io.images.fits.reading import scaled, units_of
from fvcurv.io.parts.lazy import converted
from fvcurv.io.parts.scanning import in_runs
from fvcurv.io.parts.summary import summary_of
from fvcurv.io.picture import Picture, quantised, widened
from fvcurv.io.writing.source import compressed_by_name, open_decompressed, source_of

_EXTREMES = "DATAMIN", "DATAMAX"
_OF_THE_SHAPE = re.compile(r"SIMPLE|XTENSION|BITPIX|NAXIS\d*")
# The cards of the table that holds a compressed image.
_OF_THE_TABLE = re.compile(
    rf"{_OF_THE_SHAPE.pattern}|[PG]COUNT|TFIELDS|THEAP|(TTYPE|TFORM|ZNAXIS|ZTILE|ZNAME|ZVAL)\d*"
    r"|Z(IMAGE|CMPTYPE|BITPIX|QUANTIZ|DITHER0|SCALE|ZERO|HECKSUM|DATASUM|MASKCMP)"
)


def storage(path: Path, like: Picture) -> np.dtype:
    if like.format != "fits":
        axes.names(like)
    return widened(like.data.dtype)


def holds_gaps(path: Path, like: Picture) -> bool:
    """BLANK is one value, and is for integers."""
    as_it_was = source_of(like, "fits") and "dtype" not in like.changed
    return bool(as_it_was) or (len(like.no_data) == 1 and like.data.dtype.kind in "iu")


def _in_own_type(stored: np.ndarray, like: Picture) -> tuple[np.ndarray, dict[str, Any]]:
    """The raw values and their BSCALE, BZERO and BLANK, where the source's scaling is not used."""
    kind, size = stored.dtype.kind, stored.dtype.itemsize
    zero = 1 << 8 * size - 1 if kind == "u" and size > 1 else -128 * (kind == "i" and size == 1)
    blank = int(like.no_data[0]) - zero if like.no_data and kind != "f" else None
    said = {"BSCALE": 1 if zero else None, "BZERO": zero or None, "BLANK": blank}
    return scaled(stored, 1, -zero), said


def _in_source_type(stored: np.ndarray, like: Picture) -> np.ndarray:
    (slope, zero), dtype = like.extras["scaling"], like.extras["dtype"]
    if stored.dtype.kind != "f" and stored.dtype != dtype:
        return scaled(stored, 1, -zero)
    if (slope, zero) != (1, 0):
        stored = converted(stored, lambda part: (part - zero) / slope)
    return quantised(stored, dtype)


def fits_scaling(like: Picture) -> bool:
    """Whether the source's type and scaling can still store the picture's values exactly."""
    if like.data.dtype.kind != "f" or like.extras["dtype"].kind == "f":
        return True
    again = scaled(_in_source_type(np.nan_to_num(like.data), like), *like.extras["scaling"])
    return np.array_equal(again, like.data)


def write(path: Path, data: np.ndarray, like: Picture) -> None:
    picture = replace(like, data=like.as_stored(data, storage(path, like).newbyteorder("=")))
    source = source_of(like, "fits")
    with compressed_by_name(path) as plain, plain.open("wb") as file:
        if source is None:
            file.writelines(_new_unit(picture, path.parent))
            return
        with units_of(source) as found:
            old, spot = found[like.extras["place"]], found.fileinfo(like.extras["place"])
            header, compressed = old.header.copy(), isinstance(old, fits.CompImageHDU)
            if old.shape != like.data.shape and "shape" not in like.changed:
                raise InputError("the source has changed since it was read")
        raw, changes = _changes(picture, like, header, path.name)
        with open_decompressed(source) as content:
            file.write(content.read(spot["hdrLoc"]))
            own = cards.edited(cards.split(content.read(spot["datLoc"] - spot["hdrLoc"])), changes)
            file.writelines(
                _compressed_unit(own, raw) if compressed else _plain_unit(own, raw, path.parent)
            )
            content.seek(spot["datLoc"] + spot["datSpan"])
            shutil.copyfileobj(content, file)


def _new_unit(picture: Picture, folder: Path) -> Iterator[bytes]:
    picture = axes.arranged(axes.with_alpha_as_channel(picture), "TCZYX")
    picture = axes.with_first_row(picture, "bottom")
    raw, said = _in_own_type(picture.data, picture)
    said |= coordinates.cards_for(picture) | {"ROWORDER": picture.first_row and "BOTTOM-UP"}
    return _plain_unit(cards.edited([], {"SIMPLE": True, **said}), raw, folder)


def _changes(
    picture: Picture, like: Picture, header: Any, name: str
) -> tuple[np.ndarray, dict[str, Any]]:
    """The numbers to store, and the source's cards that have to change."""
    changes = coordinates.adjusted(header, like)
    if changes is None:
        picture = axes.arranged(picture, "TCZYX")
        stale = dict.fromkeys(filter(coordinates.KEYS.fullmatch, header))
        if stale and header.get("CTYPE1") != "X":
            warn(f"{name} will lack the source's world coordinates, which no longer fit")
        changes = stale | coordinates.cards_for(picture)
    if any(key in header for key in _EXTREMES) and (
        known := summary_of(picture.data, like.no_data)
    ):
        extremes = zip(_EXTREMES, (known.low, known.high), strict=True)
        changes |= {key: value for key, value in extremes if key in header}
    if "dtype" not in like.changed:
        return _in_source_type(picture.data, like), changes
    raw, said = _in_own_type(picture.data, like)
    return raw, changes | said


def _plain_unit(own: list[bytes], raw: np.ndarray, folder: Path) -> Iterator[bytes]:
    """The cards of the shape have to come first, and in their order."""
    shape = {
        "BITPIX": 8 * raw.dtype.itemsize * (-1 if raw.dtype.kind == "f" else 1),
        "NAXIS": raw.ndim,
    }
    shape |= {f"NAXIS{i}": size for i, size in enumerate(raw.shape[::-1], start=1)}
    old = {cards.key_of(card): card for card in own[1:]}
    first = [
        old[key] if _value(old.get(key)) == value else new
        for key, value in shape.items()
        for new in cards.edited([old[key]] if key in old else [], {key: value})
    ]
    rest = [card for card in own if not _OF_THE_SHAPE.fullmatch(cards.key_of(card))]

    def planes() -> Iterator[bytes]:
        for plane in in_runs(raw, raw.shape[-2:], folder):
            yield plane.astype(raw.dtype.newbyteorder(">")).tobytes()

    return cards.unit([own[0], *first, *rest], planes)


def _value(card: bytes | None) -> int | None:
    return None if card is None else int(card[10:].partition(b"/")[0])


def _compressed_unit(own: list[bytes], raw: np.ndarray) -> Iterator[bytes]:
    """A losslessly compressed HDU. The usual quantisation of floats would add noise again."""
    image = fits.CompImageHDU(np.asarray(raw), compression_type="GZIP_2", quantize_level=0)
    fits.HDUList([fits.PrimaryHDU(), image]).writeto(made := io.BytesIO())
    content = made.getvalue()
    with fits.open(io.BytesIO(content), disable_image_compression=True) as found:
        spot = found.fileinfo(1)
    table = cards.split(content[spot["hdrLoc"] : spot["datLoc"]])
    first = [card for card in table if _OF_THE_TABLE.fullmatch(cards.key_of(card))]
    rest = [card for card in own if not _OF_THE_TABLE.fullmatch(cards.key_of(card))]
    if raw.dtype.kind == "f":  # it stood for NaN among quantised values
        rest = cards.edited(rest, {"ZBLANK": None})
    return cards.unit(first + rest, lambda: [content[spot["datLoc"] :]])
