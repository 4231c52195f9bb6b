"""The demos, studies and benchmarks, run as users run them."""

import os
import re
import runpy
import shutil
import subprocess
import sys
import warnings

import numpy as np
import pytest
from support import PYTHONPATH, ROOT, launch, scene, succeeds

import fvcurv
from fvcurv.pde.petsc.options import Options
from fvcurv.studies import runs
from fvcurv.studies.noises import add_photon_noise


def numbers(pattern, text):
    return [float(number) for number in re.findall(pattern, text)]


@pytest.fixture
def script(tmp_path, monkeypatch, capsys):
    """Runs a script in this process, which saves starting Python, and returns what it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Options, "whole_command_line", False)  # every script sets it

    def run(name, *words):
        monkeypatch.syspath_prepend((ROOT / name).parent)
        monkeypatch.setattr("sys.argv", [name, *map(str, words)])
        try:
            with warnings.catch_warnings(action="ignore"):  # of data that are too small to judge
                runpy.run_path(str(ROOT / name), run_name="__main__")
        except SystemExit as end:
            if end.code:
                raise
        return capsys.readouterr().out

    return run


def test_scripts_import_the_tree_that_is_under_test(tmp_path):
    """A copy of the tree has to test itself, though another copy is the one installed."""
    shutil.copytree(ROOT / "tests", tmp_path / "tests")
    (tmp_path / "fvcurv").symlink_to(ROOT / "fvcurv")
    launcher = runpy.run_path(str(tmp_path / "tests/support.py"))["succeeds"]
    found = launcher(
        "-c", "import importlib.util as u; print(u.find_spec('fvcurv').origin)", cwd="/"
    )
    assert found.startswith(str(tmp_path))


def test_elastica_demo_checks_its_gradient_and_gains_decibels(tmp_path):
    output = succeeds(ROOT / "demos/elastica.py", ranks=2, cwd=tmp_path)
    before, after = numbers(r"(\S+) dB", output)
    assert numbers(r"relative error (\S+)", output)[0] < 1e-6
    assert after > before + 6


def test_brain_demo_on_four_ranks_says_what_its_monitors_show(tmp_path):
    monitors = "-snes_monitor", "-ksp_monitor"
    output = succeeds(ROOT / "demos/brain.py", *monitors, ranks=4, cwd=tmp_path)
    assert numbers(r"restored .* PSNR (\S+)", output)[0] >= 32.2
    assert numbers(r"residual (\S+) after", output)[0] <= 1e-6
    assert "(ccfd, mixed)" in output
    shown = [
        (len(re.findall(r"\d+ SNES", stage)), len(re.findall(r" [1-9]\d* KSP", stage)))
        for stage in re.split(r" 0 SNES", output)[1:]
    ]
    rows = re.findall(r"\| newton +\| (\d+) +\| (\d+)", output)
    assert shown == [(int(steps), int(iterations)) for steps, iterations in rows]
    assert len(shown) > 1
    assert np.min(shown) > 0
    steps, iterations = np.sum(shown, axis=0)
    assert f"after {steps} steps in {len(shown)} stages, {iterations} linear iterations" in output
    assert (tmp_path / "output/brain.png").stat().st_size > 100_000


def test_brain_demo_removes_a_scanners_noise(script):
    output = script("demos/brain.py", "--noise", "rician", "--solver", "explicit-start")
    before, after = numbers(r"PSNR (\S+)", output)
    assert after > before + 8
    assert "bias is removed" in output


def test_the_benchmark_of_real_noise_takes_any_folder_of_pairs(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    clean = scene((64, 64))[0]
    np.save(tmp_path / "a_truth.npy", clean)
    np.save(tmp_path / "a_noisy.npy", add_photon_noise(clean, gain=4))
    scores = runpy.run_path(str(ROOT / "benchmarks/real_noise.py"))["of_pairs"](tmp_path)["a"]
    assert scores["fvcurv"][0] > scores["blur"][0] + 3 > scores["noisy"][0] + 6


@pytest.mark.parametrize(
    ("demo", "gain"), [("sine", 10), ("deblur", 6), ("inpaint", 12), ("ramp", 1.5), ("colour", 6)]
)
def test_demos_gain_decibels(demo, gain, script, tmp_path):
    before, after = numbers(r"(\S+) dB", script(f"demos/{demo}.py"))
    assert after > before + gain
    assert (tmp_path / f"output/{demo}.png").exists()


@pytest.mark.parametrize("start", [0.5, 4, 32])
def test_the_search_for_a_weight_finds_the_best_from_either_side(start):
    weight, image = runs.best_of(lambda weight: np.full(3, weight), np.full(3, 4.1), start)
    np.testing.assert_allclose([weight, *image], 4)


def first_weight(restore, clean, weight):
    """In place of that search, which takes most of an experiment's time."""
    return weight, restore(weight)


