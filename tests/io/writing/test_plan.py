"""An output takes the place of no file that was not named for it."""

import contextlib
import shutil
import warnings
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
import scipy.io
import zarr
from support import noisy, snapshot

import fvcurv

VOLUME = noisy((3, 6, 7)).round().astype("u1")
QUICK = "--sigma 10 --model guided"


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


@pytest.mark.parametrize(
    ("source", "status"), [("array.zarr", 0), ("group.zarr/raw", 0), ("group.zarr", 2)]
)
def test_an_array_from_another_store_takes_the_place_of_no_group(source, status, run):
    zarr.create_array("array.zarr", data=VOLUME)
    zarr.create_group("group.zarr")["raw"] = VOLUME
    zarr.create_group("exp.zarr")["raw/monday"] = VOLUME[0]
    before = snapshot("exp.zarr")
    run(f"denoise {source} exp.zarr {QUICK}", status)
    assert before.items() <= snapshot("exp.zarr").items()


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
