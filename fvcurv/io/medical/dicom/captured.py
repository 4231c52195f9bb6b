"""Write a picture as a DICOM secondary capture, where it cannot reuse a scanner's files."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from pydicom import Dataset, uid
from pydicom.valuerep import format_number_as_ds

from fvcurv.errors import InputError
from fvcurv.io import axes, units
from fvcurv.io.medical.dicom.derived import DESCRIPTION
from fvcurv.io.medical.dicom.inheritance import inheritance
from fvcurv.io.picture import Picture, quantised

# The standard asks for these even if they are empty.
_OF_THE_STUDY = (
    "PatientName PatientID PatientBirthDate PatientSex StudyDate StudyTime StudyID AccessionNumber"
    " ReferringPhysicianName"
).split()
_WINDOW = slice(0x00281050, 0x00281057)  # the tags from its centre to its function


def in_order(like: Picture, data: np.ndarray) -> Picture:
    """The picture in mm, with the axes time, slice, row, column, and then any colour.

    Slices follow the normal of their rows and columns, as every reader of a series sorts them.
    """
    picture = units.in_unit(axes.arranged(replace(like, data=data), "TZYXC"), "mm")
    letters, values = picture.axes or "", picture.data
    coloured = "C" in letters
    if "Y" not in letters or like.alpha is not None or (coloured and like.colours != "rgb"):
        raise InputError("DICOM holds grey or RGB images without alpha; use .nrrd or .tif")
    start = letters.index("Y")
    if max(values.shape[start:]) >= 2**16:
        raise InputError("DICOM holds at most 65,535 rows and columns")
    depth = values.shape[start - 1] if "Z" in letters else 1
    values, affine = values.reshape(-1, depth, *values.shape[start:]), axes.affine_in_lps(picture)
    if np.linalg.det(affine) < 0:
        values, affine = values[:, ::-1], affine.copy()
        affine[:, 3] += (depth - 1) * affine[:, 2]
        affine[:, 2] *= -1
    known = picture.spacing is not None or picture.affine is not None
    return replace(picture, data=values, affine=axes.LPS @ affine if known else None)


def stored_type(like: Picture) -> tuple[np.dtype, bool]:
    """The type to store, and whether the values have to be rescaled to fit it."""
    data = like.data
    if not np.isfinite([data.min(), data.max()]).all():
        raise InputError("DICOM cannot hold NaN; use .nii, .nrrd or .tif")
    whole = data.dtype.kind != "f"
    if like.colours == "rgb":
        if not whole or data.min() < 0 or data.max() > 255:
            raise InputError("colour DICOM holds whole numbers from 0 to 255; use .tif")
        return np.dtype("u1"), False
    for name in "u1", "u2", "i2":
        if np.can_cast(data.dtype, name):
            return np.dtype(name), False
    return np.dtype("u2"), True


def _dataset(**attributes: Any) -> Dataset:
    made = Dataset()
    for name, value in attributes.items():
        setattr(made, name, value)
    return made


def _decimals(numbers: Any) -> list[str]:
    return [format_number_as_ds(float(number) + 0.0) for number in np.ravel(numbers)]


def padding(like: Picture) -> int | None:
    """The stored value that stands for no datum, if the file can state it."""
    plain = len(like.no_data) == 1 and like.colours is None and not stored_type(like)[1]
    return int(like.no_data[0]) if plain and like.no_data[0] in like.data else None


def _common(like: Picture, inherited: Dataset) -> dict[str, Any]:
    """The attributes of the study and series. BurnedInAnnotation comes only from a source."""
    defaults = {
        "StudyInstanceUID": uid.generate_uid(None),
        "FrameOfReferenceUID": uid.generate_uid(None),
        "Modality": "MR" if like.mr_magnitude else "OT",
        "SeriesDescription": DESCRIPTION,
        "ImageType": ["DERIVED", "SECONDARY"],
        **dict.fromkeys(_OF_THE_STUDY),
    }
    if like.files and like.files[0].suffix.lower() in (".jpg", ".jpeg"):
        defaults["LossyImageCompression"] = "01"
    return {name: value for name, value in defaults.items() if not inherited.get(name)} | {
        "SeriesInstanceUID": uid.generate_uid(None),
        "SeriesNumber": 1000,
        "ConversionType": "WSD",
    }


def _geometry(picture: Picture, time: int, depth: int) -> dict[str, dict[str, Any]]:
    """The attributes of one plane, by the functional group that holds them."""
    groups: dict[str, dict[str, Any]] = {}
    if picture.affine is not None:
        affine = axes.affine_in_lps(picture)[:3]
        steps = np.linalg.norm(affine[:, :3], axis=0)
        gap = _decimals(steps[2])
        groups["PixelMeasures"] = {
            "PixelSpacing": _decimals(steps[1::-1]),
            "SliceThickness": gap,
            "SpacingBetweenSlices": gap,
        }
        groups["PlaneOrientation"] = {
            "ImageOrientationPatient": _decimals((affine[:, :2] / steps[:2]).T)
        }
        groups["PlanePosition"] = {"ImagePositionPatient": _decimals(affine @ [0, 0, depth, 1])}
    if len(picture.data) > 1:
        groups["FrameContent"] = {"TemporalPositionIndex": time + 1}
    return groups


def captured_files(data: np.ndarray, like: Picture, one_file: bool) -> Iterator[Dataset]:
    """A file for each plane, or one with a frame for each."""
    (dtype, rescaled), (shared, of_planes) = stored_type(like), inheritance(like)
    common = _common(like, shared)
    scaling: dict[str, Any] = {}
    if rescaled:
        slope, intercept = _decimals([np.ptp(data.astype(float)) / 65535 or 1, data.min()])
        data = (data - float(intercept)) / float(slope)
        scaling = {"RescaleSlope": slope, "RescaleIntercept": intercept, "RescaleType": "US"}
    common["PixelPaddingValue"] = padding(like)
    picture = in_order(like, quantised(data, dtype))
    times, depth = picture.data.shape[:2]
    if times > 1 and picture.affine is None and depth > 1:
        picture = replace(picture, affine=axes.LPS)  # readers tell times from slices by position
    planes = picture.data.reshape(times * depth, *picture.data.shape[2:])
    groups = [_geometry(picture, *index) for index in np.ndindex(times, depth)]
    if times > 1 and depth == 1:
        common["FrameTime"] = _decimals(1000 * (picture.time_step or 0))
    elif times > 1 and picture.time_step:
        common["RepetitionTime"] = _decimals(1000 * picture.time_step)
    if one_file and len(planes) > 1:
        dataset = _with(shared, _multi_frame(planes, groups, scaling, common))
        for frame, rest in zip(dataset.PerFrameFunctionalGroupsSequence, of_planes, strict=False):
            if rest[_WINDOW]:
                frame.FrameVOILUTSequence = [_with(shared[_WINDOW], rest[_WINDOW])]
            frame.UnassignedPerFrameConvertedAttributesSequence = [rest]
        yield dataset
        return
    for number, (plane, own) in enumerate(zip(planes, groups, strict=True), start=1):
        flat = {name: value for group in own.values() for name, value in group.items()}
        kind = uid.SecondaryCaptureImageStorage
        dataset = _file(plane, kind, common | scaling | flat | {"InstanceNumber": number})
        yield _with(shared, _with(of_planes[number - 1], dataset) if of_planes else dataset)


def _with(inherited: Dataset, dataset: Dataset) -> Dataset:
    for element in inherited:
        if element.tag not in dataset:
            dataset.add(element)
    return dataset


def _multi_frame(
    planes: np.ndarray,
    groups: list[dict[str, Any]],
    scaling: dict[str, Any],
    common: dict[str, Any],
) -> Dataset:
    def holder(own: dict[str, Any], names: tuple[str, ...]) -> Dataset:
        return _dataset(
            **{f"{name}Sequence": [_dataset(**own[name])] for name in names if own.get(name)}
        )

    shared = groups[0] | {"PixelValueTransformation": scaling}
    attributes = {
        "InstanceNumber": 1,
        "SharedFunctionalGroupsSequence": [
            holder(shared, ("PixelMeasures", "PlaneOrientation", "PixelValueTransformation"))
        ],
        "PerFrameFunctionalGroupsSequence": [
            holder(own, ("PlanePosition", "FrameContent")) for own in groups
        ],
    }
    kind = uid.MultiFrameGrayscaleWordSecondaryCaptureImageStorage
    if planes.ndim == 4:
        kind = uid.MultiFrameTrueColorSecondaryCaptureImageStorage
    elif planes.itemsize == 1:
        kind = uid.MultiFrameGrayscaleByteSecondaryCaptureImageStorage
    return _file(planes, kind, common | scaling | attributes)


def _file(pixels: np.ndarray, kind: str, attributes: dict[str, Any]) -> Dataset:
    padding = attributes.pop("PixelPaddingValue", None)
    dataset = _dataset(SOPClassUID=kind, SOPInstanceUID=uid.generate_uid(None), **attributes)
    coloured = pixels.ndim == 3 + ("PerFrameFunctionalGroupsSequence" in attributes)
    dataset.set_pixel_data(
        np.ascontiguousarray(pixels), "RGB" if coloured else "MONOCHROME2", 8 * pixels.itemsize
    )
    if padding is not None:
        dataset.add_new("PixelPaddingValue", "SS" if pixels.dtype.kind == "i" else "US", padding)
    return dataset
