"""In a file with several arrays, all but the restored one come out as they went in."""

import os
import struct
import zipfile

import h5py
import mrcfile
import nibabel
import numpy as np
import pytest
import scipy.io
import zarr
from astropy.io import fits
from support import noisy, run_checks

import fvcurv
from fvcurv.core import MPI

IMAGE = np.random.default_rng(0).integers(0, 200, (6, 8)).astype("u2")


def raised(path, field=None):
    """Add one to an array in its own file, as --overwrite would."""
    picture = fvcurv.read(path, field=field)
    fvcurv.write(path, picture.data + 1.0, like=picture)
    return picture


def element(kind, content, order="<"):
    return struct.pack(f"{order}II", kind, len(content)) + content + bytes(-len(content) % 8)


def variable(name, kind, rest, shape=(1, 1), order="<"):
    """A matrix of MATLAB's version 5. An object, which is of kind 17, has no shape."""
    flags = element(6, struct.pack(f"{order}II", kind, 0), order)
    sizes = element(5, struct.pack(f"{order}2i", *shape), order) * (kind != 17)
    return element(14, flags + sizes + element(1, name, order) + rest, order)


@pytest.mark.parametrize("order", "<>")
def test_matlab_copies_what_scipy_cannot_write(order, tmp_path):
    as_bytes = element(2, IMAGE.astype("u1").tobytes("F"), order)  # as MATLAB stores whole doubles
    image = variable(b"image", 6, as_bytes, IMAGE.shape, order)
    others = b"".join(
        [
            variable(b"mask", 9 | 0x200, as_bytes, IMAGE.shape, order),
            variable(b"gain", 6, element(2, b"\7", order), order=order),
            variable(b"handle", 16, element(14, b"", order), order=order),
            variable(b"text", 17, element(1, b"MCOS", order), order=order),
        ]
    )
    objects = variable(b"", 9, as_bytes, (1, IMAGE.size), order)
    start = 128 + len(image + others)
    header = b"MATLAB 5.0 MAT-file".ljust(116) + struct.pack(f"{order}QHH", start, 256, 0x4D49)
    (path := tmp_path / "a.mat").write_bytes(header + image + others + objects)
    assert raised(path).data.dtype == float
    content = path.read_bytes()
    assert content.endswith(others + objects)
    assert content[struct.unpack_from(f"{order}Q", content, 116)[0] :] == objects
    np.testing.assert_array_equal(
        scipy.io.loadmat(path, variable_names=["image"])["image"], IMAGE + 1
    )


@pytest.mark.parametrize("how", [{"do_compression": True}, {"format": "4"}])
def test_matlab_as_scipy_writes_it(how, tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"a": IMAGE / 2, "b": 1j * IMAGE, "who": "lab"}, **how)
    raised(tmp_path / "a.mat", "a")
    found = scipy.io.loadmat(tmp_path / "a.mat")
    np.testing.assert_array_equal([found["a"], found["b"]], [IMAGE / 2 + 1, 1j * IMAGE])
    assert found["who"] == "lab"


def test_matlab_7_3_keeps_its_other_variables(tmp_path):
    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as file:
        for name, kind in ("a", "uint16"), ("b", "uint16"), ("title", "char"):
            file.create_dataset(name, data=IMAGE.T).attrs["MATLAB_class"] = np.bytes_(kind)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    picture = raised(path, "a")
    assert (picture.fields, picture.data.shape) == (("a", "b"), IMAGE.shape)
    with h5py.File(path) as file:
        np.testing.assert_array_equal([file["a"], file["b"]], [IMAGE.T + 1, IMAGE.T])
    assert scipy.io.matlab.matfile_version(path) == (2, 0)


