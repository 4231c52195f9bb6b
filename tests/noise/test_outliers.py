"""Bad pixels are replaced on request, and never harm the rest."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from support import noisy, rms, scene

import fvcurv
from fvcurv.metrics import psnr
from fvcurv.studies.images import add_noise, circle_and_box, photograph
from fvcurv.studies.noises import add_hot_pixels, add_salt_and_pepper

PHOTO = photograph("chelsea", 256)[60:188, 60:188]
Z = add_noise(PHOTO, 10)


@pytest.mark.parametrize(
    ("spoilt", "loss"),
    [
        (Z, 0.1),
        (add_hot_pixels(Z, 0.001, 4095), 0.1),
        (add_hot_pixels(Z, 0.001, np.random.default_rng(0).uniform(400, 900, Z.shape)), 0.3),
        (add_salt_and_pepper(Z, 0.1), 1.0),
    ],
    ids=["none", "stuck", "hot", "salt and pepper"],
)
def test_outliers_cost_little_once_they_are_replaced(spoilt, loss):
    result = fvcurv.denoise(spoilt, outliers=True)
    assert psnr(PHOTO, result.image) > psnr(PHOTO, fvcurv.denoise(Z).image) - loss
    wrong = (spoilt != Z) ^ (False if result.outliers is None else result.outliers)
    assert wrong.sum() <= 3 + 0.01 * np.sum(spoilt != Z)


@pytest.mark.parametrize("model", ["tv", "mc"])
@pytest.mark.parametrize("shape", [(400,), (14, 15, 16)], ids=str)
def test_in_any_dimension_and_model(model, shape):
    clean, z = scene(shape)
    restored = fvcurv.denoise(add_hot_pixels(z, 0.02, 900), model, outliers=True).image
    assert rms(restored - clean) < 2 + rms(fvcurv.denoise(z, model).image - clean)


def test_a_clipped_sky_stars_and_single_photons_are_no_outliers():
    sky = np.where(np.indices(Z.shape)[0] < 40, 255, Z.clip(0, 255).round())
    found = fvcurv.denoise(add_salt_and_pepper(sky, 0.1), outliers=True).outliers
    assert found[:40].mean() < 0.07
    stars = gaussian_filter(add_hot_pixels(np.zeros((64, 64)), 0.004, 1e4), 1.0)
    counts = np.random.default_rng(0).poisson(0.03, (64, 64))
    for z in add_noise(stars, 3), 2.5 * counts:
        assert fvcurv.denoise(z, outliers=True).outliers is None


@pytest.mark.parametrize("model", ["trained", "guided", "tv"])
@pytest.mark.parametrize(
    ("where", "value"),
    [((3, 4), 1e20), ((3, 4), 4095), (np.s_[:25], -3.4e38), (np.s_[5:12, 5:12], -9999)],
)
def test_huge_values_stay_and_harm_nothing(model, where, value):
    z, marked = noisy((40, 41)), np.zeros((40, 41), bool)
    z[where], marked[where] = value, True
    with pytest.warns(UserWarning, match=r"at index .* outliers=True \(--outliers\)"):
        result = fvcurv.denoise(z, model)
    np.testing.assert_array_equal(result.image, fvcurv.denoise(z, model, missing=marked).image)
    np.testing.assert_array_equal(result.outliers, marked)
    assert fvcurv.estimate_noise(z) == result.parameters["sigma"]
    assert np.abs(fvcurv.denoise(z, model, outliers=True).image).max() < 250


@pytest.mark.petsc
def test_an_equation_of_ones_own_keeps_its_spikes_but_not_a_ruinous_value():
    z = noisy((20, 21))
    z[3, 4] = 4095
    assert 4000 < fvcurv.denoise(z, "tv", alpha=10).image[3, 4] < 4090
    z[3, 4] = 1e20
    with pytest.warns(UserWarning, match="1e.20 at index .3, 4."):
        assert fvcurv.denoise(z, "tv", alpha=10).image[10, 10] > 100
    with pytest.raises(fvcurv.InputError, match=r"index \(3, 4\)"):
        fvcurv.denoise(z, "mc", solver="multigrid")


@pytest.mark.parametrize("z", [np.random.default_rng(0).poisson(0.3, (30, 31)), np.full((4, 4), 3)])
@pytest.mark.petsc
def test_a_ruinous_value_among_few_levels(z):
    z = z + 2.0
    z[1, 1] = 1e20
    with pytest.warns(UserWarning, match="1e.20"):
        assert fvcurv.denoise(z, "tv", alpha=0.5).image.min() >= 2


@pytest.mark.petsc
def test_a_peak_without_noise_and_a_constant_channel_are_no_fill_values():
    peak = np.exp(-((np.arange(2000) - 900) ** 2) / 4.5)
    assert fvcurv.denoise(peak, "tv", alpha=0.01).outliers is None
    channels = np.stack([noisy((20, 21)) / 255, np.full((20, 21), 255.0), 1e5 * noisy((20, 21))])
    assert fvcurv.denoise(channels, channel_axis=0).outliers is None
    channels[0, 3, 4] = 50
    with pytest.warns(UserWarning, match=r"1 of the values, such as 50 at index \(0, 3, 4\)"):
        fvcurv.denoise(channels, channel_axis=0)


def test_a_drawing_without_noise_loses_its_specks():
    drawing = circle_and_box(64)
    restored = fvcurv.denoise(add_salt_and_pepper(drawing, 0.1), outliers=True).image
    assert 40 <= restored.min() <= restored.max() <= 220
    assert rms(restored - drawing) < 7


def test_salt_and_pepper_gets_a_hint():
    with pytest.warns(UserWarning, match="salt-and-pepper pixels; outliers=True"):
        fvcurv.denoise(add_salt_and_pepper(Z, 0.02))
