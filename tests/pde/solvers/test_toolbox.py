"""PETSc's own solvers and tools work on our problems, or are refused with the true reason."""

import json
import re

import numpy as np
import pytest
from support import launch, noisy, run_checks, succeeds

import fvcurv
from fvcurv.cli.main import main
from fvcurv.pde.petsc import PETSc

Z = noisy((19, 22), 20)

# The options, and what -snes_view has to show if they did their job.
RECIPES = {
    "-snes_type newtontrdc -ksp_type preonly -pc_type lu": "type: newtontrdc",
    "-snes_type newtontr": "type: newtontr",
    "-snes_type ngmres": "type: ngmres",
    "-snes_type qn": "type: qn",
    "-snes_type nrichardson": "type: nrichardson",
    "-snes_type ncg": "type: ncg",
    "-snes_type anderson": "type: anderson",
    "-snes_type nasm": "type: nasm",
    "-snes_type ngmres -npc_snes_type nasm -da_overlap 3": "type: nasm",
    "-ksp_type bicg": "type: bicg",
    "-ksp_type lsqr": "type: lsqr",
    "-pc_type mg -pc_mg_levels 3": "levels=3",
    "-snes_grid_sequence 1": "rows=110,",
    "-snes_fd_color": "finite differences with coloring",
    "-snes_fd": "finite differences one column at a time",
    "-snes_mf_operator -pc_type bjacobi": "type: mffd",
}


def follow(options, view):
    expected = fvcurv.denoise(Z, "mc", tol=1e-9).image
    result = fvcurv.denoise(Z, "mc", petsc_options=f"{options} -snes_view :{view}::append")
    np.testing.assert_allclose(result.image, expected, atol=0.01, err_msg=options)
    return result


@pytest.mark.parametrize(("options", "shown"), RECIPES.items(), ids=RECIPES)
def test_an_option_does_its_job(options, shown, tmp_path):
    result = follow(options, tmp_path / "view.txt")
    assert shown in (tmp_path / "view.txt").read_text()
    assert result.iterations >= result.stages
    if chosen := re.search(r"-snes_type (\w+)", options):
        assert {step.kind for step in result.history} == {chosen[1]}


def recipes_on_every_rank():
    for options in RECIPES:
        if not re.search("nrichardson|lsqr|fd$", options):  # thousands of reductions
            follow(options, "/dev/null")
    for kind in "baij", "dense":
        follow(f"-mat_type {kind}", "/dev/null")
    for option, blocks in ("-da_processors_x 2", (2, 1)), ("-da_processors_y 2", (1, 2)):
        with fvcurv.pose(Z, petsc_options=option) as problem:
            assert problem.dm.getProcSizes() == blocks
            assert problem.solve().converged
    with pytest.raises(fvcurv.InputError, match="-da_processors_x 3 does not cut"):
        fvcurv.denoise(Z, petsc_options="-da_processors_x 3")


def test_the_options_work_on_two_ranks_with_freed_memory_spoilt():
    run_checks(recipes_on_every_rank, ranks=2, MALLOC_PERTURB_="165")


def test_a_type_that_fails_is_not_replaced_by_newtons():
    with pytest.raises(fvcurv.ConvergenceError) as caught:
        fvcurv.denoise(Z, "mc", beta=1, petsc_options="-snes_type anderson -snes_max_it 3")
    assert {step.kind for step in caught.value.result.history} == {"anderson"}


@pytest.mark.parametrize("pc", ["lu", "jacobi"])
def test_petscs_check_of_the_jacobian_passes(pc, capfd):
    options = f"-snes_test_jacobian -pc_type {pc}"
    stalling = fvcurv.denoise(Z[:8, :9], "mc", beta=200, petsc_options="-snes_type newtonls")
    assert stalling.history[-1].kind == "pseudo-time"
    fvcurv.denoise(Z[:8, :9], "mc", beta=200, petsc_options=options)
    errors = re.findall(r"\|\|J - Jfd\|\|_F/\|\|J\|\|_F = (\S+),", capfd.readouterr().out)
    assert len(errors) > 1
    assert max(map(float, errors)) < 1e-6


@pytest.mark.parametrize(
    "how",
    [
        {},
        {"scheme": "forward", "psf": [[1, 2], [0, 1]]},
        {"channel_axis": -1, "coupling": "global"},
        {"scheme": "fem"},
    ],
    ids=str,
)
def test_the_transposed_product_is_the_adjoint(how, scope):
    with fvcurv.pose(Z[:, :5], "mc", **how, alpha=300, beta=2000) as problem:
        problem.solve()
        matrix = problem.snes.getJacobian()[0]
        x, y, ax, aty = (scope.own(matrix.createVecLeft()) for _ in range(4))
        x.array, y.array = np.random.default_rng(0).standard_normal((2, x.size))
        matrix.mult(x, ax)
        matrix.multTranspose(y, aty)
        assert matrix.getType() == "python"
        assert ax.dot(y) == pytest.approx(x.dot(aty), rel=1e-12)


def test_the_viewed_matrix_is_the_jacobian(tmp_path, scope):
    how, path = {"solver": "newton", "alpha": 300, "beta": 2000}, tmp_path / "A.bin"
    fvcurv.denoise(Z, "mc", **how, petsc_options=f"-ksp_view_mat binary:{path}")
    path.with_suffix(".bin.info").unlink()  # loading would put its contents among the options
    first = scope.own(PETSc.Mat().load(scope.own(PETSc.Viewer().createBinary(str(path), "r"))))
    with fvcurv.pose(Z, "mc", **how) as problem:
        np.testing.assert_allclose(first[:, :], scope.own(problem.jacobian(Z))[:, :], atol=1e-10)


