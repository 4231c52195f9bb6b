"""A file's own no-data value, and the flags for gaps, outliers and bounds."""

import json
import shutil
import tempfile
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
import tifffile
from pydicom import Dataset
from pydicom.uid import CTImageStorage, generate_uid
from support import noisy, once, rms, scene

import fvcurv
from fvcurv.core import MPI

Z = noisy((24, 26)).round().astype("i2")
GAPS = np.indices(Z.shape)[1] % 7 == 3
STORED = np.where(GAPS, np.int16(-200), Z)
EXPECTED = fvcurv.denoise(STORED, missing=GAPS).image


def geotiff(values, no_data):
    tifffile.imwrite("in.tif", values, extratags=[(42113, "s", 0, no_data, True)])
    return "in.tif", "out.tif"


def netcdf(values, no_data):
    with h5py.File("in.h5", "w") as file:
        file.create_dataset("height", data=values).attrs["_FillValue"] = [float(no_data)]
    return "in.h5", "out.h5"


def dicom(values, no_data):
    made = Dataset()
    made.update({"SOPClassUID": CTImageStorage, "SOPInstanceUID": generate_uid()})
    made.set_pixel_data(values, "MONOCHROME2", 16)
    made.add_new("PixelPaddingValue", "SS", int(no_data))
    made.save_as("in.dcm", enforce_file_format=True)
    return "in.dcm", "out.tif"


@pytest.mark.parametrize("store", [geotiff, netcdf, dicom])
def test_a_no_data_value_is_a_gap_and_stays_one(store, run):
    source, target = store(STORED, "-200")
    run(f"denoise {source} {target}")
    picture = fvcurv.read(target)
    np.testing.assert_array_equal(picture.data, EXPECTED.round())
    assert picture.no_data == (-200,)


@pytest.mark.parametrize("store", [geotiff, netcdf])
def test_rounding_makes_no_new_gap(store, run):
    z = np.where(Z == 60, 61, Z).astype("u1")
    source, target = store(z, "60")
    run(f"denoise {source} {target}")
    assert (fvcurv.denoise(z).image.round() == 60).any()
    assert not (fvcurv.read(target).data == 60).any()


def test_nan_in_a_table_and_a_lost_frame(run):
    clean, z = scene((60,))
    Path("in.csv").write_text("\n".join("NA" if k == 9 else f"{x:.2f}" for k, x in enumerate(z)))
    run("denoise in.csv out.csv --plot out.png")
    run("inpaint out.csv filled.csv")
    assert np.flatnonzero(np.isnan(fvcurv.read("out.csv").data)).tolist() == [9]
    assert rms(fvcurv.read("filled.csv").data - clean) < 7

    series = np.stack([noisy((9, 10, 8), seed=k) for k in range(3)], axis=-1)
    series[..., 1] = series[2, 3, 4, 2] = np.nan
    nibabel.save(nibabel.Nifti1Image(series, np.eye(4)), "in.nii")
    run("denoise in.nii out.nii")
    np.testing.assert_array_equal(np.isnan(fvcurv.read("out.nii").data), np.isnan(series))
    assert "whole frame" in run("inpaint in.nii out.nii", status=2)


def test_the_flags_and_their_reports(run):
    np.save("in.npy", STORED)
    fvcurv.write("mask.png", 255 * GAPS.astype("u1"))
    kept = {"missing": GAPS, "outliers": True, "bounds": (50, None), "saturation": np.inf}
    for flags, expected in {
        "inpaint": fvcurv.inpaint(STORED, GAPS),
        "deblur --psf box:2 --outliers --bounds 50, --saturation none": fvcurv.deblur(
            STORED, "box:2", **kept
        ),
    }.items():
        run(f"{flags} in.npy first.npy --missing mask.png --report r.json")
        run("repeat r.json again.npy")
        for name in "first.npy", "again.npy":
            np.testing.assert_array_equal(np.load(name), expected.image.round())
    assert "is the input" in run("inpaint in.npy mask.png --missing mask.png", status=2)


def test_a_version_2_report_still_deblurs_by_least_squares(run):
    np.save("in.npy", z := np.random.default_rng(0).poisson(scene((64, 64))[0]).astype(float))
    assert "photon noise" in run("deblur in.npy first.npy --psf gaussian:1 --report r.json")
    report = json.loads(Path("r.json").read_text()) | {"version": 2}
    for name in "missing", "outliers", "bounds", "saturation":
        del report["arguments"][name]
    Path("r.json").write_text(json.dumps(report))
    run("repeat r.json again.npy")
    expected = fvcurv.deblur(z, "gaussian:1", noise="gaussian").image
    np.testing.assert_array_equal(np.load("again.npy"), expected)


def test_a_huge_value_in_an_array_that_stays_in_its_file(tmp_path):
    np.save(tmp_path / "in.npy", z := np.where(GAPS, 1e20, Z))
    with pytest.warns(UserWarning, match="1e.20"):
        (result,) = fvcurv.restore_file(tmp_path / "in.npy", tmp_path / "out.npy")
    np.testing.assert_allclose(result.image, np.where(GAPS, z, EXPECTED))


@pytest.mark.ranks(3)
def test_ranks_find_a_files_outliers_together_as_one_does_in_the_array():
    """The data are more than the detector samples, and the last rows are unlike the rest."""
    z, rng = noisy((340, 300)), np.random.default_rng(1)
    z[rng.random(z.shape) < 0.02], z[300:], z[113, 5], z[:9, :9] = 255, 3 * z[300:], 1e20, np.nan
    folder = Path(once(tempfile.mkdtemp))
    once(lambda: np.save(folder / "in.npy", z))
    how = {"model": "guided", "sigma": 10, "alpha": 1, "outliers": True}
    (result,) = fvcurv.restore_file(folder / "in.npy", folder / "out.npy", **how)
    alone = once(lambda: fvcurv.denoise(z, comm=MPI.COMM_SELF, **how))
    assert isinstance(result.image, np.memmap)
    np.testing.assert_array_equal(result.outliers, alone.outliers)
    np.testing.assert_allclose(result.image, alone.image, atol=0.05)
    once(lambda: shutil.rmtree(folder))


def test_the_noise_of_data_that_hardly_vary_is_refused(run):
    np.save("in.npy", 1e-200 * Z)
    assert "rescale" in run("noise in.npy", status=2)
