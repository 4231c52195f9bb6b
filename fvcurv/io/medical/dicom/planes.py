"""The flat images in a file, and where each lies.

A plane is a whole file, a frame of a multi-frame file, or a tile of a Siemens mosaic.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fvcurv.errors import InputError
from fvcurv.io.medical.dicom.datasets import find, frame_count, listed
from fvcurv.io.quiet import quietly

# The attributes that order the planes at one position in time, the most reliable first.
_TIME_KEYS = [
    ("FrameContent", "TemporalPositionIndex"),
    ("", "TemporalPositionIdentifier"),
    ("", "TriggerTime"),
    ("", "FrameReferenceTime"),
    ("", "AcquisitionNumber"),
    ("", "InstanceNumber"),
    ("", "AcquisitionTime"),
]
_PARTS = {"P": "PHASE", "R": "REAL", "I": "IMAGINARY"}
_SLICE_VECTOR = 0x00540080


@dataclass(frozen=True, kw_only=True, eq=False)
class Plane:
    file: int
    frame: int
    window: tuple[slice, slice]
    """The part of the frame."""
    cosines: np.ndarray | None
    """The directions along a row and down a column."""
    corner: np.ndarray | None
    pixel: tuple[float, float] | None
    """The distances between rows and between columns, in mm."""
    component: str
    echo: float
    instance: float
    moment: tuple[float, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(part.stop - part.start for part in self.window)


def _number(value: Any) -> float:
    try:
        return float(listed(value)[0])
    except (IndexError, TypeError, ValueError):
        return 0.0


def _numbers(value: Any, count: int) -> np.ndarray | None:
    try:
        numbers = np.array(listed(value), float)
    except (TypeError, ValueError):
        return None
    return numbers if len(numbers) == count and np.isfinite(numbers).all() else None


def _pixel(header: Any, frame: int) -> tuple[float, float] | None:
    stated = [find(header, "PixelMeasures", "PixelSpacing", frame)]
    stated += map(
        header.get, ("ImagerPixelSpacing", "NominalScannedPixelSpacing", "ImagePlanePixelSpacing")
    )
    for region in header.get("SequenceOfUltrasoundRegions") or []:
        if region.get("PhysicalUnitsXDirection") == region.get("PhysicalUnitsYDirection") == 3:
            stated.append([10 * abs(_number(region.get(f"PhysicalDelta{a}"))) for a in "YX"])  # cm
    for value in stated:
        if (steps := _numbers(value, 2)) is not None and steps.min() > 0:
            return float(steps[0]), float(steps[1])
    return None


def slice_gap(header: Any) -> float:
    """The distance between slices as stated, which may be negative; 0 if it is not stated."""
    names = "SpacingBetweenSlices", "SliceThickness"
    return next(filter(None, (_number(find(header, "PixelMeasures", name)) for name in names)), 0.0)


def is_cine(header: Any) -> bool:
    """Whether frames without positions of their own are times or views (cine), and not slices."""
    pointers = listed(header.get("FrameIncrementPointer"))
    nuclear = header.get("Modality") == "NM" and pointers and _SLICE_VECTOR not in pointers
    return bool(nuclear or {"FrameTime", "FrameTimeVector", "CineRate"} & set(header.dir()))


def _component(header: Any, frame: int) -> str:
    """PHASE, REAL, IMAGINARY, or "" for a magnitude. One series may mix these."""
    words = [find(header, "MRImageFrameType", "ComplexImageComponent", frame)]
    words += listed(header.get("ImageType"))[2:] if header.get("Modality") == "MR" else []
    return next((name for word in words if (name := _PARTS.get(word, word)) in _PARTS.values()), "")


def _place(header: Any, frame: int) -> tuple[np.ndarray | None, np.ndarray | None]:
    holder = (header.get("DetectorInformationSequence") or [header])[0]  # nuclear medicine's
    holder = header if "ImageOrientationPatient" in header else holder
    cosines = _numbers(find(holder, "PlaneOrientation", "ImageOrientationPatient", frame), 6)
    corner = _numbers(find(holder, "PlanePosition", "ImagePositionPatient", frame), 3)
    if cosines is None or not (normal := np.cross(cosines[:3], cosines[3:])).any():
        return None, None
    count, own = frame_count(header), header.get("PerFrameFunctionalGroupsSequence") or []
    if corner is None or count == 1 or (own and "PlanePositionSequence" in own[0]):
        return cosines.reshape(2, 3), corner
    if (offsets := _numbers(header.get("GridFrameOffsetVector"), count)) is not None:
        distance = offsets[frame] - offsets[0]
    elif is_cine(header):
        distance = 0.0
    elif slice_gap(header):
        distance = frame * slice_gap(header)
    else:
        return cosines.reshape(2, 3), None
    return cosines.reshape(2, 3), corner + distance * normal


def planes_of(header: Any, file: int) -> list[Plane]:
    planes = []
    for frame in range(frame_count(header)):
        cosines, corner = _place(header, frame)
        echo = find(header, "MREcho", "EffectiveEchoTime", frame) or header.get("EchoTime")
        moment = [_number(find(header, group, name, frame)) for group, name in _TIME_KEYS]
        planes.append(
            Plane(
                file=file,
                frame=frame,
                window=(slice(0, header.Rows), slice(0, header.Columns)),
                cosines=cosines,
                corner=corner,
                pixel=_pixel(header, frame),
                component=_component(header, frame),
                echo=_number(echo or header.get("EchoNumbers")),
                instance=_number(header.get("InstanceNumber")),
                moment=(*moment, frame),
            )
        )
    return _tiles(header, planes[0]) if "MOSAIC" in listed(header.get("ImageType")) else planes


def _siemens_header(header: Any) -> tuple[int, np.ndarray | None]:
    """The number of tiles, and the direction from one to the next."""
    with quietly():  # nibabel calls its DICOM readers experimental
        from nibabel.nicom import csareader

    private = csareader.get_csa_header(header) if (0x29, 0x10) in header else None
    if private is not None and csareader.get_n_mosaic(private):
        return int(csareader.get_n_mosaic(private)), csareader.get_slice_normal(private)
    count = header[0x0019100A].value if 0x0019100A in header else None
    return int.from_bytes(count, "little") if isinstance(count, bytes) else int(count or 0), None


def _tiles(header: Any, whole: Plane) -> list[Plane]:
    count, normal = _siemens_header(header)
    across = math.isqrt(max(count, 1) - 1) + 1
    if not count or across > min(whole.shape):
        raise InputError("it is a Siemens mosaic, but does not say how many slices it has")
    rows, columns = (size // across for size in whole.shape)
    corners: list[Any] = [None] * count
    if whole.cosines is not None and whole.corner is not None and whole.pixel:
        # The position in the header is that of the whole mosaic, centred on the first slice.
        margins = (np.array(whole.shape) - (rows, columns)) / 2 * whole.pixel
        first = whole.corner + margins @ whole.cosines[::-1]
        normal = np.cross(*whole.cosines) if normal is None else normal
        corners = [first + k * (abs(slice_gap(header)) or 1) * normal for k in range(count)]
    tiles = []
    for k, corner in enumerate(corners):
        top, left = k // across * rows, k % across * columns
        window = slice(top, top + rows), slice(left, left + columns)
        tiles.append(replace(whole, window=window, corner=corner))
    return tiles
