"""The attributes that a secondary capture takes over from a scanner's files.

Those in which the files agree go into the top-level dataset. The others go into the per-frame
functional groups, where the standard puts them for a series that is converted into one file.
"""

import copy
from typing import Any

from pydicom import Dataset

from fvcurv.errors import warn
from fvcurv.io.medical.dicom import marks, values
from fvcurv.io.medical.dicom.datasets import lenient, listed
from fvcurv.io.medical.dicom.derived import OF_THE_OLD_PIXELS, descriptions
from fvcurv.io.picture import Picture

# What says how the pixels are stored and where they lie. The capture has its own.
_REPLACED = (
    "SOPClassUID SOPInstanceUID SeriesInstanceUID InstanceNumber SamplesPerPixel Rows Columns"
    " PhotometricInterpretation PlanarConfiguration NumberOfFrames FrameIncrementPointer"
    " BitsAllocated BitsStored HighBit PixelRepresentation PixelPaddingValue PixelPaddingRangeLimit"
    " RescaleSlope RescaleIntercept ModalityLUTSequence DoseGridScaling PixelSpacing"
    " ImagePositionPatient ImageOrientationPatient SpacingBetweenSlices GridFrameOffsetVector"
    " DetectorInformationSequence FrameTime FrameTimeVector PresentationLUTShape"
    " SharedFunctionalGroupsSequence PerFrameFunctionalGroupsSequence DimensionIndexSequence"
).split() + OF_THE_OLD_PIXELS
_PIXELS = 0x7FE0


def _own(source: Any) -> Dataset:
    """A copy of a file's attributes, without its pixels and those that the capture replaces."""
    own = Dataset()
    for element in source:
        stale = element.keyword in _REPLACED or "Palette" in element.keyword
        if element.tag.group < _PIXELS and element.tag.element and not stale:
            own.add(copy.deepcopy(element))
    list(own.iterall())  # decodes the text in sequences, by the source's own character set
    if source.get("PhotometricInterpretation") == "MONOCHROME1":  # the values have been inverted
        own.pop("VOILUTSequence", None)
        if "WindowCenter" in own:
            own.WindowCenter = values.inverted_window(source)
    return own


def inheritance(like: Picture) -> tuple[Dataset, list[Dataset]]:
    """The top-level attributes, and those of each plane. Both are empty unless from DICOM."""
    sources, shared = like.extras_for("dicom").get("datasets", {}), Dataset()
    if not sources:
        return shared, []
    with lenient():
        owns = {number: _own(source) for number, source in sources.items()}
        first, *others = owns.values()
        for element in first:
            if all(other.get(element.tag) == element for other in others):
                shared.add(element)
        of_files = {number: _less(own, shared) for number, own in owns.items()}
        _sum_up(shared, list(owns.values()), list(sources.values()))
    if any("PerFrameFunctionalGroupsSequence" in source for source in sources.values()):
        warn("the new DICOM file will lack what its source says of each frame, but for the place")
    if "shape" not in like.changed:
        return shared, [of_files[plane.file] for plane in like.extras["planes"].flat]
    if any(of_files.values()):
        warn("the new DICOM file will lack the attributes in which its source's files differ")
    return shared, []


def _less(own: Dataset, shared: Dataset) -> Dataset:
    """``own`` without the ``shared`` attributes. A private attribute keeps its private creator."""
    rest = Dataset()
    for element in own:
        if element.tag not in shared:
            rest.add(element)
            if element.is_private and element.tag.private_creator in own:
                rest.add(own[element.tag.private_creator])
    return rest


def _sum_up(shared: Dataset, owns: list[Dataset], sources: list[Any]) -> None:
    """Add what the top level needs even if the files differ. A flag set in any file is kept."""
    for name in "WindowCenter", "WindowWidth":
        if name in (middle := owns[len(owns) // 2]):
            shared.add(middle[name])
    if any(map(marks.has_burned_in_text, sources)):
        shared.add_new("BurnedInAnnotation", "CS", "YES")
    if any(map(marks.was_lossy, sources)):
        shared.add_new("LossyImageCompression", "CS", "01")
    if any("SpecificCharacterSet" in own for own in owns) and "SpecificCharacterSet" not in shared:
        shared.SpecificCharacterSet = "ISO_IR 192"
    kinds = [word for word in listed(owns[0].get("ImageType"))[2:] if word != "MOSAIC"]
    shared.add_new("ImageType", "CS", ["DERIVED", "SECONDARY", *kinds])
    for name, text in descriptions(owns[0]).items():
        shared.add_new(name, "LO" if name == "SeriesDescription" else "ST", text)
