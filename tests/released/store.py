"""Have an earlier commit write the files that later releases must open.

    git worktree add ../old COMMIT
    PYTHONPATH=../old:tests python tests/released/store.py COMMIT

This fills tests/released/COMMIT, once for each commit that begins a version of a stored format. It
first runs the programs that were written for that commit, so they are known to have worked there.
"""

import json
import os
import pickle
import shutil
import tempfile
from pathlib import Path
from sys import argv

import h5py
import nibabel
import numpy as np
import pydicom
import tifffile
from astropy.io import fits
from PIL import Image
from released import programs

import fvcurv
from fvcurv.cli.main import main

HERE = Path(__file__).parent.resolve()
# For each commit, the command lines whose reports and outputs are kept, less the output's stem.
_EVERY = ["denoise volume.nii .tif", "denoise grey.png .nii", "denoise scan.dcm .nii"]
_LATER = ["deblur plane.nii .nii --psf streak.tif --tol 1e-5", "denoise cooling.csv .csv"]
_FITS = ["denoise sky.fits .png", "denoise slit.fits .fits", "denoise dynamic.fits .npy"]
RUNS = {
    "83d3f49": [
        *_EVERY,
        *_LATER,
        "denoise volume.npy .h5 --spacing 2,1,1",
        "denoise series.nii .tif",
        "denoise timed.csv .npy",
    ],
    "e1c1ba5": [*_EVERY[:2], "denoise grey.png .npy --noise poisson"],
    "ee60572": ["inpaint plane.nii .tif --missing mask.png", _LATER[0]],
    "f5c0e5d": [_EVERY[0], "denoise grey.png .nii --model tv --tol 1e-6"],
    "c39af71": [f"denoise volume.nii {suffix}" for suffix in (".h5", ".npz", ".zarr", ".ome.zarr")],
    "9961a06": [*_EVERY, *_LATER, *_FITS, "denoise colours.fits .npy", "denoise volume.nii .mha"],
    "ca29968": [_EVERY[1], "denoise grey.png .npy --model mc --tol 1e-8"],
    "35659b2": [
        "denoise unequal.npy .npy --channel-axis 2",
        "denoise unequal.npy .npy --channel-axis 2 --model tv --coupling channel --tol 1e-7",
        "denoise counts.npy .npy",
        "denoise counts.npy .npy --noise poisson --sigma 2",
        "denoise blotchy.npy .npy --noise correlated",
        "denoise grey.png .npy --sigma 6",
        "denoise grey.png .npy --sigma levels.npy",
        "denoise lapses.nii .npy",
        "denoise uneven.csv .csv",
        "deblur counts.npy .npy --psf gaussian:1 --noise poisson --tol 1e-5",
    ],
    "a6dd7e4": [_EVERY[0], "denoise movie.nii .npy", "denoise raw.fits .npy --sigma 6"],
}


def write_inputs():
    """The tests make the same files again."""
    volume, grey = programs.scene((6, 6, 6)), programs.scene((12, 12)).round().astype("u1")
    nibabel.save(nibabel.Nifti1Image(volume, np.diag([1, 1.5, 2, 1])), "volume.nii")
    nibabel.save(nibabel.Nifti1Image(grey.astype("f4"), np.eye(4)), "plane.nii")
    np.save("volume.npy", volume)
    Image.fromarray(grey).save("grey.png")
    Image.fromarray(np.eye(12, k=3, dtype="u1")).save("mask.png")
    tifffile.imwrite("streak.tif", np.pad(np.ones((1, 3), "f4"), [(1, 1), (0, 0)]))
    programs.write_cooling("cooling.csv", rows=30)
    columns = np.arange(30), programs.scene((30,)), 90 - np.cumsum(np.arange(30) % 3 + 0.5)
    np.savetxt("timed.csv", np.transpose(columns), "%g", ",", header="t,u,v", comments="")
    series = np.stack([volume, 3 * volume], axis=-1)
    nibabel.save(nibabel.Nifti1Image(series, np.eye(4)), "series.nii")

    scan = pydicom.Dataset()
    scan.update({"SOPClassUID": pydicom.uid.CTImageStorage, "SOPInstanceUID": "1.2.3"})
    scan.update({"PixelSpacing": [0.5, 0.75], "ImagePositionPatient": [10, 20, 30]})
    scan.ImageOrientationPatient = [0, 1, 0, 0, 0, -1]
    scan.set_pixel_data(grey.astype("u2"), "MONOCHROME2", 16)
    scan.save_as("scan.dcm", enforce_file_format=True)

    fits.writeto("sky.fits", grey)
    fits.writeto("slit.fits", grey.astype("f4"), fits.Header({"CD1_1": 0.02, "CD2_2": 1}))
    fits.writeto("dynamic.fits", volume[0], fits.Header({"CTYPE1": "FREQ", "CTYPE2": "TIME"}))
    fits.writeto("colours.fits", volume[:3], fits.Header({"CTYPE3": "RGB"}))
    fits.writeto("raw.fits", grey, fits.Header({"BAYERPAT": "RGGB"}))
    movie = grey[..., None, None] + np.random.RandomState(2).normal(0, 8, (12, 12, 1, 4))
    nibabel.save(nibabel.Nifti1Image(movie.astype("f4"), np.eye(4)), "movie.nii")
    write_noises()


