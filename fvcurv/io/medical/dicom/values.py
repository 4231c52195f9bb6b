"""Between the numbers that a file stores and the values that they stand for."""

from typing import Any

import numpy as np
from pydicom.pixels import apply_color_lut, apply_modality_lut
from pydicom.valuerep import format_number_as_ds

from fvcurv.io.medical.dicom.datasets import find, listed
from fvcurv.io.picture import inverted, native


def _scaling(dataset: Any, frame: int) -> tuple[float, float]:
    slope = find(dataset, "PixelValueTransformation", "RescaleSlope", frame)
    intercept = find(dataset, "PixelValueTransformation", "RescaleIntercept", frame)
    return float(slope or dataset.get("DoseGridScaling") or 1), float(intercept or 0)


def has_table(dataset: Any) -> bool:
    """Whether stored numbers are looked up, which cannot be undone for a restored value."""
    palette = dataset.get("PhotometricInterpretation") == "PALETTE COLOR"
    return palette or bool(dataset.get("ModalityLUTSequence"))


def _brighter_is_larger(dataset: Any, stored: np.ndarray) -> np.ndarray:
    """Invert MONOCHROME1, in which larger is darker. Doing so twice changes nothing."""
    if dataset.get("PhotometricInterpretation") != "MONOCHROME1":
        return stored
    return inverted(stored, dataset.get("BitsStored"))


def values_of(dataset: Any, stored: np.ndarray, frame: int) -> np.ndarray:
    """A frame in the modality's units. MONOCHROME1 is inverted before the rescaling, as in ITK."""
    if dataset.get("PhotometricInterpretation") == "PALETTE COLOR":
        return native(apply_color_lut(stored, dataset)[..., :3])
    if has_table(dataset):
        table = dataset.ModalityLUTSequence[0]
        values = native(apply_modality_lut(stored, dataset))
        is_negative = dataset.PhotometricInterpretation == "MONOCHROME1"
        return inverted(values, table.LUTDescriptor[2]) if is_negative else values
    values = native(_brighter_is_larger(dataset, stored))
    slope, intercept = _scaling(dataset, frame)
    return values if (slope, intercept) == (1, 0) else values * slope + intercept


def stored_for(dataset: Any, values: np.ndarray, frame: int, dtype: np.dtype) -> np.ndarray:
    """The inverse of ``values_of`` where there is no table. It rounds, and clips to the bits."""
    slope, intercept = _scaling(dataset, frame)
    stored = (values - intercept) / slope
    if dtype.kind != "f":
        count = 2**dataset.BitsStored
        low = -count // 2 if dtype.kind == "i" else 0
        stored = np.rint(stored).clip(low, low + count - 1)
    return _brighter_is_larger(dataset, stored.astype(dtype))


def padding(dataset: Any, stored: np.ndarray, values: np.ndarray) -> list[float]:
    """Those of the values that stand for no datum, as outside a CT scanner's field of view."""
    first = dataset.get("PixelPaddingValue")
    if not isinstance(first, int) or values.ndim > 2:
        return []
    ends = [first, dataset.get("PixelPaddingRangeLimit", first)]
    # Files often give the bits of a signed value as an unsigned number.
    low, high = np.sort(np.array(ends).astype(stored.dtype))
    return list(np.unique(values[(low <= stored) & (stored <= high)]).tolist())


def inverted_window(dataset: Any) -> list[str]:
    """The centres of a MONOCHROME1 file's windows, for its values as ``values_of`` gives them."""
    slope, intercept = _scaling(dataset, 0)
    ends = -1 if dataset.get("PixelRepresentation") else 2**dataset.BitsStored - 1
    centres = (ends * slope + 2 * intercept - float(one) for one in listed(dataset.WindowCenter))
    return list(map(format_number_as_ds, centres))
