"""PGM and PPM, through netpbmfile. Values are as stored, and the largest allowed one is kept."""

import re
from pathlib import Path
from typing import Any

import netpbmfile
import numpy as np

from fvcurv.errors import InputError
from fvcurv.io.images.flat import flat_picture, flat_samples, flat_storage
from fvcurv.io.picture import Picture, native
from fvcurv.io.query import Query


def read(path: Path, query: Query) -> Picture:
    with netpbmfile.NetpbmFile(path) as file:
        if file.magicnumber not in ("P2", "P3", "P5", "P6"):
            raise InputError(f"it is a Netpbm file of type {file.magicnumber}, not PGM or PPM")
        if file.frames > 1:
            raise InputError("it holds several images; save them as a TIFF stack")
        query.admit(file.shape)
        data = native(file.asarray())
        with path.open("rb") as content:
            comments = re.findall(rb"#[^\r\n]*", content.read(file.dataoffset))
        extras = {"kind": file.magicnumber, "maxval": file.maxval, "comments": comments}
        bits = file.maxval.bit_length()
    return flat_picture(data, extras, bits if bits % 8 else None)


def storage(path: Path, like: Picture) -> np.dtype:
    dtype = flat_storage(like, "Netpbm", 16, alpha=False, cmyk=False)
    coloured = flat_samples(like.data, like, dtype, stretch=False).ndim == 3
    if path.suffix.lower() == (".pgm" if coloured else ".ppm") and like.format != "netpbm":
        raise InputError("PGM is for grey and PPM for colour; .pnm holds either")
    return dtype


def write(path: Path, data: np.ndarray, like: Picture) -> None:
    dtype, carried = storage(path, like), like.extras_for("netpbm")
    samples = flat_samples(data, like, dtype, stretch=False)
    bits = 1 if like.data.dtype.kind == "b" else like.bits or 8 * dtype.itemsize
    maxval = 2**bits - 1
    kind: Any = "P6" if samples.ndim == 3 else "P5"
    if carried and not like.changed & {"dtype", "bits", "channel_axis"}:
        maxval, kind = carried["maxval"], carried["kind"]
    netpbmfile.imwrite(path, np.minimum(samples, maxval), magicnumber=kind, maxval=maxval)
    if carried.get("comments"):  # the library writes one line at most, and cuts it short
        content, comments = path.read_bytes(), b"\n".join(carried["comments"])
        path.write_bytes(b"\n".join([content[:2], comments, content[3:]]))
