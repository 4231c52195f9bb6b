"""A volume keeps its values, its spacing, its unit and its place from any format to any other."""

import sys

import mrcfile
import nibabel
import numpy as np
import pytest
import SimpleITK as itk
import tifffile
import zarr
from astropy.io import fits
from astropy.wcs import WCS
from scipy.spatial.transform import Rotation

import fvcurv
from fvcurv.io.axes import aligned

VOLUME = np.random.default_rng(0).integers(-500, 3000, (7, 6, 5)).astype("i2")  # x, y, z
STEPS = np.array([0.5, 0.75, 2.0])
AFFINE = nibabel.affines.from_matvec(
    Rotation.from_rotvec([0.3, -0.2, 0.5]).as_matrix() * STEPS, [5, -3, 7]
)
PLACED = ".nrrd .NHDR .mha .mhd .hdr .img.gz .mgz .dcm .fits .npz .h5 .zarr .ome.zarr".split()
PLACED.append("/*.dcm")


def source(folder, affine=AFFINE, unit="mm", volume=VOLUME):
    image = nibabel.Nifti1Image(volume, affine)
    image.header.set_xyzt_units(unit, "msec")
    image.header["pixdim"][4] = 1500
    nibabel.save(image, folder / "in.nii")
    return fvcurv.read(folder / "in.nii")


def converted(picture, path):
    fvcurv.write(path, picture.data, like=picture)
    return fvcurv.read(path)


def by_itk(path):
    if "*" in path.name:
        return itk.ReadImage(itk.ImageSeriesReader.GetGDCMSeriesFileNames(str(path.parent)))
    return itk.ReadImage(str(path))


@pytest.mark.parametrize("suffix", PLACED)
def test_there_and_back_and_again(suffix, tmp_path):
    there = converted(source(tmp_path), tmp_path / f"a{suffix}")
    again = converted(there, tmp_path / f"b{suffix}")  # by the writer for a file of its own kind
    converted(again, tmp_path / "back.nii")
    back = nibabel.load(tmp_path / "back.nii")
    np.testing.assert_array_equal(back.get_fdata(), VOLUME)
    np.testing.assert_allclose(back.affine, AFFINE, atol=1e-5)
    assert back.header.get_xyzt_units()[0] == "mm"


@pytest.mark.parametrize("mirror", [1, -1])
@pytest.mark.parametrize("suffix", [".nrrd", ".nhdr", ".mha", ".mhd", ".hdr", ".dcm", "/*.dcm"])
def test_itk_finds_every_value_in_its_place(suffix, mirror, tmp_path):
    affine = AFFINE @ np.diag([mirror, 1, 1, 1])
    converted(source(tmp_path, affine), tmp_path / f"a{suffix}")
    image = by_itk(tmp_path / f"a{suffix}")
    assert image.GetSpacing() == pytest.approx(STEPS, rel=1e-5)
    for index in (0, 0, 0), (6, 1, 2), (3, 5, 4):
        place = (affine @ [*index, 1])[:3] * [-1, -1, 1]
        assert image[image.TransformPhysicalPointToIndex(place.tolist())] == VOLUME[index]


@pytest.mark.parametrize("suffix", [".nrrd", ".nhdr", ".mha", ".mhd", ".hdr"])
@pytest.mark.parametrize("vector", [False, True])
def test_what_itk_writes_is_read_and_written_back(suffix, vector, tmp_path):
    source(tmp_path)
    image = itk.ReadImage(str(tmp_path / "in.nii"))
    image = itk.Compose(image, image * 2) if vector else image
    image.SetMetaData("operator", "night shift")
    itk.WriteImage(image, str(tmp_path / f"a{suffix}"), suffix != ".hdr")
    picture = fvcurv.read(tmp_path / f"a{suffix}")
    np.testing.assert_allclose(picture.affine, AFFINE, atol=1e-5)
    assert (picture.channel_axis is not None, picture.unit) == (vector, "mm")
    fvcurv.write(tmp_path / f"b{suffix}", picture.data + 1.2, like=picture)
    after = by_itk(tmp_path / f"b{suffix}")
    np.testing.assert_array_equal(itk.GetArrayFromImage(after), itk.GetArrayFromImage(image) + 1)
    assert after.GetDirection() == pytest.approx(image.GetDirection(), abs=1e-6)
    assert suffix == ".hdr" or after.GetMetaData("operator") == "night shift"


@pytest.mark.parametrize(
    ("suffix", "unit", "factor"),
    [
        *((suffix, "µm", 1) for suffix in ".tif .nii .nrrd .fits .h5 .npz .ome.zarr".split()),
        *((suffix, "mm", 1e-3) for suffix in ".mha .mgz .dcm".split()),
        (".mrc", "Å", 1e4),
    ],
)
def test_lengths_are_converted_where_a_format_has_one_unit(suffix, unit, factor, tmp_path):
    picture = source(tmp_path, np.diag([*(STEPS * [-1, -1, 1]), 1]), "micron")
    found = converted(picture, tmp_path / f"a{suffix}")
    steps = dict(zip(found.axes, found.spacing, strict=True))
    assert ([steps[axis] for axis in "XYZ"], found.unit) == (pytest.approx(STEPS * factor), unit)
    np.testing.assert_array_equal(aligned(found, picture), VOLUME)


