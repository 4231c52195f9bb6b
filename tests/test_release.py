"""Programs, command lines and a report that were written for release 83d3f49.

They have to run unchanged in every later release, so add to this file but never edit what it has.
"""
# ruff: noqa: E501 - the command lines stand as they were typed

import importlib
import json
import runpy
import shlex
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, noisy, run_example, write_example_files

import fvcurv
from fvcurv.catalogue import CATALOGUE
from fvcurv.cli.main import main
from fvcurv.cli.parser import make_parser
from fvcurv.studies.script import Parser

# Every example of the README and the docs, page by page. A shell's lines start with a dollar.
EXAMPLES = {
    "README.md": [
        "$ make demo",
        "$ make test",
        """\
import fvcurv

noisy = fvcurv.read("noisy.png")
result = fvcurv.denoise(noisy.data, channel_axis=noisy.channel_axis)  # or any array
fvcurv.write("clean.png", result.image, like=noisy)
""",
        "$ fvcurv denoise noisy.png clean.png",
    ],
    "api.md": [
        """\
import fvcurv
import numpy as np

signal = np.sin(np.linspace(0, 6, 200)) + np.random.default_rng(0).normal(0, 0.1, 200)
result = fvcurv.denoise(signal, "mc")
print(result)
u, w, v, p, t = result.fields()
assert result.converged and len(v[0]) == len(u) + 1
""",
    ],
    "files.md": [
        "$ fvcurv denoise in.png out.png --report run.json --plot run.png",
        "$ fvcurv repeat run.json again.png",
        "$ fvcurv denoise in.png signal.csv volume.npy cleaned/ --model tv",
        "$ fvcurv deblur in.png sharp.png --psf gaussian:1.5",
        "$ fvcurv compare in.png out.png",
        "$ python -m fvcurv denoise --help",
        """\
import fvcurv

picture = fvcurv.read("in.png")
result = fvcurv.denoise(picture.data, spacing=picture.spacing, channel_axis=picture.channel_axis)
fvcurv.write("out.tif", result.image, like=picture)

fvcurv.denoise(picture.data, "mc").export("fields.vtu")  # u, w, v, p and t, for ParaView
""",
    ],
    "models.md": [
        """\
import fvcurv
from fvcurv.studies.images import add_noise, ramp_and_dome

noisy = add_noise(ramp_and_dome(64), sigma=10)
gentle = fvcurv.denoise(noisy, alpha=0.7)  # guided, as if the noise were 30% weaker
exact = fvcurv.denoise(noisy, "tv", tol=1e-8)
assert exact.error_bound < 0.01
""",
        """\
plan = fvcurv.Homotopy(path="mc", predictor=2, step=0.02)
result = fvcurv.denoise(noisy, "mc", solver=fvcurv.Method(homotopy=plan, fallback=True))
assert result.residual <= 1e-6
""",
    ],
    "parallel.md": [
        "$ mpirun -n 2 fvcurv denoise in.png out.png",
        """\
import fvcurv
import numpy as np
from mpi4py import MPI

mine = np.random.default_rng(MPI.COMM_WORLD.rank).normal(size=(32, 32))
result = fvcurv.denoise(mine, comm=MPI.COMM_SELF)
""",
        "$ mpirun -n 2 fvcurv denoise volume.npy clean.h5 --spacing 2,1,1",
    ],
    "petsc.md": [
        """\
import fvcurv
from fvcurv.studies.images import add_noise, triangle

noisy = add_noise(triangle(48), sigma=20)
fvcurv.denoise(noisy, "mc", petsc_options="-ksp_type gmres -pc_type jacobi")
fvcurv.denoise(noisy, "mc", petsc_options={"pc_type": "gamg", "mg_levels_pc_type": "sor"})
""",
        "$ fvcurv denoise in.png out.png --model mc -snes_monitor -ksp_converged_reason",
        "$ fvcurv denoise in.png out.png --model mc -ksp_view -log_view",
        "$ fvcurv denoise in.png out.png -ksp_monitor",
        "$ fvcurv denoise in.png out.png --model mc -ksp_type bcgs -pc_type bjacobi",
        "$ fvcurv denoise in.png out.png --model mc -ksp_type preonly -pc_type lu",
        "$ fvcurv denoise in.png out.png --model mc -pc_type gamg -mg_levels_ksp_type richardson",
        "$ fvcurv denoise in.png out.png --model mc -mat_type aij",
        "$ fvcurv denoise in.png out.png --model tv --beta 1e-4 -ksp_type cg -pc_type icc",
        "$ fvcurv denoise in.png out.png --model mc -pc_type python -factor_pc_type lu",
        "$ fvcurv denoise in.png out.png --model mc --solver mixed -pc_type fieldsplit -fieldsplit_u_pc_type sor",
        "$ fvcurv denoise in.png out.png --model mc -snes_rtol 1e-10 -snes_linesearch_type secant",
        "$ fvcurv denoise in.png out.png --model mc --solver multigrid -snes_fas_levels 3 -fas_levels_snes_max_it 4",
    ],
}

