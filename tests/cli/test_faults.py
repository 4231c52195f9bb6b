"""Damaged files, full disks, kills and interrupts."""

import os
import pickle
import signal
import subprocess
import sys
import textwrap
import time

import numpy as np
import pytest
import tifffile
from support import MPIRUN, launch, noisy

import fvcurv
from fvcurv.cli.main import main

IMAGE = noisy((64, 64)).clip(0, 255).astype("u1")
SUFFIXES = ".png .jpg .bmp .tif .nii .nii.gz .npy .h5 .mat".split()
SUFFIXES += ".pgm .mgz .dcm .nrrd .mha .mrc .fits .npz".split()


@pytest.mark.parametrize("damage", ["cut", "other type", "empty", "missing"])
@pytest.mark.parametrize("suffix", [*SUFFIXES, ".vtu"])
def test_a_damaged_file_gets_one_line(suffix, damage, tmp_path, capfd):
    path = tmp_path / f"in{suffix}"
    if damage == "cut" and suffix in SUFFIXES:
        fvcurv.write(path, IMAGE)
        path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    elif damage != "missing":
        path.write_bytes(b"" if damage == "empty" else b"GIF89a" + bytes(range(256)) * 3)
    assert main(["denoise", str(path), str(tmp_path / "out.npy")]) == 2
    (message,) = capfd.readouterr().err.splitlines()
    assert f"cannot read {path}" in message


def test_a_stack_that_lost_its_last_pages_is_not_read_short(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        for _ in range(6):
            file.write(IMAGE, metadata=None)
    os.truncate(tmp_path / "a.tif", 3 * IMAGE.size)
    with pytest.raises(fvcurv.InputError):
        fvcurv.read(tmp_path / "a.tif")


class Trap:
    def __reduce__(self):
        return os.mkdir, ("sprung",)


def test_nothing_is_unpickled(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("objects.npy", np.array([Trap()], object))
    (tmp_path / "pickle.npy").write_bytes(pickle.dumps(Trap()))
    for name in "objects.npy", "pickle.npy":
        assert main(["denoise", name, "out.npy"]) == main(["denoise", name, "out.tif"]) == 2
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_every_format_heeds_the_limit(suffix, tmp_path):
    fvcurv.write(tmp_path / f"a{suffix}", IMAGE)
    with pytest.raises(fvcurv.InputError, match="--max-values"):
        fvcurv.read(tmp_path / f"a{suffix}", max_values=IMAGE.size - 1)


@pytest.mark.parametrize("target", ["nowhere/out.tif", "out.png", "out.unknown"])
def test_the_output_is_checked_before_the_solve(target, tmp_path, monkeypatch):
    np.save(tmp_path / "in.npy", noisy((9, 9)))
    monkeypatch.setattr(
        "fvcurv.api.files.restoring.restore_quietly", lambda _: pytest.fail("it solved")
    )
    assert main(["denoise", str(tmp_path / "in.npy"), str(tmp_path / target)]) == 2


@pytest.fixture
def folder(tmp_path):
    np.save(tmp_path / "in.npy", noisy((64, 64)))
    for name in "old.npy", "old.tif":
        (tmp_path / name).write_text("precious")
    fvcurv.denoise(IMAGE)  # compiling must not meet the faults below
    yield tmp_path
    assert [(tmp_path / name).read_text() for name in ("old.npy", "old.tif")] == ["precious"] * 2


@pytest.mark.petsc
def test_bad_files_and_a_full_disk_on_three_ranks(folder):
    code = """
        import resource
        from fvcurv.cli.main import main
        statuses = [main(["denoise", name, "old.npy"]) for name in ("gone.png", "old.tif")]
        resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
        statuses += [main(["denoise", "in.npy", name]) for name in ("old.npy", "old.tif")]
        raise SystemExit(2 if statuses == [2] * 4 else 1)
    """
    done = launch("-c", textwrap.dedent(code), ranks=3, cwd=folder, timeout=60)
    assert done.returncode == 2
    assert [line.split()[1:3] for line in done.stderr.splitlines()][:2] == [["cannot", "read"]] * 2
    assert done.stderr.count("cannot write") == 2 == len(done.stderr.splitlines()) - 2
    assert len(list(folder.iterdir())) == 3


def test_a_kill_while_writing_leaves_the_old_file(folder):
    code = """
        import os, tifffile, fvcurv
        def die(path, *_, **__):
            path.write_text("half")
            os.kill(os.getpid(), 9)
        tifffile.imwrite = die
        fvcurv.restore_file("in.npy", "old.tif")
    """
    done = subprocess.run([sys.executable, "-c", textwrap.dedent(code)], cwd=folder)
    assert done.returncode == -signal.SIGKILL


@pytest.mark.petsc
def test_ctrl_c_ends_all_ranks(folder):
    endless = "denoise in.npy old.tif --model tv --solver gradient --beta 1e-9 -snes_monitor"
    command = [MPIRUN, "-n", "3", sys.executable, "-m", "fvcurv", *endless.split()]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    environment = {**os.environ, "MPIEXEC_TIMEOUT": "60"}
    with subprocess.Popen(command, cwd=folder, env=environment, text=True, **pipes) as job:
        assert any("SNES Function norm" in line for line in job.stdout)
        job.send_signal(signal.SIGINT)
        start = time.monotonic()
        rest = job.stdout.read()  # ends when the last rank has gone
    assert time.monotonic() - start < 30
    assert "Traceback" not in rest
    assert "limit was reached" not in rest
