"""The MC equation at the CCFD paper's parameters, and at a small beta."""

import itertools

import numpy as np
import pytest
import skimage.data
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.sparse.linalg import spsolve
from skimage.transform import resize
from support import noisy, rms, same_as_one_rank
from vectors import uneven_grid

import fvcurv
from fvcurv.metrics import snr
from fvcurv.pde.models.mc.primal import MeanCurvature
from fvcurv.problem.equation import Equation
from fvcurv.studies import images

UNAIDED = fvcurv.Method(line_search="energy", homotopy=fvcurv.Homotopy(), fallback=True)
CAMERA = images.add_noise(resize(skimage.data.camera() * 1.0, (48, 48)), 20, seed=1)


def sine(n, seed=0):
    clean = np.sin(2 * np.pi * (np.arange(n) + 0.5) / n)
    return clean, images.noisy_at(clean, 13, seed)


def head(n):
    return images.noisy_at(resize(images.brain() / 255, (n, n)), 3.5)


def on_unit_box(z, **how):
    return {"image": z, "model": "mc", "spacing": 1 / len(z), "alpha": 1e-3, "beta": 1.0, **how}


def next_correction(problem, u, z):
    """Newton's, by SciPy's direct solver, as a share of u - z."""
    matrix = problem.jacobian(u)
    jacobian = csr_array(matrix.getValuesCSR()[::-1])
    matrix.destroy()
    return rms(spsolve(jacobian, problem.residual(u).ravel())) / rms(u - z)


@settings(max_examples=12)
@given(
    n=st.sampled_from([64, 128, 256, 512]),
    alpha=st.sampled_from([1e-7, 1e-6, 1e-5, 1e-4, 1e-3]),
    boundary=st.sampled_from(["no-flux", "zero-curvature"]),
    seed=st.integers(0, 9),
    tol=st.sampled_from([None, 1e-3]),
)
@example(n=512, alpha=1e-3, boundary="no-flux", seed=0, tol=1e-3)
@example(n=512, alpha=1e-3, boundary="zero-curvature", seed=0, tol=None)
def test_the_sine_is_solved_without_a_spike(n, alpha, boundary, seed, tol):
    clean, z = sine(n, seed)
    result = fvcurv.denoise(**on_unit_box(z, alpha=alpha, boundary=boundary, tol=tol))
    assert snr(clean, result.image) > 8
    assert np.abs(result.image).max() <= np.abs(z).max()
    if boundary == "no-flux":
        plain = fvcurv.denoise(**on_unit_box(z, alpha=alpha, scheme="forward", solver=UNAIDED))
        assert result.energy < 1.1 * plain.energy


@pytest.mark.parametrize("scheme", ["ccfd", "forward", "fem"])
def test_no_step_raises_the_energy_of_a_signal(scheme):
    how, seen = on_unit_box(sine(96)[1], alpha=1e-4, scheme=scheme), []
    fvcurv.denoise(**how, callback=seen.append)
    assert len(seen) > 15
    for (_, beta), stage in itertools.groupby(seen, lambda step: (step.stage, step.beta)):
        with fvcurv.pose(**{**how, "beta": beta}) as problem:
            energies = np.array([problem.energy(step.image) for step in stage])
        assert np.all(np.diff(energies) <= 1e-12 * energies[1:])


def test_a_smooth_guess_whose_residual_meets_the_tolerance_is_not_taken_for_the_solution():
    clean, z = sine(512)
    with fvcurv.pose(**on_unit_box(z, beta=400.0, tol=1e-3)) as problem:
        guess = 0.5 * np.cos(np.pi * (np.arange(512) + 0.5) / 512)
        assert rms(problem.residual(guess)) < 1e-3 * rms(problem.residual(z))
        u = problem.solve(guess).image
        assert next_correction(problem, u, z) < 3e-3
    assert snr(clean, u) > snr(clean, guess) + 5


@pytest.mark.parametrize("how", [{"solver": "gradient"}, {"solver": "smoother"}], ids=str)
def test_a_slow_method_does_not_call_a_small_share_of_a_huge_residual_converged(how):
    how = on_unit_box(sine(256)[1], beta=1e5, alpha=100.0, tol=0.01, **how)
    with pytest.raises(fvcurv.ConvergenceError, match="error is not yet small") as caught:
        fvcurv.denoise(**how, petsc_options="-snes_max_it 400")
    assert caught.value.result.residual < 0.01


