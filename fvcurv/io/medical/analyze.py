"""A .hdr file and an .img file: Analyze 7.5, or NIfTI in two parts.

Analyze has no orientation, so a new pair has a NIfTI-1 header, which Analyze readers accept.
"""

import io
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
import scipy.io

from fvcurv.errors import InputError, warn
from fvcurv.io.formats import FORMATS
from fvcurv.io.medical import nifti
from fvcurv.io.medical.mri import sidecar_says_magnitude
from fvcurv.io.picture import Picture
from fvcurv.io.query import Query
from fvcurv.io.sidecars import beside

fits_scaling = nifti.fits_scaling
_KINDS: Any = nibabel.Nifti1Pair, nibabel.Nifti2Pair, nibabel.Spm2AnalyzeImage


def _parts(path: Path) -> tuple[Path, Path, Path]:
    """The header, the values, and the file in which SPM keeps an affine."""
    values, header = sorted(FORMATS["analyze"].files(path), key=_is_header)
    return header, values, beside(header, ".mat")


def _is_header(path: Path) -> bool:
    return path.name.lower().endswith((".hdr", ".hdr.gz"))


def _holds_an_affine(matrix: Path) -> bool:
    """Whether a .mat file is SPM's, and not an unrelated MATLAB file of the same name."""
    with suppress(Exception):
        return bool({"mat", "M"} & {name for name, *_ in scipy.io.whosmat(matrix, appendmat=False)})
    return False


def _header(header: Path) -> tuple[bytes, Any]:
    """The header's bytes, and nibabel's class for the image."""
    with nifti.open_file(header, "rb") as file:
        content = file.read(1 << 26)
    kind = next((kind for kind in _KINDS if kind.header_class.may_contain_header(content)), None)
    if kind is None:
        raise InputError(f"{header.name} is neither an Analyze nor a NIfTI header")
    return content, kind


def inputs(path: Path) -> list[Path]:
    header, values, matrix = _parts(path)
    placed = _header(header)[1] is nibabel.Spm2AnalyzeImage and _holds_an_affine(matrix)
    return [header, values, *[matrix] * placed]


def outputs(path: Path, like: Picture) -> list[Path]:
    header, values, matrix = _parts(path)
    as_read = like.is_as_read("analyze")
    placed = as_read and bool(like.extras["affine"])
    is_spm = as_read and not isinstance(like.extras["header"], nibabel.Nifti1Header)
    if is_spm and not placed and _holds_an_affine(matrix):
        warn(f"SPM will take {matrix.name}, which is there already, for the place of {path.name}")
    return [*[matrix] * placed, values, header]


def read(path: Path, query: Query) -> Picture:
    (header, values, matrix), files = _parts(path), inputs(path)
    (content, kind), placed = _header(header), matrix in files
    affine = matrix.read_bytes() if placed else b""
    with nifti.open_file(values, "rb") as file:
        parts = {"header": io.BytesIO(content), "image": file, "mat": io.BytesIO(affine)}
        image = kind.from_file_map(kind.make_file_map(parts), mmap=False)
        picture = nifti.picture_of(image, query)
        file.seek(0)
        start = file.read(image.dataobj.offset)
    return replace(
        picture,
        extras=picture.extras | {"content": content, "start": start, "affine": affine},
        files=tuple(files),
        mr_magnitude=sidecar_says_magnitude(header),
    )


def storage(path: Path, like: Picture) -> np.dtype:
    return like.data.dtype if like.is_as_read("analyze") else nifti.storage(path, like)


def write(path: Path, data: np.ndarray, like: Picture) -> None:
    header, values, matrix = _parts(path)
    with nifti.open_file(header, "wb") as head, nifti.open_file(values, "wb") as body:
        if like.is_as_read("analyze"):
            carried = like.extras
            head.write(carried["content"])
            body.write(carried["start"] + nifti.unscaled(data, like).tobytes(order="F"))
            if carried["affine"]:
                matrix.write_bytes(carried["affine"])
        else:
            image = nifti.image_for(path, data, like, _KINDS[:2])
            image.to_file_map(image.make_file_map({"header": head, "image": body}))
