"""FreeSurfer's MGH and MGZ, through nibabel. The tags after the values are carried over."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from nibabel.freesurfer.mghformat import DATA_OFFSET, MGHImage, footer_dtype, header_dtype

from fvcurv.errors import InputError
from fvcurv.io import units
from fvcurv.io.medical import nifti
from fvcurv.io.picture import Picture, quantised
from fvcurv.io.query import Query

_TYPES = "u1", "i2", "i4"


def read(path: Path, query: Query) -> Picture:
    with nifti.open_file(path, "rb") as file:
        start = file.read(DATA_OFFSET)
        header = np.frombuffer(start, header_dtype, 1) if len(start) == DATA_OFFSET else None
        if header is None or header["version"] != 1:
            raise InputError("it is not an MGH file")
        query.admit(header["dims"][0].tolist())  # nibabel goes to the end of the values first
        file.seek(0)
        image = MGHImage.from_file_map(MGHImage.make_file_map({"image": file}), mmap=False)
        picture = nifti.picture_of(image, query)
        file.seek(DATA_OFFSET + picture.data.nbytes)
        extras = picture.extras | {"start": start, "end": file.read()}
    step = units.seconds(image.header["tr"], "ms") if picture.frame_axes else None
    return replace(picture, extras=extras, time_step=step)


def storage(path: Path, like: Picture) -> np.dtype:
    if like.is_as_read("mgh"):
        return like.data.dtype
    picture = nifti.in_order(like, like.data)
    if like.alpha is not None or picture.channel_axis is not None or picture.data.ndim > 4:
        raise InputError("MGH holds volumes of one channel; use .nii, .nrrd or .tif")
    return np.dtype(next((name for name in _TYPES if np.can_cast(like.data.dtype, name)), "f4"))


def write(path: Path, data: np.ndarray, like: Picture) -> None:
    with nifti.open_file(path, "wb") as file:
        carried = like.extras_for("mgh")
        if like.is_as_read("mgh"):
            values = nifti.unscaled(data, like).tobytes(order="F")
            file.write(carried["start"] + values + carried["end"])
            return
        picture = units.in_unit(nifti.in_order(like, quantised(data, storage(path, like))), "mm")
        image = MGHImage(picture.data, picture.affine)
        image.header["tr"] = 1000 * (picture.time_step or 0)
        for name in ("flip_angle", "te", "ti", "fov") if carried else ():
            image.header[name] = carried["header"][name]
        file.write(image.to_bytes() + carried.get("end", b"")[footer_dtype.itemsize :])
