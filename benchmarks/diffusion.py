"""A diffusion scan with noise added: restored together, frame by frame, and by DIPY if it is there.

Errors are RMS against the scan, inside the brain. Then the scan is restored as it is, to compare
the fractional anisotropy (FA). White matter is where the scan's own FA is over 0.4, and its first
volume is brighter than Otsu's threshold: the mask also holds some skull, whose FA is only noise.
"""

import importlib.util
import time
from pathlib import Path

import numpy as np
from measure import Benchmark, in_process
from skimage.filters import threshold_otsu

import fvcurv
from fvcurv.studies.images import add_noise
from fvcurv.studies.script import table

HAS_DIPY = importlib.util.find_spec("dipy") is not None


def loaded(path):
    """The scan, and its brain."""
    scan = fvcurv.read(path).data.astype(float)
    if not HAS_DIPY:
        return scan, scan[..., 0] > threshold_otsu(scan[..., 0].ravel())
    from dipy.segment.mask import median_otsu

    return scan, median_otsu(scan[..., 0])[1]


def gradients(path):
    """The b-values and the directions, from the files beside the scan."""
    beside = {sidecar.suffix: sidecar for sidecar in fvcurv.read(path).sidecars}
    return np.loadtxt(beside[".bval"]), np.loadtxt(beside[".bvec"])


def methods(path):
    found = {
        "fvcurv": lambda z: fvcurv.denoise(z, frame_axis=3).image,
        "frame by frame": lambda z: fvcurv.denoise(z, frame_axis=3, together=False).image,
    }
    if HAS_DIPY:
        from dipy.denoise.localpca import mppca
        from dipy.denoise.patch2self import patch2self

        found["mppca"] = mppca
        if importlib.util.find_spec("sklearn"):
            found["patch2self"] = lambda z: patch2self(z, gradients(path)[0])
    return found


def errors(path):
    (scan, brain), rows = loaded(path), []
    fvcurv.denoise(add_noise(scan[:16, :16], 15), frame_axis=3)  # loads the kernels
    for name, method in methods(path).items():
        start = time.perf_counter()
        misfits = [(method(add_noise(scan, sigma)) - scan)[brain] for sigma in (15, 30)]
        seconds = (time.perf_counter() - start) / 2
        rows.append([name, *np.sqrt(np.mean(np.square(misfits), axis=(1, 2))).tolist(), seconds])
    return rows


def anisotropies(path):
    from dipy.core.gradients import gradient_table
    from dipy.reconst.dti import TensorModel

    (scan, brain), (values, directions) = loaded(path), gradients(path)
    tensors = TensorModel(gradient_table(values, bvecs=directions))
    high = tensors.fit(scan, mask=brain).fa > 0.4
    white = high & (scan[..., 0] > threshold_otsu(scan[..., 0].ravel()))
    for name, method in {"the scan": np.asarray, **methods(path)}.items():
        maps = [tensors.fit(method(z), mask=brain).fa for z in (scan, scan * brain[..., None])]
        yield name, *(fa[where].mean() for where in (white, high) for fa in maps)


if __name__ == "__main__":
    parser = Benchmark(__doc__)
    parser.add_argument("scan", type=Path, help="a NIfTI file, with its .bval and .bvec beside it")
    scan = str(parser.arguments().scan)
    for cores in (1,) if Benchmark.quick else (1, 2):
        header = [f"on {cores} of the cores", "error at 15", "at 30", "seconds"]
        print(table(header, in_process(errors, scan, cores=cores)), flush=True)
    if HAS_DIPY:
        header = ["FA", "white matter", "from a masked scan", "with the skull", "masked"]
        print(table(header, list(anisotropies(scan))))
