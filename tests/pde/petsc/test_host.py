"""fvcurv as a guest in somebody else's program."""

import re
import signal
import textwrap
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import launch, noisy, run_python, start_python, succeeds
from threadpoolctl import threadpool_info, threadpool_limits

import fvcurv
from fvcurv.cli.main import main
from fvcurv.pde.petsc import PETSc
from fvcurv.pde.schemes.operators import FourthOrder
from fvcurv.pde.solvers.newton.corrector import Corrector

Z = noisy((20, 23), 20)


def test_threads_get_the_serial_results():
    def restore(job):
        return fvcurv.denoise(noisy((40, 40), 20, seed=job), models[job % 4]).image

    models = "trained", "guided", "fpc", "mc", "tv"
    with threadpool_limits(2, "blas"):
        before = [pool["num_threads"] for pool in threadpool_info()]
        with ThreadPoolExecutor(4) as pool:
            together = list(pool.map(restore, range(16)))
        assert [pool["num_threads"] for pool in threadpool_info()][: len(before)] == before
    np.testing.assert_array_equal(together, [restore(job) for job in range(16)])


def test_threads_may_restore_files(tmp_path):
    def restore(job):
        return fvcurv.restore_file(tmp_path / f"{job}.npy", tmp_path / f"out{job}.npy", model="fpc")

    for job in range(8):
        np.save(tmp_path / f"{job}.npy", noisy((30, 30), 20, seed=job))
    with ThreadPoolExecutor(4) as pool:
        for job, (result,) in enumerate(pool.map(restore, range(8))):
            expected = fvcurv.denoise(noisy((30, 30), 20, seed=job), "fpc").image
            np.testing.assert_array_equal(result.image, expected)


def test_an_open_problem_keeps_neither_threads_nor_options_waiting():
    expected = fvcurv.denoise(Z).image
    with fvcurv.pose(Z, petsc_options="-ksp_type gmres") as problem, ThreadPoolExecutor() as pool:
        problem.solve()
        assert PETSc.Options().getAll() == {}
        np.testing.assert_array_equal(pool.submit(fvcurv.denoise, Z).result(30).image, expected)


CALLBACKS = [(FourthOrder, "apply"), (FourthOrder, "diagonal"), (Corrector, "_record")]


@pytest.mark.parametrize("exception", [KeyboardInterrupt, ZeroDivisionError])
@pytest.mark.parametrize("options", [None, "-ksp_type bcgs"])
@pytest.mark.parametrize("place", CALLBACKS, ids=lambda place: place[1])
def test_an_exception_within_petsc_is_raised_as_itself(place, options, exception, monkeypatch):
    def fail(*_):
        raise exception("ours")

    expected = fvcurv.denoise(Z, "mc").image
    with monkeypatch.context() as patch:
        patch.setattr(*place, fail)
        with pytest.raises(exception, match="ours"):
            fvcurv.denoise(Z, "mc", petsc_options=options)
    np.testing.assert_array_equal(fvcurv.denoise(Z, "mc").image, expected)


@pytest.mark.parametrize("pc", ["jacobi", "python"])
def test_an_open_problem_can_be_solved_again_after_ctrl_c(pc, monkeypatch):
    with fvcurv.pose(Z, petsc_options={"pc_type": pc}) as problem:
        expected = problem.solve().image
        with monkeypatch.context() as patch:
            patch.setattr(FourthOrder, "apply", lambda *_: signal.raise_signal(signal.SIGINT))
            with pytest.raises(KeyboardInterrupt):
                problem.solve()
        np.testing.assert_allclose(problem.solve().image, expected, atol=1e-3)


def test_ctrl_c_ends_the_command_with_130_before_the_next_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "a.npy", "b.npy":
        np.save(name, Z)
    calls = []
    monkeypatch.setattr(FourthOrder, "apply", lambda *_: calls.append(signal.raise_signal(2)))
    assert main("denoise a.npy b.npy out/ --model mc -ksp_type bcgs".split()) == 130
    assert list((tmp_path / "out").iterdir()) == calls == []


def test_the_hosts_signals_options_and_flags_stay_its_own(tmp_path):
    (tmp_path / "worker.py").write_text("import fvcurv\ndef work(n): return n")
    code = """
        import multiprocessing, os, signal, sys, warnings
        warnings.simplefilter("error", UserWarning)
        caught, names = [], [signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1]
        for name in names:
            signal.signal(name, lambda number, _: caught.append(number))
        import fvcurv, support, worker
        import petsc4py
        petsc4py.init(sys.argv)
        assert petsc4py.PETSc.Options().getInt("n") == 10
        assert fvcurv.denoise(support.noisy((9, 9))).parameters["petsc_options"] == {}
        for name in names:
            signal.raise_signal(name)
        assert caught == names
        reader, writer = os.pipe()
        os.close(reader)
        try:
            os.write(writer, b"anyone?")
        except BrokenPipeError:
            print("closed")
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            assert pool.map(worker.work, [1]) == [1]
    """
    out, errors = run_python(code, "-n", "10", "-batch_size", "8", cwd=tmp_path)
    assert out == "closed\n"
    assert "PETSC" not in errors


