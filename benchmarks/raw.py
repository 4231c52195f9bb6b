"""Raw mosaics and complex values, beside what a call without those would do. The noise is 10."""

import warnings
from pathlib import Path

import numpy as np
from measure import Benchmark, photographs

import fvcurv
from fvcurv.metrics import psnr
from fvcurv.studies.images import add_noise
from fvcurv.studies.movies import mosaic_of
from fvcurv.studies.script import table

SIGMA = 10
# In radians, over coordinates from 0 to 1.
PHASES = {
    "constant": lambda y, x: 0.7 + 0 * x,
    "smooth": lambda y, x: 2 * x + 3 * y**2,
    "wavy": lambda y, x: 3 * np.sin(5 * x) * np.cos(4 * y) + 6 * y,
    "steep": lambda y, x: 100 * x + 20 * y**2,
    "with jumps": lambda y, x: x + 2 * (np.sin(20 * x) * np.sin(15 * y) > 0),
}


def of_mosaic(picture):
    noisy = add_noise(clean := mosaic_of(picture), SIGMA)
    with warnings.catch_warnings(action="ignore"):  # that it is a mosaic
        plain = fvcurv.denoise(noisy).image
    return [psnr(clean, u) for u in (noisy, plain, fvcurv.denoise(noisy, mosaic="RGGB").image)]


def of_complex(magnitude, phase):
    turns = phase(*np.indices(magnitude.shape) / max(magnitude.shape))
    clean = (magnitude * np.exp(1j * turns))[..., None].view(float)
    noisy = add_noise(clean, SIGMA)
    as_channels = fvcurv.denoise(noisy, channel_axis=2).image
    as_complex = fvcurv.denoise(noisy.view(complex)[..., 0]).image[..., None].view(float)
    return [psnr(clean, u) for u in (noisy, as_channels, as_complex)]


parser = Benchmark(__doc__)
parser.add_argument("folder", nargs="?", type=Path, help="colour pictures")
pictures = photographs(parser.arguments().folder, colour=True)
rows = [[name, *of_mosaic(picture)] for name, picture in pictures.items()]
print(table(["mosaic, dB", "noisy", "as an image", "as a mosaic"], rows), flush=True)
greys = [picture.mean(axis=2) for picture in pictures.values()]
rows = [
    [name, *np.mean([of_complex(m, phase) for m in greys], 0)] for name, phase in PHASES.items()
]
print(table(["phase, dB", "noisy", "as two channels", "as complex values"], rows))
