import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import convolve
from skimage.restoration import denoise_tv_chambolle
from support import noisy, rms, same_as_one_rank, scene

import fvcurv
from fvcurv.api.halves import CATALOGUE
from fvcurv.metrics import psnr
from fvcurv.studies.images import add_noise, triangle

STEP = np.repeat([0.0, 1.0], 4)
SMOOTH_SOLVERS = [
    name for name, method in CATALOGUE["tv"]["forward"].solvers.items() if method.driver == "snes"
]
SKEWED = np.array([[0.1, 0.5], [0.0, 0.2], [0.15, 0.05]])


@pytest.mark.parametrize(("spacing", "low"), [(1, 0.1), (2, 0.05)])
@pytest.mark.parametrize(("ndim", "axis"), [(n, k) for n in (1, 2, 3) for k in range(n)])
def test_a_step_loses_exactly_alpha_over_its_length(ndim, axis, spacing, low):
    def extruded(line):
        return np.moveaxis(np.broadcast_to(line, (*(3, 5)[: ndim - 1], 8)), -1, axis)

    spacings = [spacing if k == axis else 0.7 for k in range(ndim)]
    result = fvcurv.denoise(extruded(STEP), "tv", alpha=0.4, beta=0, spacing=spacings)
    np.testing.assert_allclose(result.image, extruded(np.repeat([low, 1 - low], 4)), atol=1e-7)


def test_close_values_merge():
    result = fvcurv.denoise([6, 6.3, 13.8], "tv", alpha=0.5)
    np.testing.assert_allclose(result.image, [6.4, 6.4, 13.3], atol=1e-7)


@given(st.integers(0, 999), st.floats(0.1, 300), st.sampled_from([1e-2, 1e-4, 1e-7]))
def test_gap_bounds_the_distance_and_mean_and_range_are_kept(seed, alpha, tol):
    z = noisy((12, 13), 30, seed).clip(40, 200)
    result, best = (fvcurv.denoise(z, "tv", alpha=alpha, tol=t) for t in (tol, 1e-11))
    assert rms(result.image - best.image) <= result.error_bound + best.error_bound
    assert result.image.mean() == pytest.approx(z.mean(), abs=1e-10)
    assert z.min() <= result.image.min() <= result.image.max() <= z.max()


def test_faint_noise_on_a_large_range_converges_quickly():
    z = add_noise(np.pad([[6e5]], [(0, 299), (0, 199)]), 1)
    assert fvcurv.denoise(z, "tv", alpha=0.75, tol=1e-4).iterations < 300


def test_exact_solver_agrees_with_scikit_image_and_is_quick():
    z = noisy((40, 41), 25)
    result = fvcurv.denoise(z, "tv", alpha=20, tol=1e-6)
    peer = denoise_tv_chambolle(z, weight=20, eps=0, max_num_iter=5000)
    assert rms(result.image - peer) < 0.05
    assert result.iterations < 500


@pytest.mark.parametrize("psf", [None, SKEWED], ids=["denoise", "deblur"])
@pytest.mark.parametrize("solver", SMOOTH_SOLVERS)
def test_every_method_reaches_the_same_minimiser(solver, psf):
    z, how = (
        noisy((14, 15), 20),
        {"alpha": 10, "beta": 1e4 if solver == "newton" else 4, "tol": 1e-8},
    )
    call = (fvcurv.denoise, z, "tv") if psf is None else (fvcurv.deblur, z, psf)
    result, expected = (call[0](*call[1:], solver=name, **how) for name in (solver, None))
    np.testing.assert_allclose(result.image, expected.image, atol=1e-3)


def test_small_beta_approaches_the_exact_minimiser_with_and_without_blur():
    z = noisy((14, 15), 20)
    for call in (fvcurv.denoise, z, "tv"), (fvcurv.deblur, z, SKEWED):
        exact, smooth = (call[0](*call[1:], alpha=10, beta=b, tol=1e-7) for b in (0, 1e-6))
        assert rms(exact.image - smooth.image) < 0.02


