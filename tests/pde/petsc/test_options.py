import numpy as np
import pytest
from support import noisy, succeeds

import fvcurv
from fvcurv.core.options import split_arguments
from fvcurv.pde.petsc import PETSc

Z = noisy((20, 23), 20)


def test_command_line_is_split_as_petsc_would():
    words = "in.png -n 4 -ksp_type cg -snes_monitor --sigma 3 -pc_sor_omega -1.5 out.png".split()
    options, others = split_arguments(words)
    assert options == {"ksp_type": "cg", "snes_monitor": None, "pc_sor_omega": "-1.5"}
    assert others == ["in.png", "-n", "4", "--sigma", "3", "out.png"]


@pytest.mark.parametrize(
    ("solver", "options", "seen"),
    [
        (None, "-ksp_type gmres -pc_type jacobi", ["type: gmres", "type: jacobi", "type: python"]),
        (None, "-ksp_type bcgs -pc_type bjacobi", ["type: bcgs", "type: bjacobi", "aij"]),
        (None, "-pc_type gamg -mg_levels_pc_type sor", ["type: gamg", "type: sor"]),
        (None, "-ksp_type preonly -pc_type lu", ["type: preonly", "type: lu"]),
        (None, "-mat_type aij", ["type: jacobi", "aij"]),
        ("mixed", "-pc_type lu", ["type: lu"]),
        ("mixed", "-pc_type fieldsplit", [f"fieldsplit_{name}_" for name in "uwvpt"]),
    ],
)
def test_options_take_effect_and_leave_no_trace(solver, options, seen, tmp_path):
    before, view = PETSc.Options().getAll(), tmp_path / "view.txt"
    options += f" -ksp_view :{view}"
    result = fvcurv.denoise(Z, "mc", solver=solver, petsc_options=options)
    assert all(text in view.read_text() for text in seen)
    assert PETSc.Options().getAll() == before
    np.testing.assert_allclose(result.image, fvcurv.denoise(Z, "mc").image, atol=1e-3)


def test_argument_beats_environment_beats_database(monkeypatch):
    def direct(**keywords):
        result = fvcurv.denoise(Z, "mc", **keywords)
        return result.linear_iterations == result.iterations

    PETSc.Options()["pc_type"] = "lu"
    try:
        assert direct()
        monkeypatch.setenv("PETSC_OPTIONS", "-pc_type jacobi")
        assert not direct()
        assert direct(petsc_options={"pc_type": "lu"})
        assert PETSc.Options()["pc_type"] == "lu"
    finally:
        del PETSc.Options()["pc_type"]


def test_snes_tolerance_and_step_limit_apply():
    assert fvcurv.denoise(Z, "mc", petsc_options="-snes_rtol 1e-11").residual <= 1e-11
    with pytest.raises(fvcurv.ConvergenceError, match="step limit") as caught:
        fvcurv.denoise(Z, "mc", solver="newton", beta=1e5, petsc_options="-snes_max_it 1")
    assert caught.value.result.iterations == 1


@pytest.mark.parametrize("solver", ["homotopy", "multigrid", "smoother"])
def test_an_absolute_tolerance_ends_the_solve_early(solver):
    loose, usual = (
        fvcurv.denoise(Z, "mc", solver=solver, petsc_options=options)
        for options in ("-snes_atol 10", None)
    )
    assert usual.residual < loose.residual <= loose.parameters["tol"] < 0.1


@pytest.mark.parametrize("method", ["gmres", "fgmres", "bcgs", "minres", "chebyshev"])
def test_the_guided_model_takes_any_krylov_method(method):
    chosen, direct = (
        fvcurv.denoise(Z, "guided", petsc_options=options).image
        for options in (f"-ksp_type {method} -ksp_rtol 1e-5", "-ksp_type preonly -pc_type lu")
    )
    np.testing.assert_allclose(chosen, direct, atol=1e-2)


def test_a_skipped_convergence_test_does_not_pass_for_convergence():
    options = "-snes_convergence_test skip -snes_max_it 1"
    with pytest.raises(fvcurv.ConvergenceError):
        fvcurv.denoise(Z, "mc", solver="newton", petsc_options=options)


def test_misspelt_name_is_reported():
    with pytest.warns(UserWarning, match="-ksp_typ$"):
        fvcurv.denoise(Z, "mc", petsc_options="-ksp_typ cg -ksp_rtol 0.01")


@pytest.mark.parametrize(
    ("options", "named"), [("-pc_type jakobi", "jakobi"), ("ksp_type cg", "ksp_type"), (3, "3")]
)
def test_bad_options_are_input_errors(options, named):
    with pytest.raises(fvcurv.InputError, match=named):
        fvcurv.denoise(Z, "mc", petsc_options=options)
    assert "pc_type" not in PETSc.Options().getAll()


def test_log_view_as_an_argument_reports_that_call(tmp_path):
    fvcurv.denoise(Z, "mc", petsc_options={"log_view": f":{tmp_path / 'log.txt'}"})
    assert "SNESSolve" in (tmp_path / "log.txt").read_text()


@pytest.mark.parametrize("first", ["", "import dolfinx_solver; from petsc4py import PETSc"])
def test_command_line_works_in_either_import_order(first):
    if first:
        pytest.importorskip("dolfinx_solver")
    code = f"{first}\nimport fvcurv, support; fvcurv.denoise(support.noisy((20, 23)), 'mc')"
    words = ["-pc_type", "gamg", "-snes_monitor", "-snes_view", "-log_view"]
    output = succeeds("-c", code, *words, ranks=2)
    assert all(text in output for text in ("SNES Function norm", "type: gamg", "SNESSolve "))
