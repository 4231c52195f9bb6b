"""What each axis is, by the format's own marks; and files that are valid but unusual."""

import base64
import bz2
import contextlib
import gzip
import io
import struct
from pathlib import Path

import h5py
import mrcfile
import nibabel
import numpy as np
import pytest
import SimpleITK as itk
import tifffile
import zarr
from astropy.io import fits
from PIL import Image
from scipy.ndimage import convolve
from support import noisy, rms, scene

import fvcurv

VOLUME = np.random.default_rng(0).integers(1, 200, (3, 6, 8)).astype("u1")
IMAGE = VOLUME[0]


def nrrd(fields, values=IMAGE, encoding="utf-8"):
    sizes = " ".join(map(str, values.shape[::-1]))
    header = f"NRRD0005\ntype: uchar\ndimension: {values.ndim}\nsizes: {sizes}\nencoding: raw\n"
    Path("a.nrrd").write_bytes(f"{header}{fields}\n\n".encode(encoding) + values.tobytes())
    return fvcurv.read("a.nrrd")


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_nrrd_in_micrometres(encoding, run):
    fields = 'space dimension: 2\nspace directions: (2,0) (0,0.003)\nspace units: "µm" "mm"'
    picture = nrrd(fields, encoding=encoding)
    fvcurv.write("b.nrrd", IMAGE, like=picture)
    for found in picture, fvcurv.read("b.nrrd"):
        assert (found.spacing, found.unit) == ((3, 2), "µm")


@pytest.mark.parametrize(
    "cards",
    [
        {"CD1_1": 0.02, "CD2_2": 1},
        {"CTYPE1": "WAVE", "CTYPE2": "PIXEL", "CDELT1": 0.02, "CDELT2": 1},
        {"CTYPE1": "TIME", "CTYPE2": "FREQ", "CDELT1": 8, "CDELT2": 1e5},
        {"CTYPE1": "WAVE", "CUNIT1": "nm", "CUNIT2": "mm", "CDELT1": 1, "CDELT2": 1},
    ],
)
def test_fits_axes_of_different_kinds_are_restored_as_with_no_coordinates(cards, run):
    fits.writeto("a.fits", z := noisy((20, 22)), fits.Header(cards))
    (result,) = fvcurv.restore_file("a.fits", "b.fits")
    np.testing.assert_array_equal(result.image, fvcurv.denoise(z).image)


def test_lengths_of_different_kinds_set_no_spacing_in_any_format(run):
    found = [nrrd('spacings: 2 3\nunits: "s" "mm"')]
    found.append(nrrd('spacings: 2 3\nunits: "nm" "mm"\nlabels: "wavelength" "y"'))
    tifffile.imwrite("a.tif", IMAGE, imagej=True, metadata={"unit": "um", "yunit": "sec"})
    with h5py.File("a.h5", "w") as file:
        data = file.create_dataset("data", data=IMAGE)
        for k, name in enumerate(["y", "wavelength"]):
            file.create_dataset(name, data=np.arange(IMAGE.shape[k])).attrs["units"] = "nm"
            file[name].make_scale()
            data.dims[k].attach_scale(file[name])
    found += map(fvcurv.read, ["a.tif", "a.h5"])
    assert [(one.spacing, one.frame_axes) for one in found] == [(None, ())] * 4
    assert nrrd('spacings: 2 3\nunits: "um" "mm"').spacing == (3000, 2)


def ome_0_6(path):
    axes = [{"name": "c", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "micrometer"} for name in "yx"]
    steps = [{"type": "scale", "scale": [1, 2, 3]}, {"type": "translation", "translation": [0] * 3}]
    change = {"type": "sequence", "transformations": steps, "input": "s0", "output": "physical"}
    scales = {
        "coordinateSystems": [
            {"name": "atlas", "axes": axes[1:]},
            {"name": "physical", "axes": axes},
        ],
        "datasets": [{"path": "s0", "coordinateTransformations": [change]}],
    }
    zarr.create_group(path, attributes={"ome": {"multiscales": [scales]}})["s0"] = VOLUME


def test_channels_and_lists_are_no_depth(run):
    fits.writeto("a.fits", VOLUME, fits.Header({"CTYPE3": "RGB"}))
    ome_0_6("a.zarr")
    for name in "a.fits", "a.zarr":
        assert (fvcurv.read(name).axes, fvcurv.read(name).channel_axis) == ("CYX", 0)
    assert (fvcurv.read("a.fits").colours, fvcurv.read("a.zarr").spacing) == ("rgb", (2, 3))

    header = "NDims = 3\nDimSize = 8 6 3\nKinds = domain domain list\nElementSpacing = 2 3 1\n"
    header += "ElementType = MET_UCHAR\nElementDataFile = LOCAL\n"
    Path("a.mha").write_bytes(header.encode() + VOLUME.tobytes())
    with mrcfile.new("a.mrc", VOLUME.astype("i2")) as file:
        file.header.ispg = 0
        assert file.is_image_stack()
    zarr.create_array("b.zarr", data=VOLUME, dimension_names=["time", "lat", "lon"])
    assert [fvcurv.read(name).frame_axes for name in ("a.mha", "a.mrc", "b.zarr")] == [(0,)] * 3
    assert fvcurv.read("a.mha").spacing == (3, 2)
    assert fvcurv.read(Path("a.mrc").rename("tomogram.rec")).axes == "ZYX"


