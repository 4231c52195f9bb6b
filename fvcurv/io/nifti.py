"""NIfTI-1 and NIfTI-2, through nibabel. Axes keep their order; any beyond three are frames."""

import gzip
from pathlib import Path
from typing import IO, Any

import nibabel
import numpy as np

from fvcurv.errors import InputError
from fvcurv.io.mri import sidecar_says_magnitude
from fvcurv.io.picture import Picture, Query, quantised, usable_spacing


def _open(path: Path, mode: str) -> IO[bytes] | gzip.GzipFile:
    # nibabel's own opening does not know extensions in mixed case.
    return gzip.GzipFile(path, mode, 3) if path.suffix.lower() == ".gz" else path.open(mode)


def read(path: Path, query: Query) -> Picture:
    with _open(path, "rb") as file:
        start = file.read(540)
        kinds: Any = nibabel.Nifti1Image, nibabel.Nifti2Image
        kind = next((kind for kind in kinds if kind.header_class.may_contain_header(start)), None)
        if kind is None:
            raise InputError("it is not a NIfTI file")
        file.seek(0)
        image = kind.from_file_map(kind.make_file_map({"image": file}), mmap=False)
        query.admit(image.shape)
        if image.get_data_dtype().kind not in "iuf":
            raise InputError(f"it holds {image.get_data_dtype()}, not real numbers")
        data = np.asanyarray(image.dataobj)
    scaling = float(image.dataobj.slope), float(image.dataobj.inter)
    return Picture(
        data.astype(data.dtype.newbyteorder("=")),
        usable_spacing(image.header.get_zooms()[:3]),
        frame_axes=tuple(range(3, data.ndim)),
        extras={"kind": kind, "header": image.header, "scaling": scaling},
        mr_magnitude=sidecar_says_magnitude(path),
    )


def storage(path: Path, like: Picture) -> np.dtype:
    if header := like.extras_for("nifti").get("header"):
        return np.dtype(header.get_data_dtype())
    if like.channel_axis is not None or like.alpha is not None:
        raise InputError("NIfTI would take the channels for space or time; use .tif, .npy or .h5")
    return np.dtype({"b1": "u1", "f2": "f4"}.get(like.data.dtype.str[1:], like.data.dtype))


def write(path: Path, data: np.ndarray, like: Picture) -> None:
    dtype = storage(path, like)
    if carried := like.extras_for("nifti"):
        slope, intercept = carried["scaling"]
        raw = data if (slope, intercept) == (1, 0) else (data - intercept) / slope
        image = carried["kind"](quantised(raw, dtype), None, carried["header"])
        image.header.set_slope_inter(slope, intercept)
    else:
        frames = like.frame_axes
        data = np.moveaxis(data, frames, range(-len(frames), 0))
        spatial = data.ndim - len(frames)
        if frames:  # they belong on the fourth axis
            data = np.expand_dims(data, tuple(range(spatial, 3)))
        steps = [*(like.spacing or ()), 1.0, 1.0, 1.0][:3]
        affine = like.extras.get("affine", np.diag([*steps, 1.0]))
        kind = nibabel.Nifti1Image if max(data.shape) < 2**15 else nibabel.Nifti2Image
        image = kind(quantised(data, dtype), affine, dtype=dtype)
    with _open(path, "wb") as file:
        image.to_file_map(image.make_file_map({"image": file}))