def write_noises():
    """Inputs whose result depends on the noise model that is found in them."""
    random, plane = np.random.RandomState(1), programs.scene((16, 16))
    np.save("unequal.npy", np.dstack([plane, 30 * plane.T, plane[::-1]]))
    light = np.kron([[0, 0.2], [8, 40]], np.ones((16, 16)))
    np.save("counts.npy", np.pad(random.poisson(light), [(0, 0), (8, 0)]).astype("f4"))
    white = random.normal(0, 5, (27, 27))
    np.save("blotchy.npy", white[1:, 1:] + white[1:, :-1] + white[:-1, 1:] + white[:-1, :-1])
    np.save("levels.npy", np.linspace(4, 12, 144).reshape(12, 12))
    frames = np.stack([plane, np.nan * plane, 2 * plane.T], axis=-1)[:, :, None]
    nibabel.save(nibabel.Nifti1Image(frames, np.eye(4)), "lapses.nii")
    times = np.cumsum(random.uniform(0.2, 2, 150))
    columns = times, times + random.normal(0, 3, 150), random.normal(0, np.geomspace(1, 30, 150))
    np.savetxt("uneven.csv", np.transpose(columns), "%.3f", ",", header="t,u,v", comments="")


def store_runs(commit, folder):
    for number, line in enumerate(RUNS[commit]):
        command, source, suffix, *flags = line.split()
        output, report = f"out{number}{suffix}", Path(f"run{number}.json")
        assert main([command, source, output, *flags, "--report", str(report), "--quiet"]) == 0
        content = json.loads(report.read_text().replace(f"{Path.cwd()}/", ""))
        (folder / report).write_text(json.dumps(content) + "\n")
        shutil.move(output, folder)


def store_objects(commit, folder):
    z = programs.scene((6, 7))
    if commit in ("83d3f49", "9961a06"):
        (folder / "result.pickle").write_bytes(pickle.dumps(fvcurv.denoise(z, "mc")))
    if commit == "83d3f49":
        fvcurv.write(folder / "array.h5", z, like=fvcurv.Picture(z, (2.0,), channel_axis=1))
        with h5py.File(folder / "array.h5") as file:
            assert "fvcurv_version" not in file["data"].attrs
    if commit == "e1c1ba5":
        model = fvcurv.NoiseModel(gain=2, offset=10, read_noise=3, field=[[1, 2], [0.5, 1]])
        (folder / "noise.json").write_text(json.dumps(model.as_dict()) + "\n")
    if commit == "f5c0e5d":
        from fvcurv.models.trained_constants import Constants, write_constants

        ramps = (k + np.array([[-1.0, 2], [1, -2]]) for k in range(len(Constants._fields)))
        write_constants(Constants(*ramps), folder / "constants.npz")


if __name__ == "__main__":
    (target := HERE / argv[1]).mkdir()
    for program in programs.written_for(argv[1]):
        with tempfile.TemporaryDirectory() as scratch:
            os.chdir(scratch)
            program()
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        write_inputs()
        store_runs(argv[1], target)
        store_objects(argv[1], target)
