"""Each file is made by its format's own library, and what fvcurv writes is read back by it."""

import itertools

import h5py
import imagecodecs
import nibabel
import numpy as np
import png
import pytest
import scipy.io
import tifffile
from PIL import Image

import fvcurv

RANDOM = np.random.default_rng(0)


def values(shape, dtype="u1", bits=None):
    dtype = np.dtype(dtype)
    if dtype.kind == "f":
        return RANDOM.standard_normal(shape).astype(dtype)
    return RANDOM.integers(
        0, 2 ** (bits or 8 * dtype.itemsize - (dtype.kind == "i")), shape
    ).astype(dtype)


def rewritten(path, suffix=None, change=0.3):
    """Read, and write again through floating point as a solve would."""
    picture = fvcurv.read(path)
    out = path.with_name(f"résultat 1{suffix or ''.join(path.suffixes)}")
    whole = picture.data.dtype.kind != "f"
    fvcurv.write(out, picture.data.astype(float) + change * whole, like=picture)
    return picture, out


def assert_same(a, b):
    np.testing.assert_array_equal(a.data, b.data, strict=True)
    np.testing.assert_array_equal(a.alpha, b.alpha)
    assert (a.channel_axis, a.frame_axes, a.bits, a.colours) == (
        b.channel_axis,
        b.frame_axes,
        b.bits,
        b.colours,
    )
    assert a.spacing == pytest.approx(b.spacing)


@pytest.mark.parametrize(
    ("planes", "bits"), [(1, 1), (1, 2), (1, 4), *itertools.product([1, 2, 3, 4], [8, 16])]
)
def test_png_keeps_depth_alpha_and_gamma(planes, bits, tmp_path):
    samples = values((5, 7, planes), "u2" if bits == 16 else "u1", bits)
    how = {"greyscale": planes < 3, "alpha": planes in (2, 4), "bitdepth": bits}
    with (tmp_path / "a.PNG").open("wb") as file:
        png.Writer(7, 5, interlace=True, gamma=0.5, **how).write(
            file, samples.reshape(5, -1).tolist()
        )
    picture, out = rewritten(tmp_path / "a.PNG")
    np.testing.assert_array_equal(picture.data, samples[..., 0] if planes < 3 else samples[..., :3])
    assert picture.channel_axis == (None if planes < 3 else 2)
    _, _, rows, info = png.Reader(bytes=out.read_bytes()).read()
    np.testing.assert_array_equal(np.reshape(list(rows), samples.shape), samples)
    assert how.items() <= info.items()
    assert (b"gAMA", (50000).to_bytes(4)) in png.Reader(bytes=out.read_bytes()).chunks()


@pytest.mark.parametrize("suffix", [".png", ".bmp", ".tif"])
def test_a_palette_becomes_its_colours(suffix, tmp_path):
    image = Image.fromarray(values((6, 7, 3))).quantize(5)
    image.save(tmp_path / f"a{suffix}")
    picture, out = rewritten(tmp_path / f"a{suffix}")
    for found in picture.data, Image.open(out):
        np.testing.assert_array_equal(found, image.convert("RGB"))


@pytest.mark.parametrize("mode", ["1", "L", "RGB"])
def test_bmp(mode, tmp_path):
    image = Image.fromarray(values((6, 7, 3))).convert(mode)
    image.save(tmp_path / "a.bmp")
    with Image.open(rewritten(tmp_path / "a.bmp")[1]) as written:
        assert (written.mode, written.tobytes()) == (mode, image.tobytes())


@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK"])
def test_jpeg_is_turned_upright_once(mode, tmp_path):
    ramp = np.broadcast_to(np.arange(0, 240, 10, dtype="u1")[:, None, None], (24, 16, 3))
    image, exif = Image.fromarray(ramp * np.array([1, 0, 1], "u1")).convert(mode), Image.Exif()
    exif[274], exif[271] = 6, "maker"
    image.save(tmp_path / "a.JPG", exif=exif, quality=98, subsampling=0)
    picture, out = rewritten(tmp_path / "a.JPG")
    with Image.open(out) as written:
        assert (written.mode, written.getexif().get(274, 1), written.getexif()[271]) == (
            mode,
            1,
            "maker",
        )
        for found in picture.data, written:
            np.testing.assert_allclose(found, np.rot90(np.array(image, float), -1), atol=6)


