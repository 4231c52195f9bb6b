"""Series, mosaics and complex values from file to file, against the same arrays."""

import json
import tempfile
import tracemalloc
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from support import noisy, once, snapshot

import fvcurv
from fvcurv.api.files import restoring
from fvcurv.api.series import restoring as series_restoring
from fvcurv.core import MPI
from fvcurv.filters.series import windows
from fvcurv.io.frames import SpooledFrames
from fvcurv.studies.movies import mosaic_of

MOVIE = np.array([noisy((24, 26), seed=seed) for seed in range(11)], "f4")
USERS_OF_WINDOW = windows, restoring, series_restoring


@pytest.fixture
def short_windows(monkeypatch):
    for module in USERS_OF_WINDOW:
        monkeypatch.setattr(module, "WINDOW", 8)


@pytest.mark.parametrize("together", [None, False])
def test_a_file_that_names_its_time_is_restored_together_and_repeats(together, run):
    nibabel.save(nibabel.Nifti1Image(MOVIE[:5].T[:, :, None], np.eye(4)), "in.nii")
    run("denoise in.nii out.nii --report r.json" + " --no-together" * (together is False))
    expected = fvcurv.denoise(MOVIE[:5].T[:, :, None], frame_axis=3, together=together)
    np.testing.assert_allclose(nibabel.load("out.nii").get_fdata(), expected.image, atol=1e-4)
    assert expected.parameters["together"] is (together is None)
    (stored,) = json.loads(Path("r.json").read_text())["runs"]
    assert ["share" in one["reason"] for one in stored["results"]] == [together is None] * 5
    run("repeat r.json again.nii")
    assert Path("again.nii").read_bytes() == Path("out.nii").read_bytes()


@pytest.mark.parametrize(
    ("source", "target", "frame_axis"),
    [("time.tif", "out.tif", None), ("stack.tif", "out.h5", 0), ("last.npy", "last.npy", 2)],
)
def test_a_long_series_streams_to_the_arrays_result(source, target, frame_axis, run, short_windows):
    tifffile.imwrite("time.tif", MOVIE, imagej=True, metadata={"axes": "TYX"})
    tifffile.imwrite("stack.tif", MOVIE)
    np.save("last.npy", np.moveaxis(MOVIE, 0, 2))
    before = set(snapshot())
    results = fvcurv.restore_file(source, target, frame_axis=frame_axis, overwrite=True)
    expected = fvcurv.denoise(MOVIE, frame_axis=0).image
    written = np.moveaxis(fvcurv.read(target).data, frame_axis or 0, 0)
    np.testing.assert_allclose(written, expected, atol=1e-3)
    np.testing.assert_allclose([result.image for result in results], expected, atol=1e-3)
    assert isinstance(results[0].image, np.memmap)
    assert {path.name for path in Path().iterdir()} == before | {target}


def test_memory_does_not_grow_with_the_frames(run, short_windows, monkeypatch):
    """It is read as each frame is stored."""
    np.save("in.npy", np.array([noisy((80, 80), seed=k) for k in range(52)], "f4"))
    held, store = [], SpooledFrames.__setitem__

    def noting(*arguments):
        held.append(tracemalloc.get_traced_memory()[0])
        if len(held) == 1:
            tracemalloc.start()
        store(*arguments)

    monkeypatch.setattr(SpooledFrames, "__setitem__", noting)
    try:
        fvcurv.restore_file("in.npy", "out.npy", frame_axis=0, noise=fvcurv.NoiseModel(sigma=10))
    finally:
        tracemalloc.stop()
    assert (held[43] - held[19]) / 24 < 80 * 80 * 4 / 2  # half of a frame's bytes in the file


def test_a_long_series_keeps_its_marks_in_a_file(run, short_windows):
    movie, mask = MOVIE.copy(), np.eye(24, 26, k=12, dtype=bool)
    movie[range(0, 11, 2), 20, range(2, 14, 2)] = 3000
    np.save("in.npy", movie)
    results = fvcurv.restore_file("in.npy", "out.npy", frame_axis=0, outliers=True, missing=mask)
    found = [np.zeros_like(mask) if one.outliers is None else one.outliers for one in results]
    np.testing.assert_array_equal(found, movie == 3000)
    assert isinstance(results[0].outliers, np.memmap)
    np.testing.assert_array_equal([one.parameters["missing"] for one in results], [mask] * 11)
    assert "outliers replaced: 6" in run(
        "denoise in.npy out.npy --frame-axis 0 --outliers --plot a.png"
    )


def test_a_fault_in_a_late_frame_leaves_no_file(run, short_windows):
    movie = MOVIE.copy()
    movie[10, 3, 4] = np.inf
    np.save("in.npy", movie)
    assert "infinity" in run("denoise in.npy out.npy --frame-axis 0", status=2)
    assert "limit is 4,000" in run(
        "denoise in.npy out.npy --frame-axis 0 --max-values 4e3", status=2
    )
    assert [path.name for path in Path().iterdir()] == ["in.npy"]


def test_a_fits_files_pattern_sets_the_mosaic(run):
    raw = mosaic_of(MOVIE[:3].T * [0.5, 1, 2], "GBRG")
    fits.writeto("raw.fits", raw, fits.Header({"BAYERPAT": "GBRG"}))
    (result,) = fvcurv.restore_file("raw.fits", "out.fits", alpha=1)
    np.testing.assert_array_equal(result.image, fvcurv.denoise(raw, mosaic="GBRG", alpha=1).image)
    assert fits.getheader("out.fits")["BAYERPAT"] == "GBRG"
    (plain,) = fvcurv.restore_file("raw.fits", "out.fits", alpha=1, mosaic="none")
    assert "mosaic" not in plain.parameters
    assert run("noise raw.fits").count("/") == 3


@pytest.mark.parametrize("suffix", [".npy", ".nii"])
def test_complex_files(suffix, run):
    values = MOVIE[0] * np.exp(0.5j) + 1j * (MOVIE[1] - MOVIE[2])
    fvcurv.write(f"in{suffix}", values)
    run(f"denoise in{suffix} out{suffix} --plot out.png --report r.json")
    expected = fvcurv.denoise(values).image
    np.testing.assert_allclose(fvcurv.read(f"out{suffix}").data, expected, atol=1e-3)
    assert "only be denoised" in run(f"deblur in{suffix} sharp{suffix} --psf box:3", status=2)


@pytest.mark.ranks(3)
def test_ranks_stream_one_file():
    def made():
        np.save(source := Path(tempfile.mkdtemp(), "in.npy"), MOVIE)
        return source

    source, usual = once(made), windows.WINDOW
    try:
        for module in USERS_OF_WINDOW:
            module.WINDOW = 8
        results = fvcurv.restore_file(source, source, frame_axis=0, overwrite=True)
        expected = once(lambda: fvcurv.denoise(MOVIE, frame_axis=0, comm=MPI.COMM_SELF).image)
    finally:
        for module in USERS_OF_WINDOW:
            module.WINDOW = usual
    np.testing.assert_allclose([result.image for result in results], expected, atol=1e-3)
    np.testing.assert_allclose(np.load(source), expected, atol=1e-3)