def test_a_light_curve_is_a_signal(run):
    fits.writeto("a.fits", z := noisy((40,)), fits.Header({"CTYPE1": "TIME"}))
    fvcurv.restore_file("a.fits", "b.fits")
    np.testing.assert_array_equal(fits.getdata("b.fits"), fvcurv.denoise(z).image)


def test_gaps_as_xarray_writes_them(run):
    values = np.where(IMAGE > 150, 0, IMAGE)
    named = {"_ARRAY_DIMENSIONS": ["y", "x"]}
    zarr.create_array(
        "2.zarr", data=values.astype("i2"), zarr_format=2, attributes=named, fill_value=0
    )
    packed = {"_FillValue": base64.b64encode(struct.pack("<d", -9999.9)).decode()}
    zarr.create_array(
        "3.zarr", data=np.where(values, values, -9999.9).astype("f4"), attributes=packed
    )
    for found in map(fvcurv.read, ["2.zarr", "3.zarr"]):
        np.testing.assert_array_equal(found.lacks(found.data), IMAGE > 150)
    zarr.create_array("plain.zarr", data=values, zarr_format=2, fill_value=0)
    assert fvcurv.read("plain.zarr").no_data == ()


@pytest.mark.parametrize("kernel", ["k.tif", "k.csv", "k.nii"])
@pytest.mark.petsc
def test_a_psf_is_matched_by_the_names_of_its_axes(kernel, run):
    clean, streak = scene((16, 18))[0], np.pad(np.full((1, 5), 0.2), [(1, 1), (0, 0)])
    blurred = convolve(clean, streak)
    tifffile.imwrite("a.tif", blurred)
    tifffile.imwrite("k.tif", streak)
    np.savetxt("k.csv", streak, delimiter=",")
    for name, values in ("a.nii", blurred), ("k.nii", streak):
        nibabel.save(nibabel.Nifti1Image(values.T, np.eye(4)), name)
    zarr.create_array("a.zarr", data=blurred[None], dimension_names=[*"tyx"])
    for image, out in ("a.tif", "b.tif"), ("a.nii", "b.tif"), ("a.zarr", "b.npy"):
        run(f"deblur {image} {out} --psf {kernel} --alpha 0.01 --beta 1 --sigma 0.1")
        assert rms(fvcurv.read(out).data - clean) < rms(blurred - clean) / 4


@pytest.mark.parametrize("suffix", [".png", ".bmp", ".pgm", ".tif"])
def test_fits_is_shown_as_pillow_shows_it(suffix, run):
    fits.writeto("a.fits", IMAGE)
    picture = fvcurv.read("a.fits")
    fvcurv.write(f"b{suffix}", picture.data, like=picture)
    shown = fvcurv.read(f"b{suffix}")
    fvcurv.write("c.fits", shown.data, like=shown)
    for name in f"b{suffix}", "c.fits":
        with Image.open("a.fits") as source, Image.open(name) as found:
            np.testing.assert_array_equal(found, source)
    np.testing.assert_array_equal(tifffile.imread("b.tif") if suffix == ".tif" else IMAGE, IMAGE)


def test_a_mask_that_was_painted_on_a_picture_of_a_fits_image(run):
    fits.writeto("a.fits", z := noisy((6, 8)))
    mask = np.zeros(z.shape, "u1")
    mask[0, 3] = 1
    Image.fromarray(mask).save("mask.png")
    run("inpaint a.fits b.fits --missing mask.png")
    np.testing.assert_array_equal(fits.getdata("b.fits") != z, mask[::-1])


def test_plain_zarr_becomes_ome_zarr_by_name(run):
    zarr.create_array("plain.zarr", data=VOLUME, attributes={"who": "lab"})
    run("denoise plain.zarr made.ome.zarr")
    group = zarr.open_group("made.ome.zarr")
    assert [axis["name"] for axis in group.attrs["multiscales"][0]["axes"]] == [*"zyx"]
    assert (group["0"].shape, group["0"].attrs["who"]) == (VOLUME.shape, "lab")


