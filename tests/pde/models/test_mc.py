import numpy as np
import pytest
from support import SHAPES, noisy, rms
from vectors import along, evaluate, random_like, uneven_grid

import fvcurv
from fvcurv.pde.models.mc.mixed import MixedMeanCurvature
from fvcurv.pde.models.mc.primal import MeanCurvature
from fvcurv.problem.equation import Equation
from fvcurv.problem.five_fields import divergence, five_fields

ALPHA, BETA = 200.0, 90.0
WALLS = ["no-flux", "zero-curvature"]

every_grid = pytest.mark.parametrize("shape", SHAPES, ids=str)
every_wall = pytest.mark.parametrize("boundary", WALLS)
both_forms = pytest.mark.parametrize("form", [MeanCurvature, MixedMeanCurvature])


def make(scope, form, shape, boundary):
    grid = uneven_grid(scope, shape)
    return form(
        grid, grid.scatter(noisy(shape)), Equation(alpha=ALPHA, beta=BETA, boundary=boundary)
    )


@every_grid
@every_wall
def test_kernels_equal_the_numpy_definition(scope, shape, boundary):
    problem = make(scope, MeanCurvature, shape, boundary)
    u, spacing = noisy(shape, seed=5), problem.grid.spacing
    fields = five_fields(u, spacing, BETA, boundary)
    flux = [p - t for p, t in zip(fields.p, fields.t, strict=True)]
    expected = u - noisy(shape) + ALPHA * divergence(flux, spacing)
    computed = evaluate(problem.residual, problem.grid.scatter(u))
    np.testing.assert_allclose(computed, expected.ravel(), atol=1e-10)


@every_grid
@every_wall
@both_forms
def test_jacobian_matches_differences_and_its_assembled_matrix(scope, form, shape, boundary):
    problem = make(scope, form, shape, boundary)
    x, direction = random_like(scope, problem.start, 2), random_like(scope, problem.start)
    x.axpy(1.0, problem.start)
    expected = along(lambda moved: evaluate(problem.residual, moved), x, direction)
    jacobian = problem.linearise(x, "newton")
    product = evaluate(jacobian.apply, direction)
    np.testing.assert_allclose(product, expected, atol=1e-6 * rms(expected))
    matrix = scope.own(jacobian.assemble())
    np.testing.assert_allclose(evaluate(matrix.mult, direction), product, atol=1e-11 * rms(product))


@every_grid
@every_wall
def test_picard_matrix_reproduces_the_equation(scope, shape, boundary):
    """The paper's (I + alpha L(u)) u = z is the same equation as F(u) = 0."""
    problem = make(scope, MeanCurvature, shape, boundary)
    u = problem.grid.scatter(noisy(shape, seed=5))
    expected = evaluate(problem.residual, u) + noisy(shape).ravel()
    np.testing.assert_allclose(evaluate(problem.linearise(u, "lagged").apply, u), expected)


@every_grid
@every_wall
def test_mixed_solution_equals_primal(shape, boundary):
    settings = {"sigma": 10, "boundary": boundary, "tol": 1e-9}
    spacing = (0.9, 1.0, 1.2)[: len(shape)]
    primal = fvcurv.denoise(noisy(shape), "mc", spacing=spacing, **settings)
    mixed = fvcurv.denoise(noisy(shape), "mc", solver="mixed", spacing=spacing, **settings)
    np.testing.assert_allclose(mixed.image, primal.image, atol=1e-5)


def test_only_the_no_flux_wall_keeps_the_mean():
    z = noisy((20, 21))
    means = [fvcurv.denoise(z, "mc", boundary=wall, tol=1e-10).image.mean() for wall in WALLS]
    assert means[0] == pytest.approx(z.mean(), abs=1e-8)
    assert means[1] != pytest.approx(z.mean(), abs=1e-4)