# The examples that start a script, which may run for hours.
SCRIPTS = [
    "mpirun -n 4 python demos/brain.py -snes_monitor -pc_type gamg",
    "python benchmarks/denoisers.py set12 --sigmas 5 15 50 25",
    "python benchmarks/denoisers.py kodak --colour",
    "python benchmarks/volume.py anatomical.nii",
    "python benchmarks/scaling.py",
    "python benchmarks/mean_curvature.py set12/10.png",
    "mpirun -n 4 python demos/brain.py",
    "python demos/ramp.py",
    "python benchmarks/total_variation.py set12/10.png",
    "python benchmarks/deblurring.py set12",
    "python convergence/ccfd.py",
    'python convergence/ccfd.py --dimensions 1 --boundary no-flux --solution "cos(3*pi*x)/50"',
    "python convergence/fem.py",
    "python convergence/noisy.py",
    "python convergence/preconditioners.py",
    "python convergence/tv_methods.py",
    "python convergence/tv_restoration.py",
    "python convergence/mc_homotopy.py",
    "python convergence/fpc.py",
    "python convergence/colour_models.py",
    "python convergence/colour_multigrid.py",
]

# What the docs, demos, studies and benchmarks import, and what pickled results refer to.
IMPORTS = {
    "fvcurv": "ConvergenceError Homotopy InputError Method Picture Result "
    "__version__ deblur denoise estimate_noise psf read "
    "restore_file write",
    "fvcurv.catalogue": "CATALOGUE",
    "fvcurv.errors": "ConvergenceError InputError",
    "fvcurv.result": "Result",
    "fvcurv.solvers.method": "Homotopy Method",
    "fvcurv.solvers.trace": "Step",
    "fvcurv.schemes.reference": "Fields",
    "fvcurv.grid": "Ghosts Grid",
    "fvcurv.io.figures": "figure show",
    "fvcurv.metrics": "psnr snr ssim",
    "fvcurv.models.guided_constants": "FACTORS STAGES Stage",
    "fvcurv.psf": "box gaussian motion",
    "fvcurv.runtime": "MPI",
    "fvcurv.runtime.scope": "Scope",
    "fvcurv.schemes.links": "Links WIDTH",
    "fvcurv.studies.images": "LUMA add_noise brain circle_and_box lettering photographs "
    "ramp_and_dome triangle weak_channel",
    "fvcurv.studies.manufactured": "Manufactured named_solution",
    "fvcurv.studies.refinement": "Study root_mean_square",
    "fvcurv.studies.runs": "attempt",
    "fvcurv.studies.script": "Parser ROOT save say table write_csv",
    "fvcurv.studies.verification": "measure_ccfd measure_elements solve_exactly",
}

