import tempfile
import tracemalloc
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
from support import noisy, once

import fvcurv
from fvcurv.core import MPI
from fvcurv.io.files import on_root

WORLD = MPI.COMM_WORLD


def store(path, array):
    if path.suffix == ".npy":
        np.save(path, array)
    else:
        with h5py.File(path, "w") as file:
            file.create_dataset("volume", data=array, chunks=True, compression="gzip")


def peak_memory(folder, comm):
    tracemalloc.start()
    fvcurv.restore_file(folder / "a.npy", folder / "c.npy", model="guided", comm=comm)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


@pytest.mark.ranks(3, and_alone=True)
def test_blocks_equal_the_whole_on_one_rank_and_on_three():
    with tempfile.TemporaryDirectory(prefix="a:b ") as mine:
        folder = Path(WORLD.bcast(mine))
        for array, source, target, how in [
            (noisy((20, 23, 26)), "a.npy", "b.npy", {}),
            (noisy((20, 23, 26)).astype("f4"), "a.h5", "b.h5", {"spacing": (2, 1, 1)}),
            (np.asfortranarray(noisy((2, 31, 1, 40))), "a.npy", "b.h5", {"channel_axis": 0}),
            (
                noisy((31, 40)).astype(">i2"),
                "a.h5",
                "b.npy",
                {"model": "tv", "psf": [[1, 2], [0, 1]]},
            ),
            (np.where(noisy((40, 31)) > 120, np.nan, noisy((40, 31), seed=1)), "a.npy", "b.h5", {}),
            (noisy((31, 40)), "a.npy", "b.npy", {"missing": noisy((31, 40), seed=1) > 120}),
            (noisy((3,)), "a.npy", "b.npy", {"model": "tv"}),
            (np.full((9, 9), 7, "u1"), "a.npy", "b.npy", {}),
        ]:
            on_root(lambda: store(folder / source, array), WORLD)  # noqa: B023
            (result,) = fvcurv.restore_file(folder / source, folder / target, **how)
            expected = (fvcurv.deblur if "psf" in how else fvcurv.denoise)(array, **how)
            assert result.parameters["sigma"] == expected.parameters["sigma"]
            for found in result.image, fvcurv.read(folder / target).data:
                np.testing.assert_allclose(found, expected.image, atol=1e-4)
            WORLD.Barrier()

        spoilt = noisy((30, 30))
        spoilt[-1, 3] = np.inf
        on_root(lambda: store(folder / "a.npy", spoilt), WORLD)
        with pytest.raises(fvcurv.InputError, match="infinity"):
            fvcurv.restore_file(folder / "a.npy", folder / "b.npy")
        WORLD.Barrier()
        assert np.load(folder / "b.npy").tolist() == [[7] * 9] * 9
        assert not list(folder.glob(".*"))

        on_root(lambda: store(folder / "a.npy", noisy((30, 30))), WORLD)
        guess = spoilt if WORLD.rank == 0 else noisy((30, 30))
        with pytest.raises(fvcurv.InputError, match="guess holds infinity"):
            fvcurv.restore_file(folder / "a.npy", folder / "b.tif", model="mc", guess=guess)

        if WORLD.size > 1:
            on_root(lambda: store(folder / "a.npy", noisy((192, 64, 64))), WORLD)
            alone = once(lambda: peak_memory(folder, MPI.COMM_SELF))
            assert peak_memory(folder, WORLD) < 1.5 * alone / WORLD.size
        WORLD.Barrier()


def test_a_time_series_goes_volume_by_volume_with_its_voxel_size(tmp_path):
    series = noisy((9, 10, 3, 2))
    nibabel.save(nibabel.Nifti1Image(series, np.diag([1, 1, 3, 1])), tmp_path / "a.nii")
    assert (
        len(fvcurv.restore_file(tmp_path / "a.nii", tmp_path / "b.nii", model="tv", alpha=9)) == 2
    )
    expected = fvcurv.denoise(series[..., 1], "tv", alpha=9, spacing=(1, 1, 3)).image
    np.testing.assert_allclose(nibabel.load(tmp_path / "b.nii").get_fdata()[..., 1], expected)


@pytest.mark.parametrize("name", ["guess", "sigma"])
def test_an_array_for_a_whole_series_is_shared_among_its_frames(name, tmp_path):
    series, array = noisy((9, 10, 5, 2)), 5 + np.random.default_rng(0).random((9, 10, 5, 2))
    nibabel.save(nibabel.Nifti1Image(series, np.eye(4)), tmp_path / "a.nii")
    how = {"model": "tv", "alpha": 9, "beta": 25}
    results = fvcurv.restore_file(tmp_path / "a.nii", tmp_path / "b.nii", **how, **{name: array})
    expected = fvcurv.denoise(series[..., 1], **how, **{name: array[..., 1]})
    np.testing.assert_array_equal(results[1].image, expected.image)
