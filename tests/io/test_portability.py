"""Files on a system that lacks parts of POSIX or MPI, or that has the rules of Windows."""

import errno
import json
import mmap
import os
import sys
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import meshio
import numpy as np
import pytest
from support import noisy

import fvcurv
from fvcurv.io import blocks
from fvcurv.io.query import Query
from fvcurv.io.writing import atomic
from fvcurv.io.writing.plan import Plan
from fvcurv.studies.meshes import disc

IMAGE = noisy((12, 14)).clip(0, 255).astype("u1")
SUFFIXES = ".png .jpg .pgm .tif .nii .nii.gz .hdr .mgz .dcm .nhdr .mhd .mrc .mrc.gz".split()
SUFFIXES += ".fits .fits.gz .npy .npz .h5 .zarr .mat .csv".split()


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_without_sysconf_the_memory_is_known_only_from_psutil(monkeypatch):
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setattr(Path, "read_bytes", lambda _: b"max")  # no container's limit
    for name in "resource", "psutil":
        monkeypatch.setitem(sys.modules, name, None)
    Query().admit_bytes(1 << 60)
    psutil = SimpleNamespace(virtual_memory=lambda: SimpleNamespace(total=3 << 30))
    monkeypatch.setitem(sys.modules, "psutil", psutil)
    with pytest.raises(fvcurv.InputError, match=r"memory holds 3\.0 GiB"):
        Query().admit_bytes(1 << 60)


@pytest.fixture
def _without_mpi_io(monkeypatch):
    monkeypatch.delattr(os, "posix_fallocate", raising=False)
    monkeypatch.setattr(blocks, "MPI", SimpleNamespace(COMM_SELF=blocks.MPI.COMM_SELF))
    np.save("in.npy", IMAGE.astype(float))


@pytest.mark.usefixtures("_without_mpi_io")
@pytest.mark.parametrize("target", ["out.npy", "out.h5", "out.zarr"])
def test_one_process_writes_its_block_without_mpi(target):
    fvcurv.restore_file("in.npy", target, sigma=10, model="guided")
    expected = fvcurv.denoise(IMAGE.astype(float), "guided", sigma=10).image
    assert np.allclose(fvcurv.read(target).data, expected)


@pytest.mark.usefixtures("_without_mpi_io")
def test_a_full_disk_is_named_without_fallocate():
    resource = pytest.importorskip("resource")
    fvcurv.restore_file("in.npy", "out.npy", sigma=10, model="guided")
    before, limits = Path("out.npy").read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (500, limits[1]))
    try:
        with pytest.raises(fvcurv.InputError, match=r"cannot write out\.npy: File too large"):
            fvcurv.restore_file("in.npy", "out.npy", sigma=20, model="guided")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert Path("out.npy").read_bytes() == before


def files_in_use():
    """All that this process has open or mapped."""
    names = [
        line.split(maxsplit=5)[-1]
        for line in Path("/proc/self/maps").read_text().split("\n")
        if line
    ]
    for link in Path("/proc/self/fd").iterdir():
        with suppress(OSError):
            names.append(os.readlink(link))
    return names


@pytest.fixture
def _rules_of_windows(monkeypatch):
    """No file that is in use is renamed or deleted, and none that is read-only is flushed."""
    if not Path("/proc/self/maps").exists():
        pytest.skip("the files in use are found in /proc")

    def unless_in_use(function):
        def call(*paths, **keywords):
            names = tuple(f"{os.path.abspath(path)}/" for path in paths)
            assert not [name for name in files_in_use() if f"{name}/".startswith(names)]
            return function(*paths, **keywords)

        return call

    for name in "rename", "replace", "unlink":
        monkeypatch.setattr(os, name, unless_in_use(getattr(os, name)))
    monkeypatch.setattr(os, "fsync", lambda descriptor: os.write(descriptor, b""))
    monkeypatch.delattr(mmap, "PROT_READ")


@pytest.mark.usefixtures("_rules_of_windows")
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_source_is_closed_before_it_is_replaced(suffix):
    fvcurv.write(name := f"a{suffix}", IMAGE)
    picture = fvcurv.read(name)
    fvcurv.write(name, picture.data // 2, like=picture)
    assert fvcurv.read(name).data.max() < 0.6 * IMAGE.max()


@pytest.mark.usefixtures("_rules_of_windows")
@pytest.mark.parametrize("name", ["a.vtu", "a.xdmf"])
def test_a_mesh_is_closed_before_it_is_replaced(name):
    mesh = disc(30)
    mesh.points = np.pad(mesh.points, [(0, 0), (0, 1)])
    mesh.point_data["u"] = np.ones(len(mesh.points))
    meshio.write(name, mesh)
    picture = fvcurv.read(name)
    fvcurv.write(name, 2 * picture.data, like=picture)
    assert np.all(fvcurv.read(name).data == 2)


def test_a_journal_for_several_drives_and_a_command_for_windows(monkeypatch):
    def no_relative_path(*_):
        raise ValueError("path is on mount 'D:', start on mount 'C:'")

    def fail(_):
        raise OSError(errno.EIO, "the drive is gone")

    fvcurv.write("a.mhd", IMAGE)
    with monkeypatch.context() as patch:
        patch.setattr(atomic, "_WINDOWS", True)
        patch.setattr(os.path, "relpath", no_relative_path)
        patch.setattr(atomic._Move, "make", fail)
        patch.setattr(atomic._Move, "undo", fail)
        with pytest.raises(fvcurv.InputError, match=r'fvcurv finish ".*\.fvcurv-\w+"$'):
            fvcurv.write("a.mhd", IMAGE // 2)
    (journal,) = Path().glob(".fvcurv-*/journal.json")
    assert Path(json.loads(journal.read_bytes())["folders"][0]).is_absolute()
    atomic.finish(journal.parent)
    assert np.array_equal(fvcurv.read("a.mhd").data, IMAGE // 2)


def test_files_are_told_apart_on_a_drive_without_file_numbers(monkeypatch):
    def stat(path, **keywords):
        mode, _, *rest = os.stat(path, **keywords)
        return os.stat_result((mode, 0, *rest))

    for name in "in.npy", "out.npy":
        np.save(name, IMAGE)
    monkeypatch.setattr(Path, "stat", stat)
    plan = Plan([Path("in.npy")])
    plan.find_inputs()
    plan.reserve(Path("out.npy"))
    with pytest.raises(fvcurv.InputError, match="is the input"):
        plan.reserve(Path("in.npy"))
