"""TIFF as microscopes and their programs write it, and folders of slices."""

import os

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

import fvcurv

STACK = np.random.default_rng(0).integers(0, 200, (5, 32, 48)).astype("u1")


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def raised(source, target="b.tif", **how):
    picture = fvcurv.read(source, **how)
    fvcurv.write(target, picture.data + 1.0, like=picture)
    return picture


@pytest.mark.parametrize("compression", [None, "zlib", "jpeg"])
def test_the_other_series_stay_and_a_pyramid_follows(compression):
    with tifffile.TiffWriter("a.tif", ome=True) as file:
        file.write(STACK, metadata={"axes": "ZYX", "Name": "first"})
        file.write(STACK[0] // 9, subifds=1, tile=(16, 16), compression=compression)
        file.write(STACK[0, ::2, ::2], subfiletype=1, compression=compression)
        file.write(STACK[1])
    description, picture = tifffile.tiffcomment("a.tif"), fvcurv.read("a.tif", field="1")
    fvcurv.write("a.tif", STACK[2], like=picture)  # which compresses worse
    with tifffile.TiffFile("a.tif") as file:
        for series, expected in zip(file.series, [STACK, STACK[2], STACK[1]], strict=True):
            np.testing.assert_array_equal(series.asarray(), expected)
        halved = STACK[2].reshape(16, 2, 24, 2).mean(axis=(1, 3))
        np.testing.assert_allclose(file.series[1].levels[1].asarray(), halved, atol=0.5)
    assert tifffile.tiffcomment("a.tif") == description
    assert fvcurv.read("a.tif", field="first").data.shape == STACK.shape


def test_subsampled_jpeg_becomes_lossless_rgb():
    tifffile.imwrite("a.tif", STACK[:3].T, photometric="rgb", compression="jpeg")
    fvcurv.write("b.tif", STACK[2:].T, like=fvcurv.read("a.tif"))
    np.testing.assert_array_equal(Image.open("b.tif"), STACK[2:].T)


GEOTIFF = [(33550, "d", 3, (30, 30, 0), True), (34735, "H", 4, (1, 1, 0, 0), True)]
COLOURS = np.arange(3 * 256, dtype="u2").reshape(3, 256) * 80


@pytest.mark.parametrize(
    "how",
    [
        {"imagej": True, "colormap": COLOURS, "metadata": {"Info": "objective 63x"}},
        {"description": "Sample 7", "extratags": GEOTIFF, "compression": "lzw", "predictor": True},
        {"description": "Sample 7", "extratags": GEOTIFF, "colormap": COLOURS, "metadata": None},
    ],
)
def test_tags_stay(how):
    tifffile.imwrite("a.tif", STACK[0], **how)
    picture = raised("a.tif")
    changed = {273, 279} | ({258, 262, 277, 278, 320} if picture.colours else set())
    with tifffile.TiffFile("a.tif") as before, tifffile.TiffFile("b.tif") as after:
        for tag in (tag for tag in before.pages[0].tags if tag.code not in changed):
            assert str(after.pages[0].tags[tag.code].value) == str(
                before.pages[0].tags[tag.code].value
            )
    np.testing.assert_array_equal(Image.open("b.tif"), picture.data + 1)


def test_other_images_that_cannot_be_kept_are_not_overwritten(run):
    tifffile.imwrite("a.tif", STACK[0], colormap=COLOURS)
    tifffile.imwrite("a.tif", STACK, append=True)
    assert "would delete" in run("denoise a.tif a.tif --field 0 --overwrite", 2)


@pytest.mark.parametrize(
    ("how", "unit", "spacing"),
    [
        ({"unit": "nm", "zunit": "um", "spacing": 0.5}, "nm", (500, 200, 200)),
        ({"unit": "\\u00B5m", "yunit": "mm", "spacing": 3}, "µm", (3, 2e5, 200)),
        ({"PhysicalSizeXUnit": "Å", "PhysicalSizeYUnit": "pm"}, "Å", (3e4, 0.02, 1)),
    ],
)
def test_every_axis_has_its_own_unit(how, unit, spacing):
    if "unit" in how:
        tifffile.imwrite(
            "a.tif", STACK, imagej=True, resolution=(1 / 200,) * 2, metadata={"axes": "ZYX", **how}
        )
    else:
        sizes = {f"PhysicalSize{axis}": k + 1 for k, axis in enumerate("XYZ")}
        tifffile.imwrite("a.tif", STACK, ome=True, metadata={"axes": "ZYX", **sizes, **how})
    found = fvcurv.read("a.tif")
    assert (found.unit, found.spacing) == (unit, pytest.approx(spacing))


def test_an_imagej_stack_with_one_page_is_whole_or_refused():
    tifffile.imwrite("a.tif", STACK, imagej=True, truncate=True, metadata={"axes": "ZYX"})
    raised("a.tif")
    np.testing.assert_array_equal(tifffile.imread("b.tif"), STACK + 1)
    os.truncate("a.tif", STACK.size // 2)
    with pytest.raises(fvcurv.InputError, match=r"damaged|cut short"):
        fvcurv.read("a.tif")


def test_a_palette_with_alpha_is_one_image():
    image = Image.fromarray(STACK[:3].T).quantize(5).convert("PA")
    image.putalpha(Image.fromarray(STACK[3].T))
    image.save("a.tif")
    raised("a.tif")
    np.testing.assert_array_equal(Image.open("b.tif"), np.add(image.convert("RGBA"), [1, 1, 1, 0]))


def test_images_that_hang_from_a_page_are_no_slices():
    with tifffile.TiffWriter("a.tif") as file:
        for k, page in enumerate(STACK):
            file.write(page, subifds=2 * (k == 1) or None, metadata=None)
    np.testing.assert_array_equal(raised("a.tif").data, STACK[[0, 1, 4]])
    with tifffile.TiffFile("b.tif") as file:
        np.testing.assert_array_equal(file.pages[1].pages[0].asarray(), STACK[2])


def test_a_stack_that_was_appended_to_is_a_volume():
    for page in STACK:
        tifffile.imwrite("a.tif", page, append=True)
    np.testing.assert_array_equal(raised("a.tif").data, STACK)
    np.testing.assert_array_equal(tifffile.imread("b.tif", key=range(5)), STACK + 1)


@pytest.mark.parametrize("tag", range(2, 9))
def test_the_orientation_tag_turns_an_image_upright(tag):
    tifffile.imwrite("a.tif", STACK[0], extratags=[(274, "H", 1, tag, False)])
    expected = Image.fromarray(STACK[0])
    expected.getexif()[274] = tag
    raised("a.tif", "b.png")
    np.testing.assert_array_equal(
        Image.open("b.png"), np.array(ImageOps.exif_transpose(expected)) + 1
    )
    raised("a.tif")
    np.testing.assert_array_equal(tifffile.imread("b.tif"), STACK[0] + 1)


OME = '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="u{}">'
PLANE = '<TiffData FirstZ="{0}" IFD="0"><UUID FileName="z{0}.ome.tif">u{0}</UUID></TiffData>'
SET = """<Image ID="Image:0"><AcquisitionDate>2024-03-01T09:00:00</AcquisitionDate>
<Pixels DimensionOrder="XYZCT" Type="uint8" SizeX="48" SizeY="32" SizeZ="5" SizeC="1" SizeT="1"
PhysicalSizeX="1" PhysicalSizeY="1" PhysicalSizeZ="3"><Channel ID="Channel:0"/>{}</Pixels></Image>
</OME>""".format("".join(map(PLANE.format, range(5))))


@pytest.mark.parametrize("master", ["z0.ome.tif", "set.companion.ome"])
def test_the_files_of_an_ome_set_are_one_volume(master, run, tmp_path):
    (tmp_path / "set.companion.ome").write_text(OME.format(9) + SET)
    for k, page in enumerate(STACK):
        name, part = f"z{k}.ome.tif", f'<BinaryOnly MetadataFile="{master}" UUID="u0"/></OME>'
        description = OME.format(k) + (SET if name == master else part)
        tifffile.imwrite(name, page, description=description, metadata=None, ome=False)
    for name in ".", "z0.ome.tif", "z3.ome.tif":
        found = fvcurv.read(name)
        np.testing.assert_array_equal(found.data, STACK)
        assert found.spacing == (3, 1, 1)
    run("denoise . out/")
    (whole,) = (tmp_path / "out").iterdir()
    assert (fvcurv.read(whole).spacing, fvcurv.read(whole).files) == ((3, 1, 1), (whole,))
    assert "2024-03-01" in tifffile.tiffcomment(whole)
    os.remove("z2.ome.tif")
    with pytest.raises(fvcurv.InputError, match=r"z2\.ome\.tif"):
        fvcurv.read("z3.ome.tif")


def save_slices(numbers=range(8, 13), suffix="png"):
    os.makedirs("scan", exist_ok=True)
    for number, page in zip(numbers, STACK, strict=True):
        Image.fromarray(page).save(f"scan/z{number}.{suffix}", dpi=(254, 254))


@pytest.mark.parametrize(
    ("source", "target", "first"),
    [
        ("scan", "out/", "z8.png"),
        ("scan/z*.png", "out/*.tif", "z8.tif"),
        ("scan", "out/%02d.pgm", "00.pgm"),
    ],
)
def test_slices_are_one_volume_in_natural_order_in_and_out(source, target, first, run, tmp_path):
    save_slices()
    (tmp_path / "scan/._z8.png").write_text("a resource fork")
    (tmp_path / "scan/log.txt").write_text("no slice")
    run(f"denoise {source} {target}")
    expected = fvcurv.denoise(STACK).image.round().clip(0, 255)
    np.testing.assert_array_equal(fvcurv.read("out").data, expected)
    np.testing.assert_array_equal(Image.open(f"out/{first}"), expected[0])
    assert len(os.listdir("out")) == 5


def test_doubtful_slices_are_named_and_inputs_are_not_replaced(run):
    save_slices()
    assert "is the input" in run("denoise scan scan/*.png", 2)
    os.rename("scan/z12.png", "scan/z13.png")
    with pytest.warns(UserWarning, match="missing before z13"):
        fvcurv.read("scan")
    Image.fromarray(STACK[0].T).save("scan/z12.png")
    assert "z12.png is 48 x 32" in run("info scan", 2)
    save_slices(suffix="tif")
    assert "scan/*.png" in run("info scan", 2)
