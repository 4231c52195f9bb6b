"""NIfTI-1 and NIfTI-2, through nibabel. The axes are X, Y, Z, and then frames or channels."""

import gzip
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from nibabel.volumeutils import apply_read_scaling

from fvcurv.errors import InputError
from fvcurv.io import axes, units
from fvcurv.io.medical.mri import sidecar_says_magnitude
from fvcurv.io.parts.lazy import converted
from fvcurv.io.parts.raw import stored_at
from fvcurv.io.parts.scanning import in_runs
from fvcurv.io.parts.unpacking import at_any_place
from fvcurv.io.picture import Picture, native, quantised, require_numbers, widened
from fvcurv.io.query import Query

_UNITS = {"m": "meter", "mm": "mm", "µm": "micron"}


def open_file(path: Path, mode: str) -> Any:
    # nibabel's own opening does not know extensions in mixed case.
    packed = path.suffix.lower() in (".gz", ".mgz")
    return gzip.GzipFile(path, mode, 3) if packed else path.open(mode)


def picture_of(image: Any, query: Query) -> Picture:
    """The picture in any of nibabel's images. Analyze and MGH have no unit, and are in mm."""
    query.admit(image.shape)
    require_numbers(image.get_data_dtype())
    return _described(image, native(np.asanyarray(image.dataobj)))


def _described(image: Any, data: np.ndarray) -> Picture:
    header = image.header
    letters, zooms = "XYZTQRU"[: data.ndim], header.get_zooms()
    space, time, placed = "mm", "unknown", True
    if isinstance(header, nibabel.Nifti1Header):
        code = int(header["xyzt_units"])
        space = str(nibabel.nifti1.unit_codes.label.get(code % 8, "unknown"))
        time = str(nibabel.nifti1.unit_codes.label.get(code - code % 8, "unknown"))
        placed = bool(header["sform_code"] or header["qform_code"])
        if data.ndim == 5 and header.get_intent()[0] == "vector":
            letters = "XYZTC"
    placed = placed and np.isfinite(image.affine).all() and np.linalg.det(image.affine)
    scaling = float(image.dataobj.slope), float(image.dataobj.inter)
    return Picture(
        data,
        **axes.named(letters, zooms),
        unit=units.unit_from(space),
        affine=np.array(image.affine, float) if placed else None,
        time_step=units.seconds(zooms[3], time) if data.ndim > 3 else None,
        extras={"header": header, "scaling": scaling},
    )


def unscaled(data: np.ndarray, like: Picture) -> np.ndarray:
    """The raw values to store, in the type and the scaling of the source's header."""
    slope, intercept = like.extras["scaling"]
    if (slope, intercept) != (1, 0):
        data = converted(data, lambda part: (part - intercept) / slope)
    return quantised(data, like.extras["header"].get_data_dtype())


def fits_scaling(like: Picture) -> bool:
    """Whether the source's type and scaling can still store the picture's values."""
    slope, intercept = like.extras["scaling"]
    if (slope, intercept) == (1, 0) or like.extras["header"].get_data_dtype().kind in "fc":
        return True
    again = unscaled(np.nan_to_num(like.data), like) * slope + intercept
    return np.allclose(again, like.data, rtol=0, atol=1e-3 * abs(slope))


def _image_in(file: Any) -> Any:
    start = file.read(540)
    kinds: Any = nibabel.Nifti1Image, nibabel.Nifti2Image
    kind = next((kind for kind in kinds if kind.header_class.may_contain_header(start)), None)
    if kind is None:
        raise InputError("it is not a NIfTI file")
    file.seek(0)
    return kind.from_file_map(kind.make_file_map({"image": file}), mmap=False)


def read(path: Path, query: Query) -> Picture:
    with open_file(path, "rb") as file:
        picture = picture_of(_image_in(file), query)
    return replace(picture, mr_magnitude=sidecar_says_magnitude(path))


@contextmanager
def opened(path: Path, query: Query) -> Iterator[Picture]:
    with open_file(path, "rb") as file, at_any_place(file) as content:
        image = _image_in(file)
        query.admit_whole(image.shape)
        require_numbers(image.get_data_dtype())
        proxy = image.dataobj
        raw = stored_at(content, proxy.offset, proxy.shape, proxy.dtype, "F")
        scaling: Any = np.asarray(proxy.slope), np.asarray(proxy.inter)
        data = converted(raw, lambda part: apply_read_scaling(part, *scaling))
        yield replace(_described(image, data), mr_magnitude=sidecar_says_magnitude(path))


def storage(path: Path, like: Picture) -> np.dtype:
    if _own_header(like) and not like.changed:
        return np.dtype(like.extras["header"].get_data_dtype())
    if like.alpha is not None:
        raise InputError("NIfTI has no alpha channel; use .tif, .npy or .h5")
    if len(in_order(like, like.data).frame_axes) > (4 if like.channel_axis is None else 1):
        raise InputError(f"NIfTI has too few axes for shape {like.data.shape}; use .npy or .h5")
    return widened(like.data.dtype)