@pytest.mark.parametrize("how", [{}, {"compression": "gzip"}, {"dtype": ">u2"}])
def test_hdf5_links_and_scales_hold(how, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        data = file.create_dataset("scan/data", data=IMAGE, **how)
        file["soft"], file["view/hard"] = h5py.SoftLink("/scan/data"), data
        file.attrs["reference"] = data.ref
        for k, (name, step, unit) in enumerate([("y", 0.002, "mm"), ("x", 3, "um")]):
            file[name] = step * np.arange(IMAGE.shape[k])
            file[name].attrs["units"] = unit
            file[name].make_scale(name)
            data.dims[k].attach_scale(file[name])
    picture = raised(tmp_path / "a.h5")
    assert (picture.spacing, picture.unit) == (pytest.approx((2, 3)), "µm")
    with h5py.File(tmp_path / "a.h5") as file:
        for name in "soft", "view/hard", file.attrs["reference"]:
            np.testing.assert_array_equal(file[name], IMAGE + 1)
        assert file["soft"].dims[1][0].name == "/x"
        assert (file["soft"].compression, list(file["soft"].attrs)) == (
            how.get("compression"),
            ["DIMENSION_LIST"],
        )


@pytest.mark.parametrize("field", ["linked", "virtual", "group/data"])
def test_hdf5_never_writes_through_to_another_file(field, tmp_path):
    with h5py.File(raw := tmp_path / "raw.h5", "w") as file:
        file["group/data"], file["group/dark"] = IMAGE, 2 * IMAGE
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["linked"], file["group"] = (h5py.ExternalLink(raw, n) for n in ("group/data", "group"))
        layout = h5py.VirtualLayout(IMAGE.shape, "u2")
        layout[:] = h5py.VirtualSource(raw, "group/data", IMAGE.shape)
        file.create_virtual_dataset("virtual", layout)
    before = raw.read_bytes()
    raised(tmp_path / "a.h5", field)
    assert raw.read_bytes() == before
    with h5py.File(tmp_path / "a.h5") as file:
        np.testing.assert_array_equal([file[field], file["group/dark"]], [IMAGE + 1, 2 * IMAGE])


def test_fijis_element_size_is_for_the_last_axes(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("data", (2, 5, 6, 7), "u1").attrs["element_size_um"] = 2, 0.5, 0.25
    found = fvcurv.read(tmp_path / "a.h5")
    assert (found.axes, found.channel_axis, found.spacing, found.unit) == (
        "CZYX",
        0,
        (2, 0.5, 0.25),
        "µm",
    )


def test_npz_passes_a_pickle_through_unread(tmp_path):
    np.savez_compressed(path := tmp_path / "a.npz", a=IMAGE, notes={"who": "lab"}, spacing=[2, 3])
    with zipfile.ZipFile(path) as archive:
        notes = archive.read("notes.npy")
    assert raised(path).spacing == (2, 3)
    with zipfile.ZipFile(path) as archive, np.load(path) as found:
        assert (archive.read("notes.npy"), sorted(found)) == (notes, ["a", "notes", "spacing"])
        np.testing.assert_array_equal(found["a"], IMAGE + 1, strict=True)


@pytest.mark.parametrize("kind", ["unsigned", "scaled", "compressed"])
def test_fits_keeps_its_other_units_its_cards_and_its_scaling(kind, tmp_path):
    cards = {"OBJECT": "M31", "CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"}
    header = fits.Header(cards | {"CD1_2": 1e-4, "CD2_1": -2e-4})
    image = (fits.CompImageHDU if kind == "compressed" else fits.ImageHDU)(
        IMAGE, header, name="SCI"
    )
    if kind == "scaled":
        image = fits.ImageHDU(IMAGE.astype("f4"), header, name="SCI")
        image.scale("int16", bscale=0.5, bzero=10)
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1, 2])])
    units = fits.HDUList([fits.PrimaryHDU(), image, fits.ImageHDU(IMAGE, name="DQ"), table])
    units.writeto(path := tmp_path / "a.fits", checksum=True)
    picture = raised(path, "sci")
    np.testing.assert_array_equal(picture.data, IMAGE)
    assert (picture.spacing, picture.unit, picture.fields) == ((1e-4, 2e-4), "deg", ("SCI", "DQ"))
    with fits.open(path, checksum=True) as found:
        assert (found["SCI"].header["BITPIX"], found["SCI"].header["OBJECT"]) == (16, "M31")
        np.testing.assert_array_equal([found["SCI"].data, found["DQ"].data], [IMAGE + 1, IMAGE])
        assert found[3].data["flux"].tolist() == [1, 2]


def test_mrc_keeps_its_header_and_heeds_the_order_of_its_axes(tmp_path):
    with mrcfile.new(path := tmp_path / "a.mrc", np.stack([IMAGE] * 3).astype("f4")) as file:
        file.set_extended_header(np.arange(8, dtype="u1"))
        file.voxel_size, file.header.origin = (1, 2, 3), (4, 5, 6)
        file.header.mapc, file.header.maps = 3, 1
    before = path.read_bytes()
    picture = raised(path)
    assert (picture.axes, picture.spacing, picture.unit) == ("XYZ", (1, 2, 3), "Å")
    assert path.read_bytes()[220:1032] == before[220:1032]
    with mrcfile.open(path) as file:
        np.testing.assert_array_equal(file.data[1], IMAGE + 1)
        assert file.header.dmax == IMAGE.max() + 1
    assert fvcurv.read(path.rename(tmp_path / "tilts.st")).frame_axes == (0,)


