"""From one image of a FITS file to a picture."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits

from fvcurv.errors import InputError
from fvcurv.io.images.fits.coordinates import located
from fvcurv.io.images.fits.mosaic import mosaic_of
from fvcurv.io.parts.lazy import converted
from fvcurv.io.parts.raw import stored_at
from fvcurv.io.parts.unpacking import at_any_place
from fvcurv.io.picture import Picture, native
from fvcurv.io.query import Query
from fvcurv.io.quiet import quietly
from fvcurv.io.writing.source import open_decompressed


@contextmanager
def units_of(path: Path) -> Iterator[Any]:
    """Open without scaling the values, and without warnings of cards that break the standard."""
    with (
        quietly(),
        fits.open(path, memmap=False, do_not_scale_image_data=True, uint=False) as found,
    ):
        yield found


def _images(found: Any, query: Query) -> dict[str, int]:
    """The HDU number of each image, keyed by its name if that is unique and else by the number."""
    places = [k for k, unit in enumerate(found) if unit.is_image and unit.shape]
    names = [found[k].name for k in places]
    return {
        name if name and names.count(name) == 1 and query.field != str(k) else str(k): k
        for name, k in zip(names, places, strict=True)
    }


def _tables(found: Any) -> str:
    """A description of the file's tables, for messages."""
    tables = [
        f"a table {unit.name or k} of {unit.header['NAXIS2']} rows"
        for k, unit in enumerate(found)
        if not unit.is_image and "TFIELDS" in unit.header
    ]
    return ", ".join(tables) + "; tables are not restored" * bool(tables)


def read(path: Path, query: Query) -> Picture:
    with units_of(path) as found:
        chosen = _chosen(found, query)
        try:
            raw = native(found[chosen.place].data)
        except (TypeError, ValueError):
            raise InputError("it is cut short") from None
    return _picture(raw, chosen)


@contextmanager
def opened(path: Path, query: Query) -> Iterator[Picture | None]:
    """None for an image in compressed tiles, and for a compression that only Astropy knows."""
    with units_of(path) as found:
        chosen = _chosen(found, query)
        unit, start = found[chosen.place], found.fileinfo(chosen.place)["datLoc"]
    with open_decompressed(path) as file, at_any_place(file) as content:
        if isinstance(unit, fits.CompImageHDU) or file.read(6) != b"SIMPLE":
            yield None
            return
        dtype = np.dtype(fits.BITPIX2DTYPE[chosen.header["BITPIX"]]).newbyteorder(">")
        yield _picture(converted(stored_at(content, start, unit.shape, dtype), native), chosen)


class _Chosen(NamedTuple):
    place: int
    header: Any
    images: tuple[str, ...]
    tables: str


def _chosen(found: Any, query: Query) -> _Chosen:
    query.admit_whole(getattr(found[0], "shape", ()))  # before a search for the next unit
    images = _images(found, query)
    tables = _tables(found)
    if tables and not images:
        raise InputError(f"it holds no image, only {tables}")
    asked = replace(query, field=query.field and query.field.upper())
    place = images[asked.choose(list(images), "images")]
    query.admit_whole(found[place].shape)
    return _Chosen(place, found[place].header.copy(), tuple(images), tables)


def _picture(raw: np.ndarray, chosen: _Chosen) -> Picture:
    place, header, images, tables = chosen
    scaling = header.get("BSCALE", 1), header.get("BZERO", 0)
    blank = header.get("BLANK") if raw.dtype.kind != "f" else None
    gaps = [] if blank is None else scaled(np.array([blank]).astype(raw.dtype), *scaling).tolist()
    picture = Picture(
        scaled(raw, *scaling),
        no_data=tuple(gaps),
        fields=images,
        extras={"place": place, "scaling": scaling, "dtype": raw.dtype, "notes": {"also": tables}},
    )
    picture = located(picture, header)
    return replace(picture, mosaic=mosaic_of(picture, header))


def scaled(raw: np.ndarray, slope: float, zero: float) -> np.ndarray:
    """Apply BSCALE and BZERO. An offset that only flips the signedness gives an integer type."""
    if (slope, zero) == (1, 0):
        return raw
    if slope == 1 and raw.dtype.kind in "iu":
        other = np.dtype(f"{'u' if raw.dtype.kind == 'i' else 'i'}{raw.dtype.itemsize}")
        if zero == np.iinfo(other).min - np.iinfo(raw.dtype).min:
            sign = np.array(1 << 8 * other.itemsize - 1, "u8").astype(other)
            return converted(raw, lambda part: part.view(other) ^ sign)
    return converted(raw, lambda part: part.astype(float) * slope + zero)
