"""The solvers of the MC equation on forward differences, and the relaxed models."""

import numpy as np
import pytest
import skimage.data
from scipy.ndimage import convolve, gaussian_filter
from support import noisy, rms, same_as_one_rank, scene

import fvcurv
from fvcurv.api.halves import CATALOGUE
from fvcurv.metrics import psnr
from fvcurv.pde.solvers.linear.system import LinearSystem
from fvcurv.problem.five_fields import divergence, face_gradient, five_fields, length, mirrored
from fvcurv.studies.images import add_noise, triangle

Z = noisy((20, 22), 20)
SOLVERS = list(CATALOGUE["mc"]["forward"].solvers)


def reference_residual(u, model, alpha, beta, width=None):
    """The equations in NumPy, on unit cells."""
    ones = (1.0,) * u.ndim
    guide = gaussian_filter(u, width) if model == "fpc" else u
    w, fluxes = five_fields(u, ones, beta, scheme="forward").w, []
    for k in range(u.ndim):
        g, q = (face_gradient(mirrored(x, u.ndim), k, ones, "forward") for x in (guide, w))
        s = length(g, beta)
        projected = (q[k] - g[k] * np.sum(g * q, axis=0) / s**2) / s
        fluxes.append({"osv": q[k], "rfp": q[k] / s}.get(model, projected))
    return u - Z + alpha * divergence(fluxes, ones)


@pytest.mark.parametrize("solver", SOLVERS)
def test_each_solver_reports_the_true_residual_and_claims_no_more(solver):
    how = {"scheme": "forward", "alpha": 500, "beta": 2500, "tol": 1e-7}
    result = fvcurv.denoise(Z, "mc", solver=solver, **how)
    after, before = (rms(reference_residual(u, "mc", 500, 2500)) for u in (result.image, Z))
    assert result.residual == pytest.approx(after / before, rel=1e-3)
    assert result.converged == (result.residual <= 1e-7)
    assert result.converged or (
        solver.startswith(("curvature", "augmented")) and "not on the residual" in result.reason
    )
    distance = rms(result.image - fvcurv.denoise(Z, "mc", **how).image)
    share = {"augmented": 0.1, "augmented-gauss-seidel": 0.1, "curvature-tracking": 0.25}.get(
        solver, 0.03
    )
    assert distance < (1e-3 if result.converged else share * rms(result.image - Z))


@pytest.mark.parametrize("beta", [1, 1e-6])
def test_curvature_homotopy_reaches_small_beta(beta):
    clean = triangle(64)
    z = add_noise(clean, 20)
    result = fvcurv.denoise(z, "mc", solver="curvature-homotopy", alpha=300, beta=beta)
    assert result.history[-1].beta == beta
    assert psnr(clean, result.image) > psnr(clean, z) + 7


@pytest.mark.parametrize("penalty", ["square", "blend", "absolute"])
def test_default_solver_reaches_beta_one_on_a_photograph(penalty):
    z = add_noise(skimage.data.camera()[100:148, 200:248], 10)
    beta = 1 if penalty == "square" else 25
    result = fvcurv.denoise(z, "mc", scheme="forward", alpha=100, beta=beta, penalty=penalty)
    assert result.residual <= 1e-6
    assert result.iterations <= 100


@pytest.mark.parametrize("model", ["fpc", "rfp", "osv"])
def test_relaxed_models_solve_their_own_equations(model):
    how = {"smoothing": 1.5} if model == "fpc" else {}
    result = fvcurv.denoise(Z, model, scheme="forward", alpha=30, beta=200, tol=1e-8, **how)
    assert rms(reference_residual(result.image, model, 30, 200, 1.5)) < 1e-6 * rms(result.image - Z)


def test_steps_are_fixed_and_a_wider_start_adds_some():
    plain = fvcurv.denoise(Z, "fpc", steps=3, smoothing=2, petsc_options="-ksp_type cgs")
    assert (plain.iterations, plain.stages) == (3, 1)
    assert "fixed number of steps" in plain.reason
    assert fvcurv.denoise(Z, "fpc", steps=3, smoothing=(10, 2)).iterations == 7
    with pytest.raises(fvcurv.ConvergenceError, match="linear solver"):
        fvcurv.denoise(Z, "fpc", petsc_options="-ksp_max_it 1 -ksp_rtol 1e-9")


