"""PETSc options change how a problem is solved. Only a call's own can change which, and say so."""

import json
import warnings
from functools import partial
from pathlib import Path

import nibabel
import numpy as np
import pytest
from scipy.ndimage import convolve
from support import noisy, rms, run_python, scene

import fvcurv

Z = noisy((24, 26))
PSF = fvcurv.psf.gaussian(1)
COUNTS = np.random.default_rng(0).poisson(convolve(scene((96, 96))[0] - 38, PSF, mode="reflect"))
deblur = partial(fvcurv.deblur, COUNTS, PSF, tol=0.1)


def warnings_of(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        return call(), [str(one.message) for one in caught if isinstance(one.message, UserWarning)]


@pytest.fixture(params=["database", "environment"])
def set_hosts_option(request, database, monkeypatch):
    if request.param == "database":
        return database.setValue
    return lambda name, value: monkeypatch.setenv("PETSC_OPTIONS", f"-{name} {value}")


@pytest.mark.parametrize("call", [partial(fvcurv.denoise, Z), deblur], ids=["model", "likelihood"])
def test_a_hosts_options_choose_nothing_and_get_no_warning(call, set_hosts_option):
    usual = call()
    assert usual.parameters["model"] == "trained" or usual.noise.law == "poisson"
    set_hosts_option("ksp_rtol", 1e-3)
    np.testing.assert_array_equal(call().image, usual.image)


def test_a_hosts_options_still_reach_the_guided_models_solver(set_hosts_option):
    rough = fvcurv.denoise(Z[0])
    set_hosts_option("ksp_rtol", 1e-6)
    assert fvcurv.denoise(Z[0]).linear_iterations > rough.linear_iterations


@pytest.mark.parametrize(
    ("prefix", "options"),
    [(None, "-pc_type icc"), ("mine_", "-mine_ksp_rtol 1e-3"), ("mine_", "-ksp_rtol 1e-3")],
)
def test_a_calls_own_krylov_options_choose_guided_with_one_warning(prefix, options):
    call = partial(fvcurv.denoise, Z, options_prefix=prefix, petsc_options=options)
    result, (message,) = warnings_of(call)
    assert "guided runs in place of the better trained" in message
    assert options.split()[0].replace("mine_", "") in message
    np.testing.assert_array_equal(result.image, call("guided").image)


def test_a_calls_own_newton_options_choose_least_squares_with_one_warning():
    result, (message,) = warnings_of(partial(deblur, petsc_options="-ksp_type cg"))
    assert "least squares" in message
    assert "-ksp_type" in message
    named = deblur(noise="gaussian", petsc_options="-ksp_type cg")
    np.testing.assert_array_equal(result.image, named.image)


@pytest.mark.parametrize(
    ("data", "arguments", "model"),
    [
        (Z, {"options_prefix": "mine_", "petsc_options": "-mine_da_processors_x 1"}, "trained"),
        (Z, {"missing": Z > 190, "petsc_options": "-fill_ksp_rtol 1e-3"}, "trained"),
        (Z, {"solver": fvcurv.Method(driver="steps")}, "guided"),
        (Z, {"tol": 1e-3, "petsc_options": "-ksp_rtol 1e-3"}, "guided"),
        (Z[0], {"petsc_options": "-ksp_rtol 1e-3"}, "guided"),
    ],
)
def test_there_is_no_warning_where_the_options_chose_nothing(data, arguments, model):
    result, messages = warnings_of(partial(fvcurv.denoise, data, **arguments))
    assert (result.parameters["model"], messages) == (model, [])


def test_a_series_gets_one_warning(tmp_path):
    nibabel.save(nibabel.Nifti1Image(noisy((9, 10, 1, 3)), np.eye(4)), path := tmp_path / "a.nii")
    call = partial(fvcurv.restore_file, path, tmp_path / "b.nii", petsc_options="-ksp_rtol 0.01")
    results, messages = warnings_of(call)
    assert (len(results), len(messages)) == (3, 1)


@pytest.mark.parametrize("shape", [(40,), (13, 17), (6, 7, 8)], ids=str)
def test_petscs_cg_takes_the_filters_own_iterations(shape):
    z, gaps = noisy(shape), np.random.default_rng(0).random(shape) < 0.2
    for call in partial(fvcurv.denoise, z, "guided"), partial(fvcurv.inpaint, z, gaps):
        own, petscs = call(), call(petsc_options="-ksp_type cg")
        assert petscs.parameters["petsc_options"] == {"ksp_type": "cg"}
        assert own.linear_iterations == petscs.linear_iterations
        assert rms(own.image - petscs.image) < 1e-5


def test_the_command_line_is_the_commands_own_but_not_a_scripts(tmp_path):
    np.save(tmp_path / "in.npy", Z)
    code = """
        import numpy, fvcurv.cli.main
        print(fvcurv.denoise(numpy.load("in.npy")))
        fvcurv.cli.main.main()
    """
    out, errors = run_python(code, *"denoise in.npy out.npy -ksp_rtol 0.01".split(), cwd=tmp_path)
    assert out.startswith("trained")
    assert "out.npy\nguided" in out
    (line,) = errors.splitlines()
    assert line.startswith("fvcurv: note: model guided runs")


@pytest.mark.parametrize(
    ("command", "option"),
    [
        ("denoise signal.npy in.npy {}/", "ksp_rtol"),
        ("deblur counts.npy {}/ --psf gaussian:1 --tol 0.1", "fill_ksp_rtol"),
    ],
)
def test_a_hosts_options_in_a_report_choose_nothing_either(command, option, run, database):
    np.save("signal.npy", Z[0])
    np.save("in.npy", Z)
    np.save("counts.npy", np.where(np.eye(96), np.nan, COUNTS))
    database[option] = 1e-3
    run(command.format("first") + " --report r.json")
    del database[option]
    assert option in json.loads(Path("r.json").read_text())["petsc_options"]
    run("repeat r.json again/")
    for first in Path("first").iterdir():
        np.testing.assert_array_equal(np.load(f"again/{first.name}"), np.load(first))


def test_options_that_chose_only_the_solver_choose_it_again_in_a_repeat(run):
    np.save("in.npy", COUNTS[30:54, 30:54])
    flags = "--psf gaussian:1 --noise poisson --bounds none,none --tol 0.1 -ksp_rtol 0.01"
    assert "primal-dual" in run(f"deblur in.npy first.npy {flags} --report r.json")
    run("repeat r.json again.npy")
    np.testing.assert_array_equal(np.load("again.npy"), np.load("first.npy"))