@pytest.mark.parametrize(
    ("name", "arguments", "expected"),
    [
        ("tv_methods", "--size 16 --exponents 6", r"homotopy +\| \d+/\d+ \(77/33\)"),
        ("tv_restoration", "--size 12 --beta 1", r"primal-dual +\| \d+/1 "),
        ("mc_homotopy", "--size 8 --alphas 300 --betas 0.1", r"curvature-homotopy +\| \d+"),
        ("fpc", "--sizes 16", r"FPC2 +\| \d+\.\d / 0\.\d+"),
        ("colour_models", "--size 16", r"mc, global +\| \d"),
        ("colour_multigrid", "--sizes 16 --cycles-only --limit 8", r"16 +\| \d+ "),
        ("ccfd_examples", "--sizes 16 32 --seeds 1 --steps 3", r"32 +\| 1e-03 +\| 2 of 2"),
    ],
)
def test_experiments_print_their_tables(name, arguments, expected, script, tmp_path, monkeypatch):
    """And with --docs they write them, each to a place that the manual has for it."""
    monkeypatch.setattr(runs, "best_of", first_weight)
    docs = shutil.copytree(ROOT / "docs", tmp_path / "docs")
    words = *arguments.split(), "--docs", docs
    assert re.search(expected, script(f"convergence/{name}.py", *words))
    assert re.search(expected, (docs / "experiments.md").read_text())
    before, after = ((folder / "papers.md").read_text() for folder in (ROOT / "docs", docs))
    others = re.compile(rf"<!-- {name}: claims -->.*?<!-- end -->", re.DOTALL)
    assert before != after
    assert others.sub("", before) == others.sub("", after)


@pytest.mark.parametrize(
    ("name", "arguments", "ranks"),
    [
        ("ccfd", "--dimensions 1 --sizes 64 128 --boundary no-flux -ksp_rtol 1e-3", 2),
        ("ccfd", "--dimensions 1 --boundary no-flux --solution cos(3*pi*x)/50", 1),
        ("fem", "--sizes 10 20", 1),
        ("noisy", "--sizes 32 64", 1),
        ("preconditioners", "--sizes 16 32 --ranks 1 --limit 20", 1),
    ],
)
def test_refinement_studies_pass_and_leave_their_files(name, arguments, ranks, script, tmp_path):
    if ranks == 1:
        script(f"convergence/{name}.py", *arguments.split())
    else:
        succeeds(ROOT / f"convergence/{name}.py", *arguments.split(), ranks=ranks, cwd=tmp_path)
    assert len((tmp_path / f"output/{name}.csv").read_text().splitlines()) > 4
    assert (tmp_path / f"output/{name}.png").exists()


def test_a_study_that_misses_its_order_fails(tmp_path):
    arguments = "--dimensions 1 -snes_rtol 0.1".split()  # far too loose to show the scheme's error
    done = launch(ROOT / "convergence/ccfd.py", *arguments, cwd=tmp_path)
    assert done.returncode == 1
    assert "BELOW THEORY" in done.stdout


QUICK = {
    "deblurring": "richardson_lucy dB",
    "denoisers": "scikit-image NL-means",
    "fidelity": "lettering",
    "flawed": "inpaint_biharmonic",
    "mean_curvature": "Example 5.3",
    "parallel": "MODEL",
    "photons": "filaments, photons",
    "raw": "as complex values",
    "robustness": "worst cases",
    "scaling": "vector sum",
    "series": "ratio of times",
    "total_variation": "times sooner",
    "volume": "3-D TV",
}