@pytest.mark.parametrize("spacing", [(1, 1), (1, 3), (1, 1, 1), (4, 1, 1)], ids=str)
@pytest.mark.parametrize("spikes", [0.0, 0.05, 0.5])
def test_chebyshev_steps_are_stable_and_near_exact_ones(spacing, spikes):
    shape = {2: (40, 41), 3: (12, 13, 14)}[len(spacing)]
    z = add_noise(255.0 * (np.random.default_rng(1).random(shape) < spikes), 10)
    quick, exact = (
        fvcurv.denoise(z, "fpc", sigma=10, spacing=spacing, petsc_options=options)
        for options in (None, "-ksp_type preonly -pc_type lu")
    )
    assert quick.linear_iterations == 3 * 13
    assert rms(quick.image - exact.image) < 0.3 * rms(z - exact.image)


def test_eigenvalues_beyond_the_chebyshev_bounds_are_a_failure():
    with pytest.raises(fvcurv.ConvergenceError, match="linear solver"):
        fvcurv.denoise(Z, "fpc", petsc_options="-ksp_chebyshev_eigenvalues 0.01,2.5")


@pytest.mark.parametrize("model", ["mc", "fpc"])
def test_absolute_penalty_denoises_at_its_defaults(model):
    clean, z = scene((48, 40), 20)
    assert psnr(clean, fvcurv.denoise(z, model, penalty="absolute").image) > psnr(clean, z) + 4


def test_deblurring_by_curvature():
    clean = scene((48, 48))[0]
    z = add_noise(convolve(clean, fvcurv.psf.box(4), mode="reflect"), 2)
    assert psnr(clean, fvcurv.deblur(z, "box:4", "mc").image) > psnr(clean, z) + 2


@pytest.mark.parametrize(
    ("model", "keywords", "cause"),
    [
        ("tv", {"penalty": "absolute"}, "no penalty"),
        ("mc", {"penalty": "absolute", "solver": "mixed"}, "no penalty"),
        ("mc", {"penalty": 2}, "penalty"),
        ("mc", {"scheme": "forward", "boundary": "zero-curvature"}, "boundary"),
        ("rfp", {"smoothing": 1}, "no smoothing"),
        ("fpc", {"smoothing": (1, 2)}, "shrinks"),
        ("fpc", {"smoothing": 1e9}, "smoothing"),
        ("fpc", {"steps": 0}, "steps"),
    ],
)
def test_arguments_that_do_not_apply_are_refused(model, keywords, cause):
    with pytest.raises(fvcurv.InputError, match=cause):
        fvcurv.denoise(Z, model, **keywords)


@pytest.mark.parametrize("model", ["fpc", "rfp", "osv"])
def test_a_breakdown_of_bicgstab_costs_only_time(model, monkeypatch):
    """A real one takes thousands of iterations on a large image, and depends on rounding."""
    new_ksp = LinearSystem.new_ksp

    def break_down(ksp, iteration, _):
        if (ksp.getType(), iteration) == ("bcgs", 2):
            return ksp.ConvergedReason.DIVERGED_BREAKDOWN
        return ksp.ConvergedReason.ITERATING

    def fragile_ksp(system):
        ksp = new_ksp(system)
        ksp.addConvergenceTest(break_down, prepend=True)
        return ksp

    def restore(options):
        return fvcurv.denoise(Z, model, scheme="forward", petsc_options=options).image

    exact = restore("-pc_type lu -ksp_rtol 1e-9")
    monkeypatch.setattr(LinearSystem, "new_ksp", fragile_ksp)
    np.testing.assert_allclose(restore("-ksp_rtol 1e-9"), exact, atol=1e-4)
    with pytest.raises(fvcurv.ConvergenceError, match="DIVERGED_BREAKDOWN"):
        restore("-ksp_rtol 1e-9 -ksp_type bcgs")  # a user's own choice stands


@pytest.mark.ranks(4)
def test_one_and_four_ranks_agree():
    for shape in (40,), (20, 22), (8, 9, 10):
        z = noisy(shape, 20)
        same_as_one_rank(fvcurv.denoise, z, "mc", scheme="forward", tol=1e-9, within=1e-5)
        for model in "fpc", "rfp", "osv":
            same_as_one_rank(fvcurv.denoise, z, model, within=1e-4)
    same_as_one_rank(fvcurv.denoise, Z, "mc", solver="curvature-homotopy", within=1e-4)
    for shape in (83, 81), (50, 30):  # four blocks wider than the filter; then too few cells
        same_as_one_rank(fvcurv.denoise, noisy(shape, 20), "fpc", smoothing=(10, 2), within=1e-4)


def test_fpc_solves_its_steps_at_the_papers_parameters_for_absolute_curvature():
    clean = triangle(64)
    z = add_noise(clean, 20)
    how = {"alpha": 500, "beta": 1, "scheme": "forward", "smoothing": (6, 2), "penalty": "absolute"}
    result = fvcurv.denoise(z, "fpc", **how)
    assert result.linear_iterations < 100 * result.iterations
    assert psnr(clean, result.image) > psnr(clean, z) + 3
