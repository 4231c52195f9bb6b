"""No file changes that was not named, and the outputs are all old or all new."""

import contextlib
import errno
import io
import json
import os
import re
import resource
import shlex
import shutil
import threading
import warnings
from pathlib import Path
from unittest import mock

import h5py
import nibabel
import numpy as np
import pytest
import scipy.io
import zarr
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import noisy, start_python

import fvcurv
from fvcurv.cli.main import main

VOLUME = noisy((3, 6, 7)).round().astype("u1")
QUICK = "--sigma 10 --model guided"


def snapshot(folder="."):
    """Every file's bytes, but for those in scratch folders."""
    files = (file for file in Path(folder).rglob("*") if ".fvcurv-" not in str(file))
    return {str(file): file.read_bytes() for file in files if file.is_file()}


def save(name, values=VOLUME):
    fvcurv.write(name, values)


def spm_pair(name):
    nibabel.save(nibabel.Spm2AnalyzeImage(VOLUME, np.diag([2.0, -3, 4, 1])), name)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("denoise a.hdr res.hdr", "needs the name res.mat"),
        ("denoise a.hdr res.hdr --overwrite", "needs the name res.mat"),
        ("denoise x.mhd m.nhdr --missing m.mhd", "m.raw is the input: a file of m.mhd"),
        ("denoise x.mhd x.nhdr --overwrite", "x.raw is the input"),
        ("denoise x.mhd lone.mhd", "needs the name lone.raw"),
        ("denoise v.tif out.mhd --report out.raw", "two different outputs"),
        ("denoise x.mhd out.nii --report x.raw", "a file of x.mhd"),
        ("inpaint v.tif mask/*.png --missing mask", "a file of mask"),
        ("denoise st/ st.nrrd --plot st/z0.png", "a file of st"),
        ("noise st/ --plot st/z0.png", "a file of st"),
        ("denoise st/ mask/ --plot mask/z1.png", "two different outputs"),
        ("denoise view.h5 raw.h5 --field linked", "raw.h5 is the input"),
        ("denoise e.zarr/raw out.npy --report e.zarr/raw/r.json", "one inside the other"),
        ("denoise v.tif out.npy --report e.zarr/zarr.json", "a part of a Zarr store"),
        ("denoise v.tif e.zarr --missing e.zarr/data", "already an array 'data'"),
        ("denoise v.tif e.zarr/raw --missing e.zarr/raw --overwrite", "is the input"),
    ],
)
def test_an_output_that_would_take_another_files_place_is_refused(line, cause, run):
    spm_pair("a.hdr")
    scipy.io.savemat("res.mat", {"thesis": 1})
    for name in "x.mhd", "v.tif", "raw.h5", "st/z%01d.png":
        save(name)
    for name in "m.mhd", "mask/*.png":
        save(name, VOLUME > 150)
    Path("lone.raw").write_text("precious")
    with h5py.File("view.h5", "w") as file:
        file["linked"] = h5py.ExternalLink("raw.h5", "data")
    group = zarr.create_group("e.zarr")
    group["raw"], group["data"] = VOLUME, VOLUME > 150
    before = snapshot()
    assert cause in run(line, 2)
    assert snapshot() == before


def test_the_data_file_of_a_later_input_is_safe_from_an_earlier_output(run):
    Path("out").mkdir()
    save("x.nhdr")
    save("out/x.mhd")
    shutil.copy("out/x.mhd", "y.mhd")
    Path("y.mhd").write_text(Path("y.mhd").read_text().replace("x.raw", "out/x.raw"))
    before = Path("out/x.raw").read_bytes()
    assert "a file of y.mhd" in run("denoise x.nhdr y.mhd out/", 2)
    assert Path("out/x.raw").read_bytes() == before


