"""Data and launchers that the tests share."""

import os
import shlex
import shutil
import subprocess
import sys
import textwrap
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numba
import numpy as np

import fvcurv
from fvcurv.api.halves import CATALOGUE
from fvcurv.cli.main import main
from fvcurv.core import MPI, threads
from fvcurv.io.files import on_root
from fvcurv.problem.rows import Beta

ROOT = Path(__file__).parent.parent
SEARCH_PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
MPIRUN = shutil.which("mpirun", path=SEARCH_PATH)

# The tree that holds these tests comes first, so that a copy of it tests itself.
PYTHONPATH = os.pathsep.join(
    [str(ROOT), str(ROOT / "tests"), *filter(None, [os.getenv("PYTHONPATH")])]
)

SHAPES = [(17,), (9, 12), (5, 6, 7)]
COMBINATIONS = [
    (model, scheme, solver)
    for model, schemes in CATALOGUE.items()
    for scheme, row in schemes.items()
    for solver in row.solvers
]


def needs_beta(model, scheme, solver):
    row = CATALOGUE[model][scheme]
    return row.form_for(row.solvers[solver]).beta is Beta.POSITIVE


def scene(shape, sigma=10.0, seed=0):
    """A bright ball on a ramp, and the same with noise."""
    x = np.meshgrid(*[np.linspace(0, 1, n) for n in shape], indexing="ij")
    clean = 40 + 60 * x[-1] + 100.0 * (sum((c - 0.45) ** 2 for c in x) < 0.1)
    return clean, clean + sigma * np.random.default_rng(seed).standard_normal(shape)


def noisy(shape, sigma=10.0, seed=0):
    return scene(shape, sigma, seed)[1]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def smoothed_variation(u, beta):
    """On forward differences, with unit spacing."""
    squares = sum(np.diff(u, axis=k, append=u.take([-1], k)) ** 2 for k in range(u.ndim))
    return np.sqrt(squares + beta).sum()


@contextmanager
def threads_everywhere():
    """Two threads share even the smallest work, on any machine."""
    two = mock.patch.object(numba.config, "NUMBA_NUM_THREADS", 2)
    with two, mock.patch.object(threads, "_GRAIN", 100):
        yield


def forbid_estimates(monkeypatch):
    """Make each way of measuring the noise fail."""
    for name in (
        "request.noise.measure",
        "request.noise.scattered_level",
        "request.observation.measure",
        "series.uneven._level",
    ):
        monkeypatch.setattr(f"fvcurv.api.{name}", mock.Mock(side_effect=AssertionError(name)))


def on_own_cores():
    """The words that keep a job to this pytest worker's share of the cores.

    Ranks that wait for each other would otherwise fill every core, and halt the other workers.
    """
    if "PYTEST_XDIST_WORKER" not in os.environ or not shutil.which("taskset"):
        return []
    worker = int(os.environ["PYTEST_XDIST_WORKER"].removeprefix("gw"))
    cores = sorted(os.sched_getaffinity(0))
    mine = cores[worker % len(cores) :: int(os.environ["PYTEST_XDIST_WORKER_COUNT"])]
    return ["taskset", "--cpu-list", ",".join(map(str, mine))]


def job(words, ranks, **environment):
    """The keywords with which ``subprocess`` starts Python under mpirun."""
    tests_the_exit = "test_host" in os.getenv("PYTEST_CURRENT_TEST", "")
    paths = [PYTHONPATH] if tests_the_exit else [PYTHONPATH, str(ROOT / "tests/quick_start")]
    variables = {
        **os.environ,
        "PYTHONPATH": os.pathsep.join(paths),
        "PYTHONDONTWRITEBYTECODE": "",  # or every rank of every job compiles the package again
        # The ranks may share a core, so one that waits has to leave it to the others.
        "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
        "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "10",
        **environment,
    }
    command = [*on_own_cores(), MPIRUN, "-n", str(ranks), sys.executable, *map(str, words)]
    return {"args": command, "env": variables}