@pytest.mark.parametrize(("name", "last_table"), QUICK.items(), ids=QUICK)
def test_benchmarks_run_at_a_small_size(name, last_table, script):
    output = script(f"benchmarks/{name}.py", "--quick")
    assert last_table in output
    assert not re.search(r"\bnan\b", output)


@pytest.mark.parametrize(
    ("script", "arguments", "expected"),
    [
        ("benchmarks/real_noise", "--rician volume.npy", "sigma 8 to 24"),
        ("training/fit_guided", "--rounds 1 --only signal", "mean PSNR"),
        ("training/fit_texture", "--cases 12", "pass for noise"),
        ("training/fit_trained", "--steps 2 --scenes 3 --quick", "step 2: loss"),
        ("training/fit_trained", "--doubting --steps 2 --scenes 3 --quick", "step 2: loss"),
    ],
)
def test_fits_and_a_pinned_benchmark_run_at_a_small_size(script, arguments, expected, tmp_path):
    np.save(tmp_path / "volume.npy", scene((12, 12, 12))[0])
    command = [sys.executable, ROOT / f"{script}.py", *arguments.split()]
    variables = os.environ | {"PYTHONPATH": PYTHONPATH}
    if (
        script == "training/fit_trained"
    ):  # for so few values, interpreting is quicker than compiling
        variables["NUMBA_DISABLE_JIT"] = "1"
    done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
    assert (done.returncode, expected in done.stdout) == (0, True), done.stderr


def test_the_continuation_demo_passes_two_folds_and_meets_independent_solves(script, tmp_path):
    output = script("demos/continuation.py", "--betas", 60, 7)
    at_folds = numbers(r"\| fold +\| \S+ +\| \S+ +\| (\S+)", output)
    np.testing.assert_allclose(at_folds, [0, 0], atol=1e-3)  # the lowest eigenvalue
    distances = numbers(r"(?m)^\| \d\S* +\| \S+ +\| \d+ +\| (\S+)", output)
    np.testing.assert_allclose(distances, [0, 0, 0], atol=1e-6)
    assert (tmp_path / "output/continuation.png").exists()


def test_the_movie_demo_gains_over_frame_by_frame(script, tmp_path):
    alone, together = numbers(r"(\S+) dB", script("demos/movie.py", "--size", 48, "--frames", 16))
    assert together > alone + 2
    assert (tmp_path / "output/movie.png").exists()


def test_the_benchmark_of_diffusion_takes_any_scan(script, tmp_path):
    volume = scene((12, 12, 8))[0]
    fvcurv.write(tmp_path / "scan.nii", volume[..., None] * np.linspace(1, 0.5, 5))
    np.savetxt(tmp_path / "scan.bval", [[0, 1000, 1000, 1000, 1000]])
    np.savetxt(tmp_path / "scan.bvec", np.c_[[0, 0, 0], np.eye(3), [0.6, 0.8, 0]])
    output = script("benchmarks/diffusion.py", "scan.nii", "--quick")
    together, alone = numbers(r"(?:fvcurv|frame by frame) +\| (\S+)", output)[:2]
    assert together < alone < 15


def test_the_ct_demo_finds_correlated_noise(script, tmp_path):
    assert "correlated noise" in script("demos/ct.py")
    assert (tmp_path / "output/ct.png").exists()


def test_every_script_is_run_here():
    source, helpers = (ROOT / "tests/test_scripts.py").read_text(), ("measure",)
    for pattern in "demos/*.py", "convergence/*.py", "benchmarks/*.py", "training/fit_*.py":
        for script in ROOT.glob(pattern):
            assert script.stem in helpers or re.search(rf'["/]{script.stem}(\.py)?"', source), (
                script
            )


def test_the_benchmark_of_tables_measures_a_process_of_its_own(script):
    output = script("benchmarks/tables.py", "--rows", 500, "--tables", 1)
    bare, text = numbers(r"[a-z] +\| (\d+) ", output)
    assert 50 < bare < 1.5 * text < 2 * bare