def in_order(like: Picture, data: np.ndarray) -> Picture:
    """The picture in NIfTI's order, with frames from the fourth axis on, and with an affine."""
    if like.axes is None and len(like.spatial_axes) > 3:  # a bare array's further axes are frames
        like = replace(like, frame_axes=tuple(sorted((*like.frame_axes, *like.spatial_axes[3:]))))
    picture = axes.arranged(replace(like, data=data), "XYZTC")
    count = len(picture.spatial_axes)
    if picture.affine is None:
        picture = replace(picture, affine=np.diag([*axes.steps_in_space(picture), 1.0]))
    if count < picture.data.ndim:
        picture = replace(picture, data=np.expand_dims(picture.data, tuple(range(count, 3))))
    return picture


def _own_header(like: Picture) -> Any:
    """The NIfTI header that the picture came with, in one file or in a pair; or None."""
    header = like.extras.get("header") if like.format in ("nifti", "analyze") else None
    return header if isinstance(header, nibabel.Nifti1Header) else None


def image_for(path: Path, data: np.ndarray, like: Picture, kinds: tuple[Any, Any]) -> Any:
    """A nibabel image, with all of the source's header that still holds.

    ``kinds`` are its classes for NIfTI-1 and NIfTI-2.
    """
    header = _own_header(like)
    if header is None:
        image = _new_image(data, like, storage(path, like), kinds)
        for name in ("descrip", "aux_file", "db_name") if like.extras_for("analyze") else ():
            image.header[name] = like.extras["header"][name]
        return image
    scaled, kind = "dtype" not in like.changed, kinds[isinstance(header, nibabel.Nifti2Header)]
    raw = unscaled(data, like) if scaled else quantised(data, storage(path, like))
    if like.changed - {"dtype", "bits"}:
        described = _new_image(raw, like, raw.dtype, kinds)
        raw, header = described.dataobj, _with_geometry(header, described.header, like)
    image = kind(raw, None, header, dtype=raw.dtype)
    image.header.set_slope_inter(*(like.extras["scaling"] if scaled else (1, 0)))
    return image


def _with_geometry(old: Any, new: Any, like: Picture) -> Any:
    """The old header with the new one's axes. Its sform and qform keep their codes."""
    header = old.copy()
    header.set_data_shape(new.get_data_shape())
    if "affine" in like.changed:
        motion = np.linalg.pinv(old.get_best_affine()) @ new.get_best_affine()
        placed = old["sform_code"] or old["qform_code"]
        header.set_sform(old.get_sform() @ motion, int(old["sform_code"]))
        header.set_qform(old.get_qform() @ motion, int(old["qform_code"]))
        if not placed:
            header.set_sform(new.get_sform(), "aligned")
    header["pixdim"][1:4] = new["pixdim"][1:4]
    if like.changed & {"unit", "time_step"}:
        header["xyzt_units"], header["pixdim"][4] = new["xyzt_units"], new["pixdim"][4]
    if "channel_axis" in like.changed:
        header["intent_code"] = new["intent_code"]
    return header


def _new_image(data: np.ndarray, like: Picture, dtype: np.dtype, kinds: tuple[Any, Any]) -> Any:
    """An image with a new header: NIfTI-1, or NIfTI-2 if an axis is too long for that."""
    picture = in_order(like, quantised(data, dtype))
    if picture.unit not in _UNITS:
        picture = units.in_unit(picture, "µm" if units.ratio(picture.unit, "mm") < 1 else "mm")
    values = picture.data
    if picture.channel_axis is not None and not picture.frame_axes:  # channels are the fifth axis
        values = np.expand_dims(values, -2)
    image = kinds[max(values.shape) >= 2**15](values, picture.affine, dtype=dtype)
    timed = picture.time_step and picture.frame_axes
    image.header.set_xyzt_units(_UNITS.get(picture.unit or ""), "sec" if timed else None)
    if timed:
        image.header["pixdim"][4] = picture.time_step
    if picture.channel_axis is not None:
        image.header.set_intent("vector")
    return image


def write(path: Path, data: np.ndarray, like: Picture) -> None:
    image = image_for(path, data, like, (nibabel.Nifti1Image, nibabel.Nifti2Image))
    image.update_header()
    header, values = image.header, image.dataobj.transpose()
    if np.isnan(header["scl_slope"]):
        header.set_slope_inter(1, 0)
    # nibabel's own writing would load all the values.
    with open_file(path, "wb") as file:
        header.write_to(file)
        file.write(bytes(header.get_data_offset() - file.tell()))
        for part in in_runs(values, values.shape[-3 if values.ndim > 3 else -2 :], path.parent):
            file.write(np.ascontiguousarray(part, header.get_data_dtype()).data)
