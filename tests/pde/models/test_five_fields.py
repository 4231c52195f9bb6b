"""The mixed system on the cell-centred scheme: its blocks, its matrices and its field splits."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import noisy, same_as_one_rank
from vectors import along, evaluate, random_like, uneven_grid

import fvcurv
from fvcurv.pde.models.mc.mixed import MixedMeanCurvature
from fvcurv.pde.petsc.scope import Scope
from fvcurv.pde.schemes.assembly import Assembler
from fvcurv.problem.equation import Equation
from fvcurv.studies import five_fields

WALLS = "no-flux", "zero-curvature"
Z = noisy((13, 15))
MILD = {"alpha": 200, "beta": 400, "tol": 1e-9}
SCHUR = "-pc_type fieldsplit -pc_fieldsplit_type schur"

shapes = st.lists(st.integers(2, 4), min_size=1, max_size=3).map(tuple)


def make(scope, shape, boundary, channels=1):
    grid = uneven_grid(scope, shape, channels)
    data = grid.scatter(noisy((*shape, channels)))
    return MixedMeanCurvature(grid, data, Equation(alpha=200.0, beta=90.0, boundary=boundary))


def dense(scope, matrix):
    return scope.own(matrix)[:, :]


def assert_blocks_equal_the_probed_residual(scope, problem):
    """At a point where no field agrees with the others, so that every term shows."""
    x = random_like(scope, problem.start, 2)
    x.aypx(0.05, problem.start)

    def derivative(direction, out):
        out.setArray(along(lambda moved: evaluate(problem.residual, moved), x, direction, 1e-5))

    probed = scope.own(Assembler(problem.grid, reach=1).assemble(derivative))
    difference = scope.own(problem.linearise(x, "newton").assemble())
    difference.axpy(-1.0, probed)
    assert difference.norm() < 1e-8 * probed.norm()


@given(shapes, st.sampled_from(WALLS), st.integers(1, 2))
def test_the_blocks_equal_the_probed_residual(shape, boundary, channels):
    with Scope() as scope:
        problem = make(scope, shape, boundary, channels if len(shape) < 3 else 1)
        assert_blocks_equal_the_probed_residual(scope, problem)


@given(shapes, st.sampled_from(WALLS), st.sampled_from([0.0, 0.7]))
def test_the_schur_complement_is_the_jacobian_in_u_alone(shape, boundary, damping):
    with Scope() as scope:
        problem = make(scope, shape, boundary)
        jacobian = problem.linearise(problem.start, "newton", damping)
        whole, u = dense(scope, jacobian.assemble()), problem.splits()["u"]
        expected = dense(scope, jacobian.schur_complement.assemble())
    complement = np.linalg.inv(np.linalg.inv(whole)[np.ix_(u, u)])
    np.testing.assert_allclose(complement, expected, atol=1e-8 * np.abs(expected).max())


@pytest.mark.parametrize(
    "options",
    [
        "-mat_type nest",
        "-mat_type nest -pc_type lu",
        f"-mat_type nest {SCHUR} -pc_fieldsplit_schur_fact_type lower",
        f"{SCHUR} -pc_fieldsplit_schur_precondition selfp",
        "-mat_type baij -pc_fieldsplit_type additive",
        "-pc_fieldsplit_0_fields 0 -pc_fieldsplit_1_fields 1,2,3,4",
        "-fieldsplit_u_pc_type mg",
        "-pc_type gamg",
        "-ksp_type gmres -pc_type jacobi",
        "-snes_grid_sequence 1",
    ],
)
def test_petscs_options_lead_to_the_same_solution(options):
    result = fvcurv.denoise(Z, "mc", solver="mixed", petsc_options=options, **MILD)
    np.testing.assert_allclose(result.image, fvcurv.denoise(Z, "mc", **MILD).image, atol=1e-5)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("-pc_fieldsplit_0_fields 0,5", "from 0 to 4"),
        ("-pc_fieldsplit_0_fields 0,1 -pc_fieldsplit_1_fields 1,2,3,4", "second time"),
        ("-pc_fieldsplit_0_fields 0,1 -pc_fieldsplit_1_fields 2,3", "leave out t"),
    ],
)
def test_groups_of_fields_are_checked(options, cause):
    with pytest.raises(fvcurv.InputError, match=cause):
        fvcurv.denoise(Z, "mc", solver="mixed", petsc_options=options)


@pytest.mark.parametrize(("options", "kind"), [("", "seqaij"), ("-mat_type nest", "nest")])
def test_the_snes_has_an_assembled_matrix_and_named_fields(options, kind):
    with fvcurv.pose(Z, "mc", solver="mixed", petsc_options=options, **MILD) as problem:
        snes = problem.snes
        result = problem.solve()
        assert snes.getJacobian()[0].getType() == kind
        names = [problem.dm.getFieldName(index) for index in range(8)]
        assert names == "u w v_y v_x p_y p_x t_y t_x".split()
        unknowns = snes.getSolution().array_r.reshape(*Z.shape, 8).copy()
        u, w, v, p, t = problem.fields(result.image)
    upper_faces = [flux[k][1:] if k == 0 else flux[k][:, 1:] for flux in (v, p, t) for k in (0, 1)]
    np.testing.assert_allclose(unknowns, np.stack([u, w, *upper_faces], axis=-1), atol=1e-9)


def test_with_an_exact_block_for_u_the_default_split_is_exact():
    options = "-fieldsplit_u_pc_type lu -ksp_rtol 1e-8"
    result = fvcurv.denoise(Z, "mc", solver="mixed", petsc_options=options, **MILD)
    assert result.linear_iterations == result.iterations > 3


def test_on_the_papers_stiff_example_the_iterations_stay_level():
    """Both grids are beyond the size that is factorised."""
    for n in 40, 80:
        steps, iterations = five_fields.counts("Example 5.3", n, "-pc_type fieldsplit")
        assert steps <= 5
        assert iterations <= 2


@pytest.mark.ranks(4)
def test_one_and_four_ranks_agree():
    with Scope() as scope:
        assert_blocks_equal_the_probed_residual(scope, make(scope, (6, 7), "zero-curvature"))
    how = {"solver": "mixed", "within": 1e-5, **MILD}
    same_as_one_rank(fvcurv.denoise, Z, "mc", petsc_options="-mat_type nest", **how)
    for shape in (40,), (5, 6, 7):
        same_as_one_rank(fvcurv.denoise, noisy(shape), "mc", **how)
