"""Photon counts, bounds and saturation."""

import numpy as np
import pytest
from scipy.ndimage import convolve
from scipy.optimize import minimize
from scipy.special import kl_div
from skimage.restoration import richardson_lucy
from support import noisy, rms, same_as_one_rank, scene, smoothed_variation

import fvcurv
from fvcurv import NoiseModel, deblur
from fvcurv.studies.images import add_noise, photograph, star_field, widefield_psf
from fvcurv.studies.noises import add_hot_pixels

PSF, SKEWED = fvcurv.psf.gaussian(1.5), np.array([[1, 2, 1], [0, 3, 1]]) / 8
PHOTO = photograph("camera", 256)[30:126, 80:176] * (50 / 255)


def counted(clean, psf=PSF):
    return np.random.default_rng(0).poisson(convolve(clean, psf, mode="reflect"))


def best_richardson_lucy(clean, z, counts):
    padded = np.pad(z.astype(float), 12, "symmetric")
    return min(
        rms(richardson_lucy(padded, PSF, n, clip=False)[12:-12, 12:-12] - clean) for n in counts
    )


@pytest.mark.parametrize(
    ("how", "cost"),
    [
        ({"noise": NoiseModel(gain=1)}, kl_div),
        (
            {"noise": NoiseModel(gain=2, offset=-1, read_noise=2), "bounds": (2, 9)},
            lambda z, m: kl_div(z + 3, m + 3),
        ),
        (
            {"noise": NoiseModel(gain=1), "saturation": 20},
            lambda z, m: kl_div(z, np.where(z >= 20, np.minimum(m, z), m)),
        ),
        ({"bounds": (1, None)}, lambda z, m: (z - m) ** 2 / 2),
    ],
    ids=["counts", "detector", "saturated", "gaussian"],
)
def test_the_result_is_the_minimiser_within_the_bounds(how, cost):
    psf = 2 * SKEWED
    z = counted(scene((7, 8))[0] / 10 - 3.5, psf)

    def energy(flat):
        u = flat.reshape(z.shape)
        return cost(z, convolve(u, psf, mode="reflect")).sum() + 0.1 * smoothed_variation(u, 0.25)

    bounds = [how.get("bounds", (1e-9, None))] * z.size
    least = minimize(
        energy, z.ravel() / 2 + 1, bounds=bounds, options={"ftol": 1e-15, "maxfun": 1e5}
    )
    result = deblur(z, psf, alpha=0.1, beta=0.25, **how)
    assert result.energy == pytest.approx(least.fun)
    assert rms(result.image.ravel() - least.x) < 0.01
    assert result.image.min() >= bounds[0][0] - 1e-9


def test_newton_and_pose_have_the_likelihood_too():
    z, how = counted(PHOTO[:12, :13] + 20), {"noise": NoiseModel(gain=1), "alpha": 0.1, "beta": 1}
    descended = deblur(z, SKEWED, **how).image
    newton = deblur(z, SKEWED, solver="primal-dual", bounds=(None, None), **how).image
    np.testing.assert_allclose(descended, newton, atol=1e-3)
    with fvcurv.pose(z, "tv", psf=SKEWED, **how) as problem:
        assert rms(problem.residual(newton)) < 1e-5 * rms(problem.residual(z))


def test_photons_are_found_and_beat_richardson_lucy():
    z = counted(PHOTO)
    result = deblur(z, PSF)
    assert result.noise.gain == pytest.approx([1], rel=0.1)
    assert 1.07 * rms(result.image - PHOTO) < best_richardson_lucy(PHOTO, z, range(2, 7))
    assert result.image.min() >= 0
    assert result.image.sum() == pytest.approx(z.sum(), rel=0.01)
    assert rms(deblur(z, **result.parameters).image - result.image) < 0.2
    assert rms(deblur(z, PSF, "mc", tol=5e-3).image - PHOTO) < 1.1 * rms(result.image - PHOTO)


def test_gain_and_offset_are_read_off_the_data_and_carry_through():
    z = counted(PHOTO)
    plain, moved = (deblur(data, PSF, tol=1e-3) for data in (z, 1e-30 * (3.3 * z + 100)))
    assert 1e30 * moved.noise.gain[0] == pytest.approx(3.3, rel=0.1)
    assert rms((1e30 * moved.image - 100) / 3.3 - plain.image) < 0.2


@pytest.mark.parametrize("spoil", [np.asarray, lambda z: z.clip(0).round()])
def test_gaussian_noise_is_not_taken_for_photons(spoil):
    z = spoil(add_noise(convolve(5 * PHOTO, PSF, mode="reflect") - 20, 10))
    assert deblur(z, PSF, tol=0.1).noise.law == "gaussian"


