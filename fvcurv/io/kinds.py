"""What an axis measures, judging by its label and unit, and which letter it therefore gets.

Axes of space and of wavelength are axes of the image. Time is one too, if the image would otherwise
have fewer than two: a dynamic spectrum is one image, and a light curve one signal. Steps along axes
of different kinds cannot be compared, so such an image has no spacing.
"""

import re
from collections.abc import Sequence
from enum import StrEnum

from fvcurv.io import axes, units


class Kind(StrEnum):
    SPACE = "space"
    TIME = "time"
    WAVELENGTH = "wavelength"
    """Or any other measure along a spectrum."""
    CHANNEL = "channel"
    LIST = "list"


# The words of FITS, NRRD, OME and netCDF. FITS may add a projection, as in FREQ-LSR.
_WORDS = {
    Kind.TIME: r"t|time|times|utc|tai|tt|tdb|mjd|jd",
    Kind.WAVELENGTH: r"(wave|wavn|awav|freq|ener|velo|felo|vrad|vopt|zopt|beta)(-.*)?"
    r"|wavelengths?|wavenumber|frequency|energy|velocity|lambda|spectral|spectrum",
    Kind.CHANNEL: r"c|channels?|bands?|rgba?|.*colou?r|.*vector",
    Kind.LIST: r"list|frames?|stokes|point|normal|stub|scalar|complex|quaternion|.*matrix"
    r"|.*-(gradient|normal)",
}
_SPECTRAL_UNITS = r"[kMGT]?Hz|[mkM]?eV|1/cm|cm-1|k?m/s"


def kind_of(label: object, unit: str | None = None) -> Kind:
    """From an axis's name or type, or else from its unit. Space, unless they say otherwise."""
    word = str(label).strip()
    for kind, words in _WORDS.items():
        if re.fullmatch(words, word, re.IGNORECASE):
            return kind
    if units.seconds(1, unit):
        return Kind.TIME
    return Kind.WAVELENGTH if re.fullmatch(_SPECTRAL_UNITS, unit or "") else Kind.SPACE


def letters_for(kinds: Sequence[Kind], listed: str = "T") -> str:
    """A letter for each axis, the fastest first. An axis of kind LIST gets ``listed``."""
    in_image = {Kind.SPACE, Kind.WAVELENGTH}
    if sum(kind in in_image for kind in kinds) < 2:
        in_image.add(Kind.TIME)
    if len(kinds) == 1:
        return "X"
    space, others = iter(axes.SPACE), {Kind.TIME: "T", Kind.CHANNEL: "C", Kind.LIST: listed}
    return axes.distinct(
        "".join(next(space, listed) if kind in in_image else others[kind] for kind in kinds)
    )


def to_one_unit(labels: Sequence[object], stated: Sequence[str | None]) -> list[float] | None:
    """The factors that convert steps along these axes to the first one's unit; None if none do."""
    given = set(filter(None, stated))
    if len(set(map(kind_of, labels, stated))) > 1 or (
        len(given) > 1 and not all(map(units.is_length, given))
    ):
        return None
    return [units.ratio(unit, stated[0]) for unit in stated]
