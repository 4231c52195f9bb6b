"""JPEG and BMP, through Pillow."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from PIL import BmpImagePlugin, Image, ImageOps, JpegImagePlugin

from fvcurv.errors import warn
from fvcurv.io.images.flat import depth, flat_picture, flat_samples, flat_storage
from fvcurv.io.picture import Picture
from fvcurv.io.query import Query

# How the segments start that Pillow writes itself, or that point at other images in the file.
_NOT_COPIED = b"JFIF\0", b"Exif\0", b"ICC_PROFILE\0", b"Adobe", b"MPF\0"
_XMP = b"http://ns.adobe.com/xap/1.0/\0"


def _segments(file: Any, upright: Image.Image) -> bytes:
    """A JPEG file's comments, XMP, IPTC and makers' own data, as they are stored."""
    found = b""
    for name, content in getattr(file, "applist", []):
        if content.startswith(_XMP):  # it may repeat the orientation, which is no longer true
            content = _XMP + upright.info.get("xmp", content.removeprefix(_XMP))
        if name == "COM" or not content.startswith(_NOT_COPIED):
            marker = 0xFFFE if name == "COM" else 0xFFE0 + int(name.removeprefix("APP"))
            found += marker.to_bytes(2) + (len(content) + 2).to_bytes(2) + content
    return found


def read(path: Path, query: Query) -> Picture:
    # Not Image.open, which has a size limit of its own and would take a file of any type.
    bitmap = path.suffix.lower() == ".bmp"
    with (BmpImagePlugin.BmpImageFile if bitmap else JpegImagePlugin.JpegImageFile)(path) as file:
        query.admit((*file.size, len(file.getbands())))
        image = ImageOps.exif_transpose(file)  # upright, and with the tag reset to say so
    several = any(content.startswith(b"MPF\0") for _, content in getattr(file, "applist", []))
    options = {key: image.info[key] for key in ("exif", "icc_profile", "dpi") if key in image.info}
    extras = {"options": options, "segments": _segments(file, image), "several": several}
    samples = np.array(image.convert("RGB") if image.mode == "P" else image).astype(np.uint8)
    bits = 1 if image.mode == "1" else None
    return flat_picture(samples, extras, bits, cmyk=image.mode == "CMYK")


def storage(path: Path, like: Picture) -> np.dtype:
    bitmap = path.suffix.lower() == ".bmp"
    return flat_storage(like, "BMP" if bitmap else "JPEG", 8, alpha=False, cmyk=not bitmap)


def write(path: Path, data: np.ndarray, like: Picture) -> None:
    samples = flat_samples(data, like, storage(path, like), stretch=True)
    mode = "L" if samples.ndim == 2 else "CMYK" if like.colours == "cmyk" else "RGB"
    image = Image.frombytes(mode, samples.shape[1::-1], samples.tobytes())
    carried = like.extras_for("photos")
    options = dict(carried.get("options", {}))
    if "channel_axis" in like.changed:  # a profile is for grey or for colour
        options.pop("icc_profile", None)
    if path.suffix.lower() == ".bmp":
        image = image.convert("1") if depth(like) == 1 and mode == "L" else image
        image.save(path, "BMP", **options)
        return
    image.save(made := io.BytesIO(), "JPEG", quality=95, subsampling=0, **options)
    content, end = made.getvalue(), 2
    while content[end + 1] >> 4 == 0xE:  # past the segments that have to come first
        end += 2 + int.from_bytes(content[end + 2 : end + 4])
    path.write_bytes(content[:end] + carried.get("segments", b"") + content[end:])
    if carried.get("several"):
        warn(f"{path.name} will lack the source's further images, such as a depth or a gain map")
