import pickle

import numpy as np
import pytest
import skimage.data
from support import noisy

import fvcurv
from fvcurv import Homotopy, Method
from fvcurv.metrics import psnr
from fvcurv.pde.petsc import PETSc
from fvcurv.pde.solvers.newton.homotopy import PAPER_PATHS, Predictor, geometric
from fvcurv.studies.images import add_noise

Z = noisy((24, 27))
EASY = {"alpha": 200.0, "beta": 900.0, "tol": 1e-9}


@pytest.mark.parametrize("path", [geometric(1e4), *PAPER_PATHS.values()])
@pytest.mark.parametrize("beta", [1e-16, 1e-3, 1.0, 500.0])
def test_paths_invert(path, beta):
    assert path.beta(path.remainder(beta)) == pytest.approx(beta, rel=1e-10)


@pytest.mark.parametrize("degree", range(4))
def test_predictor_is_exact_for_polynomials_of_its_degree(scope, degree):
    curve = np.polynomial.Polynomial([3, -2, 5, 1][: degree + 1])
    x = scope.own(PETSc.Vec().createSeq(1))
    predictor = Predictor(scope, x, degree)
    for r in 1.0, 0.8, 0.7, 0.5, 0.4:
        x.set(curve(r))
        predictor.add(r, x)
    predictor.predict(0.25, x)
    assert x[0] == pytest.approx(curve(0.25))


@pytest.mark.parametrize("path", ["geometric", "tv", "mc"])
@pytest.mark.parametrize("predictor", range(4))
def test_every_path_and_predictor_ends_at_the_same_solution(path, predictor):
    method = Method(homotopy=Homotopy(path, predictor, step=0.3 if path == "geometric" else 0.01))
    result = fvcurv.denoise(Z, "mc", solver=method, **EASY)
    assert result.stages > 1
    np.testing.assert_allclose(result.image, fvcurv.denoise(Z, "mc", **EASY).image, atol=1e-6)


@pytest.mark.parametrize("solver", ["newton", "picard", "lagged"])
def test_correctors_alone_solve_a_mild_problem(solver):
    mild = {**EASY, "beta": 5000.0}
    result = fvcurv.denoise(Z, "mc", solver=solver, **mild)
    assert result.stages == 1
    np.testing.assert_allclose(result.image, fvcurv.denoise(Z, "mc", **mild).image, atol=1e-6)


def test_default_solver_takes_few_steps():
    result = fvcurv.denoise(noisy((64, 64), 25), "mc")
    assert result.iterations <= 16
    assert result.linear_iterations <= 100


def test_pseudo_time_gets_past_folds_that_stop_newton():
    clean = skimage.data.camera()[100:164, 200:264]
    z = add_noise(clean, 10)
    hard = {"alpha": 200.0, "beta": 1.0, "petsc_options": "-pc_type jacobi"}
    with pytest.raises(fvcurv.ConvergenceError, match="homotopy stopped at beta"):
        fvcurv.denoise(z, "mc", solver=Method(homotopy=Homotopy(), max_steps=8), **hard)
    result = fvcurv.denoise(z, "mc", solver=Method(homotopy=Homotopy(), fallback=True), **hard)
    assert result.history[-1].kind == "pseudo-time"
    assert result.iterations < 100
    assert psnr(clean, result.image) > psnr(clean, z) + 2


@pytest.mark.parametrize(
    ("solver", "options"),
    # Without a limit, the last two take thousands of steps.
    [("newton", None), ("lagged", "-snes_max_it 50"), ("picard", "-snes_max_it 50")],
)
def test_failure_is_reported_with_the_last_iterate(solver, options):
    with pytest.raises(fvcurv.ConvergenceError) as caught:
        fvcurv.denoise(Z, "mc", solver=solver, alpha=300, beta=1, petsc_options=options)
    result = pickle.loads(pickle.dumps(caught.value)).result
    assert not result.converged
    assert not result.residual <= 1e-6
    assert result.image.shape == Z.shape
    assert result.reason in str(caught.value)


def test_unreachable_tolerance_is_a_failure():
    with pytest.raises(fvcurv.ConvergenceError, match="rounding"):
        fvcurv.denoise(noisy((12,)), "mc", tol=1e-30)
