"""Whether a file says that it holds the magnitudes from an MR scanner, whose noise is Rician."""

import json
import re
from collections.abc import Iterable
from pathlib import Path

from fvcurv.io.sidecars import beside

# The other parts of the complex signal, and maps that were computed from several images.
_NO_MAGNITUDE = re.compile(
    r"P|R|I|MIXED|(.*_)?(PHASE|REAL|IMAGINARY|ADC|EADC|FA|SUB|SUBTRACTION|MIP|TENSOR)(_.*)?|.*MAP"
)


def is_magnitude(modality: object, image_type: Iterable[object]) -> bool:
    """Judge by DICOM's Modality and ImageType. An MR image is a magnitude unless they deny it."""
    words = (str(word).upper().replace(" ", "_") for word in image_type)
    return modality == "MR" and not any(map(_NO_MAGNITUDE.fullmatch, words))


def sidecar_says_magnitude(path: Path) -> bool:
    """NIfTI has no such field, but BIDS keeps the DICOM attributes in a JSON file beside it."""
    sidecar = beside(path, ".json")
    try:
        content = json.loads(sidecar.read_bytes())
        return is_magnitude(content.get("Modality"), content.get("ImageType", []))
    except (OSError, ValueError, AttributeError, TypeError):
        return False