def test_homotopy_beats_the_older_continuations_where_newton_fails():
    z, how = add_noise(triangle(48), 20), {"alpha": 20, "beta": 1e-8, "tol": 1e-5}
    ours, *others = (
        fvcurv.denoise(z, "tv", solver=name, **how).iterations
        for name in ("homotopy", "homotopy-constant", "czc")
    )
    assert ours <= 90  # Table 4.1 of Yang, Chen and Yu (2012)
    assert ours < min(others)
    assert fvcurv.denoise(z, "tv", **how).iterations < 30
    with pytest.raises(fvcurv.ConvergenceError):
        fvcurv.denoise(z, "tv", solver="newton", **how)


@pytest.mark.ranks(3)
def test_one_and_three_ranks_agree():
    how = {"alpha": 10, "tol": 1e-9, "within": 1e-4}
    for shape in (31,), (14, 17), (6, 7, 8), (3,):
        same_as_one_rank(fvcurv.denoise, noisy(shape, 20), "tv", **how)
    z = noisy((14, 17), 20)
    for solver, beta in ("primal-dual", 1e-4), ("homotopy", 1e-2), ("czc", 1), ("lagged", 25):
        same_as_one_rank(fvcurv.denoise, z, "tv", solver=solver, beta=beta, **how)
    for psf in SKEWED, "gaussian:0.7", "motion:19":
        same_as_one_rank(fvcurv.deblur, z, psf, beta=25, **how)
    same_as_one_rank(fvcurv.deblur, z, SKEWED, alpha=10, beta=0, tol=1e-4, within=1e-2)
    with pytest.raises(fvcurv.InputError, match="psf differs"):
        fvcurv.deblur(z, SKEWED[:: 1 if fvcurv.runtime.MPI.COMM_WORLD.rank else -1])


@pytest.mark.parametrize("psf", ["gaussian:1.5", "box:4", "motion:7:30"])
@pytest.mark.parametrize("shape", [(200,), (48, 48), (20, 20, 20)], ids=str)
def test_default_deblurring_sharpens(shape, psf):
    clean = scene(shape)[0]
    name, *numbers = psf.split(":")
    kernel = getattr(fvcurv.psf, name)(*map(float, numbers), ndim=len(shape))
    z = add_noise(convolve(clean, kernel, mode="reflect"), 2)
    assert psnr(clean, fvcurv.deblur(z, psf).image) > psnr(clean, z) + 2


def test_deblurring_keeps_a_constant_and_wraps_nothing_round():
    np.testing.assert_array_equal(fvcurv.deblur(np.full((9, 9), 0.3), SKEWED).image, 0.3)
    clean = np.zeros((8, 80))
    clean[:, :4] = 255
    restored = fvcurv.deblur(convolve(clean, SKEWED, mode="reflect"), SKEWED, sigma=1).image
    assert np.abs(restored[:, 60:]).max() < 0.05


def test_psf_is_not_normalised():
    z, how = noisy((14, 15)), {"beta": 4, "tol": 1e-10}
    plain = fvcurv.deblur(z, SKEWED, alpha=3, **how).image
    np.testing.assert_allclose(fvcurv.deblur(-2 * z, -2 * SKEWED, alpha=12, **how).image, plain)


@pytest.mark.parametrize(
    ("psf", "cause"),
    [
        ([[1, -1]], "psf sums to zero"),
        ([[0, 0]], "psf sums to zero"),
        ([[1, np.nan]], "psf holds NaN"),
        ([1, 1], "psf has 1 axes"),
        (None, "psf"),
        ("disc:3", "psf must be"),
        ("gaussian", "psf must be"),
        ("gaussian:-1", "psf gaussian:-1"),
        ("box:2.5", "whole number"),
    ],
)
def test_bad_kernels_are_refused_by_name(psf, cause):
    with pytest.raises(fvcurv.InputError, match=cause):
        fvcurv.deblur(noisy((9, 9)), psf)


@pytest.mark.parametrize(("solver", "beta"), [("exact", 1), ("homotopy", 0)])
def test_beta_has_to_suit_the_solver(solver, beta):
    with pytest.raises(fvcurv.InputError, match="beta"):
        fvcurv.denoise(STEP, "tv", solver=solver, beta=beta)