@pytest.mark.parametrize("scheme", ["ccfd", "fem"])
def test_the_schur_complement_solves_the_mixed_system(scheme):
    how = {"scheme": scheme, "solver": "mixed", "beta": 1e4, "tol": 1e-9}
    schur, direct = (
        fvcurv.denoise(Z[:8, :9], "mc", **how, petsc_options=options)
        for options in ("-pc_type fieldsplit -pc_fieldsplit_type schur", "-pc_type lu")
    )
    np.testing.assert_allclose(schur.image, direct.image, atol=1e-6)
    assert schur.linear_iterations <= 2 * schur.iterations


@pytest.mark.parametrize(
    "options",
    [
        "-pc_type lu",
        "-pc_type bjacobi -sub_pc_type lu -sub_pc_factor_shift_type none",
        "-pc_type bjacobi -sub_pc_type lu -sub_pc_factor_shift_type none -mat_type baij",
        "-pc_type asm -sub_pc_type lu -sub_pc_factor_shift_type none",
        "-pc_type ksp -ksp_ksp_type preonly -ksp_pc_type lu",
    ],
)
def test_nested_preconditioners_follow_a_pattern_that_grows(options):
    """From a flat field, the first Jacobian has fewer entries than the second."""
    result = fvcurv.denoise(Z, "mc", alpha=1e5, beta=1e4, petsc_options=f"{options} -ksp_rtol 1e-9")
    assert result.linear_iterations == result.iterations > 1


@pytest.mark.parametrize("kind", ["aij", "baij", "dense"])
@pytest.mark.parametrize(
    "how", [{"scheme": "fem"}, {"model": "tv", "channel_axis": -1}, {"model": "fpc"}], ids=str
)
def test_any_type_of_matrix_gives_the_same(how, kind):
    how = {"model": "mc", "beta": 900, "tol": 1e-9, **how}
    chosen = fvcurv.denoise(Z[:, :5], **how, petsc_options={"mat_type": kind})
    np.testing.assert_allclose(chosen.image, fvcurv.denoise(Z[:, :5], **how).image, atol=1e-5)


def test_geometric_multigrid_needs_fewer_iterations_than_its_smoother():
    stiff = {"alpha": 1e6, "beta": 1e4}
    cycle, smoother = (
        fvcurv.denoise(noisy((45, 38)), "mc", **stiff, petsc_options=f"-pc_type {pc}")
        for pc in ("mg", "sor")
    )
    assert cycle.linear_iterations < smoother.linear_iterations / 4


@pytest.mark.parametrize(
    ("how", "options", "cause"),
    [
        ({}, "-snes_type fas", "solver multigrid"),
        ({}, "-snes_type aspin", "preconditioned residual"),
        ({}, "-pc_type mg -pc_mg_levels 9", "3 levels at most"),
        ({}, "-snes_grid_sequence 5", "cannot be halved that often"),
        ({}, "-snes_grid_sequence two", "whole number"),
        ({}, "-options_file nowhere.txt", "no file 'nowhere.txt'"),
        ({"solver": "multigrid"}, "-snes_grid_sequence 1", "Newton steps"),
        ({"solver": "mixed"}, "-snes_type nasm", "in u alone"),
        ({"scheme": "fem"}, "-pc_type mg", "needs a grid"),
        ({"psf": "box:2"}, "-snes_fd_color", "sparse Jacobian"),
        ({}, "-pc_type python -factor_pc_type nonsense", "PC type nonsense"),
    ],
)
def test_a_refusal_gives_the_true_reason(how, options, cause):
    with (
        pytest.raises(fvcurv.InputError, match=cause),
        fvcurv.pose(Z, "mc", **how, petsc_options=options) as problem,
    ):
        problem.solve()


def test_a_file_of_options_is_read_and_recorded_by_value(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", Z)
    (tmp_path / "my options").write_text("# direct\n-ksp_type preonly\n-pc_type lu # exact\n")
    words = ["in.npy", "first.npy", "--model", "mc", "--report", "r.json"]
    assert main(["denoise", *words, "-options_file", "my options"]) == 0
    report = json.loads((tmp_path / "r.json").read_text())
    assert report["petsc_options"] == {"ksp_type": "preonly", "pc_type": "lu"}
    result = report["runs"][0]["results"][0]
    assert result["linear_iterations"] == result["iterations"]
    (tmp_path / "my options").unlink()
    assert main(["repeat", "r.json", "second.npy"]) == 0
    np.testing.assert_array_equal(np.load("second.npy"), np.load("first.npy"))


def test_a_missing_file_of_options_on_the_command_line_is_bad_input(tmp_path):
    np.save(tmp_path / "in.npy", Z)
    done = launch(*"-m fvcurv denoise in.npy out.npy -options_file gone".split(), cwd=tmp_path)
    assert (done.returncode, done.stderr.count("there is no file 'gone'")) == (2, 1)


def test_help_and_the_log_on_the_command_line(tmp_path):
    np.save(tmp_path / "in.npy", Z)
    words = "-m fvcurv denoise -help in.npy out.npy --model mc -log_view".split()
    output = succeeds(*words, cwd=tmp_path)
    ours = "fvcurv set-up", "fvcurv solve", "fvResidual", "fvLinearise", "fvDiffuse", "fvHalo"
    assert [text for text in ("-snes_type", "-ksp_type", *ours) if text not in output] == []
    assert (tmp_path / "out.npy").exists()


def test_help_without_a_solve_is_our_own(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["-help"])
    assert "usage: fvcurv" in capsys.readouterr().out