def launch(*words, ranks=1, cwd=None, timeout=90, **environment):
    """Run Python under mpirun, which ends every rank if time runs out."""
    start = job(words, ranks, MPIEXEC_TIMEOUT=str(timeout), **environment)
    done = subprocess.run(
        **start, cwd=cwd, capture_output=True, text=True, stdin=subprocess.DEVNULL
    )
    assert "TIMED OUT" not in done.stdout + done.stderr
    return done


def succeeds(*words, **how):
    done = launch(*words, **how)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def start_python(code, *words, cwd=None, **environment):
    """A plain Python process, without mpirun."""
    return subprocess.Popen(
        [sys.executable, "-c", textwrap.dedent(code), *words],
        cwd=cwd,
        env={**os.environ, "PYTHONPATH": PYTHONPATH, **environment},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def run_python(code, *words, **how):
    with start_python(code, *words, **how) as process:
        out, errors = process.communicate(timeout=120)
    assert process.returncode == 0, errors
    return out, errors


def run_checks(check, ranks, **environment):
    """Call a module-level function of a test file in a new job.

    This is for checks that need a fresh process or their own environment. Mark others ``ranks``.
    """
    code = f"""
        import runpy, warnings
        warnings.simplefilter("error", UserWarning)
        runpy.run_path({check.__code__.co_filename!r})[{check.__name__!r}]()
        print("passed", flush=True)
    """
    output = succeeds("-c", textwrap.dedent(code), ranks=ranks, **environment)
    assert output.count("passed") == ranks


def once(task):
    """The task's value on every rank. Only the first works it out, while the others sleep."""
    return MPI.COMM_WORLD.bcast(on_root(task, MPI.COMM_WORLD))


def same_as_one_rank(function, *arguments, within, counts=None, **keywords):
    """Solve on the first 2, 3, ... ranks, and compare each result with that of one."""
    world = MPI.COMM_WORLD
    alone = once(lambda: function(*arguments, comm=MPI.COMM_SELF, **keywords).image)
    for count in counts or [world.size]:
        comm = world.Split(world.rank < count)
        if world.rank < count:
            shared = function(*arguments, comm=comm, **keywords).image
            np.testing.assert_allclose(shared, alone, atol=within, rtol=0, err_msg=str(keywords))
        comm.Free()


def write_example_files():
    """The files that the manual's examples read, in the current folder."""
    for name in "in.png", "noisy.png":
        fvcurv.write(name, noisy((24, 26)).clip(0, 255).astype("u1"))
    fvcurv.write("mask.png", np.eye(24, 26, dtype="u1"))
    np.savetxt("signal.csv", noisy((50,)))
    spectrum = np.c_[np.geomspace(400, 700, 50), noisy((50,))]
    np.savetxt("spectrum.csv", spectrum, delimiter=",", header="wavelength,counts", comments="")
    np.save("volume.npy", noisy((8, 9, 10)))


def run_example(line):
    """Run a command line of the manual's."""
    match words := shlex.split(line, comments=True):
        case ["fvcurv", *rest]:
            assert main(rest) == 0
        case ["mpirun", "-n", ranks, "fvcurv", *rest]:
            succeeds("-m", "fvcurv", *rest, ranks=ranks)
        case ["python", "-m", *rest]:
            succeeds("-m", *rest)
        case ["python", script, *flags] | ["mpirun", "-n", _, "python", script, *flags]:
            # test_scripts runs every script, but small.
            source = (ROOT / script).read_text()
            shared = "--docs", "--output", "--quick"
            assert all(f'"{f}"' in source for f in flags if f[:2] == "--" and f not in shared)
        case ["make", target, *_]:
            assert f"\n{target}:" in (ROOT / "Makefile").read_text()
        case [".", ".venv/bin/activate"]:
            assert "-m venv .venv" in (ROOT / "Makefile").read_text()
        case _:
            raise AssertionError(f"nothing checks the command {words}")


def snapshot(folder="."):
    """Every file's bytes, but for those in scratch folders."""
    files = (file for file in Path(folder).rglob("*") if ".fvcurv-" not in str(file))
    return {str(file): file.read_bytes() for file in files if file.is_file()}