# As that release wrote it for noisy((6, 7)), but for the folder of the input.
REPORT = """
{"version": 1, "arguments": {"command": "deblur", "inputs": ["in.npy"], "output": "out.npy",
"psf": "box:2", "model": null, "scheme": null, "solver": null, "sigma": null, "alpha": 5.0,
"beta": 900.0, "spacing": null, "channel_axis": null, "coupling": null, "boundary": null,
"penalty": null, "tol": 0.01, "field": null, "decimal": null, "max_values": 300000000,
"overwrite": false, "report": "r.json", "plot": null, "progress": null, "quiet": false},
"petsc_options": {"ksp_type": "cr"}, "ranks": 1, "versions": {"fvcurv": "0.1.0", "python":
"3.12.1", "petsc": "3.25.5", "mpi": "MPICH Version: 5.0.2", "numpy": "2.5.5", "scipy": "1.18.1",
"numba": "0.68.1"}, "runs": [{"input": "in.npy", "output": "out.npy", "status": 0, "error": null,
"results": [{"converged": true, "reason": "the residual is below the tolerance", "residual":
0.0008479022193578147, "iterations": 3, "linear_iterations": 501, "stages": 1, "gap": null,
"parameters": {"model": "tv", "scheme": "forward", "solver": "primal-dual", "sigma": null,
"alpha": 5.0, "beta": 900.0, "spacing": [1.0, 1.0], "channel_axis": null, "coupling": "channel",
"boundary": "no-flux", "tol": 0.01, "psf": "box:2", "petsc_options": {"ksp_type": "cr"}},
"history": [{"stage": 1, "iteration": 0, "beta": 900.0, "residual": 1.0, "linear_iterations": 0,
"kind": "primal-dual"}, {"stage": 1, "iteration": 1, "beta": 900.0, "residual":
0.1097026525092543, "linear_iterations": 167, "kind": "primal-dual"}, {"stage": 1, "iteration": 2,
"beta": 900.0, "residual": 0.03434761421216821, "linear_iterations": 334, "kind": "primal-dual"},
{"stage": 1, "iteration": 3, "beta": 900.0, "residual": 0.0008479022193578147,
"linear_iterations": 501, "kind": "primal-dual"}]}]}]}
"""