@pytest.mark.parametrize("boundary", ["no-flux", "zero-curvature"])
def test_the_head_takes_a_few_cheap_steps_on_the_finest_grid(boundary):
    z = head(128)
    with fvcurv.pose(**on_unit_box(z, boundary=boundary, tol=1e-3)) as problem:
        result = problem.solve()
        assert next_correction(problem, result.image, z) < 0.02
    first, last = result.history[0], result.history[-1]
    assert first.iteration > 0  # the coarser grids' steps are counted
    assert last.iteration - first.iteration <= 8
    assert last.linear_iterations - first.linear_iterations <= 4 * len(result.history)
    assert result.path_dependent == (boundary == "no-flux")  # only that solution has an edge


def test_the_solves_on_steep_cells_are_what_keeps_multigrid_quick():
    def work(options):
        history = fvcurv.denoise(**on_unit_box(head(96), petsc_options=options)).history
        return history[-1].linear_iterations - history[0].linear_iterations

    assert work("") < work("-mg_steep_ksp_type richardson -mg_steep_ksp_max_it 0") / 2


def test_multigrid_on_a_volume_with_an_edge():
    x = (np.indices((16, 16, 16)) + 0.5) / 16
    z = images.add_noise(1.0 * (np.sum((x - 0.48) ** 2, axis=0) < 0.12), 0.2)
    how = on_unit_box(z, alpha=3e-4, tol=1e-7)
    cycle, diagonal = (
        fvcurv.denoise(**how, petsc_options=f"-pc_type {pc}") for pc in ("mg", "jacobi")
    )
    np.testing.assert_allclose(cycle.image, diagonal.image, atol=1e-3)
    assert cycle.linear_iterations < diagonal.linear_iterations / 3


def test_coarser_grids_have_options_of_their_own(tmp_path):
    coarse, fine = tmp_path / "coarse.txt", tmp_path / "fine.txt"
    options = f"-coarse_snes_view :{coarse}::append -snes_view :{fine}::append"
    fvcurv.denoise(**on_unit_box(head(32), petsc_options=options))
    assert ["rows=256," in path.read_text() for path in (coarse, fine)] == [True, False]


@pytest.mark.parametrize(("shape", "channels"), [((9, 12), 1), ((9, 12), 3), ((5, 6, 7), 1)])
@pytest.mark.parametrize(("boundary", "beta"), [("no-flux", 900.0), ("zero-curvature", 1.0)])
@pytest.mark.parametrize("penalty", [0.0, 0.5])
def test_an_explicit_step_goes_along_the_residual(scope, shape, channels, boundary, beta, penalty):
    grid = uneven_grid(scope, shape, channels)
    coupling = "local" if channels > 1 else "channel"
    equation = Equation(alpha=200, beta=beta, boundary=boundary, coupling=coupling, penalty=penalty)
    problem = MeanCurvature(grid, grid.scatter(noisy((*shape, channels))), equation)
    problem.residual(problem.start, f := grid.vector())
    iteration = problem.explicit_iteration()
    assert iteration.measured_step(beta, 0.01, 0.5) == pytest.approx(f.norm(), rel=1e-4)
    moved = iteration.write(grid.vector()).array - problem.start.array
    np.testing.assert_allclose(moved, -0.01 * f.array, atol=1e-4)


def test_explicit_steps_and_newtons_end_at_the_same_solution():
    z = noisy((40, 44), 25)
    explicit, newton = (fvcurv.denoise(z, "mc", petsc_options=o) for o in ("", "-pc_type jacobi"))
    assert [r.history[1].kind for r in (explicit, newton)] == ["explicit", "newton"]
    np.testing.assert_allclose(explicit.image, newton.image, atol=0.01)
    assert not explicit.path_dependent


def test_at_a_small_beta_the_linear_solver_does_not_choose_the_solution():
    usual, direct = (
        fvcurv.denoise(CAMERA, "mc", alpha=300, beta=1, petsc_options=options)
        for options in ("", "-pc_type lu")
    )
    np.testing.assert_allclose(usual.image, direct.image, atol=0.1)
    assert usual.path_dependent
    assert "rounding can decide" in usual.reason


@pytest.mark.ranks(2)
def test_one_and_two_ranks_agree():
    same_as_one_rank(fvcurv.denoise, CAMERA, "mc", alpha=300, beta=1, within=0.1)
    same_as_one_rank(fvcurv.denoise, **on_unit_box(head(75), tol=1e-7), within=1e-3)
