"""Each frame is written with its own slope and intercept, as pydicom applies them."""

import numpy as np
import pydicom
from pydicom import Dataset, uid
from pydicom.pixels import apply_rescale

import fvcurv

STORED = np.random.default_rng(0).integers(500, 3000, (3, 6, 7)).astype("u2")
SLOPES, INTERCEPTS = np.array([0.5, 2, 3]), np.array([-1024, 0, 70])
AXIAL = {"ImageOrientationPatient": [1, 0, 0, 0, 1, 0]}


def dataset(**tags):
    made = Dataset()
    made.update(tags)
    return made


def rescale(frame):
    return {"RescaleSlope": float(SLOPES[frame]), "RescaleIntercept": float(INTERCEPTS[frame])}


def position(frame):
    """The frames are stored from the top down, so reading reverses them."""
    return {"ImagePositionPatient": [0, 0, -frame]}


def save(path, pixels, **tags):
    made = dataset(SOPClassUID=uid.CTImageStorage, SeriesInstanceUID="1.2.3", **tags)
    made.set_pixel_data(pixels, "MONOCHROME2", 12)
    made.save_as(path, enforce_file_format=True)


def write_changed(source, target):
    """Return the values that were written, in the order of the stored frames."""
    picture = fvcurv.read(source)
    np.testing.assert_array_equal(picture.data[::-1].T, STORED.T * SLOPES + INTERCEPTS)
    changed = picture.data + np.random.default_rng(1).uniform(-50, 50, STORED.shape)
    fvcurv.write(target, changed, like=picture)
    return changed[::-1]


def assert_only_rounded(found, expected):
    assert np.all(np.abs(found - expected).T <= SLOPES / 2)


def test_each_file_of_a_series_keeps_its_rescale(tmp_path):
    (tmp_path / "in").mkdir()
    for k, pixels in enumerate(STORED):
        save(tmp_path / "in" / f"{k}.dcm", pixels, **rescale(k), **position(k), **AXIAL)
    expected = write_changed(tmp_path / "in", tmp_path / "out")
    files = [pydicom.dcmread(tmp_path / "out" / f"{k}.dcm") for k in range(len(STORED))]
    assert_only_rounded([apply_rescale(file.pixel_array, file) for file in files], expected)


def test_each_frame_of_one_file_keeps_its_rescale(tmp_path):
    groups = [
        dataset(
            PixelValueTransformationSequence=[dataset(**rescale(k))],
            PlanePositionSequence=[dataset(**position(k))],
            PlaneOrientationSequence=[dataset(**AXIAL)],
        )
        for k in range(len(STORED))
    ]
    save(tmp_path / "in.dcm", STORED, PerFrameFunctionalGroupsSequence=groups)
    expected = write_changed(tmp_path / "in.dcm", tmp_path / "out.dcm")
    file = pydicom.dcmread(tmp_path / "out.dcm")
    found = [
        apply_rescale(pixels, group.PixelValueTransformationSequence[0])
        for pixels, group in zip(
            file.pixel_array, file.PerFrameFunctionalGroupsSequence, strict=True
        )
    ]
    assert_only_rounded(found, expected)
