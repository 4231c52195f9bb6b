"""From one image of a FITS file to a picture."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from fvcurv.errors import InputError
from fvcurv.io.images.fits.coordinates import located
from fvcurv.io.images.fits.mosaic import mosaic_of
from fvcurv.io.picture import Picture, native
from fvcurv.io.query import Query
from fvcurv.io.quiet import quietly


@contextmanager
def opened(path: Path) -> Iterator[Any]:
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
    with opened(path) as found:
        query.admit(getattr(found[0], "shape", ()))  # before a search for the next unit
        images = _images(found, query)
        tables = _tables(found)
        if tables and not images:
            raise InputError(f"it holds no image, only {tables}")
        asked = replace(query, field=query.field and query.field.upper())
        place = images[asked.choose(list(images), "images")]
        header = found[place].header.copy()
        query.admit(found[place].shape)
        try:
            raw = native(found[place].data)
        except (TypeError, ValueError):
            raise InputError("it is cut short") from None
    scaling = header.get("BSCALE", 1), header.get("BZERO", 0)
    blank = header.get("BLANK") if raw.dtype.kind != "f" else None
    gaps = [] if blank is None else scaled(np.array([blank]).astype(raw.dtype), *scaling).tolist()
    picture = Picture(
        scaled(raw, *scaling),
        no_data=tuple(gaps),
        fields=tuple(images),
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
            return raw.view(other) ^ np.array(1 << 8 * raw.itemsize - 1, "u8").astype(other)
    return raw.astype(float) * slope + zero
