"""A scanner's files with restored pixels: a new series, in the same study and the same place."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
from pydicom import Dataset, uid
from pydicom.pixels import pack_bits

from fvcurv.io.medical.dicom import marks, values
from fvcurv.io.medical.dicom.codecs import stored_pixels
from fvcurv.io.medical.dicom.datasets import listed
from fvcurv.io.medical.dicom.planes import Plane
from fvcurv.io.picture import Picture, quantised

DESCRIPTION = "Restored by fvcurv"
OF_THE_OLD_PIXELS = (
    "SmallestImagePixelValue LargestImagePixelValue SmallestPixelValueInSeries"
    " LargestPixelValueInSeries IconImageSequence ExtendedOffsetTable ExtendedOffsetTableLengths"
    " EncapsulatedPixelDataValueTotalLength DigitalSignaturesSequence"
).split()


def derived_files(data: np.ndarray, like: Picture) -> Iterator[Dataset]:
    """A derived dataset for each file that was read, in the order of ``like.files``."""
    grid, series = like.extras["planes"], uid.generate_uid(None)
    by_file: dict[int, list[tuple[Plane, np.ndarray]]] = {}
    for index in np.ndindex(grid.shape):
        by_file.setdefault(grid[index].file, []).append((grid[index], data[index]))
    for file, source in like.extras["datasets"].items():
        dataset = copy.deepcopy(source)
        list(dataset.iterall())  # decodes every attribute: some files misstate their own encoding
        _set_pixels(dataset, _restored_pixels(source, by_file[file]))
        _mark_as_derived(dataset, series)
        yield dataset


def _restored_pixels(source: Any, planes: list[tuple[Plane, np.ndarray]]) -> np.ndarray:
    """The file's pixels with these planes replaced. A lookup table is applied, and not undone."""
    pixels, looked_up = stored_pixels(source).copy(), values.has_table(source)
    if looked_up:
        pixels = values.values_of(source, pixels, 0)
    for plane, image in planes:
        pixels[plane.frame][plane.window] = (
            quantised(image, pixels.dtype)
            if looked_up
            else values.stored_for(source, image, plane.frame, pixels.dtype)
        )
    return pixels


def _set_pixels(dataset: Any, pixels: np.ndarray) -> None:
    """Uncompressed. An uncompressed source keeps its encoding, and so its private attributes."""
    syntax = dataset.file_meta.TransferSyntaxUID
    if marks.was_lossy(dataset):
        dataset.LossyImageCompression = "01"
    if syntax.is_compressed:
        dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    if values.has_table(dataset):
        for name in dataset.dir():
            if "Palette" in name or name.startswith(("ModalityLUT", "Rescale", "PixelPadding")):
                delattr(dataset, name)
        dataset.PhotometricInterpretation, dataset.PixelRepresentation = "MONOCHROME2", 0
        dataset.BitsAllocated = dataset.BitsStored = 8 * pixels.itemsize
        dataset.HighBit = dataset.BitsStored - 1
    if pixels.ndim == 4:
        dataset.update({"PhotometricInterpretation": "RGB", "SamplesPerPixel": 3})
        dataset.PlanarConfiguration = 0
    content = pixels.astype(pixels.dtype.newbyteorder("<" if syntax.is_little_endian else ">"))
    if pixels.dtype.kind == "f":
        setattr(dataset, f"{'Double' * (pixels.itemsize == 8)}FloatPixelData", content.tobytes())
        return
    packed = pack_bits(pixels.ravel()) if dataset.BitsAllocated == 1 else content.tobytes()
    dataset.add_new(
        "PixelData", "OB" if pixels.itemsize == 1 else "OW", packed + bytes(len(packed) % 2)
    )


def descriptions(source: Any) -> dict[str, str]:
    """The source's descriptions, with a note of the restoration if the length limit allows."""

    def extended(name: str, ours: str, joint: str, limit: int) -> str:
        own = "\\".join(map(str, listed(source.get(name))))
        longer = joint.join(filter(None, [own, ours]))
        return longer if len(longer) <= limit else own

    return {
        "SeriesDescription": extended("SeriesDescription", "restored", " ", 64),
        "DerivationDescription": extended("DerivationDescription", DESCRIPTION, "; ", 1024),
    }


def _mark_as_derived(dataset: Any, series: str) -> None:
    for name in OF_THE_OLD_PIXELS:
        dataset.pop(name, None)
    if dataset.get("SOPClassUID") and dataset.get("SOPInstanceUID"):
        source = Dataset()
        source.ReferencedSOPClassUID = dataset.SOPClassUID
        source.ReferencedSOPInstanceUID = dataset.SOPInstanceUID
        dataset.SourceImageSequence = [source]
    dataset.SOPClassUID = dataset.get("SOPClassUID") or uid.SecondaryCaptureImageStorage
    dataset.file_meta.MediaStorageSOPClassUID = dataset.SOPClassUID
    dataset.SOPInstanceUID = dataset.file_meta.MediaStorageSOPInstanceUID = uid.generate_uid(None)
    dataset.SeriesInstanceUID = series
    dataset.SeriesNumber = 1000 + int(dataset.get("SeriesNumber") or 0) % 10**9
    dataset.update(descriptions(dataset))
    dataset.preamble = None  # it may be a TIFF header that points at the old pixels

    groups = [*dataset.get("SharedFunctionalGroupsSequence", [])]
    groups += dataset.get("PerFrameFunctionalGroupsSequence", [])
    # The standard has every enhanced image be primary.
    second = "PRIMARY" if groups else "SECONDARY"
    dataset.ImageType = ["DERIVED", second, *listed(dataset.get("ImageType"))[2:]]
    for element in (element for group in groups for element in group.iterall()):
        if element.keyword == "FrameType":
            element.value = ["DERIVED", *listed(element.value)[1:]]
