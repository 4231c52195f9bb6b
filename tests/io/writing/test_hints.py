"""What a program has changed in a picture counts for more than what its source says."""

import warnings
from dataclasses import replace

import h5py
import nibabel
import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

import fvcurv
from fvcurv.io.axes import aligned

VOLUME = np.random.default_rng(0).integers(0, 3000, (5, 6, 7)).astype("i2")
ENDINGS = ".h5 .npz .zarr .ome.zarr .nii .hdr .mgz .nrrd .nhdr .mha .mrc .fits .tif .dcm".split()
ENDINGS.append("/*.dcm")


def source(ending, folder):
    like = fvcurv.Picture(VOLUME, (3.0, 2.0, 1.0), axes="ZYX", unit="mm")
    fvcurv.write(folder / f"a{ending}", VOLUME, like=like)
    return fvcurv.read(folder / f"a{ending}")


def steps(picture):
    return {
        picture.axes[k]: step for k, step in zip(picture.spatial_axes, picture.spacing, strict=True)
    }


CHANGES = {
    "type": lambda p: (replace(p, data=(p.data / 3000).astype("f4")), steps(p)),
    "crop": lambda p: (replace(p, data=p.data[1:, :4, 2:]), steps(p)),
    "slice": lambda p: (
        replace(p, data=p.data.take(2, p.axes.index("Z"))),
        {axis: steps(p)[axis] for axis in "XY"},
    ),
    "stack": lambda p: (replace(p, data=np.stack([p.data, p.data // 2])), steps(p)),
    "spacing": lambda p: (replace(p, spacing=(7, 5, 4)), dict(zip(p.axes, (7, 5, 4), strict=True))),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("ending", ENDINGS)
def test_the_datas_own_type_shape_and_spacing_win(ending, change, tmp_path):
    picture = source(ending, tmp_path)
    like, expected = CHANGES[change](picture)
    target = tmp_path / f"{'b' if '*' in ending or change == 'stack' else 'a'}{ending}"
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*will lack")
        fvcurv.write(target, like.data, like=like)
    found = fvcurv.read(target)
    letters = {"slice": picture.axes.replace("Z", ""), "stack": f"T{picture.axes}"}
    named = fvcurv.Picture(like.data, axes=letters.get(change, picture.axes))
    np.testing.assert_allclose(aligned(found, named), like.data, atol=1e-5 * (".dcm" in ending))
    assert found.data.dtype == like.data.dtype or ".dcm" in ending
    if ending == ".mgz":  # it has no flat images
        expected = {"Z": 3} | expected
    assert (steps(found), found.unit) == (pytest.approx(expected), picture.unit)


def test_data_of_another_shape_need_no_new_picture(tmp_path):
    picture = source(".h5", tmp_path)
    fvcurv.write(tmp_path / "b.nii", picture.data[2] + 0.2, like=picture)
    found = fvcurv.read(tmp_path / "b.nii")
    np.testing.assert_array_equal(found.data, VOLUME[2].T, strict=True)
    assert found.spacing == (1, 2)
    with pytest.raises(fvcurv.InputError, match="2 spacings, but 3 axes"):
        fvcurv.write(tmp_path / "b.nii", VOLUME, like=replace(picture, spacing=(1, 2)))


def test_fractions_of_one_are_not_rounded_away(tmp_path):
    picture, fractions = source(".h5", tmp_path), (VOLUME / 3000).astype("f4")
    fvcurv.write(tmp_path / "b.h5", fractions, like=picture)
    np.testing.assert_array_equal(fvcurv.read(tmp_path / "b.h5").data, fractions, strict=True)
    with pytest.warns(UserWarning, match="rounded away"):
        fvcurv.write(tmp_path / "b.png", fractions[0], like=fvcurv.Picture(VOLUME[0]))


def test_a_scaled_source_does_not_clip_other_values(run):
    image = nibabel.Nifti1Image(VOLUME, np.eye(4))
    image.header.set_slope_inter(0.5, 10)
    nibabel.save(image, "a.nii")
    (unit := fits.PrimaryHDU(VOLUME.astype(float))).scale("int16", bscale=0.5, bzero=10)
    unit.writeto("a.fits")
    for name in "a.nii", "a.fits":
        like = replace(fvcurv.read(name), data=1000.1 * VOLUME)
        fvcurv.write(name, like.data, like=like)
        np.testing.assert_array_equal(fvcurv.read(name).data, like.data)


def test_a_new_spacing_keeps_the_directions_and_the_codes(run):
    turned = np.array([[0, -2, 0, 5], [1.5, 0, 0, -3], [0, 0, 4, 7], [0, 0, 0, 1]])
    (image := nibabel.Nifti1Image(VOLUME, None)).set_sform(turned, "mni")
    image.set_qform(turned, "scanner")
    nibabel.save(image, "a.nii")
    fvcurv.write("b.nii", VOLUME, like=replace(fvcurv.read("a.nii"), spacing=(3, 2, 1)))
    header, expected = nibabel.load("b.nii").header, turned @ np.diag([2, 1, 0.25, 1])
    np.testing.assert_allclose([header.get_sform(), header.get_qform()], [expected] * 2, atol=1e-6)
    assert (header["sform_code"], header["qform_code"]) == (4, 1)

    cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CD1_2": 1e-4, "CD2_1": -2e-4}
    fits.writeto("a.fits", VOLUME[0], fits.Header(cards))
    fvcurv.write("b.fits", VOLUME[0], like=replace(fvcurv.read("a.fits"), spacing=(3e-4, 2e-4)))
    np.testing.assert_allclose(WCS(fits.getheader("b.fits")).wcs.cd, [[0, 3e-4], [-2e-4, 0]])


def test_a_crop_keeps_the_spacing_that_its_scales_gave(run):
    with h5py.File("a.h5", "w") as file:
        file["data"], file["x"] = VOLUME[0, 0], 0.5 * np.arange(7)
        file["x"].attrs["units"] = "mm"
        file["x"].make_scale()
        file["data"].dims[0].attach_scale(file["x"])
    fvcurv.write("a.h5", VOLUME[0, 0, 2:], like=fvcurv.read("a.h5"))
    found = fvcurv.read("a.h5")
    assert (found.data.shape, found.spacing, found.unit) == ((5,), (0.5,), "mm")
