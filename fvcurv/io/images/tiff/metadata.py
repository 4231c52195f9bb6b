"""The spacing and the time step, as ImageJ and OME describe them."""

import re
import uuid
from typing import Any, NamedTuple
from xml.etree import ElementTree

from fvcurv.io import kinds, units


class Calibration(NamedTuple):
    """``steps`` is the spacing by axis letter. All are in ``unit``, which is that of X."""

    steps: dict[str, float]
    unit: str | None = None
    time_step: float | None = None


def calibration(file: Any, page: Any, index: int) -> Calibration:
    if file.is_ome:
        return _of_ome(_pixels(file, index).attrib)
    return _of_imagej(file.imagej_metadata or {}, page) if file.is_imagej else Calibration({})


def _in_one_unit(sizes: dict[str, float], stated: dict[str, Any]) -> tuple[dict[str, float], Any]:
    known = {axis: units.unit_from(unit) for axis, unit in stated.items()}
    # A step in another kind of unit, as down a kymograph, is left out.
    factors = {axis: kinds.to_one_unit("XY", [known["X"], known[axis]]) for axis in sizes}
    return {axis: sizes[axis] * two[1] for axis, two in factors.items() if two}, known["X"]


def _pixels(file: Any, index: int) -> ElementTree.Element:
    found = ElementTree.fromstring(file.ome_metadata).findall("{*}Image/{*}Pixels")
    return found[index] if index < len(found) else ElementTree.Element("Pixels")


def _of_ome(pixels: dict[str, str]) -> Calibration:
    sizes = {axis: float(pixels[key]) for axis in "XYZ" if (key := f"PhysicalSize{axis}") in pixels}
    stated = {axis: pixels.get(f"PhysicalSize{axis}Unit", "µm") for axis in "XYZ"}
    time = units.seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
    return Calibration(*_in_one_unit(sizes, stated), time)


def _of_imagej(found: dict[str, Any], page: Any) -> Calibration:
    time = units.seconds(found.get("finterval"), found.get("tunit", "s"))
    x, y = page.resolution
    if not (x and y) or ("unit" not in found and "spacing" not in found and x == y == 1):
        return Calibration({}, None, time)
    unit = found.get("unit") or {2: "in", 3: "cm"}.get(page.tags.valueof("ResolutionUnit"))
    stated = {"X": unit, "Y": found.get("yunit", unit), "Z": found.get("zunit", unit)}
    sizes = {"X": 1 / x, "Y": 1 / y, "Z": abs(found.get("spacing", 1.0))}
    return Calibration(*_in_one_unit(sizes, stated), time)


def channel_names(file: Any, index: int) -> list[str]:
    """Empty unless OME names every channel."""
    channels = _pixels(file, index).findall("{*}Channel") if file.is_ome else []
    names = [channel.get("Name", "") for channel in channels]
    return names if all(names) else []


def for_one_file(file: Any) -> str:
    """The OME-XML of a set of files, rewritten for one file that has all the planes in order."""
    planes = r"(?s)(?:<(\w+:)?TiffData\b(?:[^>]*/>|.*?</(?:\w+:)?TiffData>)\s*)+"
    xml = re.sub(planes, lambda found: f"<{found[1] or ''}TiffData/>", file.ome_metadata)
    return re.sub(r' UUID="[^"]*"', f' UUID="{uuid.uuid4().urn}"', xml, count=1)
