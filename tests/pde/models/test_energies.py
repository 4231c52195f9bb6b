"""On the forward scheme, each residual is an energy's gradient and each Jacobian its Hessian."""

from dataclasses import replace

import numpy as np
import pytest
from support import noisy, rms
from vectors import along, evaluate, random_like, uneven_grid

from fvcurv.pde.data_terms.blurred import BlurredLeastSquares
from fvcurv.pde.models.mc.primal import MeanCurvature
from fvcurv.pde.models.tv.smoothed import TotalVariation
from fvcurv.problem.equation import Equation
from fvcurv.problem.observation import Observation

ALPHA, BETA = 30.0, 50.0
FORWARD = Equation(scheme="forward", alpha=ALPHA, beta=BETA)
CASES = [(TotalVariation, coupling, {}) for coupling in ("channel", "local", "global")] + [
    (MeanCurvature, coupling, {"penalty": share})
    for coupling in ("channel", "local", "global")
    for share in (0.0, 0.5, 1.0)
]


@pytest.fixture(
    params=[((13,), False), ((7, 8), False), ((7, 8), True), ((4, 3, 5), False)], ids=str
)
def pose(request, scope):
    shape, blurred = request.param
    grid = uneven_grid(scope, shape, components=3)
    psf = np.random.default_rng(0).random((2, 3)) / 3 if blurred else None

    def build(model, coupling, constants):
        equation = replace(FORWARD, coupling=coupling, **constants)
        if blurred:
            blur = Observation(psf=psf)
            equation = replace(equation, data_term=BlurredLeastSquares, observation=blur)
        problem = model(grid, grid.scatter(noisy((*shape, 3))), equation)
        x = grid.scatter(noisy((*shape, 3), seed=3) * [1, 0.3, 1])
        return problem, x, random_like(scope, x)

    return build


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case[0].__name__}-{case[1]}-{case[2]}")
def test_residual_is_the_gradient_and_jacobian_the_hessian(case, pose, scope):
    problem, x, direction = pose(*case)
    slope = evaluate(problem.residual, x) @ direction.getArray()
    assert slope == pytest.approx(along(problem.energy, x, direction, 1e-4), rel=1e-6)
    expected = along(lambda moved: evaluate(problem.residual, moved), x, direction)
    jacobian = problem.linearise(x, "newton")
    for apply in jacobian.apply, scope.own(jacobian.assemble()).mult:
        np.testing.assert_allclose(evaluate(apply, direction), expected, atol=1e-6 * rms(expected))


@pytest.mark.parametrize("coupling", ["channel", "local", "global"])
def test_tv_energy_is_the_papers(coupling, scope):
    grid, u = uneven_grid(scope, (7, 8), 3), noisy((7, 8, 3))
    squares = sum(
        (np.diff(u, axis=k, append=u.take([-1], k)) / h) ** 2 for k, h in enumerate(grid.spacing)
    )
    lengths = np.sqrt(squares + BETA).sum(axis=(0, 1))
    expected = {
        "channel": lengths.sum(),
        "local": np.sqrt(squares.sum(axis=2) + BETA).sum(),
        "global": np.linalg.norm(lengths),
    }
    equation = replace(FORWARD, coupling=coupling)
    problem = TotalVariation(grid, grid.scatter(u), equation)
    assert problem.energy(problem.start) == pytest.approx(ALPHA * expected[coupling])
