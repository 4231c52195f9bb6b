"""TGV, surface fitting, the constrained form, and the default weights."""

import numpy as np
import pytest
import skimage.data
from scipy.ndimage import convolve
from scipy.optimize import minimize
from support import SHAPES, noisy, rms, scene
from vectors import uneven_grid

import fvcurv
from fvcurv.cli.main import main
from fvcurv.metrics import psnr
from fvcurv.pde.models.tv.surface_fitting import smoothed_normals
from fvcurv.studies import images

Z = noisy((14, 15), 20)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_tgv_keeps_a_plane_that_tv_flattens(shape):
    plane = np.tensordot([3.0, -2.0, 5.0][: len(shape)], np.indices(shape), 1)
    how = {"alpha": 20, "spacing": (0.7, 1.0, 1.6)[: len(shape)], "tol": 1e-7}
    assert rms(fvcurv.denoise(plane, "tgv", **how).image - plane) < 0.01
    assert rms(fvcurv.denoise(plane, "tv", **how).image - plane) > 1


def test_tgv_minimises_its_energy():
    """SciPy minimises a slightly smoothed copy, written here from the definition."""
    z, (hy, hx), alpha, length = noisy((4, 5), 20), (1.0, 2.0), 8.0, 0.7

    def energy(x, smoothing):
        u, vy, vx = x[:20].reshape(4, 5), x[20:35].reshape(3, 5), x[35:].reshape(4, 4)
        first, second = np.zeros((2, 4, 5))
        first[:-1] += (np.diff(u, axis=0) / hy - vy) ** 2
        first[:, :-1] += (np.diff(u, axis=1) / hx - vx) ** 2
        second[1:-1] += (np.diff(vy, axis=0) / hy) ** 2
        second[:, 1:-1] += (np.diff(vx, axis=1) / hx) ** 2
        second[:-1, :-1] += (np.diff(vy, axis=1) / hx + np.diff(vx, axis=0) / hy) ** 2 / 2
        cost = np.sqrt(first + smoothing) + length * np.sqrt(second + smoothing)
        return np.sum((u - z) ** 2) / 2 + alpha * cost.sum()

    x = np.r_[z.ravel(), np.zeros(31)]
    for smoothing in 1.0, 1e-2, 1e-4:
        x = minimize(energy, x, smoothing, method="BFGS").x
    ours = fvcurv.denoise(z, "tgv", alpha=alpha, smoothing=length, spacing=(hy, hx), tol=1e-8)
    np.testing.assert_allclose(ours.image.ravel(), x[:20], atol=0.05)


def test_tgv_beats_tv_on_ramps_and_deblurs():
    clean = images.ramp_and_dome(64)
    z = images.add_noise(clean, 10)
    tgv, tv = (fvcurv.denoise(z, model, tol=1e-3).image for model in ("tgv", "tv"))
    assert psnr(clean, tgv) > psnr(clean, tv) + 1
    clean = images.ramp_and_dome(32)
    z = images.add_noise(convolve(clean, fvcurv.psf.box(3), mode="reflect"), 2)
    assert psnr(clean, fvcurv.deblur(z, "box:3", "tgv", tol=1e-2).image) > psnr(clean, z) + 4


def test_coupled_tgv_commutes_with_a_rotation_of_the_channels():
    z, turn = np.stack([Z, Z[::-1]], axis=-1), np.array([[0.6, 0.8], [-0.8, 0.6]])
    how = {"alpha": 15, "channel_axis": -1, "tol": 1e-4}
    first, second = (fvcurv.denoise(data, "tgv", **how).image for data in (z, z @ turn))
    np.testing.assert_allclose(first @ turn, second, atol=1e-6)


def test_smoothed_normals_are_a_stationary_point_on_the_sphere(scope):
    grid, first = uneven_grid(scope, (7, 8)), np.random.default_rng(0).normal(1, 1, (7, 8, 3))
    first /= np.linalg.norm(first, axis=-1, keepdims=True)
    n = smoothed_normals(grid, first, weight=0.3, steps=1500)
    np.testing.assert_allclose(np.linalg.norm(n, axis=-1), 1)
    how = {"alpha": 0.3, "beta": 0.01 / 0.7**2, "spacing": grid.spacing, "channel_axis": -1}
    with fvcurv.pose(first, "tv", **how) as problem:
        slope = problem.residual(n)
    assert rms(np.cross(slope, n)) < 1e-6 < 0.1 * rms(n - first)


