"""AOS, Fast-TV, the augmented Lagrangian method, and the settings of the papers' own solvers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import convolve
from support import SHAPES, noisy, rms, same_as_one_rank, scene
from vectors import uneven_grid

import fvcurv
from fvcurv.api.halves import CATALOGUE
from fvcurv.pde.schemes.cosine import CosineSolver
from fvcurv.pde.schemes.forward import ForwardDifferences

Z = noisy((14, 15), 20)
PSF = np.array([[1.0, 2.0, 1.0], [0.0, 3.0, 1.0]]) / 8
SMOOTH = {"alpha": 10, "beta": 100}


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_the_divergence_is_the_gradients_adjoint_and_the_transform_inverts_both(scope, shape):
    grid = uneven_grid(scope, shape, 2)
    differences, random = ForwardDifferences(grid), np.random.default_rng(0)
    u, field = random.normal(size=(*shape, 2)), random.normal(size=(len(shape) + 1, *shape, 2))
    gradient = differences.gradient(u)
    assert np.vdot(gradient, field) == pytest.approx(-np.vdot(u, differences.divergence(field)))
    screened = grid.scatter(u - 3 * differences.divergence(gradient))
    CosineSolver(grid, 3).solve(screened, x := grid.vector())
    np.testing.assert_allclose(grid.block(x), u, atol=1e-12)


def test_aos_solves_a_signal_exactly():
    z, how = noisy((40,), 20), {**SMOOTH, "tol": 1e-4}
    result = fvcurv.denoise(z, "tv", solver="aos", petsc_options="-aos_step 1", **how)
    assert result.converged
    np.testing.assert_allclose(result.image, fvcurv.denoise(z, "tv", **how).image, atol=0.02)


def test_on_an_image_aos_keeps_the_mean_and_has_an_error_of_first_order():
    exact, errors = fvcurv.denoise(Z, "tv", **SMOOTH).image, []
    for step in 0.04, 0.02:
        result = fvcurv.denoise(Z, "tv", solver="aos", petsc_options={"aos_step": step}, **SMOOTH)
        assert not result.converged
        assert "not on the residual" in result.reason
        assert result.image.mean() == pytest.approx(Z.mean())
        errors.append(rms(result.image - exact))
    assert errors[0] / errors[1] == pytest.approx(2, rel=0.15)


def test_fast_tv_without_a_blur_is_tv_at_a_larger_weight():
    """Eliminating f leaves mu / (1 + mu) times the data term."""
    result = fvcurv.denoise(Z, "tv", solver="fast-tv", alpha=10, petsc_options="-fast_tv_mu 2")
    assert not result.converged
    assert rms(result.image - fvcurv.denoise(Z, "tv", alpha=15).image) < 0.1


def test_fast_tv_nears_the_deblurred_minimiser_as_mu_grows():
    z = convolve(Z, PSF, mode="reflect")
    least = fvcurv.deblur(z, PSF, alpha=2, beta=0, tol=1e-6).energy
    excess = [
        fvcurv.deblur(z, PSF, solver="fast-tv", alpha=2, petsc_options={"fast_tv_mu": mu}).energy
        - least
        for mu in (0.1, 1, 5)
    ]
    assert excess[0] > 5 * excess[1] > 25 * excess[2] > 0


@pytest.mark.parametrize("solver", ["augmented", "augmented-gauss-seidel"])
def test_the_augmented_lagrangian_method_nears_newtons_solution(solver):
    how, options = (
        {"scheme": "forward", "alpha": 500, "beta": 2500},
        "-alm_r1 200 -alm_r2 2 -alm_r3 50",
    )
    exact = fvcurv.denoise(Z, "mc", **how)
    result = fvcurv.denoise(Z, "mc", solver=solver, petsc_options=options, **how)
    assert rms(result.image - exact.image) < 0.02 * rms(exact.image - Z)
    assert result.energy == pytest.approx(exact.energy, rel=3e-4)
    assert (result.linear_iterations > 0) == (solver != "augmented")


def test_it_denoises_with_the_absolute_curvature_at_a_small_beta():
    clean, z = scene((40, 40), 20)
    result = fvcurv.denoise(z, "mc", solver="augmented", alpha=200, beta=1, penalty="absolute")
    assert rms(result.image - clean) < 0.35 * rms(z - clean)


def test_a_sweep_that_misses_its_goal_shortens_the_homotopys_step():
    method = CATALOGUE["mc"]["forward"].solvers["curvature-tracking"]
    hasty = replace(method, homotopy=replace(method.homotopy, step=0.3, patience=1))
    how = {"scheme": "forward", "alpha": 300, "beta": 0.01}
    heedless = fvcurv.denoise(Z, "mc", solver=replace(hasty, sweep_goal=None), **how)
    with pytest.raises(fvcurv.ConvergenceError, match="a sweep missed its goal") as caught:
        fvcurv.denoise(Z, "mc", solver=replace(hasty, sweep_goal=1e-9), **how)
    for result, direction in (heedless, -1), (caught.value.result, 1):
        betas = list({step.stage: step.beta for step in result.history}.values())
        assert set(np.sign(np.diff(betas))) == {direction}


@pytest.mark.parametrize(
    ("option", "faster"),
    [("-smoother_omega 0.5", False), ("-smoother_gamma 1000", False), ("-smoother_sweeps 3", True)],
)
def test_the_smoothers_settings_change_its_pace_but_not_its_solution(option, faster):
    how = {"solver": "smoother", "alpha": 2000, "beta": 2500, "tol": 1e-7}
    usual, changed = (
        fvcurv.denoise(Z, "mc", **how, petsc_options=f"-smoother_omega 0.8 {extra}")
        for extra in ("", option)
    )
    np.testing.assert_allclose(changed.image, usual.image, atol=1e-3)
    assert (changed.iterations < usual.iterations) == faster
    assert changed.iterations != usual.iterations


@pytest.mark.parametrize(
    ("model", "solver", "option"),
    [
        ("tv", "aos", "aos_step"),
        ("mc", "augmented", "alm_r2"),
        ("mc", "smoother", "smoother_gamma"),
    ],
)
def test_a_setting_has_to_be_positive(model, solver, option):
    with pytest.raises(fvcurv.InputError, match=f"-{option} takes a positive number"):
        fvcurv.denoise(Z, model, solver=solver, petsc_options={option: -1})


@pytest.mark.ranks(4)
def test_one_and_four_ranks_agree():
    short = {
        name: replace(CATALOGUE[model]["forward"].solvers[name], max_steps=4)
        for model, name in (("tv", "aos"), ("tv", "fast-tv"), ("mc", "augmented"))
    }
    same_as_one_rank(fvcurv.denoise, Z, "tv", solver=short["aos"], within=1e-3)
    same_as_one_rank(fvcurv.deblur, Z, PSF, solver=short["fast-tv"], within=0.1)
    same_as_one_rank(
        fvcurv.denoise, Z, "mc", scheme="forward", solver=short["augmented"], within=1e-6
    )
    same_as_one_rank(fvcurv.denoise, Z, "tv", alpha="discrepancy", beta=400, within=1e-3)
    same_as_one_rank(fvcurv.denoise, Z, "surface-fitting", steps=10, within=1e-3)
    same_as_one_rank(fvcurv.denoise, Z, "tgv", smoothing=1, tol=0.01, within=1e-6)
