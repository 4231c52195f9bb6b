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
        checks.real_array(clean.data, arguments.clean, complex_too=True),
        checks.real_array(aligned(other, clean), arguments.other, complex_too=True),
    )
    for name, values in (arguments.clean, a), (arguments.other, b):
        if np.iscomplexobj(values):
            checks.real_array(abs(values), name)  # they have to be finite too
    if a.shape != b.shape:
        raise InputError(f"the shapes differ: {a.shape} and {b.shape}")
    if other.data.shape == a.shape and not np.array_equal(other.data, b):
        by_name, as_stored = _snr(a, b), _snr(a, other.data)
        if as_stored > by_name:
            b = other.data
            warn(
                f"{arguments.other} seems to have been saved without regard to the names of its"
                f" axes, and is compared as it is stored; by name the SNR is {by_name:.2f} dB"
            )
    peak = checks.number(arguments.peak, "peak") or _peak(clean)
    say(f"SNR {_snr(a, b):.2f} dB\nPSNR {metrics.psnr(*_as_real(a, b), peak):.2f} dB")
    if np.iscomplexobj(a) or np.iscomplexobj(b):
        say(f"SSIM {metrics.ssim(abs(a), abs(b), peak, clean.channel_axis):.4f} of the magnitudes")
    else:
        say(f"SSIM {metrics.ssim(a, b, peak, clean.channel_axis):.4f}")
    return 0


def _as_real(clean: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two real arrays with the same sizes of the clean values and of the errors."""
    if not (np.iscomplexobj(clean) or np.iscomplexobj(other)):
        return clean, other
    clean = clean.astype(complex)
    return abs(clean), abs(clean) + abs(clean - other)


def _snr(clean: np.ndarray, other: np.ndarray) -> float:
    return metrics.snr(*_as_real(clean, other))


def _peak(picture: Picture) -> float:
    data = picture.data
    if data.dtype.kind == "u" and data.dtype.itemsize <= 2:
        return 2.0 ** (picture.bits or 8 * data.dtype.itemsize) - 1
    if data.dtype.kind == "c":
        return float(abs(data).max()) or 1.0
    return float(data.max()) - float(data.min()) or 1.0
