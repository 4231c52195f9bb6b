"""The default denoiser on a volume, beside the guided model, slices, 3-D TV and bm4d.

The volume is scaled to 0..255 and taken as clean; by default it is the one in NiBabel's test data.
TV is scikit-image's, at its best weight, and bm4d takes part if it is there, and is told sigma.
A long voxel is the mean of three along the last axis, across which the slices are cut too.
"""

import importlib.util
import time
from importlib.resources import files

import numpy as np
from measure import Benchmark, in_process, side, tuned
from skimage.restoration import denoise_tv_chambolle

import fvcurv
from fvcurv.metrics import psnr
from fvcurv.studies.images import add_noise
from fvcurv.studies.script import table

SAMPLE = files("nibabel") / "tests/data/anatomical.nii"


def methods(sigma, spacing):
    """Each with the setting that the search for its best one starts from, if it has any."""
    found = {
        "fvcurv": (lambda z, _: fvcurv.denoise(z, spacing=spacing).image, None),
        "guided": (lambda z, _: fvcurv.denoise(z, "guided", spacing=spacing).image, None),
        "slices": (lambda z, _: fvcurv.denoise(z, frame_axis=2, together=False).image, None),
        "3-D TV": (denoise_tv_chambolle, 0.5 * sigma),
    }
    if importlib.util.find_spec("bm4d") and not Benchmark.quick:
        import bm4d

        found["bm4d"] = lambda z, _: bm4d.bm4d(z, sigma), None
    return found


def compare(path, crop, sigma, length):
    """For each method, the PSNR and the seconds, on voxels of this length."""
    box = [slice(*map(int, part.split(":"))) for part in crop.split(",")] if crop else [...]
    clean = fvcurv.read(path).data.astype(float)[*box]
    clean = clean[tuple(slice(side(n, quick=12)) for n in clean.shape)]
    clean = 255 * clean[..., : clean.shape[2] // length * length] / clean.max()
    noisy = add_noise(clean := clean.reshape(*clean.shape[:2], -1, length).mean(axis=3), sigma)
    fvcurv.denoise(noisy[:8, :8, :8])  # loads the kernels
    found = {}
    for name, (method, start) in methods(sigma, (1, 1, length)).items():

        def score(setting, method=method):
            began = time.perf_counter()
            restored = method(noisy, setting)
            return psnr(clean, restored), time.perf_counter() - began

        found[name] = tuned(score, start)
    return found


if __name__ == "__main__":
    parser = Benchmark(__doc__)
    parser.add_argument("volume", nargs="?", default=SAMPLE, help="a file with three spatial axes")
    parser.add_argument("--crop", help="FIRST:LAST along each axis")
    args = parser.arguments()
    cases = [(sigma, length) for length in (1, 3) for sigma in (10, 25)]
    runs = [in_process(compare, str(args.volume), args.crop, *case) for case in cases]
    rows = [[*case, *(dB for dB, _ in run.values())] for case, run in zip(cases, runs, strict=True)]
    seconds = np.mean([[took for _, took in run.values()] for run in runs[:2]], axis=0)
    print(table(["sigma", "voxel's length", *runs[0]], [*rows, ["seconds", 1, *seconds]]))
