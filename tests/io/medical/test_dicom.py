import imagecodecs
import nibabel
import numpy as np
import pydicom
import pytest
import SimpleITK as itk
from pydicom import Dataset, uid
from pydicom.encaps import encapsulate
from pydicom.uid import CTImageStorage, generate_uid

import fvcurv

VOLUME = np.random.default_rng(0).integers(0, 3000, (5, 6, 7)).astype("u2")


def dataset(**tags):
    made = Dataset()
    made.update(tags)
    return made


def save(path, pixels, **tags):
    made = dataset(SOPClassUID=CTImageStorage, SOPInstanceUID=generate_uid(), **tags)
    made.set_pixel_data(pixels, "MONOCHROME2", 12)
    made.update(tags)
    made.save_as(path, enforce_file_format=True)
    return made


def save_series(folder, places=(0, 1, 2, 3, 4), series="1.2.3"):
    """Sagittal slices, whose names and instance numbers are both out of order."""
    for name, (index, place) in zip("cadeb", enumerate(places), strict=True):
        save(
            folder / f"{name}{series[-1]}",
            VOLUME[index],
            SeriesInstanceUID=series,
            InstanceNumber=ord(name),
            ImageOrientationPatient=[0, 1, 0, 0, 0, -1],
            ImagePositionPatient=[10 - 3 * place, 20, 30],
            PixelSpacing=[0.5, 0.75],
            RescaleSlope=index + 1,
            RescaleIntercept=-1024,
        )


def test_a_folder_is_a_sorted_series_that_keeps_its_place_in_nifti(tmp_path):
    save_series(tmp_path)
    (tmp_path / "notes.txt").write_text("not a slice")
    (tmp_path / "._0.dcm").write_text("a resource fork")
    picture = fvcurv.read(tmp_path)
    np.testing.assert_array_equal(picture.data, VOLUME * np.arange(1, 6)[:, None, None] - 1024)
    assert picture.spacing == (3, 0.5, 0.75)
    fvcurv.write(tmp_path / "a.nii", picture.data, like=picture)
    # NIfTI's x and y point the other way from DICOM's.
    place = nibabel.load(tmp_path / "a.nii").affine @ [6, 4, 2, 1]
    np.testing.assert_allclose(place[:3], [-(10 - 6), -(20 + 6 * 0.75), 30 - 4 * 0.5])
    assert nibabel.load(tmp_path / "a.nii").header.get_xyzt_units()[0] == "mm"
    assert fvcurv.read(tmp_path / "c3").spacing == (0.5, 0.75)


def test_doubtful_series_are_not_stacked_silently(tmp_path):
    save_series(tmp_path, (0, 1, 2, 3, 5))
    save_series(tmp_path, (0, 1, 1, 2, 3), "1.2.4")
    with pytest.raises(fvcurv.InputError, match=r"series: 1\.2\.3, 1\.2\.4"):
        fvcurv.read(tmp_path)
    with pytest.raises(fvcurv.InputError, match="one place"):
        fvcurv.read(tmp_path, field="1.2.4")
    with pytest.warns(UserWarning, match="unevenly"):
        fvcurv.read(tmp_path, field="1.2.3")


def test_multi_frame_files_are_volumes_or_films(tmp_path):
    shared = dataset(
        PixelMeasuresSequence=[dataset(PixelSpacing=[0.5, 0.75], SpacingBetweenSlices=2)],
        PixelValueTransformationSequence=[dataset(RescaleSlope=2, RescaleIntercept=5)],
    )
    save(tmp_path / "volume.DCM", VOLUME, SharedFunctionalGroupsSequence=[shared])
    save(tmp_path / "film.dcm", VOLUME, FrameTime=40)
    volume, film = fvcurv.read(tmp_path / "volume.DCM"), fvcurv.read(tmp_path / "film.dcm")
    np.testing.assert_array_equal(volume.data, 2 * VOLUME + 5)
    assert (volume.spacing, volume.frame_axes, film.frame_axes) == ((2, 0.5, 0.75), (), (0,))


AXIAL = {"ImageOrientationPatient": [1, 0, 0, 0, 1, 0], "PixelSpacing": [10, 10]}


def rewritten(path):
    """Through floating point, and read again."""
    picture = fvcurv.read(path)
    fvcurv.write(path.with_name("out.dcm"), picture.data.astype(float), like=picture)
    np.testing.assert_array_equal(fvcurv.read(path.with_name("out.dcm")).data, picture.data)
    return picture


def test_a_series_comes_out_derived_in_the_same_place(run, tmp_path):
    (tmp_path / "scan").mkdir()
    save_series(tmp_path / "scan")
    run("denoise scan out/*.dcm --sigma 300")
    run("denoise scan exact.npy --sigma 300")
    olds, news = (
        [pydicom.dcmread(f) for f in sorted((tmp_path / n).iterdir())] for n in ("scan", "out")
    )
    assert len({one.SOPInstanceUID for one in olds + news}) == 10
    assert len({one.SeriesInstanceUID for one in olds + news}) == 2
    for old, new in zip(olds, news, strict=True):
        assert new.ImageType == ["DERIVED", "SECONDARY"]
        assert new.SourceImageSequence[0].ReferencedSOPInstanceUID == old.SOPInstanceUID
        changed = {element.keyword for element in old if new[element.tag] != element}
        assert changed == {"SOPInstanceUID", "SeriesInstanceUID", "PixelData"}
    images = [
        itk.ReadImage(itk.ImageSeriesReader.GetGDCMSeriesFileNames(n)) for n in ("scan", "out")
    ]
    assert len({(one.GetOrigin(), one.GetSpacing(), one.GetDirection()) for one in images}) == 1
    slopes = np.arange(1, 6)[:, None, None]
    expected = ((np.load("exact.npy") + 1024) / slopes).round().clip(0, 4095) * slopes - 1024
    np.testing.assert_array_equal(fvcurv.read("out").data, expected)
    assert "is the input" in run("denoise scan scan/*", 2)


