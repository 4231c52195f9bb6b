"""Find the facts in DICOM files whose loss gets a warning; see ``Picture.marks``."""

from collections.abc import Sequence
from typing import Any

from pydicom import uid

from fvcurv.io.medical.dicom.datasets import find, frame_count, listed
from fvcurv.io.writing.losses import GRADIENTS

_LOSSY = uid.JPEGBaseline8Bit, uid.JPEGExtended12Bit, uid.JPEGLSNearLossless
_SIEMENS_GRADIENT = 0x0019, 0x0E, "SIEMENS MR HEADER"


def was_lossy(dataset: Any) -> bool:
    stated = dataset.get("LossyImageCompression") == "01"
    return stated or dataset.file_meta.get("TransferSyntaxUID") in _LOSSY


def has_burned_in_text(dataset: Any) -> bool:
    return dataset.get("BurnedInAnnotation") == "YES"


def _has_gradients(dataset: Any) -> bool:
    group, element, creator = _SIEMENS_GRADIENT
    if creator in dataset.private_creators(group):
        return element in dataset.private_block(group, creator)
    frames = range(frame_count(dataset))
    weighted = any(find(dataset, "MRDiffusion", "DiffusionBValue", frame) for frame in frames)
    return weighted or "DIFFUSION" in listed(dataset.get("ImageType"))


def of(datasets: Sequence[Any]) -> tuple[str, ...]:
    """For ``Picture.marks``."""
    tests = {
        "the flag that text, perhaps a patient's name, is burned in": has_burned_in_text,
        "the flag that it has been through lossy compression": was_lossy,
        GRADIENTS: _has_gradients,
    }
    return tuple(mark for mark, holds in tests.items() if any(map(holds, datasets)))
