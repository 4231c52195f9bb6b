"""Decode pixels. The JPEG family goes through imagecodecs, as a plugin of pydicom's decoders."""

from contextlib import suppress
from typing import Any

import imagecodecs
import numpy as np
from pydicom import uid
from pydicom.pixels import pixel_array
from pydicom.pixels.decoders.base import Decoder

from fvcurv.errors import InputError

_SYNTAXES = [*uid.JPEGTransferSyntaxes, *uid.JPEGLSTransferSyntaxes, *uid.JPEG2000TransferSyntaxes]


def is_available(syntax: str) -> bool:
    return syntax in _SYNTAXES


def decode_frame(content: bytes, runner: Any) -> bytes:
    """Samples as stored: pydicom corrects their signs and turns YBR into RGB."""
    syntax = runner.transfer_syntax
    if syntax in uid.JPEG2000TransferSyntaxes:
        samples = imagecodecs.jpeg2k_decode(content)
    elif syntax in uid.JPEGLSTransferSyntaxes:
        samples = imagecodecs.jpegls_decode(content)
    else:
        space = "RGB" if runner.samples_per_pixel == 3 else None  # the same in and out: no change
        samples = imagecodecs.jpeg_decode(content, colorspace=space, outcolorspace=space)
    if samples.ndim == 3 and samples.shape[:2] != (runner.rows, runner.columns):  # in planes
        samples = np.moveaxis(samples, 0, -1)
    if runner.samples_per_pixel > 1:
        runner.set_option("planar_configuration", 0)
    return samples.astype(f"<{samples.dtype.kind}{runner.pixel_dtype.itemsize}").tobytes()


def stored_pixels(dataset: Any) -> np.ndarray:
    """The decoded pixels, with an axis for the frames even if there is one. YBR has become RGB."""
    if not any(name in dataset for name in ("PixelData", "FloatPixelData", "DoubleFloatPixelData")):
        raise InputError("it is cut short, or holds no pixels")
    syntax, pixels = dataset.file_meta.TransferSyntaxUID, None
    if is_available(syntax):
        decoder = Decoder(syntax)
        decoder.add_plugin("imagecodecs", (__name__, decode_frame.__name__))
        with suppress(Exception):  # pydicom's own decoders take some streams that these do not
            pixels = decoder.as_array(dataset)[0]
    if pixels is None:
        try:
            pixels = pixel_array(dataset)
        except (RuntimeError, NotImplementedError):
            raise InputError(f"its pixels cannot be decoded as {syntax.name}") from None
    colours = (3,) * (dataset.get("SamplesPerPixel", 1) == 3)
    return pixels.reshape(-1, dataset.Rows, dataset.Columns, *colours)