@pytest.mark.parametrize("name", ["a.map.gz", "a.map.bz2", "a.ccp4.gz", "a.fts.gz", "a.fit.bz2"])
def test_a_file_that_is_compressed_whole(name, run):
    packing, plain = gzip if name.endswith("gz") else bz2, Path(Path(name).stem)
    values = VOLUME.astype("i2")
    (fits.writeto if ".f" in name else mrcfile.write)(plain, values)
    Path(name).write_bytes(packing.compress(plain.read_bytes()))
    picture = fvcurv.read(name)
    fvcurv.write(name, picture.data + 1, like=picture)
    plain.write_bytes(packing.decompress(Path(name).read_bytes()))
    np.testing.assert_array_equal(
        (fits.getdata if ".f" in name else mrcfile.read)(plain), values + 1
    )


def test_a_metaimage_header_of_any_length(run):
    itk.WriteImage(itk.GetImageFromArray(VOLUME), "a.mha")
    Path("a.mha").write_bytes(b"Notes = " + b"n" * 2**21 + b"\n" + Path("a.mha").read_bytes())
    np.testing.assert_array_equal(fvcurv.read("a.mha").data, VOLUME)


@pytest.mark.parametrize(
    ("keys", "files"),
    [
        ("ElementDataFile = sl%02d.raw 0 2 1", None),
        ("ElementDataFile = LIST\nsl00.raw\nsl01.raw\nsl02.raw", None),
        ("HeaderSize = 3\nElementDataFile = v.raw", b"abc%s"),
        ("HeaderSize = -1\nElementDataFile = v.raw", b"abcde%s"),
        ("Position = 1 2 3\nOrientation = 0 1 0 0 0 1 1 0 0\nElementDataFile = v.raw", b"%s"),
    ],
)
def test_metaimage_is_read_as_itk_reads_it(keys, files, run):
    values = VOLUME.astype(">i2")
    for k, plane in enumerate(values):
        plane.tofile(f"sl{k:02d}.raw")
    Path("v.raw").write_bytes((files or b"%s") % values.tobytes())
    start = "NDims = 3\nDimSize = 8 6 3\nElementSpacing = 1 2 3\nElementByteOrderMSB = True\n"
    Path("a.mhd").write_text(f"{start}ElementType = MET_SHORT\n{keys}\n")
    picture, truth = fvcurv.read("a.mhd"), itk.ReadImage("a.mhd")
    place = (picture.affine @ [3, 2, 1, 1])[:3] * [-1, -1, 1]
    assert place == pytest.approx(truth.TransformIndexToPhysicalPoint((3, 2, 1)))
    np.testing.assert_array_equal(picture.data, itk.GetArrayFromImage(truth))
    for name in "b.mhd", "b.mha":
        with pytest.warns() if "Size" in keys and name == "b.mha" else np.errstate():
            fvcurv.write(name, picture.data + 1, like=picture)
        np.testing.assert_array_equal(itk.GetArrayFromImage(itk.ReadImage(name)), VOLUME + 1)


@pytest.mark.parametrize("stated", ["sl%02d.raw 0 2 1 2", "LIST\nsl00.raw\nsl01.raw\nsl02.raw"])
def test_nrrd_with_a_file_for_each_slice(stated, run):
    for k, plane in enumerate(VOLUME):
        plane.tofile(f"sl{k:02d}.raw")
    header = "NRRD0004\ntype: uchar\ndimension: 3\nsizes: 8 6 3\nencoding: raw\n"
    Path("a.nhdr").write_text(f"{header}data file: {stated}\n")
    picture = fvcurv.read("a.nhdr")
    fvcurv.write("b.nrrd", picture.data, like=picture)
    np.testing.assert_array_equal(itk.GetArrayFromImage(itk.ReadImage("b.nrrd")), VOLUME)
    assert "a file of a.nhdr" in run("denoise a.nhdr b.npy --report sl01.raw", 2)


def test_info_says_that_there_is_a_table(run):
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1, 2])], name="CURVE")
    fits.HDUList([fits.PrimaryHDU(), table, fits.ImageHDU(IMAGE)]).writeto("a.fits")
    assert "a table CURVE of 2 rows" in run("info a.fits")
    table.writeto("b.fits")
    assert "no image, only a table CURVE" in run("info b.fits", 2)


@pytest.mark.parametrize("name", ["a.nhdr", "a.mhd"])
def test_a_header_that_went_through_an_editor(name, run):
    fvcurv.write(name, IMAGE)
    text = Path(name).read_text()
    Path(name).write_text(text, "utf-8-sig", newline="\r\n")
    np.testing.assert_array_equal(fvcurv.read(name).data, IMAGE)
    Path(name).write_text(text, "utf-16")
    assert "UTF-16" in run(f"info {name}", 2)
    Path(name).write_text(text, newline="\r")
    assert "carriage return" in run(f"info {name}", 2)


def test_info_on_a_terminal_that_knows_only_ascii(run):
    nrrd('spacings: 2 3\nunits: "um" "um"')
    with contextlib.redirect_stdout(terminal := io.TextIOWrapper(io.BytesIO(), "ascii")):
        run("info a.nrrd")
    assert rb"3 x 2 \xb5m" in terminal.buffer.getvalue()
