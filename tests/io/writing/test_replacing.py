"""After Ctrl-C, a kill or a full disk, the outputs are all old or all new."""

import contextlib
import errno
import io
import json
import os
import re
import shlex
import threading
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import noisy, snapshot, start_python

import fvcurv
from fvcurv.cli.main import main

VOLUME = noisy((3, 6, 7)).round().astype("u1")
QUICK = "--sigma 10 --model guided"


def save(name, values=VOLUME):
    fvcurv.write(name, values)


@contextlib.contextmanager
def failing(step, error, lasting=False):
    """Raise at one of the steps that change the disk; with ``lasting``, at all that follow too."""
    calls = []

    def guarded(function):
        def call(*arguments, **keywords):
            if threading.current_thread() is not threading.main_thread():  # Zarr's get no Ctrl-C
                return function(*arguments, **keywords)
            calls.append(function)
            if len(calls) == step or (lasting and len(calls) > step):
                raise error
            return function(*arguments, **keywords)

        return call

    with contextlib.ExitStack() as stack:
        for name in "rename", "replace", "fsync":
            stack.enter_context(mock.patch.object(os, name, guarded(getattr(os, name))))
        yield calls


def test_ctrl_c_at_any_rename_leaves_all_slices_old(run):
    save("st/*.png")
    before, picture = snapshot(), fvcurv.read("st")
    with failing(0, None) as calls:
        fvcurv.write("st", picture.data, like=picture)
    assert calls.count(os.rename) > len(VOLUME)
    for step in range(1, len(calls) + 1):
        with pytest.raises(KeyboardInterrupt), failing(step, KeyboardInterrupt()):
            fvcurv.write("st", picture.data + 1, like=picture)
        assert (snapshot(), len(os.listdir("st"))) == (before, len(VOLUME))


def test_after_a_kill_the_next_run_says_how_to_finish(run):
    save("my st/*.png")
    code = """
        import os, fvcurv
        rename = os.rename
        def dying(old, new):
            os.kill(os.getpid(), 9) if str(new).endswith("st/001.png") else rename(old, new)
        os.rename, picture = dying, fvcurv.read("my st")
        fvcurv.write("my st", picture.data + 1, like=picture)
    """
    with start_python(code) as process:
        assert process.wait() == -9
    for attempt in fvcurv.read, lambda name: fvcurv.write(f"{name}/*.png", VOLUME):
        with pytest.raises(fvcurv.InputError, match="some are new and some are old") as caught:
            attempt("my st")
    save("my st/other.npy")  # a file that is none of the set is free
    os.remove("my st/other.npy")
    command = shlex.split(str(caught.value).partition("run: fvcurv ")[2])

    last = Path("my st/002.png")
    last.rename("kept.png")
    last.write_text("newer work")
    assert (main(command), last.read_text()) == (2, "newer work")
    Path("kept.png").rename(last)
    assert main(command) == 0
    np.testing.assert_array_equal(fvcurv.read("my st").data, VOLUME + 1)
    assert len(os.listdir("my st")) == len(VOLUME)


@contextlib.contextmanager
def disk_of(size):
    """No file can grow beyond this."""
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


ENDINGS = (
    ".nii .hdr .img .mgz .nrrd .nhdr .mha .mhd .tif .dcm .fits .mrc .npy .npz .h5 .mat".split()
)
ENDINGS += [".zarr", ".ome.zarr", "/*.png", "/*.dcm"]


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_full_disk_is_named(ending, tmp_path):
    values = np.random.default_rng(0).integers(0, 2**16, (2, 64, 64), "u2")
    save(tmp_path / f"first{ending}", values)
    before = snapshot(tmp_path)
    with pytest.raises(fvcurv.InputError) as caught, disk_of(3000):
        save(tmp_path / f"a{ending}", values)
    assert str(caught.value) == f"cannot write {tmp_path}/a{ending}: File too large"
    assert (snapshot(tmp_path), list(tmp_path.glob(".*"))) == (before, [])