def test_the_command_finishes_its_work_when_its_reader_has_gone(tmp_path):
    np.save(tmp_path / "in.npy", Z)
    words = "denoise in.npy out.npy --report r.json -kps_type cg".split()
    with start_python("import fvcurv.__main__", *words, cwd=tmp_path) as process:
        process.stdout.close()
        errors = process.stderr.read()
    assert (process.returncode, (tmp_path / "r.json").exists()) == (0, True)
    assert "Traceback" not in errors
    assert "(misspelt?): -kps_type" in errors  # the command has no flags with one dash


def test_a_monitor_without_a_reader_is_not_blamed_on_the_options(tmp_path):
    np.save(tmp_path / "in.npy", Z)
    words = "denoise in.npy out.npy --model mc -snes_monitor".split()
    with start_python("import fvcurv.__main__", *words, cwd=tmp_path) as process:
        process.stdout.close()
        errors = process.stderr.read()
    assert process.returncode == 141
    assert not re.search("refused|cannot write|PETSC ERROR", errors)
    assert [path.name for path in tmp_path.iterdir()] == ["in.npy"]


def test_a_hosts_options_are_recorded_if_they_act(database):
    database["ksp_type"], database["ts_type"] = "gmres", "beuler"
    assert fvcurv.denoise(Z, "guided").parameters["petsc_options"] == {"ksp_type": "gmres"}
    assert database.getAll() == {"ksp_type": "gmres", "ts_type": "beuler"}


@pytest.mark.parametrize("model", ["guided", "fpc"])
def test_a_step_that_was_not_solved_says_so(model, database):
    database["ksp_type"] = "preonly"
    with pytest.raises(fvcurv.ConvergenceError, match=r"not solved.*options_prefix") as caught:
        fvcurv.denoise(Z, model)
    assert caught.value.result.parameters["petsc_options"] == {"ksp_type": "preonly"}


@pytest.mark.parametrize(
    "how",
    [{}, {"model": "mc"}, {"model": "mc", "solver": "multigrid"}, {"model": "mc", "scheme": "fem"}],
    ids=str,
)
def test_a_prefix_shuts_out_the_hosts_options(how, database, monkeypatch):
    expected = fvcurv.denoise(Z, **how).image
    database["ksp_type"], database["snes_max_it"], database["mat_type"] = "preonly", 0, "baij"
    monkeypatch.setenv("PETSC_OPTIONS", "-pc_type nonsense -snes_fas_levels 99")
    result = fvcurv.denoise(Z, **how, options_prefix="fv_")
    np.testing.assert_array_equal(result.image, expected)
    assert result.parameters["petsc_options"] == {}


def test_a_prefix_lets_in_its_own_options(database):
    database["fv_pc_type"] = "python"
    options = "-fv_factor_pc_type lu -ksp_rtol 1e-3"  # the call's own may leave the prefix out
    result = fvcurv.denoise(Z, "mc", options_prefix="fv_", petsc_options=options)
    used = {"fv_pc_type": "python", "fv_factor_pc_type": "lu", "fv_ksp_rtol": "1e-3"}
    assert result.parameters["petsc_options"] == used
    del database["fv_pc_type"]
    assert fvcurv.denoise(Z, **result.parameters).history == result.history


def test_sys_exit_on_one_rank_ends_the_job():
    code = """
        import sys, fvcurv, support
        if support.MPI.COMM_WORLD.rank == 1:
            sys.exit("no such folder")
        fvcurv.denoise(support.noisy((16, 16)))
    """
    done = launch("-c", textwrap.dedent(code), ranks=3, timeout=60)
    assert done.returncode != 0
    assert "no such folder" in done.stderr
    assert "rank 1 has ended" in done.stderr


def test_some_ranks_may_log_be_late_or_end_early(tmp_path):
    code = """
        import sys, time, fvcurv, support
        world = support.MPI.COMM_WORLD
        comm = world.Split(world.rank < 2)
        if world.rank == 2:
            sys.exit()
        time.sleep(2.3 * world.rank)
        fvcurv.denoise(support.noisy((16, 16)), "mc", comm=comm, petsc_options="-log_view :f.txt")
    """
    succeeds("-c", textwrap.dedent(code), ranks=3, cwd=tmp_path, timeout=60)
    assert "fvResidual" in (tmp_path / "f.txt").read_text()


@pytest.mark.parametrize("how", [{"beta": 0}, {}, {"model": "mc"}], ids=str)
def test_a_constant_deblurs_to_a_constant(how):
    result = fvcurv.deblur(np.full((9, 9), 5.0), np.ones((3, 3)), **how)
    np.testing.assert_array_equal(result.image, np.full((9, 9), 5 / 9))
    colour = np.ones((6, 7, 3)) * [1, 2, 4]
    result = fvcurv.deblur(colour, np.ones((2, 2)), channel_axis=-1, **how)
    np.testing.assert_allclose(result.image, colour / 4)