def test_a_saturated_star_is_at_least_that_bright():
    stars = star_field(64)
    z = counted(stars).clip(0, 65535)
    result, unaware = (deblur(z, PSF, saturation=level, tol=1e-3) for level in (None, np.inf))
    assert result.parameters["saturation"] == 65535
    assert result.image.min() >= 0
    assert rms(result.image - stars) < best_richardson_lucy(stars, z, [10, 50, 200])
    assert abs(result.image.sum() / stars.sum() - 1) < 0.05 < 1 - unaware.image.sum() / stars.sum()


@pytest.mark.parametrize(("ceiling", "found"), [(150.0, 150.0), (1e3, np.inf)])
@pytest.mark.parametrize("stored", [np.asarray, np.round])
def test_a_ceiling_shows_as_a_pile_of_values(ceiling, found, stored):
    z = stored(noisy((40, 41))).clip(None, ceiling)
    assert deblur(z, "box:2", tol=0.5).parameters["saturation"] == found


def test_a_stack_takes_few_steps_and_single_precision_costs_nothing():
    psf, clean = widefield_psf((11, 7, 7)), scene((20, 21, 22))[0] - 35
    z = counted(clean, psf)
    result = deblur(1e40 * z, psf, tol=5e-3)
    assert result.iterations < 20
    doubles = deblur(1e40 * z, **result.parameters | {"tol": 1e-5}).image / 1e40
    assert rms(result.image / 1e40 - doubles) < 0.2 * rms(doubles - clean)
    peer = richardson_lucy(np.pad(z * 1.0, 8, "symmetric"), psf, 30, clip=False)[8:-8, 8:-8, 8:-8]
    assert rms(doubles - clean) < rms(peer - clean)


def test_an_unfinished_descent_is_a_failure():
    with pytest.raises(fvcurv.ConvergenceError, match="step limit"):
        deblur(counted(PHOTO), PSF, solver=fvcurv.Method(driver="quasi-newton", max_steps=2))


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        ({"bounds": (3, 1)}, "below the upper"),
        ({"bounds": 0}, "a pair"),
        ({"bounds": (np.nan, 1)}, "a bound"),
        ({"bounds": (0, None), "beta": 0}, "takes no bounds"),
        ({"noise": "poisson", "solver": "primal-dual"}, r"bounds=\(None, None\)"),
        ({"noise": "poisson", "model": "tgv"}, "photon counts"),
        ({"noise": "poisson", "alpha": "discrepancy"}, "gaussian noise"),
        ({"saturation": -1}, "every value"),
    ],
)
def test_bad_limits_say_why(how, cause):
    with pytest.raises(fvcurv.InputError, match=cause):
        deblur(counted(PHOTO), PSF, **how)


@pytest.mark.parametrize("how", [{"beta": 0, "tol": 0.1}, {"sigma": 5}])
def test_a_call_for_least_squares_still_gets_it(how):
    assert deblur(counted(PHOTO), PSF, **how).noise.law == "gaussian"


@pytest.mark.ranks(3)
def test_one_and_three_ranks_agree():
    z = noisy((45, 38))
    gaps = np.random.default_rng(1).random(z.shape) < 0.2
    gaps[10:32, :20] = True
    same_as_one_rank(
        fvcurv.denoise, add_hot_pixels(z, 0.01, 900), missing=gaps, outliers=True, within=0.02
    )
    same_as_one_rank(fvcurv.denoise, z, "tv", missing=gaps, beta=25, within=0.02)
    same_as_one_rank(fvcurv.inpaint, z, gaps, within=0.02)
    counts = counted(scene(z.shape)[0] - 39, SKEWED).clip(0, 120)
    same_as_one_rank(deblur, counts, SKEWED, missing=gaps, noise="poisson", within=0.02)
    psf = widefield_psf((7, 5, 5))
    same_as_one_rank(deblur, noisy((10, 9, 11)), psf, bounds=(60, 150), within=0.02)


@pytest.mark.parametrize("ripple", [0, 1e-12, 1e-9])
def test_channels_that_are_constant_but_for_rounding_come_back_at_once(ripple):
    z = [77, 3850] + ripple * np.random.default_rng(0).random((30, 3, 5, 2))
    result = deblur(z, np.full((3, 3, 3), 1 / 27), channel_axis=-1)
    assert result.iterations <= (30 if ripple else 0)
    np.testing.assert_allclose(result.image, z, rtol=0, atol=10 * ripple)
