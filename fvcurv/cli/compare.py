"""``fvcurv compare``."""

from argparse import Namespace

import numpy as np

from fvcurv import metrics
from fvcurv.cli.console import read_input, say
from fvcurv.errors import InputError, warn
from fvcurv.inputs import checks
from fvcurv.io.axes import aligned
from fvcurv.io.picture import Picture


def compare(arguments: Namespace) -> int:
    clean, other = (read_input(path, arguments) for path in (arguments.clean, arguments.other))
    a, b = (
        checks.real_array(clean.data, arguments.clean),
        checks.real_array(aligned(other, clean), arguments.other),
    )
    if a.shape != b.shape:
        raise InputError(f"the shapes differ: {a.shape} and {b.shape}")
    if other.data.shape == a.shape and not np.array_equal(other.data, b):
        by_name, as_stored = metrics.snr(a, b), metrics.snr(a, other.data)
        if as_stored > by_name:
            b = other.data
            warn(
                f"{arguments.other} seems to have been saved without regard to the names of its"
                f" axes, and is compared as it is stored; by name the SNR is {by_name:.2f} dB"
            )
    peak = checks.number(arguments.peak, "peak") or _peak(clean)
    similarity = metrics.ssim(a, b, peak, clean.channel_axis)
    say(f"SNR {metrics.snr(a, b):.2f} dB\nPSNR {metrics.psnr(a, b, peak):.2f} dB")
    say(f"SSIM {similarity:.4f}")
    return 0


def _peak(picture: Picture) -> float:
    data = picture.data
    if data.dtype.kind == "u" and data.dtype.itemsize <= 2:
        return 2.0 ** (picture.bits or 8 * data.dtype.itemsize) - 1
    return float(data.max()) - float(data.min()) or 1.0