def test_analyze_and_mgh_keep_their_headers(run, tmp_path):
    volume, affine = np.stack([IMAGE] * 3).astype("i2"), np.diag([2.0, -3, 4, 1])
    nibabel.save(nibabel.Spm2AnalyzeImage(volume, affine), "a.hdr")
    nibabel.save(nibabel.MGHImage(volume, affine), "a.mgh")
    with open("a.mgh", "ab") as file:
        file.write(b"a tag of FreeSurfer's")
    for name in "a.img", "a.mgh":
        picture = fvcurv.read(name)
        fvcurv.write(f"b{name}", picture.data + 1.0, like=picture)
        np.testing.assert_array_equal(nibabel.load(f"b{name}").dataobj, volume + 1)
        np.testing.assert_array_equal(
            [nibabel.load(f"b{name}").affine, picture.affine], [affine] * 2
        )
    assert (tmp_path / "ba.mgh").read_bytes().endswith(b"FreeSurfer's")
    assert "is the input" in run("denoise a.hdr a.img", 2)


def save_ome_zarr(path, volume, version):
    axes = [{"name": "t", "type": "time"}, {"name": "c", "type": "channel"}]
    axes += [
        {"name": name, "type": "space", "unit": unit}
        for name, unit in zip("zyx", ["micrometer", "nanometer", "nanometer"], strict=True)
    ]
    levels = [
        {"path": f"s{k}", "coordinateTransformations": [{"type": "scale", "scale": scale}]}
        for k, scale in enumerate([[1, 1, 0.5, 200, 200], [1, 1, 0.5, 400, 400]])
    ]
    said = {"multiscales": [{"axes": axes, "datasets": levels}]}
    group = zarr.create_group(
        path, zarr_format=version, attributes={"ome": said} if version == 3 else said
    )
    group.create_array("s0", data=volume[None, None], chunks=(1, 1, 4, 5, 5))
    group.create_array("s1", data=volume[None, None, :, ::2, ::2])
    group.create_array("labels/cells", data=IMAGE)


def check_ome_zarr_in_blocks():
    os.chdir(os.environ["FOLDER"])
    volume = noisy((9, 12, 10)).astype("f4")
    expected = fvcurv.denoise(volume, spacing=(500, 200, 200), comm=MPI.COMM_SELF).image
    (result,) = fvcurv.restore_file("a.zarr", "a.zarr", overwrite=True)
    group = zarr.open("a.zarr", mode="r")
    for found in result.image[0, 0], group["s0"][0, 0]:
        np.testing.assert_allclose(found, expected, atol=0.02)
    halved = expected.reshape(9, 6, 2, 5, 2).mean(axis=(2, 4))
    np.testing.assert_allclose(group["s1"][0, 0], halved, atol=0.02)
    np.testing.assert_array_equal(group["labels/cells"], IMAGE)
    assert (isinstance(result.image, np.memmap), os.listdir()) == (True, ["a.zarr"])


@pytest.mark.parametrize(
    ("version", "ranks"), [(2, 1), pytest.param(3, 2, marks=pytest.mark.petsc)]
)
def test_ome_zarr_is_restored_in_blocks_on_every_level(version, ranks, tmp_path, monkeypatch):
    save_ome_zarr(tmp_path / "a.zarr", noisy((9, 12, 10)).astype("f4"), version)
    picture = fvcurv.read(tmp_path / "a.zarr")
    assert (picture.axes, picture.spacing, picture.unit) == ("TCZYX", (500, 200, 200), "nm")
    monkeypatch.setenv("FOLDER", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    check_ome_zarr_in_blocks() if ranks == 1 else run_checks(check_ome_zarr_in_blocks, ranks)


def test_a_folder_is_replaced_only_if_it_is_a_zarr_that_does_not_hold_the_input(run, tmp_path):
    save_ome_zarr("a.zarr", noisy((4, 6, 6)), 2)
    (tmp_path / "b.zarr").mkdir()
    (tmp_path / "b.zarr/thesis.tex").write_text("precious")
    assert "would be deleted" in run("denoise a.zarr b.zarr", 2)
    assert "inside" in run("denoise a.zarr/s1 a.zarr --overwrite", 2)
