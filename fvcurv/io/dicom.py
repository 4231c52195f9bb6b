"""DICOM, read only: one file, or a series in a folder. Axes are slice, row, column."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom.misc import is_dicom
from pydicom.pixels import apply_color_lut, apply_modality_lut

from fvcurv.errors import InputError
from fvcurv.io.mri import is_magnitude
from fvcurv.io.picture import Picture, Query, usable_spacing


def _find(dataset: Any, group: str, name: str, frame: int = 0) -> Any:
    """An attribute, which enhanced multi-frame files keep in a functional group."""
    own = dataset.get("PerFrameFunctionalGroupsSequence", [])[frame : frame + 1]
    for holder in *own, *dataset.get("SharedFunctionalGroupsSequence", []):
        for item in holder.get(f"{group}Sequence", []):
            if name in item:
                return item.get(name)
    return dataset.get(name)


def _frames(dataset: Any) -> range:
    return range(int(dataset.get("NumberOfFrames") or 1))


def _values(dataset: Any) -> np.ndarray:
    """All frames, in the modality's units."""
    pixels = dataset.pixel_array
    if dataset.PhotometricInterpretation == "PALETTE COLOR":
        pixels = apply_color_lut(pixels, dataset)
    elif "ModalityLUTSequence" in dataset:
        pixels = apply_modality_lut(pixels, dataset)
    pixels = pixels if len(_frames(dataset)) > 1 else pixels[None]
    slopes, intercepts = (
        np.array(
            [
                float(_find(dataset, "PixelValueTransformation", name, k) or usual)
                for k in _frames(dataset)
            ]
        )
        for name, usual in (("RescaleSlope", 1), ("RescaleIntercept", 0))
    )
    if np.all(slopes == 1) and not intercepts.any():
        return pixels.astype(pixels.dtype.newbyteorder("="))
    return (pixels.T * slopes + intercepts).T


def _padding(dataset: Any, values: np.ndarray) -> list[float]:
    """Those of the values that stand for no datum, as outside a CT scanner's field of view."""
    first = dataset.get("PixelPaddingValue")
    if not isinstance(first, int) or values.ndim > 3:
        return []
    stored = dataset.pixel_array.reshape(values.shape)
    ends = [first, dataset.get("PixelPaddingRangeLimit", first)]
    # Files often give the bits of a signed value as an unsigned number.
    low, high = np.sort(np.array(ends).astype(stored.dtype))
    return list(np.unique(values[(low <= stored) & (stored <= high)]).tolist())


def _series(folder: Path, query: Query) -> list[Path]:
    found: dict[str, list[Path]] = {}
    for path in sorted(folder.iterdir()):
        if path.is_file() and (is_dicom(path) or path.suffix.lower() == ".dcm"):
            header = pydicom.dcmread(path, stop_before_pixels=True)
            if "Rows" in header or path.suffix.lower() == ".dcm":
                found.setdefault(str(header.get("SeriesInstanceUID")), []).append(path)
    if not found:
        raise InputError("it is a folder without DICOM images")
    return found[query.choose(list(found), "series")]


def read(path: Path, query: Query) -> Picture:
    paths = _series(path, query) if path.is_dir() else [path]
    headers = [pydicom.dcmread(file, stop_before_pixels=True) for file in paths]
    first = headers[0]
    if any("Rows" not in header for header in headers):
        raise InputError("it holds no image")
    count = sum(len(_frames(header)) for header in headers)
    query.admit(
        (
            count,
            *(
                max(h.get(key, 1) for h in headers)
                for key in ("Rows", "Columns", "SamplesPerPixel")
            ),
        )
    )
    if len({(header.Rows, header.Columns) for header in headers}) > 1:
        raise InputError("its slices differ in size")
    slices = [(header, k) for header in headers for k in _frames(header)]
    parts, padding = [], set()
    for dataset in map(pydicom.dcmread, paths):
        parts.append(_values(dataset))
        padding.update(_padding(dataset, parts[-1]))
    data = np.concatenate(parts)
    del parts

    order, affine = _geometry(slices)
    gap = _find(first, "PixelMeasures", "SpacingBetweenSlices") or _find(
        first, "PixelMeasures", "SliceThickness"
    )
    steps = [gap, *(_find(first, "PixelMeasures", "PixelSpacing") or [None, None])]
    if affine is not None and count > 1:
        steps[0] = np.linalg.norm(affine[:3, 0])
    colour = data.ndim == 4
    picture = Picture(data[order], colours="rgb" if colour else None)
    cine = affine is None and ("FrameTime" in first or "FrameTimeVector" in first)
    if count == 1:
        affine = None if affine is None else affine[:, [1, 2, 0, 3]]
        picture = replace(picture, data=data[0])
    return replace(
        picture,
        spacing=usable_spacing(steps[1:] if count == 1 or cine else steps),
        channel_axis=picture.data.ndim - 1 if colour else None,
        frame_axes=(0,) if cine and count > 1 else (),
        extras={} if affine is None else {"affine": affine},
        no_data=tuple(sorted(padding)),
        mr_magnitude=not colour and all(map(_is_mr_magnitude, headers)),
    )


def _is_mr_magnitude(header: Any) -> bool:
    kinds = header.get("ImageType") or []
    kinds = [kinds] if isinstance(kinds, str) else list(kinds)
    return is_magnitude(header.get("Modality"), [*kinds, header.get("ComplexImageComponent")])


def _geometry(slices: list[tuple[Any, int]]) -> tuple[np.ndarray, np.ndarray | None]:
    """The slices' order in space, and the affine from indices to NIfTI's coordinates."""
    first = slices[0][0]
    cosines = _find(first, "PlaneOrientation", "ImageOrientationPatient")
    corners = [_find(header, "PlanePosition", "ImagePositionPatient", k) for header, k in slices]
    if (
        not cosines
        or not all(corners)
        or len(first.get("PerFrameFunctionalGroupsSequence", "")) < len(_frames(first)) > 1
    ):
        numbers = [int(header.get("InstanceNumber") or 0) for header, _ in slices]
        return np.argsort(numbers, kind="stable"), None
    across, down = np.array(cosines, float).reshape(2, 3)
    normal, places = np.cross(across, down), np.array(corners, float)
    order = np.argsort(places @ normal, kind="stable")
    places = places[order]
    gaps = np.diff(places @ normal)
    if np.any(gaps < 1e-6):
        raise InputError("two of its slices lie at one place; give each volume a folder of its own")
    if gaps.size and np.ptp(gaps) > 0.05 * gaps.mean():
        warnings.warn("the slices are unevenly spaced, and the mean spacing is used", stacklevel=2)
    through = (places[-1] - places[0]) / gaps.size if gaps.size else normal
    rows, columns = map(float, _find(first, "PixelMeasures", "PixelSpacing") or [1, 1])
    affine = np.eye(4)
    affine[:3] = np.c_[through, rows * down, columns * across, places[0]] * [[-1], [-1], [1]]
    return order, affine


def storage(path: Path, like: Picture) -> np.dtype:
    raise InputError("DICOM is read, not written; use .nii.gz or .tif")