def files_of(name, present):
    """Those among the files that a name stands for, by the formats' own rules."""
    stem, ending = re.fullmatch(r"(\w+)(.*)", name).groups()
    partner = {".hdr": ".img", ".img": ".hdr", ".nhdr": ".raw", ".mhd": ".raw"}.get(ending)
    inside = f"{stem}/" if "*" in name else f"{name}/"
    below = {
        one
        for one in present
        if one.startswith(inside) and one.endswith(name.split("*")[-1] * ("*" in name))
    }
    return below | ({name, stem + (partner or ending)} & set(present))


NAMES = st.builds(str.__add__, st.sampled_from("ab"), st.sampled_from(ENDINGS))
FAULTS = {
    "Ctrl-C": lambda step: failing(step, KeyboardInterrupt()),
    "error": lambda step: failing(step, OSError(errno.ENOSPC, "No space left on device")),
    "lasting error": lambda step: failing(step, OSError(errno.EIO, "I/O error"), lasting=True),
    "full disk": lambda step: disk_of(100 * step**2),
    "none": lambda _: contextlib.nullcontext(),
}


@settings(max_examples=80)
@example("a.mhd", "b.nhdr", "b.mhd", True, None, False, "none", 1)
@example("a.mhd", "a.nhdr", None, False, None, True, "none", 1)
@example("a/*.png", "a/*.png", None, True, "r.json", True, "lasting error", 12)
@example("a.hdr", "b.hdr", None, True, "r.json", False, "Ctrl-C", 11)
@given(
    source=NAMES,
    target=NAMES,
    mask=st.none() | NAMES,
    target_exists=st.booleans(),
    report=st.sampled_from([None, "r.json", "r.json", "a.raw", "b.img", "a/000.png", "a.json"]),
    overwrite=st.booleans(),
    fault=st.sampled_from(list(FAULTS)),
    step=st.integers(1, 14),
)
def test_only_named_files_change_and_all_or_none(
    tmp_path_factory, source, target, mask, target_exists, report, overwrite, fault, step
):
    with contextlib.chdir(tmp_path_factory.mktemp("plan")), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        save(source)
        for name, values in (mask, 0 * VOLUME), (target_exists and target, VOLUME // 2):
            with contextlib.suppress(fvcurv.InputError):  # its companion's name may be taken
                if name and not files_of(name, snapshot()) - {"a.raw", "b.raw"}:
                    save(name, values)
        Path("a.json").write_text("{}")
        before = snapshot()
        words = ["denoise", source, target, *QUICK.split(), "--quiet", *["--overwrite"] * overwrite]
        words += ["--missing", mask] * bool(mask) + ["--report", report] * bool(report)
        with contextlib.redirect_stderr(io.StringIO()), FAULTS[fault](step):
            status = main(words)
        if journals := list(Path().rglob("journal.json")):
            with pytest.raises(fvcurv.InputError, match="fvcurv finish"):
                fvcurv.read(target)
            status = main(["finish", str(journals[0].parent)])
        after = snapshot()

        changed = {name for name in before if before[name] != after.get(name)}
        old_target = (
            files_of(target, before)
            if target in before or "*" in target or "zarr" in target
            else set()
        )
        assert changed <= old_target | {report}
        assert not changed & files_of(mask or "none", before)
        assert overwrite or not changed & files_of(source, before)
        made = files_of(target, after) - {report}
        if status:
            assert {name: after[name] for name in made} == {name: before.get(name) for name in made}
            assert changed <= {report}
        else:
            old, new = fvcurv.denoise(VOLUME, "guided", sigma=10).image, fvcurv.read(target).data
            np.testing.assert_allclose(np.sort(new, None), np.sort(old, None), atol=0.51)
        if report and after.get(report) != before.get(report):
            assert json.loads(after[report])["runs"][0]["status"] == status
        else:
            assert status or not report
