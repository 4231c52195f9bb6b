"""PNG of any depth. libpng decodes and encodes; PyPNG handles chunks and depths below a byte."""

import io
from pathlib import Path

import imagecodecs
import numpy as np
import png

from fvcurv.errors import InputError
from fvcurv.io.images.flat import depth, flat_picture, flat_samples, flat_storage
from fvcurv.io.picture import Picture
from fvcurv.io.query import Query

# The chunks that hold the pixels, and those that are valid only for one depth and colour type.
_OF_THE_PIXELS = b"IHDR PLTE IDAT IEND tRNS hIST iDOT".split()
_OF_THEIR_KIND = b"sBIT bKGD".split()
_DEPTH_AND_KIND = slice(8, 10)  # in the header


def read(path: Path, query: Query) -> Picture:
    content = path.read_bytes()
    header = png.Reader(bytes=content)
    header.validate_signature()
    header.process_chunk()
    query.admit((header.height, header.width, 3 if header.colormap else header.planes))
    chunks = list(png.Reader(bytes=content).chunks())
    if any(kind == b"acTL" for kind, _ in chunks):
        raise InputError("it is an animation; save its frames as a TIFF stack")
    samples = imagecodecs.png_decode(content)
    carried = [chunk for chunk in chunks if chunk[0] not in _OF_THE_PIXELS]
    extras = {"chunks": carried, "pixels": chunks[0][1][_DEPTH_AND_KIND]}
    bits = header.bitdepth if samples.ndim == 2 and header.bitdepth < 8 else None
    # libpng stretches such samples to a byte.
    return flat_picture(samples >> 8 - bits if bits else samples, extras, bits)


def storage(path: Path, like: Picture) -> np.dtype:
    return flat_storage(like, "PNG", 16, alpha=True, cmyk=False)


def write(path: Path, data: np.ndarray, like: Picture) -> None:
    packed = depth(like) in (1, 2, 4) and data.ndim == 2 and like.alpha is None
    samples = flat_samples(data, like, storage(path, like), stretch=not packed)
    if packed:
        writer = png.Writer(*samples.shape[::-1], greyscale=True, bitdepth=depth(like))
        writer.write(buffer := io.BytesIO(), samples)
        content = buffer.getvalue()
    else:
        content = bytes(imagecodecs.png_encode(samples))
    header, *rest = png.Reader(bytes=content).chunks()
    carried = like.extras_for("pngs")
    stale = _OF_THEIR_KIND * (header[1][_DEPTH_AND_KIND] != carried.get("pixels"))
    stale += [b"iCCP"] * ("channel_axis" in like.changed)  # a profile is for grey or for colour
    chunks = [chunk for chunk in carried.get("chunks", []) if chunk[0] not in stale]
    with path.open("wb") as file:
        png.write_chunks(file, [header, *chunks, *rest])