IMAGEJ = {
    "imagej": True,
    "resolution": (2, 4),
    "metadata": {"axes": "TZCYX", "spacing": 3, "unit": "um"},
}
SIZES = {
    "PhysicalSizeX": 0.5,
    "PhysicalSizeY": 0.25,
    "PhysicalSizeZ": 3e3,
    "PhysicalSizeZUnit": "nm",
}
GREY = {"photometric": "minisblack"}
TIFFS = {
    "float": ((9, 7), "f4", {"compression": "zlib"}, {}),
    "big-endian": ((9, 7), "i2", {"byteorder": ">", "resolution": (300, 300)}, {"spacing": None}),
    "tiled": ((40, 33), "u2", {"tile": (16, 16), "compression": "lzw"}, {}),
    "planar": (
        (3, 9, 7),
        "u2",
        {"photometric": "rgb", "planarconfig": "separate"},
        {"channel_axis": 0},
    ),
    "rgba": ((9, 7, 4), "u1", {"photometric": "rgb", "extrasamples": [2]}, {"channel_axis": 2}),
    "grey and alpha": ((9, 7, 2), "u1", {**GREY, "extrasamples": [2]}, {"channel_axis": None}),
    "cmyk": ((9, 7, 4), "u1", {"photometric": "separated"}, {"colours": "cmyk"}),
    "min-is-white": ((9, 7), "u1", {"photometric": "miniswhite"}, {}),
    "bilevel": ((9, 7), "?", {"photometric": "miniswhite"}, {"bits": 1}),
    "stack of three": ((3, 9, 7), "u1", GREY, {"channel_axis": None, "frame_axes": ()}),
    "turned": ((9, 7), "u1", {"extratags": [(274, "H", 1, 6, False)]}, {}),
    "imagej": (
        (2, 5, 3, 9, 7),
        "u2",
        IMAGEJ,
        {"spacing": (3, 0.25, 0.5), "channel_axis": 2, "frame_axes": (0,)},
    ),
    "ome": (
        (2, 5, 9, 7),
        "f4",
        {"ome": True, "metadata": {"axes": "CZYX", **SIZES}},
        {"spacing": (3, 0.25, 0.5), "channel_axis": 0},
    ),
}


@pytest.mark.parametrize(("shape", "dtype", "how", "expected"), TIFFS.values(), ids=TIFFS)
def test_tiff(shape, dtype, how, expected, tmp_path):
    samples = values(shape, dtype, 1 if dtype == "?" else None)
    tifffile.imwrite(tmp_path / "a.tif", samples, **how)
    picture, out = rewritten(tmp_path / "a.tif")
    assert expected.items() <= vars(picture).items()
    assert_same(fvcurv.read(out), picture)
    with tifffile.TiffFile(tmp_path / "a.tif") as before, tifffile.TiffFile(out) as after:
        np.testing.assert_array_equal(after.asarray(), samples, strict=True)
        assert (after.byteorder, after.is_imagej, after.is_ome) == (
            before.byteorder,
            before.is_imagej,
            before.is_ome,
        )
        for name in "photometric compression planarconfig is_tiled resolution extrasamples".split():
            assert getattr(after.pages[0], name) == getattr(before.pages[0], name)
        assert after.pages[0].tags.valueof(274) == before.pages[0].tags.valueof(274)


def test_min_is_white_stays_white_in_another_format(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.zeros((4, 5), bool), photometric="miniswhite")
    assert imagecodecs.imread(rewritten(tmp_path / "a.tif", ".png")[1]).min() == 255


AFFINE = np.array([[0, -2, 0, 5], [1.5, 0, 0, -3], [0, 0, 4, 7], [0, 0, 0, 1]])


@pytest.mark.parametrize("name", ["a.nii", "a.Nii.GZ"])
@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
def test_nifti_keeps_affine_scaling_and_type(kind, name, tmp_path):
    raw = values((5, 6, 7, 2), "i2")
    image = kind(raw, AFFINE)
    image.header.set_slope_inter(0.25, -100)
    nibabel.save(image, tmp_path / name.lower())
    picture, out = rewritten((tmp_path / name.lower()).rename(tmp_path / name))
    np.testing.assert_array_equal(picture.data, raw * 0.25 - 100)
    assert (picture.spacing, picture.frame_axes) == ((1.5, 2, 4), (3,))
    written = nibabel.load(out.rename(out.with_name(out.name.lower())))
    np.testing.assert_array_equal(written.dataobj.get_unscaled(), raw, strict=True)
    np.testing.assert_array_equal(written.affine, AFFINE)
    assert (written.dataobj.slope, written.dataobj.inter) == (0.25, -100)