def test_echoes_times_and_series_are_told_apart(tmp_path):
    data = np.random.default_rng(1).integers(0, 4000, (3, 2, 4, 6, 7)).astype("u2")
    for name, (time, echo, z) in zip(
        np.random.default_rng(2).permutation(24), np.ndindex(3, 2, 4), strict=True
    ):
        tags = {"EchoTime": [9, 10][echo], "AcquisitionNumber": time, "SeriesNumber": 4, **AXIAL}
        save(tmp_path / f"{name}.dcm", data[time, echo, z], ImagePositionPatient=[0, 0, z], **tags)
    save_series(tmp_path)
    picture = fvcurv.read(tmp_path, field="4")
    np.testing.assert_array_equal(picture.data, data)
    assert (picture.axes, picture.frame_axes, picture.spacing) == ("TEZYX", (0, 1), (1, 10, 10))
    fvcurv.write(tmp_path / "out", data + 1, like=picture)
    np.testing.assert_array_equal(fvcurv.read(tmp_path / "out").data, data + 1)
    (tmp_path / "5.dcm").unlink()
    with pytest.raises(fvcurv.InputError, match="files missing"):
        fvcurv.read(tmp_path, field="4")


def test_scouts_are_no_volume(tmp_path):
    for k, cosines in enumerate([[1, 0, 0, 0, 0, -1], [0, -1, 0, 0, 0, -1]]):
        save(
            tmp_path / str(k),
            VOLUME[k],
            ImageOrientationPatient=cosines,
            ImagePositionPatient=[k, k, 0],
        )
    with pytest.raises(fvcurv.InputError, match="differ in orientation"):
        fvcurv.read(tmp_path)
    np.testing.assert_array_equal(fvcurv.read(tmp_path, field=":part2").data, VOLUME[1])


def test_a_mosaic_is_a_volume(tmp_path):
    tiles = np.pad(VOLUME, [(0, 4), (0, 0), (0, 0)]).reshape(3, 3, 6, 7).swapaxes(1, 2)
    tags = {"ImageType": ["ORIGINAL", "PRIMARY", "MOSAIC"], "SpacingBetweenSlices": 3, **AXIAL}
    made = save(tmp_path / "a.dcm", tiles.reshape(18, 21), ImagePositionPatient=[0, 0, 0], **tags)
    made.private_block(0x19, "SIEMENS MR HEADER", create=True).add_new(0x0A, "US", 5)
    made.save_as(tmp_path / "a.dcm")
    picture = rewritten(tmp_path / "a.dcm")
    np.testing.assert_array_equal(picture.data, VOLUME)
    assert (picture.spacing, picture.affine[:3, 3].tolist()) == ((3, 10, 10), [-70, -60, 0])


def test_a_dose_is_scaled_and_spaced(tmp_path):
    tags = {"GridFrameOffsetVector": [0, 5, 10, 15, 20], "DoseGridScaling": 1e-3, **AXIAL}
    save(tmp_path / "a.dcm", VOLUME, ImagePositionPatient=[0, 0, 0], **tags)
    picture = rewritten(tmp_path / "a.dcm")
    np.testing.assert_allclose(picture.data, VOLUME / 1000)
    assert picture.spacing == (5, 10, 10)


def test_larger_is_brighter_and_a_preamble_is_not_needed(tmp_path):
    made = save(tmp_path / "a", VOLUME[0], PhotometricInterpretation="MONOCHROME1")
    del made.file_meta
    made.preamble = None
    made.save_as(tmp_path / "a", implicit_vr=True, little_endian=True)
    np.testing.assert_array_equal(rewritten(tmp_path / "a").data, 4095 - VOLUME[0])
    np.testing.assert_array_equal(pydicom.dcmread(tmp_path / "out.dcm").pixel_array, VOLUME[0])


@pytest.mark.parametrize(
    ("syntax", "encode", "error"),
    [
        (
            uid.JPEGLosslessSV1,
            lambda a: imagecodecs.jpeg8_encode(a, lossless=True, bitspersample=12),
            0,
        ),
        (uid.JPEGExtended12Bit, lambda a: imagecodecs.jpeg8_encode(a, 100, bitspersample=12), 2),
        (uid.JPEGLSLossless, imagecodecs.jpegls_encode, 0),
        (uid.HTJ2KLossless, lambda a: imagecodecs.htj2k_encode(a, reversible=True), 0),
    ],
)
def test_the_jpeg_family(syntax, encode, error, tmp_path):
    made = save(tmp_path / "a.dcm", VOLUME[0])
    made.file_meta.TransferSyntaxUID = syntax
    made.PixelData = encapsulate([bytes(encode(VOLUME[0]))])
    made.save_as(tmp_path / "a.dcm")
    np.testing.assert_allclose(rewritten(tmp_path / "a.dcm").data, VOLUME[0], atol=error)
