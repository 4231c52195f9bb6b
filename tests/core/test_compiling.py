"""Kernels and forms compile, and are kept, whatever the state of their caches."""

import os
import shutil
import signal
import sys
import textwrap
import time

import numpy as np
import pytest
from support import ROOT, noisy, run_python, start_python, succeeds

import fvcurv


@pytest.fixture
def copy(tmp_path):
    """A copy of the package without its caches, and an environment that finds only that."""
    shutil.copytree(ROOT / "fvcurv", tmp_path / "fvcurv", ignore=shutil.ignore_patterns("__py*"))
    return tmp_path, {"cwd": tmp_path, "PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": ""}


ONE_KERNEL = """
    import numpy as np
    from fvcurv.filters.guided.kernels import squared_difference
    squared_difference(0, 1, np.full(1, 3.0), np.ones(1), out := np.zeros(1))
    assert out == 4
"""


def test_it_runs_where_no_cache_can_be_written(copy):
    folder, how = copy
    # Permissions would not stop root, but a file in a folder's place stops everybody.
    for blocked in folder / "fvcurv/filters/guided/__pycache__", folder / ".cache":
        blocked.touch()
    home = {"HOME": str(folder), "XDG_CACHE_HOME": str(folder / ".cache")}
    code = f"""{ONE_KERNEL}
    from fvcurv.pde.models.fem.elements import Elements
    from fvcurv.inputs.mesh import box_mesh
    from fvcurv.core import MPI
    elements = Elements(None, MPI.COMM_WORLD, box_mesh((4,), (0.5,), True))
    assert elements.integral(elements.constant(1.0)) == 2
    """
    assert "set NUMBA_CACHE_DIR" in run_python(code, **how, **home)[1]


def test_a_change_to_the_compile_options_recompiles(copy):
    folder, how = copy
    assert ["compiling" in run_python(ONE_KERNEL, **how)[1] for _ in range(2)] == [True, False]
    source = folder / "fvcurv/core/compiled/jit.py"
    source.write_text(source.read_text().replace(', "arcp"', ""))
    assert "compiling" in run_python(ONE_KERNEL, **how)[1]


def test_cached_kernels_load_without_numbas_compiler():
    """Its imports take a third of a first call's time."""
    code = """
        import sys, numpy as np, fvcurv
        z = np.random.default_rng(0).normal(size=(9, 10))
        fvcurv.denoise(z), fvcurv.denoise(z[0]), fvcurv.inpaint(z, z > 1)
        print("numba.np.arraymath" in sys.modules)
    """
    assert any(run_python(code)[0] == "False\n" for _ in range(2))  # the first run may compile


@pytest.mark.petsc
def test_it_runs_without_numbas_compiler(tmp_path):
    code = """
        import sys, warnings, numpy as np, fvcurv, support
        warnings.simplefilter("error", RuntimeWarning)
        z = support.noisy((5, 6))
        np.save(sys.argv[1], [fvcurv.denoise(z, m, tol=1e-3).image for m in sys.argv[2:]])
    """
    models = "guided", "mc", "tv", "fpc"
    run_python(code, str(tmp_path / "out.npy"), *models, NUMBA_DISABLE_JIT="1")
    compiled = [fvcurv.denoise(noisy((5, 6)), model, tol=1e-3).image for model in models]
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), compiled, atol=1e-3)


def test_a_system_without_file_locks_goes_without(tmp_path, monkeypatch):
    from fvcurv.core.locks import locked

    monkeypatch.setitem(sys.modules, "fcntl", None)
    with locked(tmp_path / "lock") as held:
        assert not held


@pytest.mark.petsc
def test_after_a_kill_a_form_compiles_again(tmp_path):
    code = """
        from fvcurv.pde.models.fem.elements import Elements
        from fvcurv.inputs.mesh import box_mesh
        from fvcurv.core import MPI
        elements = Elements(None, MPI.COMM_WORLD, box_mesh((40,), (0.5,), True))
        assert elements.integral(elements.constant(1.0)) == 20
    """
    with start_python(code, XDG_CACHE_HOME=str(tmp_path)) as process:
        while not list(tmp_path.glob("fenics/*.c")):
            assert process.poll() is None
            time.sleep(0.002)
        os.killpg(process.pid, signal.SIGKILL)
    assert not list(tmp_path.glob("fenics/*.cached"))
    succeeds("-c", textwrap.dedent(code), ranks=2, XDG_CACHE_HOME=str(tmp_path))
