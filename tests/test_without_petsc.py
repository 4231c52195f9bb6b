"""Where PETSc and MPI cannot be imported, the filters, the files and the command work as ever."""

import ast
import os
import pickle
import textwrap
from pathlib import Path

import numpy as np
import pytest
from support import PYTHONPATH, ROOT, noisy, run_python, snapshot, succeeds

import fvcurv
from fvcurv.api.halves import CATALOGUE, NEED_PETSC
from fvcurv.cli.main import main

WITHOUT = os.pathsep.join([str(ROOT / "tests/without_petsc"), PYTHONPATH])
Z = noisy((24, 26))


def restore_everything():
    """Write the result of each kind of call to the current folder."""
    gaps, colour = np.eye(*Z.shape, dtype=bool), np.stack([Z, Z[::-1], 0.5 * Z], axis=-1)
    results = [
        fvcurv.denoise(Z[0]),
        fvcurv.denoise(Z),
        fvcurv.denoise(colour, channel_axis=-1),
        fvcurv.denoise(noisy((9, 10, 11))),
        fvcurv.denoise(Z, tol=1e-6),
        fvcurv.denoise(abs(Z), noise="rician", missing=gaps),
        fvcurv.inpaint(Z, gaps),
    ]
    np.save("in.npy", Z)
    for target in "blocks.npy", "whole.tif":
        results += fvcurv.restore_file("in.npy", target)
    for number, result in enumerate(results):
        np.save(f"{number}.npy", result.image)
    Path("summaries").write_text(repr([(one, one.parameters, one.history) for one in results]))
    assert main("denoise in.npy command.nii --report ../run.json".split()) == 0
    assert main("repeat ../run.json again.npy".split()) == 0
    assert main("inpaint in.npy filled.npy --missing in.npy".split()) == 2


def test_every_bit_of_the_results_is_the_same(tmp_path, monkeypatch):
    code = f"""
        import asyncio, concurrent.futures.thread, os, runpy, signal, sys
        for name in "fork", "register_at_fork", "sched_getaffinity", "sysconf":
            delattr(os, name)
        del signal.SIGHUP, signal.SIGKILL, signal.SIGPIPE, signal.SIGUSR1
        runpy.run_path({__file__!r})["restore_everything"]()
        assert sys.modules["petsc4py"] is sys.modules["mpi4py"] is None
    """
    files = []
    for name in "with", "without":
        (tmp_path / name).mkdir()
        monkeypatch.chdir(tmp_path / name)
        restore_everything() if name == "with" else run_python(code, PYTHONPATH=WITHOUT)
        files.append(snapshot())
    assert len(files[0]) == 15
    assert files[0] == files[1]


def ask_for_petsc():
    import meshio

    class Flat(fvcurv.Regulariser):
        density = gradient = None

    line = meshio.Mesh(np.arange(26.0)[:, None], [("line", np.arange(25)[:, None] + [0, 1])])
    for what, call in {
        "model mc": lambda: fvcurv.denoise(Z, "mc"),
        "model tgv": lambda: fvcurv.inpaint(Z, Z > 150, "tgv"),
        "model tv": lambda: fvcurv.deblur(Z, "box:3"),
        "pose": lambda: fvcurv.pose(Z),
        "a field on a mesh": lambda: fvcurv.denoise(Z[0], mesh=line),
        "a Regulariser": lambda: fvcurv.denoise(Z, Flat(), alpha=1),
        "a Method of your own": lambda: fvcurv.denoise(Z, solver=fvcurv.Method(driver="steps")),
        "petsc_options": lambda: fvcurv.denoise(Z, petsc_options="-ksp_type cg"),
        "fvcurv.pde": lambda: __import__("fvcurv.grid", fromlist=["Grid"]),
    }.items():
        with pytest.raises(fvcurv.InputError, match=f"^{what} needs PETSc.*pip install.*conda"):
            call()
    np.save("in.npy", Z)
    for flags in "--model mc", "-ksp_monitor":
        assert main(f"denoise in.npy out.npy {flags}".split()) == 2
    result = pickle.loads((ROOT / "tests/released/9961a06/result.pickle").read_bytes())
    assert result.fields().w.shape == result.image.shape


def test_what_needs_petsc_says_how_to_get_it_and_old_results_still_open(tmp_path):
    code = f"import runpy; runpy.run_path({__file__!r})['ask_for_petsc']()"
    lines = run_python(code, cwd=tmp_path, PYTHONPATH=WITHOUT)[1].splitlines()
    causes = [line.partition(" needs PETSc")[0] for line in lines]
    assert causes == ["fvcurv: in.npy: model mc", "fvcurv: the option -ksp_monitor"]


def test_the_models_that_need_petsc_are_the_equations():
    is_filter = {name: row.is_filter for name, rows in CATALOGUE.items() for row in rows.values()}
    assert tuple(name for name in CATALOGUE if not is_filter[name]) == NEED_PETSC


def test_with_mpi4py_alone_the_ranks_share_a_filter():
    code = """
        import sys
        sys.modules["petsc4py"] = None
        import fvcurv, support
        assert support.MPI.COMM_WORLD.size == 3 and "fvcurv.pde.workspace" not in sys.modules
        z = support.noisy((50, 20))
        for model in "trained", "guided":
            support.same_as_one_rank(fvcurv.denoise, z, model, missing=z > 190, within=0.02)
    """
    succeeds("-c", textwrap.dedent(code), ranks=3)


def test_no_module_imports_at_its_top_what_windows_lacks():
    lacking = {"curses", "fcntl", "grp", "posix", "pty", "pwd", "resource", "termios", "tty"}
    for path in ROOT.glob("fvcurv/**/*.py"):
        for node in ast.parse(path.read_text()).body:
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = {alias.name for alias in node.names} | {getattr(node, "module", None)}
                assert not names & lacking, path