@pytest.mark.parametrize("kind", ["P2", "P5", "P3", "P6"])
def test_netpbm_keeps_its_values_its_maximum_and_its_comments(kind, tmp_path):
    samples = values((4, 5, 3) if kind in ("P3", "P6") else (4, 5), "u2", 9)
    body = (
        samples.astype(">u2").tobytes()
        if kind > "P4"
        else " ".join(map(str, samples.flat)).encode()
    )
    (tmp_path / "a.pnm").write_bytes(f"{kind}\n# from a camera\n5 4\n1000\n".encode() + body)
    picture, out = rewritten(tmp_path / "a.pnm")
    np.testing.assert_array_equal(picture.data, samples, strict=True)
    assert out.read_bytes().startswith(f"{kind}\n# from a camera\n".encode())
    with Image.open(tmp_path / "a.pnm") as before, Image.open(out) as after:
        assert before.tobytes() == after.tobytes()
    fvcurv.write(out, samples + 2000.0, like=picture)
    assert set(fvcurv.read(out).data.flat) == {1000}


@pytest.mark.parametrize("dtype", ["u1", ">i2", "f4", "?"])
def test_npy_keeps_its_type(dtype, tmp_path):
    array = np.asfortranarray(values((5, 6), dtype, 1 if dtype == "?" else None))
    np.save(tmp_path / "a.npy", array)
    written = np.load(rewritten(tmp_path / "a.npy")[1])
    np.testing.assert_array_equal(written, array.astype(array.dtype.newbyteorder("=")), strict=True)


def test_hdf5_and_matlab_keep_the_rest_of_the_file(tmp_path):
    a, b = values((5, 6), "u2"), values((4, 4), "f8")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("scan/a", data=a, compression="gzip").attrs["element_size_um"] = 2, 3
        file["b"], file.attrs["who"] = b, "lab"
    scipy.io.savemat(tmp_path / "a.mat", {"a": a, "b": b})
    for name, field in ("a.h5", "/scan/a"), ("a.mat", "a"):
        with pytest.raises(fvcurv.InputError, match="--field"):
            fvcurv.read(tmp_path / name)
        picture = fvcurv.read(tmp_path / name, field=field)
        fvcurv.write(tmp_path / name, a / 2 // 1 + 0.2, like=picture)
        np.testing.assert_array_equal(
            fvcurv.read(tmp_path / name, field=field).data, a // 2, strict=True
        )
        np.testing.assert_array_equal(fvcurv.read(tmp_path / name, field="b").data, b)
    assert fvcurv.read(tmp_path / "a.h5", field="scan/a").spacing == (2, 3)
    with h5py.File(tmp_path / "a.h5") as file:
        assert file.attrs["who"] == "lab"


def test_integers_are_rounded_and_clipped_on_writing_only_where_the_format_has_them(tmp_path):
    like, data = fvcurv.Picture(np.zeros((1, 4), "u1")), [[-7.0, 1.4, 1.6, 300.0]]
    for name, expected in ("a.png", [[0, 1, 2, 255]]), ("a.npy", data):
        fvcurv.write(tmp_path / name, data, like=like)
        np.testing.assert_array_equal(fvcurv.read(tmp_path / name).data, expected)


RGB = {"channel_axis": 2, "format": "tiffs"}


@pytest.mark.parametrize(
    ("name", "like", "cause"),
    [
        ("a.png", fvcurv.Picture(values((4, 5), "f4")), "whole numbers"),
        ("a.png", fvcurv.Picture(-values((4, 5), "i2")), "whole numbers"),
        ("a.png", fvcurv.Picture(values((4, 5, 3)), format="nifti"), "one flat image"),
        ("a.png", fvcurv.Picture(values((4, 5, 4)), colours="cmyk", **RGB), "CMYK"),
        ("a.png", fvcurv.Picture(values((4, 5, 2)), **RGB), "2 channels"),
        ("a.jpg", fvcurv.Picture(values((4, 5), "u2")), "0 to 255"),
        ("a.jpg", fvcurv.Picture(values((4, 5)), alpha=values((4, 5))), "alpha"),
        ("a.nii", fvcurv.Picture(values((4, 5)), alpha=values((4, 5))), "alpha"),
        ("a.mrc", fvcurv.Picture(values((4, 5, 3)), **RGB), "one channel"),
        ("a.pgm", fvcurv.Picture(values((4, 5, 3)), **RGB), "PPM for colour"),
        ("a.csv", fvcurv.Picture(values((4, 5, 6))), "signal or a matrix"),
        ("a.tif", fvcurv.Picture(values(9)), "not signals"),
        ("a.dcm", fvcurv.Picture(values(9)), "images"),
        ("a.vtu", fvcurv.Picture(values(9)), "mesh"),
        ("a.xyz7", fvcurv.Picture(values(9)), "extension"),
    ],
)
def test_a_format_that_cannot_hold_the_data_says_so(name, like, cause, tmp_path):
    with pytest.raises(fvcurv.InputError, match=cause):
        fvcurv.write(tmp_path / name, like.data, like=like)
    assert not list(tmp_path.iterdir())