def test_a_surface_that_has_the_normals_is_its_own_fit():
    """Normals that are not smoothed are those of the data, which then solve the second stage."""
    result = fvcurv.denoise(Z, "surface-fitting", alpha=30, smoothing=1e-9, tol=1e-9)
    np.testing.assert_allclose(result.image, Z, atol=1e-4)


@pytest.mark.parametrize(
    "how",
    [{"model": "tv"}, {"model": "tv", "beta": 4}, {"model": "mc"}, {"model": "tgv"}],
    ids=str,
)
def test_the_constrained_form_removes_exactly_sigma(how):
    seen = []
    result = fvcurv.denoise(Z, alpha="discrepancy", sigma=17, callback=seen.append, **how)
    assert rms(result.image - Z) == pytest.approx(17, rel=1.1e-3)
    assert rms(fvcurv.denoise(Z, **result.parameters).image - result.image) < 0.3
    assert seen == result.history
    assert (seen[-1].iteration, seen[-1].stage) == (result.iterations, result.stages)


def test_the_constrained_form_takes_a_blur_with_a_gain():
    psf = 3 * fvcurv.psf.box(3)
    z = images.add_noise(convolve(images.triangle(24), psf, mode="reflect"), 6)
    result = fvcurv.deblur(z, psf, alpha="discrepancy", sigma=6)
    assert rms(convolve(result.image, psf, mode="reflect") - z) == pytest.approx(6, rel=1.1e-3)
    np.testing.assert_allclose(fvcurv.deblur(z, **result.parameters).image, result.image, atol=0.05)


def test_the_constrained_form_says_what_it_cannot_do(tmp_path):
    with pytest.raises(fvcurv.ConvergenceError, match="no alpha gives a misfit"):
        fvcurv.denoise(Z, "tv", alpha="discrepancy", sigma=2 * Z.std())
    with pytest.raises(fvcurv.InputError, match="cannot find alpha"):
        fvcurv.denoise(Z, alpha="discrepancy")
    with pytest.raises(fvcurv.InputError, match="pose needs one equation"):
        fvcurv.pose(Z, alpha="discrepancy")
    np.save(source := tmp_path / "in.npy", Z)
    words = ["denoise", str(source), str(tmp_path / "out.npy"), "--model", "tv", "--alpha"]
    assert [main([*words, word]) for word in ("discrepancy", "other")] == [0, 2]


@pytest.mark.parametrize("model", ["tv", "mc"])
def test_at_low_noise_the_default_weight_is_near_the_best(model):
    clean = skimage.data.coins()[20:148, 100:228] * 1.0
    z = images.add_noise(clean, 5)
    default = fvcurv.denoise(z, model, sigma=5)
    for factor in 0.5, 0.7, 1.4:
        other = fvcurv.denoise(z, model, sigma=5, alpha=factor * default.parameters["alpha"])
        assert psnr(clean, default.image) > psnr(clean, other.image) - 0.2


def test_a_drawings_edges_do_not_lower_its_weight():
    z = images.add_noise(images.circle_and_box(96), 5)
    assert fvcurv.denoise(z, "tv", sigma=5).parameters["alpha"] == pytest.approx(0.75 * 5)


def test_tgv_is_not_stopped_early_by_cells_without_noise():
    levels = np.random.default_rng(0).uniform(0, 5, (12, 13)) * (np.arange(13) > 3)
    z = scene((12, 13))[0] + levels * np.random.default_rng(1).standard_normal((12, 13))
    usual, tight = (fvcurv.denoise(z, "tgv", sigma=levels, tol=tol).image for tol in (None, 1e-5))
    assert rms(usual - tight) < 0.02 * rms(z - tight)


def test_without_noise_there_is_no_misfit_to_match():
    with pytest.raises(fvcurv.InputError, match="but sigma is 0"):
        fvcurv.deblur(np.arange(20.0), "box:3", sigma=0, alpha="discrepancy")
