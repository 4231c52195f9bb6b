"""pose, guess, callback and the energy."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import convolve
from scipy.optimize import minimize
from support import COMBINATIONS, needs_beta, noisy, rms

import fvcurv
from fvcurv.api.halves import CATALOGUE
from fvcurv.core import MPI
from fvcurv.pde.petsc import PETSc
from fvcurv.studies.manufactured import Manufactured, cell_centres, named_solution
from fvcurv.studies.meshes import disc

Z = noisy((11, 13), 20)
COLOUR = np.stack([Z, 0.4 * noisy((11, 13), 20, seed=1)])[:, :7, :8]
PSF = np.array([[1.0, 2.0, 1.0], [0.0, 3.0, 1.0]])  # lopsided, and its sum is not one
MILD = {"alpha": 300.0, "beta": 2000.0}
VARIATIONAL = {
    "mc": (Z, {"model": "mc", "scheme": "forward", **MILD}),
    "mc in 1-D": (noisy((40,), 20), {"model": "mc", **MILD}),
    "tv": (Z, {"model": "tv", "alpha": 15.0, "beta": 50.0, "spacing": (1, 2)}),
    "tv, colour": (COLOUR, {"model": "tv", "alpha": 15.0, "beta": 50.0, "channel_axis": 0}),
    "tv, blurred": (Z, {"model": "tv", "alpha": 300.0, "beta": 50.0, "psf": PSF}),
    "mc, elements": (Z, {"model": "mc", "scheme": "fem", **MILD}),
    "tv, elements": (Z, {"model": "tv", "scheme": "fem", "alpha": 15.0, "beta": 50.0}),
}
OTHERS = {
    "ccfd": (Z, {"model": "mc", "boundary": "zero-curvature", **MILD}),
    "ccfd, global": (COLOUR, {"model": "mc", "coupling": "global", "channel_axis": 0, **MILD}),
}


@pytest.mark.parametrize(("z", "how"), VARIATIONAL.values(), ids=VARIATIONAL)
def test_scipy_minimises_the_energy_at_our_solution(z, how):
    with fvcurv.pose(z, **how, tol=1e-10) as problem:
        ours = problem.solve()
        theirs = minimize(
            lambda flat: problem.energy(flat.reshape(z.shape)),
            z.ravel(),
            jac=lambda flat: problem.residual(flat.reshape(z.shape)).ravel(),
            method="L-BFGS-B",
            options={"ftol": 1e-16, "gtol": 1e-9},
        )
    np.testing.assert_allclose(theirs.x.reshape(z.shape), ours.image, atol=2e-3)
    assert ours.energy == pytest.approx(theirs.fun, rel=1e-10)


@pytest.mark.parametrize(("z", "how"), (VARIATIONAL | OTHERS).values(), ids=VARIATIONAL | OTHERS)
def test_the_jacobian_is_the_derivative_of_the_residual(z, how):
    step = np.random.default_rng(2).standard_normal(z.shape)
    with fvcurv.pose(z, **how) as problem:
        expected = (problem.residual(z + 1e-4 * step) - problem.residual(z - 1e-4 * step)) / 2e-4
        matrix = problem.jacobian(z)
    dense = matrix[:, :]  # it outlives the problem
    matrix.destroy()
    if how.get("scheme") == "fem":  # DOLFINx has a numbering of its own
        assert np.isclose(dense, dense.T).all()
        np.testing.assert_allclose(dense.sum(axis=1), 1)
        return
    if "channel_axis" in how:
        step, expected = np.moveaxis(step, 0, -1), np.moveaxis(expected, 0, -1)
    np.testing.assert_allclose(dense @ step.ravel(), expected.ravel(), atol=1e-6 * rms(expected))


@given(
    shape=st.lists(st.integers(1, 6), min_size=1, max_size=3),
    model=st.sampled_from(["tv", "mc"]),
    spacing=st.floats(0.1, 10),
    gain=st.none() | st.floats(0.1, 10) | st.floats(-10, -0.1),
)
def test_the_residual_is_the_gradient_in_the_users_units(shape, model, spacing, gain):
    z, u, step = (noisy(shape, 20, seed) for seed in range(3))
    psf = None if gain is None else np.full((2,) * len(shape), gain)
    how = {"scheme": "forward", "alpha": 50, "beta": 400, "spacing": spacing, "psf": psf}
    with fvcurv.pose(z, model, **how) as problem:
        slope = (problem.energy(u + 1e-6 * step) - problem.energy(u - 1e-6 * step)) / 2e-6
        assert np.vdot(problem.residual(u), step) == pytest.approx(slope, rel=1e-5, abs=1e-2)


@pytest.mark.parametrize("beta", [0, 9])
@pytest.mark.parametrize("psf", [None, PSF], ids=["sharp", "blurred"])
def test_the_energy_is_the_documented_sum(beta, psf):
    how = {"alpha": 40, "beta": beta, "spacing": (2, 3), "tol": 1e-3}
    result = fvcurv.denoise(Z, "tv", **how) if psf is None else fvcurv.deblur(Z, psf, **how)
    u = result.image
    slopes = [np.diff(u, axis=k, append=u.take([-1], k)) / h for k, h in enumerate((2, 3))]
    misfit = (u if psf is None else convolve(u, psf, mode="reflect")) - Z
    expected = np.sum(misfit**2) / 2 + 40 * np.sqrt(slopes[0] ** 2 + slopes[1] ** 2 + beta).sum()
    assert result.energy == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    "how", [{}, {"solver": "mixed"}, {"solver": "multigrid"}, {"scheme": "fem", "solver": "mixed"}]
)
def test_the_curvature_energy_is_that_of_the_fields(how):
    result = fvcurv.denoise(Z, "mc", alpha=300, beta=1e4, **how)
    u, w, *_ = result.fields()
    assert result.energy == pytest.approx(np.sum((u - Z) ** 2 + 300 * w**2) / 2)


def test_models_without_an_energy_have_none():
    assert [fvcurv.denoise(Z, model).energy for model in ("guided", "fpc")] == [None, None]


@pytest.mark.ranks(2)
def test_one_and_two_ranks_agree():
    cases = [*VARIATIONAL.values(), *OTHERS.values(), (Z[0, :3], {"model": "mc", **MILD})]
    for z, how in cases:
        u, found = z + np.random.default_rng(3).normal(0, 5, z.shape), []
        for comm in MPI.COMM_SELF, MPI.COMM_WORLD:
            with fvcurv.pose(z, **how, comm=comm) as problem:
                seen, matrix = [], problem.jacobian(u)
                # Only rank 0 watches, which must not leave it waiting for the others.
                result = problem.solve(u, callback=seen.append if comm.rank == 0 else None)
                assert comm.rank or np.array_equal(seen[-1].image, result.image)
                found.append([problem.energy(u), problem.residual(u), matrix.norm(), result.energy])
                matrix.destroy()
        for alone, shared in zip(*found, strict=True):
            np.testing.assert_allclose(shared, alone, rtol=1e-9, atol=1e-9)
    with fvcurv.pose(Z) as problem, pytest.raises(fvcurv.InputError, match="u differs"):
        problem.energy(Z + MPI.COMM_WORLD.rank)
    with pytest.raises(fvcurv.InputError, match="guess differs"):
        fvcurv.denoise(Z, "mc", guess=Z + MPI.COMM_WORLD.rank)


@pytest.mark.parametrize(("model", "scheme", "solver"), COMBINATIONS)
def test_every_solver_shows_its_iterates_and_stays_at_its_own_solution(model, scheme, solver):
    row, z, seen = CATALOGUE[model][scheme], Z[:8, :9], []
    z = z.reshape(4, 2, 9) if scheme == "planes" else z
    tolerance = None if model in ("sapiro-ringach", "trained") else 1e-5
    how = {"scheme": scheme, "solver": solver, "tol": tolerance}
    if needs_beta(model, scheme, solver):
        how["beta"] = 1e4
    plain = fvcurv.denoise(z, model, **how)
    with fvcurv.pose(z, model, **how) as problem:
        result = problem.solve(callback=seen.append)
        assert seen == result.history
        np.testing.assert_allclose(problem.solve().image, result.image, atol=1e-9)
        assert rms(seen[0].image - result.image) > 1e-3
        np.testing.assert_array_equal(seen[-1].image, result.image)
        np.testing.assert_allclose(result.image, plain.image, atol=1e-9)
        if not row.form_for(row.solvers[solver]).takes_guess:
            with pytest.raises(fvcurv.InputError, match="takes no guess"):
                problem.solve(guess=result.image)
            return
        if row.solvers[solver].driver == "splitting" or solver == "curvature-tracking":
            # These stop far from a solution, and so move on from where they stopped.
            return
        restarts = [problem.solve(guess=result.image)]
    if solver != "exact":  # whose dual variable stays with the problem
        restarts.append(fvcurv.denoise(z, model, **how, guess=result.image))
    for again in restarts:
        assert again.iterations <= 1
        np.testing.assert_allclose(
            again.image, result.image, atol=1e-3 if result.converged else 0.1
        )


def test_a_sweep_gains_from_warm_starts():
    z = noisy((32, 32), 20)
    last = fvcurv.denoise(z, "mc", alpha=700)
    how = {"alpha": 800, "solver": "homotopy"}
    warm, cold = (fvcurv.denoise(z, "mc", guess=guess, **how) for guess in (last.image, None))
    np.testing.assert_allclose(warm.image, cold.image, atol=1e-2)
    assert warm.iterations < cold.iterations / 2 + 1


def test_a_guess_that_leads_nowhere_gives_way_to_the_homotopy():
    how = {"solver": "homotopy", "beta": 1e-2}
    result = fvcurv.denoise(Z, "tv", guess=-5 * Z, **how)
    np.testing.assert_allclose(result.image, fvcurv.denoise(Z, "tv", **how).image, atol=1e-3)


def test_on_a_fine_grid_a_smooth_guess_is_not_taken_for_the_solution():
    """F(z) is so large here that the guess is within a millionth of it."""
    n, exact = 512, Manufactured(named_solution("slope", 1, "no-flux"), 1)
    z = exact.data(*cell_centres(n, 1)) + np.random.default_rng(0).normal(0, 1e-3, n)
    how = {"alpha": 1e-3, "beta": 1.0, "spacing": 1 / n}
    solution = fvcurv.denoise(z, "mc", **how).image
    with fvcurv.pose(z, "mc", **how) as problem:
        guess = solution + 0.01
        assert rms(problem.residual(guess)) < 1e-6 * rms(problem.residual(z))
        assert rms(problem.solve(guess).image - solution) < 1e-4


def test_a_callback_may_use_the_problem_and_make_calls_of_its_own():
    energies = []
    with fvcurv.pose(Z, "tv", alpha=15, beta=1) as problem:
        undisturbed, default = problem.solve(), fvcurv.denoise(Z).image

        def watch(step):
            energies.append(problem.energy(step.image))
            problem.jacobian(step.image).destroy()
            assert "ksp_type" not in PETSc.Options().getAll()
            np.testing.assert_array_equal(fvcurv.denoise(Z).image, default)
            with pytest.raises(fvcurv.InputError, match="own callback"):
                problem.solve()

        assert problem.solve(callback=watch).history == undisturbed.history
    assert energies == sorted(energies, reverse=True)  # the line search is on the energy
    assert pickle.loads(pickle.dumps(undisturbed)).energy == pytest.approx(energies[-1])


def test_a_problem_survives_an_exception_in_its_callback():
    def stop(step):
        if step.iteration == 2:
            raise LookupError("enough")

    with fvcurv.pose(Z, "mc", alpha=800, beta=100) as problem:
        expected = problem.solve()
        with pytest.raises(LookupError, match="enough"):
            problem.solve(callback=stop)
        assert problem.solve().history == expected.history


def test_the_snes_is_the_users_to_configure():
    expected, norms = fvcurv.denoise(Z, "mc", tol=1e-11).image, []
    with fvcurv.pose(Z, "mc") as problem:
        snes = problem.snes
        assert snes.getDM() == problem.dm
        assert (problem.dm.getSizes(), problem.dm.getStencilWidth()) == ((13, 11), 2)
        snes.ksp.setType("preonly")
        snes.ksp.pc.setType("lu")
        snes.setTolerances(rtol=1e-11)
        snes.setMonitor(lambda _, step, norm: norms.append(norm))
        result = problem.solve()
        assert result.linear_iterations == result.iterations
        assert result.residual <= result.parameters["tol"] == 1e-11
        assert len(norms) >= len(result.history)
        np.testing.assert_allclose(result.image, expected, atol=1e-7)
        snes.setTolerances(max_it=0)
        with pytest.raises(fvcurv.ConvergenceError, match="step limit"):
            problem.solve()
    assert not snes.handle
    with pytest.raises(fvcurv.InputError, match="closed"):
        problem.energy(Z)


@pytest.mark.parametrize(
    ("snes_type", "pc_type"),
    [("newtonls", "mg"), ("newtonls", "lu"), ("newtontr", "ilu"), ("qn", "none")],
)
def test_the_snes_can_be_changed_and_then_called_directly(snes_type, pc_type):
    z = noisy((18, 21), 20)
    expected, before = fvcurv.denoise(z, "mc", **MILD).image, PETSc.Options().getAll()
    with fvcurv.pose(z, "mc", **MILD) as problem:
        problem.snes.setType(snes_type)
        problem.snes.ksp.pc.setType(pc_type)
        if snes_type != "newtonls":
            np.testing.assert_allclose(problem.solve().image, expected, atol=1e-2)
        x = problem.dm.createGlobalVec()
        x.array = z.ravel()
        problem.snes.solve(None, x)
        assert (problem.snes.getType(), problem.snes.ksp.pc.getType()) == (snes_type, pc_type)
        np.testing.assert_allclose(x.array.reshape(z.shape), expected, atol=1e-2)
        x.destroy()
    assert PETSc.Options().getAll() == before


@pytest.mark.parametrize("scheme", ["ccfd", "forward"])
@pytest.mark.parametrize("ksp_type", ["bicg", "minres", "gmres", "fgmres", "tfqmr"])
def test_any_krylov_method_can_be_set_on_the_object(ksp_type, scheme):
    with fvcurv.pose(Z, "mc", scheme=scheme, **MILD) as problem:
        problem.snes.ksp.setType(ksp_type)
        assert problem.solve().residual <= 1e-6
        assert problem.snes.ksp.getType() == ksp_type


def test_the_residual_on_a_mesh_vanishes_at_the_solution():
    mesh = disc(150)
    z = noisy((len(mesh.points),))
    with fvcurv.pose(z, "tv", mesh=mesh, tol=1e-9) as problem:
        assert rms(problem.residual(problem.solve().image)) <= 1e-9 * rms(problem.residual(z))


@pytest.mark.parametrize(
    ("how", "use", "cause"),
    [
        ({"model": "guided"}, lambda p: p.energy(Z), "no energy"),
        ({"model": "fpc"}, lambda p: p.snes, "no SNES"),
        ({"model": "tv"}, lambda p: p.residual(Z), "pass beta > 0"),
        ({"scheme": "minmod"}, lambda p: p.jacobian(Z), "no Jacobian"),
        ({"scheme": "fem"}, lambda p: p.dm, "no DMDA"),
        (
            {"scheme": "fem", "solver": "mixed"},
            lambda p: p.energy(Z),
            "values on the mesh's points",
        ),
        ({}, lambda p: p.energy(Z.T), r"shape \(13, 11\)"),
        ({}, lambda p: p.solve(Z * np.nan), "guess holds NaN"),
    ],
)
def test_what_a_problem_lacks_is_named(how, use, cause):
    with fvcurv.pose(Z, **how) as problem, pytest.raises(fvcurv.InputError, match=cause):
        use(problem)


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        ({"guess": Z}, "takes no guess"),
        ({"model": "mc", "guess": Z[1:]}, "guess has shape"),
        ({"callback": 3}, "callback"),
        ({"options_prefix": "-my_"}, "options_prefix"),
    ],
)
def test_bad_new_arguments_are_named(how, cause):
    with pytest.raises(fvcurv.InputError, match=cause):
        fvcurv.denoise(Z, **how)