@pytest.mark.parametrize("page", EXAMPLES)
def test_the_examples_run(page, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    write_example_files()
    names = {}
    for example in EXAMPLES[page]:
        if example.startswith("$ "):
            run_example(example[2:])
        else:
            exec(example, names)
    assert "warning" not in capfd.readouterr().err


class Parsed(Exception):
    pass


@pytest.mark.parametrize("line", SCRIPTS)
def test_the_scripts_take_their_command_lines(line, tmp_path, monkeypatch):
    """Each runs until it has read its arguments. test_scripts runs them to the end, but small."""

    def stop(parser):
        with monkeypatch.context() as patch:
            patch.setattr("fvcurv.runtime.options.Options.whole_command_line", False)
            raise Parsed(parse(parser))

    words, parse = shlex.split(line), Parser.arguments
    script, *flags = words[words.index("python") + 1 :]
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend((ROOT / script).parent)
    monkeypatch.setattr(sys, "argv", [script, *flags])
    monkeypatch.setattr(Parser, "arguments", stop)
    with pytest.raises(Parsed):
        runpy.run_path(str(ROOT / script), run_name="__main__")


@pytest.mark.parametrize("module", IMPORTS)
def test_the_names_are_still_there(module):
    assert set(IMPORTS[module].split()) <= set(dir(importlib.import_module(module)))


def test_a_version_1_report_repeats_its_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", z := noisy((6, 7)))
    (tmp_path / "r.json").write_text(REPORT)
    assert main(["repeat", "r.json", "again.npy"]) == 0
    parameters = json.loads(REPORT)["runs"][0]["results"][0]["parameters"]
    np.testing.assert_array_equal(np.load("again.npy"), fvcurv.deblur(z, **parameters).image)


def test_positional_fields_keep_their_order():
    plan = fvcurv.Homotopy("mc", 0, 0.01, (17, 17), 4, 1e-6)
    method = fvcurv.Method("newton", "bt", plan, True, 60, 1e-7, False, {}, False, 0, "snes")
    result = fvcurv.denoise(noisy((9, 10)), "mc", solver=method)
    stage, iteration, beta, residual, linear_iterations, kind = result.history[-1]
    assert (stage, iteration, beta) == (result.stages, result.iterations, result.parameters["beta"])
    assert linear_iterations == result.linear_iterations
    assert kind in ("newton", "pseudo-time")
    assert residual <= 1e-7
    assert fvcurv.Result(result.image, True, "", 0.0, 1, 2, 3, {}, [], 0.5).gap == 0.5


def test_a_method_from_the_catalogue_can_be_changed_and_passed_back():
    """As convergence/tv_restoration.py does."""
    method = CATALOGUE["tv"]["forward"].solvers["homotopy"]
    method = replace(method, max_steps=500, homotopy=replace(method.homotopy, patience=20))
    assert fvcurv.deblur(noisy((9, 10)), "box:2", solver=method, beta=100).converged


@pytest.mark.parametrize(
    ("flags", "used", "corner"),
    [
        ("--model mc --solver homotopy --tol 1e-2", "ccfd homotopy", [35.997365, 39.878049]),
        (
            "--model mc --solver picard --beta 9000 --tol 1e-1",
            "ccfd picard",
            [39.464474, 44.121117],
        ),
        ("--model fpc --penalty absolute", "ccfd lagged", [39.69293, 42.590216]),
        ("--model tv --scheme fem", "fem homotopy", [47.520047, 48.684265]),
    ],
)
def test_a_version_4_report_repeats_a_method_whose_name_has_changed(flags, used, corner, run):
    """The two values in the corner are those that release 9961a06 wrote."""
    np.save("in.npy", noisy((9, 10)))
    arguments = vars(make_parser().parse_args(["denoise", "in.npy", "out.npy", *flags.split()]))
    parameters = dict(zip(("scheme", "solver"), used.split(), strict=True)) | {
        "model": arguments["model"],
        "penalty": 1.0 if arguments["penalty"] else 0.0,
    }
    runs = [{"results": [{"parameters": parameters}]}]
    report = {"version": 4, "arguments": arguments, "petsc_options": {}, "runs": runs}
    Path("r.json").write_text(json.dumps(report))
    run("repeat r.json again.npy")
    np.testing.assert_allclose(np.load("again.npy")[0, :2], corner, rtol=0, atol=1e-5)


# What the docs and the scripts of later releases import from paths that have moved since.
LATER_IMPORTS = {
    "fvcurv.catalogue.rows": "Discretisation Form",
    "fvcurv.models.equation": "Equation",
    "fvcurv.models.regularised": "Regularised",
    "fvcurv.models.trained": "Trained",
    "fvcurv.models.trained_constants": "CELL Constants LEVELS LIMIT PATH SIDE STEPS TIME_STEP WIDTH "
    "conditions read_constants write_constants",
    "fvcurv.models.trained_kernels": "apply_stencil logistic sense",
    "fvcurv.noise": "correlation texture",
    "fvcurv.noise.cosines": "cosine_basis",
    "fvcurv.noise.equivalent": "noise_colour white_equivalent",
    "fvcurv.noise.model": "NoiseModel",
    "fvcurv.noise.patches": "Patches",
    "fvcurv.noise.survey": "Survey",
    "fvcurv.runtime.jit": "OPTIONS",
    "fvcurv.runtime.packs": "LANES at_least if_greater load store",
    "fvcurv.runtime.products": "multiply",
    "fvcurv.schemes.operators": "SecondOrder",
    "fvcurv.schemes.reference": "five_fields",
}


@pytest.mark.parametrize("module", LATER_IMPORTS)
def test_the_later_imports_still_work(module):
    exec(f"from {module} import {', '.join(LATER_IMPORTS[module].split())}", names := {})
    assert set(LATER_IMPORTS[module].split()) <= set(names)


def test_an_old_path_is_an_attribute_and_gives_the_module_itself():
    assert fvcurv.models.trained_constants is fvcurv.filters.trained.constants
    assert fvcurv.filters.trained.constants.__spec__.name == "fvcurv.filters.trained.constants"
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("fvcurv.models.nothing")
