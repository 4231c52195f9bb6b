"""NaN, masks and ``missing=`` mean that there is no datum, and inpainting supplies one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from skimage.restoration import inpaint_biharmonic
from support import noisy, rms, scene, smoothed_variation

import fvcurv
from fvcurv.metrics import psnr
from fvcurv.studies.images import add_noise, photograph
from fvcurv.studies.noises import add_photon_noise

PHOTO = photograph("camera", 256)[30:126, 80:176]
Z = noisy((18, 21))


def scattered(shape, share=0.2, seed=1):
    return np.random.default_rng(seed).random(shape) < share


def stripes(shape, width=2):
    return np.indices(shape)[-1] % (5 * width) < width


@pytest.mark.parametrize("model", ["trained", "guided", "tv", "mc"])
@pytest.mark.parametrize(
    "gaps", [scattered(PHOTO.shape), stripes(PHOTO.shape, 4).T], ids=["scattered", "rows"]
)
def test_the_known_pixels_lose_little(model, gaps):
    z = add_noise(PHOTO, 15)
    whole, partial = (fvcurv.denoise(z, model, missing=m).image for m in (None, gaps))
    assert psnr(PHOTO[~gaps], partial[~gaps]) > psnr(PHOTO[~gaps], whole[~gaps]) - 0.7
    np.testing.assert_array_equal(partial[gaps], z[gaps])


@pytest.mark.parametrize("shape", [(300,), (16, 18, 14)], ids=str)
def test_signals_and_volumes_with_a_wide_gap(shape):
    clean, z = scene(shape)
    z[: shape[0] // 3] = z[scattered(shape)] = np.nan
    restored, known = fvcurv.denoise(z).image, ~np.isnan(z)
    assert rms((restored - clean)[known]) < 5
    assert np.isnan(restored[~known]).all()


@pytest.mark.parametrize(
    "call",
    [fvcurv.denoise, fvcurv.inpaint, lambda z, **how: fvcurv.deblur(z, "box:2", **how)],
    ids=["denoise", "inpaint", "deblur"],
)
@given(junk=st.floats(), seed=st.integers(0, 9))
def test_what_is_stored_in_a_gap_has_no_effect(call, junk, seed):
    gaps = scattered(Z.shape, seed=seed)
    stored = np.where(gaps, junk, Z)
    expected = call(np.where(gaps, np.nan, Z)).image
    shown = np.ones_like(gaps) if call is fvcurv.inpaint else ~gaps
    np.testing.assert_array_equal(call(stored, missing=gaps).image[shown], expected[shown])


def test_a_masked_array_comes_back_masked():
    z = np.ma.masked_array(Z.astype("i2"), scattered(Z.shape), fill_value=-7)
    result = fvcurv.denoise(z)
    np.testing.assert_array_equal(result.image.mask, z.mask)
    assert result.image.fill_value == -7
    assert not np.shares_memory(result.image.mask, z.mask)
    np.testing.assert_array_equal(
        result.image.data, fvcurv.denoise(z.data, **result.parameters | {"tol": None}).image
    )
    assert not np.ma.isMaskedArray(fvcurv.inpaint(z).image)


@pytest.mark.parametrize(
    "gaps", [scattered((200, 200), 0.6), stripes((200, 200), 1), stripes((200, 200), 1).T]
)
def test_gaps_take_no_part_in_the_noise_model(gaps):
    clean = scene(gaps.shape)[0] - 30
    assert fvcurv.estimate_noise(np.ma.array(add_noise(clean, 15), mask=gaps)) == pytest.approx(
        15, rel=0.05
    )
    counts = np.where(gaps, np.nan, add_photon_noise(clean, gain=2))
    result = fvcurv.denoise(counts)
    assert result.noise.gain == pytest.approx([2], rel=0.15)
    assert np.nanmean(result.image) == pytest.approx(np.nanmean(counts))


def test_masked_total_variation_is_the_minimiser_of_its_energy():
    z, known = Z[:9, :10], ~scattered((9, 10), 0.3)

    def energy(u):
        return np.sum(known * (u.reshape(z.shape) - z) ** 2) / 2 + 10 * smoothed_variation(
            u.reshape(z.shape), 25
        )

    least = minimize(energy, z.ravel(), method="L-BFGS-B", options={"ftol": 1e-15})
    for solver in "primal-dual", "quasi-newton":
        result = fvcurv.denoise(z, "tv", missing=~known, alpha=10, beta=25, solver=solver)
        assert result.energy == pytest.approx(least.fun)
        assert rms((result.image - least.x.reshape(z.shape))[known]) < 0.01


def test_explicit_steps_leave_the_gaps_alone():
    result = fvcurv.denoise(Z, "mc", scheme="ccfd", missing=scattered(Z.shape, 0.1))
    assert next(step.residual for step in result.history if step.kind == "newton") < 1e-5


def test_an_earlier_result_is_a_guess_and_alpha_is_matched_on_the_known():
    z = np.where(scattered(Z.shape), np.nan, Z)
    first = fvcurv.denoise(z, "tv", beta=25, sigma=10, alpha="discrepancy")
    assert np.sqrt(np.nanmean((first.image - z) ** 2)) == pytest.approx(10, rel=0.01)
    again = fvcurv.denoise(z, **first.parameters, guess=first.image)
    np.testing.assert_allclose(again.image, first.image, atol=0.01)


def test_one_mask_serves_all_channels_and_each_may_have_its_own():
    clean = np.stack([scene((30, 32))[0]] * 3) * [[[1]], [[0.8]], [[0.6]]]
    for gaps in scattered((30, 32)), scattered(clean.shape):
        filled = fvcurv.inpaint(np.where(gaps, -1, clean), gaps, channel_axis=0).image
        assert rms(filled - clean) < 4


@pytest.mark.parametrize(
    ("image", "how", "cause"),
    [
        (Z, {"missing": np.ones(Z.shape)}, "nothing is known"),
        (Z, {"missing": np.ones(3)}, "missing has shape"),
        (Z, {"outliers": Z > 0}, "True or False"),
        (Z, {"missing": Z > 150, "model": "mc", "solver": "multigrid"}, "with missing data"),
        (np.where(Z > 150, np.inf, Z), {"missing": Z < 50}, "infinity"),
        (np.stack([Z, Z * np.nan]), {"channel_axis": 0}, "channel 1"),
    ],
)
def test_bad_gaps_say_why(image, how, cause):
    with pytest.raises(fvcurv.InputError, match=cause):
        fvcurv.denoise(image, **how)


def test_inpainting_beats_biharmonic_interpolation():
    gaps = scattered(PHOTO.shape, 0.7)
    filled = fvcurv.inpaint(PHOTO, gaps).image
    np.testing.assert_array_equal(filled[~gaps], PHOTO[~gaps])
    assert psnr(PHOTO, filled) > psnr(PHOTO, inpaint_biharmonic(PHOTO, gaps)) + 0.4


@pytest.mark.parametrize("degrees", [0, 25, 45])
def test_an_edge_is_carried_across_twelve_pixels(degrees):
    (y, x), angle = np.indices((48, 48)) - 23.5, np.radians(degrees)
    distance = y * np.cos(angle) - x * np.sin(angle)
    edge = 50 + 150 * np.clip(distance + 0.5, 0, 1)
    error = fvcurv.inpaint(edge, np.abs(x) < 6).image - edge
    assert 50 - 1e-9 < (edge + error).min() < (edge + error).max() < 200 + 1e-9
    assert np.abs(error[np.abs(distance) > 1.5]).max() < 12


@pytest.mark.parametrize("model", ["guided", "mc", "tv"])
@pytest.mark.parametrize("shape", [(60,), (20, 21), (12, 9, 10)], ids=str)
def test_a_ramp_is_continued_through_lost_slices(model, shape):
    ramp = 1e6 + 1e-3 * np.indices(shape)[0]
    gaps = np.isin(np.indices(shape)[0], [5, 6])
    np.testing.assert_allclose(fvcurv.inpaint(ramp, gaps, model).image, ramp, rtol=0, atol=3e-5)


def test_inpainting_with_nothing_to_do_or_almost_nothing_known():
    np.testing.assert_array_equal(fvcurv.inpaint(Z).image, Z)
    lone = np.full((9, 30), np.nan)
    lone[2, 3] = 7
    np.testing.assert_array_equal(fvcurv.inpaint(lone).image, 7)
    lone[6, 25] = 9
    assert np.all(np.abs(fvcurv.inpaint(lone).image - 8) < 1.5)
