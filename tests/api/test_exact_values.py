"""Counts stay positive, masks stay exact, and gaps are accepted wherever they are harmless."""

import numpy as np
import pytest
import tifffile
from support import noisy, rms, scene

import fvcurv

RANDOM = np.random.default_rng


@pytest.mark.parametrize("model", ["trained", "guided", "mc"])
def test_counts_give_no_negative_result_and_keep_their_sum(model):
    z = RANDOM(0).poisson(np.where(scene((48, 48))[0] > 140, 30, 0.02))
    image = fvcurv.denoise(z, model, noise=fvcurv.NoiseModel(gain=1)).image
    assert image.min() >= 0
    assert image.sum() == pytest.approx(z.sum())


def masks():
    rows, columns = np.indices((72, 72)) - 35.5
    radius, angle = np.hypot(rows, columns), np.arctan2(rows, columns)
    yield np.maximum(abs(rows), abs(columns)) > 24
    yield rows > 35  # one row, which no patch sees
    yield radius > 35
    yield radius > 27 + 4 * np.sin(9 * angle)
    yield np.arange(400) > 350
    yield np.indices((20, 20, 20))[2] < 5


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("mask", "fill"), list(zip(masks(), [0, 77.5] * 3, strict=True)))
def test_a_constant_region_stays_exactly_as_it_came(mask, fill):
    clean, z = scene(mask.shape)
    z[mask] = fill
    result = fvcurv.denoise(z)
    assert np.array_equal(result.image == z, mask)
    assert rms((result.image - clean)[~mask]) < 7
    np.testing.assert_array_equal(fvcurv.denoise(z, **result.parameters).image, result.image)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("photons", [0.005, 0.05, 0.3])
def test_the_zeros_of_few_photons_are_no_such_region(photons):
    z = RANDOM(0).poisson(photons, (128, 128))
    how = {"noise": fvcurv.NoiseModel(gain=1)}
    kept, free = (fvcurv.denoise(z, **how, keep_constant=keep).image for keep in (True, False))
    np.testing.assert_array_equal(kept, free)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("photons", [0.3, 2])
def test_a_border_round_few_photons_is_one(photons):
    z = np.pad(RANDOM(0).poisson(photons, (96, 96)), 12)
    image = fvcurv.denoise(z, noise="poisson").image
    assert not image[np.pad(np.zeros((96, 96), bool), 12, constant_values=True)].any()
    assert np.all(image[22:-22, 22:-22] > 0)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_drawing_is_smoothed_if_the_call_says_how_much():
    drawing = 100.0 * (scene((48, 48))[0] > 140)
    assert fvcurv.denoise(drawing, sigma=60).image[drawing == 0].any()


def test_the_zeros_of_an_unevenly_spaced_signal_stay(run):
    times, values = np.cumsum(RANDOM(0).uniform(0.2, 2, 200)), noisy((200,))
    values[:40] = 0
    np.savetxt("a.csv", np.c_[times, values], "%.3f", ",", header="t,u", comments="")
    (result,) = fvcurv.restore_file("a.csv", "b.csv")
    assert np.array_equal(result.image == 0, values == 0)


def test_a_map_of_sigma_may_lack_what_the_image_lacks():
    z, gaps = noisy((24, 24)), np.eye(24, dtype=bool)
    expected = fvcurv.denoise(z, sigma=np.full(z.shape, 10), missing=gaps).image
    for sigma in np.where(gaps, np.nan, 10), np.ma.array(np.where(gaps, -1, 10), mask=gaps):
        result = fvcurv.denoise(z, sigma=sigma, missing=gaps)
        np.testing.assert_allclose(result.image, expected)
        assert "sigma 10" in str(result)
    with pytest.raises(fvcurv.InputError, match=r"sigma holds NaN at index \(0, 23\)"):
        fvcurv.denoise(z, sigma=np.where(gaps[::-1], np.nan, 10), missing=gaps)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("law", ["gaussian", "poisson"])
@pytest.mark.parametrize("model", ["trained", "tv"])
def test_a_frame_of_a_series_may_lack_a_channel(model, law, run):
    clean = np.broadcast_to(scene((32, 32))[0], (3, 2, 32, 32))
    z = RANDOM(0).poisson(clean).astype("f4")
    z[0, 1] = np.nan
    tifffile.imwrite("a.tif", z, imagej=True, metadata={"axes": "TCYX"})
    fvcurv.restore_file("a.tif", "b.tif", model=model, noise=law)
    restored = tifffile.imread("b.tif")
    assert np.array_equal(np.isnan(restored), np.isnan(z))
    assert rms(restored[0, 0] - clean[0, 0]) < 0.55 * rms(z[0, 0] - clean[0, 0])
