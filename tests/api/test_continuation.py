"""A posed problem's alpha and beta can be moved, and its residual differentiated by them."""

import numpy as np
import pytest
from support import CATALOGUE, noisy, scene

import fvcurv

pytestmark = pytest.mark.petsc

Z, COLOUR = noisy((9, 12)), np.stack([noisy((9, 12), seed=k) for k in range(3)], axis=-1)
MOVED = {"alpha": 30.0, "beta": 900.0}


class Quartic(fvcurv.Regulariser):
    reach = 1

    def density(self, u, spacing, beta):
        return u**4 / (4e3 * beta)

    def gradient(self, u, spacing, beta):
        return u**3 / (1e3 * beta)


SMOOTH = [
    {"model": "mc"},
    {"model": "mc", "solver": "mixed"},
    {"model": "mc", "solver": "multigrid", "scheme": "ccfd"},
    {"model": "mc", "scheme": "minmod"},
    {"model": "mc", "scheme": "forward", "psf": np.full((3, 3), 0.2), "solver": "quasi-newton"},
    {"model": "mc", "scheme": "fem"},
    {"model": "mc", "image": COLOUR, "channel_axis": -1, "penalty": "blend"},
    {"model": "tv", "image": COLOUR, "channel_axis": -1, "coupling": "global"},
    {"model": "tv", "scheme": "fem"},
    {"model": "surface-fitting", "steps": 40},
    {"model": Quartic()},
]


def named(how):
    return "-".join(str(value) for value in how.values() if not isinstance(value, np.ndarray))


def posed(how, **parameters):
    return fvcurv.pose(
        **{"image": Z, "sigma": 10, "alpha": 8.0, "beta": 400.0, **how, **parameters}
    )


@pytest.mark.parametrize("how", SMOOTH, ids=named)
def test_the_derivatives_are_the_differences_between_problems_posed_anew(how):
    u = 0.7 * how.get("image", Z) + 20
    with posed(how) as problem:
        problem.residual(u)
        problem.alpha, problem.beta = MOVED.values()
        for name, value in MOVED.items():
            ends = []
            for sign in 1, -1:
                with posed(how, **MOVED | {name: value * (1 + sign * 1e-4)}) as other:
                    ends.append(other.residual(u))
            difference, derivative = (
                np.subtract(*ends) / (2e-4 * value),
                problem.derivative(u, name),
            )
            np.testing.assert_allclose(derivative, difference, atol=1e-6 * np.abs(difference).max())
        np.testing.assert_allclose(problem.residual(u), np.mean(ends, axis=0), atol=1e-4)


@pytest.mark.parametrize(("model", "degree"), [("tv", 0), ("mc", -1)])
def test_the_derivative_by_beta_satisfies_eulers_identity(model, degree):
    """The force alpha dF/dalpha is homogeneous in u and sqrt(beta) together."""
    u = noisy(Z.shape, seed=3)
    with posed({"model": model}, beta=1.0) as problem:
        force, by_beta = (
            problem.alpha * problem.derivative(u, "alpha"),
            problem.derivative(u, "beta"),
        )
        along_u = (matrix := problem.jacobian(u))[:, :] @ u.ravel() - u.ravel()
        matrix.destroy()
    np.testing.assert_allclose(along_u + 2 * by_beta.ravel(), degree * force.ravel(), atol=1e-9)


@pytest.mark.parametrize("model", CATALOGUE)
def test_new_parameters_give_the_solution_of_a_problem_posed_with_them(model):
    with fvcurv.pose(Z, model, sigma=10) as problem:
        first = problem.solve()
        problem.alpha *= 1.5
        if problem.beta:
            problem.beta *= 2
        second, parameters = problem.solve(), problem.parameters
    how = {name: parameters[name] for name in MOVED}
    with fvcurv.pose(Z, model, sigma=10, **how) as problem:
        expected = problem.solve()
    assert second.parameters == expected.parameters
    assert second.parameters["alpha"] == 1.5 * first.parameters["alpha"]
    assert np.abs(second.image - first.image).max() > 0.5
    np.testing.assert_allclose(second.image, expected.image, atol=1e-8)


