"""Multigrid without matrices, and explicit steps that rest where they have converged."""

import numpy as np
import pytest
import skimage.data
from hypothesis import given
from hypothesis import strategies as st
from support import noisy, once, same_as_one_rank
from vectors import evaluate, random_like, uneven_grid

import fvcurv
from fvcurv.core import MPI
from fvcurv.pde.grid import Grid
from fvcurv.pde.models.mc.explicit import ExplicitMeanCurvature
from fvcurv.pde.models.mc.primal import MeanCurvature
from fvcurv.pde.models.mc.tiles import Tiles
from fvcurv.pde.petsc import Scope
from fvcurv.pde.schemes.assembly import Assembler
from fvcurv.pde.schemes.principal import PrincipalPart
from fvcurv.pde.schemes.scheme import Scheme
from fvcurv.problem.equation import Equation
from fvcurv.studies.images import add_noise

STIFF = {"model": "mc", "spacing": 1 / 32, "alpha": 1e-3, "beta": 1.0}
ASTRONAUT = add_noise(skimage.data.astronaut()[330:426, 130:258] * 1.0, 25)


def jacobian(scope, shape, channels, **how):
    grid = uneven_grid(scope, shape, channels)
    coupling = "local" if channels > 1 else "channel"
    equation = Equation(alpha=1e4, beta=100.0, coupling=coupling, **how)
    problem = MeanCurvature(grid, grid.scatter(noisy((*shape, channels))), equation)
    return problem.linearise(problem.start, "newton")


@pytest.mark.parametrize(("shape", "channels"), [((5, 6, 7), 1), ((5, 4, 6), 2), ((7, 9), 1)])
@pytest.mark.parametrize(
    "how", [{}, {"boundary": "zero-curvature"}, {"scheme": "forward"}], ids=str
)
def test_the_principal_part_lacks_only_the_lower_term_and_its_row_sums_bound_it(
    scope, shape, channels, how
):
    operator = jacobian(scope, shape, channels, **how)
    part, operator.lower = PrincipalPart.of(operator), None
    matrix, exact = (
        scope.own(Assembler(operator.grid, 2).assemble(one.apply))[:, :] for one in (part, operator)
    )
    np.testing.assert_allclose(matrix, exact, atol=1e-6 * exact.max())
    assert 0.3 < np.abs(np.linalg.eigvals(matrix / part.row_sums()[:, None])).max() <= 1


def test_multigrids_matrix_for_coupled_channels_takes_the_probes_of_one(scope):
    operator = jacobian(scope, (7, 9), 3)
    matrix = scope.own(Assembler(operator.grid, 2, by_channel=True).assemble(operator.apply_nearby))
    x = random_like(scope, operator.grid.vector())
    np.testing.assert_allclose(
        evaluate(matrix.mult, x), evaluate(operator.apply_nearby, x), atol=1e-9
    )


@pytest.mark.parametrize(
    ("shape", "how"),
    [
        ((24, 24, 24), {}),
        ((17, 22, 19), {"sigma": np.linspace(0.03, 0.3, 19) * np.ones((17, 22, 1))}),
        ((12, 14, 16, 2), {"channel_axis": -1, "alpha": 0.1}),
    ],
    ids=["plain", "weighted", "coupled"],
)
def test_a_stiff_volume_takes_few_cycles_and_assembles_only_its_coarsest_grid(shape, how, tmp_path):
    z, view = noisy(shape) / 300, tmp_path / "view.txt"
    with fvcurv.pose(z, **STIFF | how, petsc_options=f"-ksp_view :{view}") as problem:
        result = problem.solve()
        assert (
            np.abs(problem.residual(result.image)).max() < 1e-6 * np.abs(problem.residual(z)).max()
        )
    first, last = result.history[0], result.history[-1]
    assert last.linear_iterations - first.linear_iterations <= 6 * (
        last.iteration - first.iteration
    )
    assert "Not using Galerkin" in view.read_text()


def test_galerkin_matrices_remain_for_those_who_ask(tmp_path):
    z, view = noisy((12, 12, 12)) / 300, tmp_path / "view.txt"
    for options in "-pc_mg_galerkin both", "-mg_levels_pc_type sor":
        fvcurv.denoise(z, **STIFF, tol=1e-2, petsc_options=f"{options} -ksp_view :{view}")
        assert "Using Galerkin" in view.read_text()
    with pytest.raises(fvcurv.InputError, match="Jacobian of mc"):
        fvcurv.denoise(z, "tv", beta=1, petsc_options="-pc_type mg -pc_mg_galerkin none")


def test_a_factorisation_without_room_is_named():
    options = "-pc_type lu -mat_mumps_icntl_23 1"  # one megabyte
    with pytest.raises(fvcurv.ConvergenceError, match="runs out of memory"):
        fvcurv.denoise(noisy((64, 64)), "mc", solver="newton", petsc_options=options)


@given(st.lists(st.integers(1, 20), min_size=2, max_size=3), st.integers(0, 1), st.integers(0, 99))
def test_runs_cover_the_marked_tiles_and_their_margin(shape, margin, seed):
    from scipy.ndimage import maximum_filter

    with Scope() as scope:
        scheme = Scheme(Grid(scope, MPI.COMM_SELF, tuple(shape), (1.0,) * len(shape), 2), "ccfd")
    tiles, covered = Tiles(scheme), np.zeros_like(scheme.scalars()[0])
    marks = np.random.default_rng(seed).random(tiles.shares.shape) < 0.3
    for first, count in tiles.runs(marks, margin):
        covered[first : first + count] = 1
    expected = maximum_filter(marks[np.ix_(*(np.arange(n) // 8 for n in shape))], 1 + 2 * margin)
    np.testing.assert_array_equal(scheme.owned(covered), np.stack([expected] * 2, axis=-1))
    assert covered.sum() == 2 * expected.sum()
    np.testing.assert_allclose(
        tiles.sums_of_squares(covered + 1).sum(), 2 * (expected.size + 3 * expected.sum())
    )


def test_resting_cells_save_work_and_change_no_result(monkeypatch):
    costs, rest = [], ExplicitMeanCurvature.rest_where_settled

    def noted(iteration, goal):
        costs.append(rest(iteration, goal))
        return costs[-1]

    monkeypatch.setattr(ExplicitMeanCurvature, "rest_where_settled", noted)
    resting = fvcurv.denoise(ASTRONAUT, "mc", channel_axis=-1, sigma=25)
    assert min(costs) < 0.5
    monkeypatch.setattr(ExplicitMeanCurvature, "rest_where_settled", lambda self, _: rest(self, 0))
    moving = fvcurv.denoise(ASTRONAUT, "mc", channel_axis=-1, sigma=25)
    np.testing.assert_allclose(resting.image, moving.image, atol=0.05)
    assert resting.explicit_steps < 1.3 * moving.explicit_steps
    assert resting.iterations == 1


@pytest.mark.ranks(3)
def test_ranks_agree_and_the_coarsest_grid_moves_to_one():
    same_as_one_rank(fvcurv.denoise, ASTRONAUT, "mc", channel_axis=-1, sigma=25, within=0.05)
    z = noisy((17, 14, 15)) / 300
    alone = once(lambda: fvcurv.denoise(z, **STIFF, comm=MPI.COMM_SELF))
    with fvcurv.pose(z, **STIFF) as problem:
        coarsest = problem.snes.ksp.pc.getMGCoarseSolve()
        shared = problem.solve()
        assert coarsest.pc.getType() == "telescope"
    np.testing.assert_allclose(shared.image, alone.image, atol=1e-5)
    assert shared.iterations == alone.iterations