def test_x_stays_x_in_tiff_and_in_slices(tmp_path):
    picture = source(tmp_path, volume=VOLUME + 500)
    converted(picture, tmp_path / "a.tif")
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        np.testing.assert_array_equal(file.asarray(), picture.data.T)
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
    assert [pixels[f"PhysicalSize{axis}"] for axis in "XYZ"] == pytest.approx(STEPS)
    assert {pixels[f"PhysicalSize{axis}Unit"] for axis in "XYZ"} == {"mm"}
    with pytest.warns(UserWarning, match="cannot hold the spacing"):
        np.testing.assert_array_equal(converted(picture, tmp_path / "s/*.png").data, picture.data.T)


@pytest.mark.parametrize("suffix", [".tif", ".ome.zarr", ".h5", ".mgz", ".dcm", "/*.dcm"])
def test_time_stays_time(suffix, tmp_path):
    picture = source(tmp_path, volume=np.stack([VOLUME, -VOLUME, 2 * VOLUME], axis=-1))
    found = converted(picture, tmp_path / f"a{suffix}")
    assert (found.axes[found.frame_axes[0]], found.time_step) == ("T", 1.5)
    np.testing.assert_array_equal(aligned(found, picture), picture.data)


@pytest.mark.parametrize("suffix", ".nii .nrrd .mha .dcm .fits .ppm .npz .ome.zarr".split())
def test_colours_stay_channels(suffix, tmp_path):
    picture = converted(fvcurv.Picture(VOLUME[..., :3].astype("u1")), tmp_path / "a.png")
    found = converted(picture, tmp_path / f"a{suffix}")
    assert found.axes[found.channel_axis] == "C"
    np.testing.assert_array_equal(aligned(found, picture), picture.data)


def test_the_fields_own_libraries_agree(tmp_path):
    picture = source(tmp_path)
    with pytest.warns(UserWarning, match="cannot hold the orientation"):
        converted(picture, tmp_path / "a.mrc")
    assert mrcfile.validate(tmp_path / "a.mrc", print_file=sys.stdout)
    with mrcfile.open(tmp_path / "a.mrc") as file:
        np.testing.assert_array_equal(file.data, VOLUME.T)
        assert file.voxel_size.tolist() == pytest.approx(1e7 * STEPS)

    converted(picture, tmp_path / "a.fits")
    data, header = fits.getdata(tmp_path / "a.fits", header=True)
    np.testing.assert_array_equal(data, VOLUME.T)
    place = WCS(header).pixel_to_world_values(6, 1, 2)
    np.testing.assert_allclose(place, (AFFINE @ [6, 1, 2, 1])[:3], atol=1e-5)

    converted(picture, tmp_path / "a.mgz")
    np.testing.assert_allclose(nibabel.load(tmp_path / "a.mgz").affine, AFFINE, atol=1e-5)

    converted(picture, tmp_path / "a.ome.zarr")
    group = zarr.open(tmp_path / "a.ome.zarr")
    (scales,) = group.attrs["multiscales"]
    np.testing.assert_array_equal(group["0"], VOLUME.T)
    assert scales["axes"][0] == {"name": "z", "type": "space", "unit": "millimeter"}
    assert scales["datasets"][0]["coordinateTransformations"][0]["scale"] == pytest.approx(
        STEPS[::-1]
    )


@pytest.mark.parametrize("suffix", [".tif", ".png", ".nii", ".h5"])
def test_flags_for_a_bare_array_reach_the_writer(suffix, run, recwarn):
    np.save("in.npy", np.random.default_rng(0).integers(0, 255, (3, 24, 20), "u1"))
    run(f"denoise in.npy out{suffix} --channel-axis 0 --spacing 2,0.5")
    found = fvcurv.read(f"out{suffix}")
    assert [found.data.shape[k] for k in (found.channel_axis, *found.spatial_axes[:2])] == [
        3,
        24,
        20,
    ]
    assert suffix == ".png" or (found.spacing[:2], found.unit) == ((2, 0.5), None)


def test_a_mask_and_a_reference_are_matched_by_the_names_of_their_axes(run, tmp_path):
    picture = source(tmp_path, volume=VOLUME[:5, :5].astype("f4"))
    mask = np.zeros(picture.data.shape)
    mask[0, 1, 3] = 1
    fvcurv.write("mask.nrrd", mask, like=picture)
    run("inpaint in.nii out.nii --missing mask.nrrd")
    np.testing.assert_array_equal(fvcurv.read("out.nii").data != picture.data, mask)
    converted(picture, tmp_path / "same.tif")
    assert "SSIM 1.0000" in run("compare in.nii same.tif")


def test_info_prints_what_was_understood(run, tmp_path):
    source(tmp_path)
    words = " ".join(run("info in.nii").split())
    assert "shape 7 x 6 x 5 axes X, Y, Z type int16 spacing 0.5 x 0.75 x 2 mm" in words
    np.savez("two.npz", a=VOLUME, b=np.ones((2, 3)))
    words = " ".join(run("info two.npz").split())
    assert "one of a, b" in words
    assert "--field b format NPZ shape 2 x 3" in words


def test_a_missing_library_is_named_with_its_command(run, tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "fvcurv.io.images.mrc", raising=False)
    monkeypatch.setitem(sys.modules, "mrcfile", None)
    (tmp_path / "a.mrc").write_text("a map")
    assert "pip install 'fvcurv[mrc]'" in run("info a.mrc", 2)