@pytest.mark.parametrize("how", [SMOOTH[k] for k in (0, 1, 2, 9)], ids=named)
def test_a_snes_that_the_user_holds_stays_and_follows(how):
    with posed(how, image=noisy((16, 16)), **MOVED, tol=1e-8) as problem:
        problem.snes.setMonitor(lambda *_: None)
        expected = problem.solve()
    with posed(how, image=noisy((16, 16)), alpha=0.1, tol=1e-8) as problem:
        snes, steps = problem.snes, []
        snes.setMonitor(lambda *_: steps.append(1))
        problem.solve()
        problem.alpha, problem.beta = MOVED.values()
        steps.clear()
        result = problem.solve()
        assert problem.snes == snes
    assert len(steps) > 1
    assert result.iterations == expected.iterations
    np.testing.assert_allclose(result.image, expected.image, atol=1e-4)


def test_the_coarse_levels_of_a_cycle_that_the_user_holds_follow_too():
    options = "-snes_fas_levels 2 -fas_coarse_snes_max_it 20"
    how, residuals = SMOOTH[2] | {"image": noisy((16, 16)), "petsc_options": options}, []
    for first in 1.0, 500.0:
        with posed(how, alpha=first) as problem:
            assert problem.snes.getType() == "fas"
            problem.alpha = 500.0
            residuals.append([step.residual for step in problem.solve().history])
    assert residuals[0] == pytest.approx(residuals[1])


def test_the_linear_solver_is_chosen_again():
    with fvcurv.pose(noisy((40, 40)), "mc", alpha=1, beta=400, solver="newton") as problem:
        problem.solve()
        problem.alpha = 1e7
        assert problem.snes.ksp.pc.getType() == "mg"


@pytest.mark.parametrize("how", SMOOTH[:2] + SMOOTH[7:9], ids=named)
def test_the_eigenvalues_are_those_of_the_dense_matrix(how):
    u, how = how.get("image", Z), how | {"alpha": 300.0, "beta": 30.0}
    with posed(how) as problem:
        ends = problem.eigenvalues(u)
    with posed(how, solver=None) as problem:
        spectrum = np.linalg.eigvals((matrix := problem.jacobian(u))[:, :]).real
        matrix.destroy()
    assert ends == pytest.approx((spectrum.min(), spectrum.max()), abs=1e-3)
    assert (ends[0] < 0) == (how["model"] == "mc")


def test_an_eigenvalue_that_has_not_converged_is_refused_and_options_reach_it():
    z = scene((24, 24))[0]
    how = {"model": "mc", "image": z, "alpha": 1e5}
    with posed(how, petsc_options="-lowest_eps_max_it 1") as problem:  # noqa: SIM117
        with pytest.raises(fvcurv.InputError, match="lowest eigenvalue did not converge"):
            problem.eigenvalues(z)
    found = []
    for options in "", "-lowest_st_type sinvert -lowest_eps_target -1e3":
        with posed(how, petsc_options=options) as problem:
            found.append(problem.eigenvalues(z)[0])
    assert found[0] == pytest.approx(found[1], abs=1e-3)


def test_what_cannot_be_set_is_refused_and_changes_nothing():
    with fvcurv.pose(Z, "tv", alpha=5) as exact, posed({"model": "mc"}) as problem:
        for owner, name, value, message in [
            (problem, "alpha", -1, "positive"),
            (problem, "beta", 0, "positive"),
            (problem, "beta", None, "positive"),
            (problem, "sigma", 3, "only alpha and beta"),
            (exact, "beta", 1, "pass beta > 0"),
        ]:
            with pytest.raises(fvcurv.InputError, match=message):
                setattr(owner, name, value)
        with pytest.raises(fvcurv.InputError, match="from within a callback"):
            problem.solve(callback=lambda _: setattr(problem, "alpha", 1))
        with pytest.raises(fvcurv.InputError, match="one of alpha, beta"):
            problem.derivative(Z, "sigma")
        assert (problem.alpha, problem.beta, exact.beta) == (8, 400, 0)
    with pytest.raises(fvcurv.InputError, match="closed"):
        problem.alpha = 1