def test_an_earlier_output_is_replaced_with_its_companions(run):
    spm_pair("a.hdr")
    for target in "res.hdr", "res.img", "b.mhd", "b.mhd":
        run(f"denoise a.hdr {target} {QUICK}")
    np.testing.assert_array_equal(nibabel.load("res.hdr").affine, np.diag([2.0, -3, 4, 1]))


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    ("line", "name"),
    [("a.npy exp.zarr/", "data"), ("a.npy exp.zarr/clean", "clean")]
    + [(f"exp.zarr{source} --overwrite", "raw") for source in ("/raw exp.zarr/raw", " exp.zarr")]
    + [("exp.zarr exp.zarr/clean", "clean")],
)
def test_a_zarr_group_changes_only_in_the_array_that_is_written(line, name, version, run):
    np.save("a.npy", VOLUME)
    group = zarr.create_group("exp.zarr", zarr_format=version, attributes={"who": "lab"})
    group["raw"], group["labels/cells"] = VOLUME, VOLUME[0]
    Path("exp.zarr/notes.txt").write_text("precious")
    with warnings.catch_warnings(action="ignore"):
        zarr.consolidate_metadata("exp.zarr")
    others = [Path("exp.zarr/labels"), Path("exp.zarr/notes.txt")]
    before, identities = snapshot("exp.zarr/labels"), [one.stat().st_ino for one in others]
    run(f"denoise {line} {QUICK}" + " --field raw" * line.startswith("exp.zarr "))
    assert (snapshot("exp.zarr/labels"), [one.stat().st_ino for one in others]) == (
        before,
        identities,
    )
    found = zarr.open_consolidated("exp.zarr", mode="r")
    assert (set(found), dict(found.attrs)) == ({"raw", "labels", name}, {"who": "lab"})
    expected = fvcurv.denoise(VOLUME, "guided", sigma=10).image
    np.testing.assert_allclose(found[name][...], expected, atol=0.51)


def members(name):
    if name.endswith(".mat"):
        return {key: one for key, one in scipy.io.loadmat(name).items() if key[0] != "_"}
    with {"h5": h5py.File, "npz": np.load}.get(
        name[2:], lambda n: contextlib.nullcontext(zarr.open(n))
    )(name) as file:
        return {key: file[key][...] for key in file}


def save_members(name, **arrays):
    if name.endswith(".mat"):
        scipy.io.savemat(name, arrays)
    elif name.endswith(".npz"):
        np.savez(name, **arrays)
    elif name.endswith(".h5"):
        with h5py.File(name, "w") as file:
            file.update(arrays)
    else:
        group = zarr.create_group(name)
        for key, array in arrays.items():
            group[key] = array


@pytest.mark.parametrize("suffix", [".h5", ".npz", ".mat", ".zarr"])
def test_a_container_keeps_its_other_members(suffix, run):
    first, second, target = VOLUME[0], VOLUME[1], f"t{suffix}"
    save_members(target, raw=first)
    with pytest.warns(UserWarning, match=r"keeps its other members \(.*raw\).*'data'"):
        fvcurv.write(target, second)
    np.testing.assert_equal(members(target), {"raw": first, "data": second})
    np.save("a.npy", first)
    assert "--overwrite" in run(f"denoise a.npy {target}", 2)

    # Two fields of one source, one after the other. Doing the first twice loses nothing.
    save_members(f"s{suffix}", a=first, b=second)
    a, b = (fvcurv.read(f"s{suffix}", field=field) for field in "ab")
    fvcurv.write(f"u{suffix}", first + 2, like=a)
    fvcurv.write(f"u{suffix}", first + 1, like=a)
    with pytest.warns(UserWarning, match="other members"):
        fvcurv.write(f"u{suffix}", second + 1, like=b)
    np.testing.assert_equal(members(f"u{suffix}"), {"a": first + 1, "b": second + 1})


def test_the_labels_of_an_ome_image_are_not_lost_to_another_image(run):
    save("a.ome.zarr")
    zarr.open_group("a.ome.zarr")["labels/cells"] = VOLUME
    np.save("a.npy", VOLUME)
    assert "labels, which would be lost" in run("denoise a.npy a.ome.zarr --overwrite", 2)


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
