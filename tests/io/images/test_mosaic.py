"""The Bayer pattern that a FITS header states."""

import numpy as np
import pytest

import fvcurv

fits = pytest.importorskip("astropy.io.fits")
SENSOR = np.tile(np.array([[ord("R"), ord("G")], [ord("G"), ord("B")]], "u2"), (4, 5))


@pytest.mark.parametrize(
    ("stored", "cards"),
    [
        (SENSOR, {}),
        (SENSOR, {"ROWORDER": "TOP-DOWN"}),
        (SENSOR[:, 1:], {"XBAYROFF": 1}),
        (SENSOR[3:, 2:], {"XBAYROFF": 2, "YBAYROFF": 3.0}),
        (SENSOR[::-1], {"ROWORDER": "BOTTOM-UP"}),
        (SENSOR[:-1][::-1], {"ROWORDER": "BOTTOM-UP"}),
        (SENSOR[1:, 1:][::-1], {"ROWORDER": "BOTTOM-UP", "XBAYROFF": 1, "YBAYROFF": 1}),
    ],
)
def test_the_pattern_names_the_first_cells_and_is_kept(stored, cards, run):
    fits.writeto("a.fits", stored, fits.Header({"BAYERPAT": " rggb", **cards}))
    picture, colours = fvcurv.read("a.fits"), "".join(map(chr, stored[:2, :2].flat))
    assert picture.mosaic == colours
    fvcurv.write("b.fits", picture.data + 1, like=picture)
    assert f"mosaic    {colours}" in run("info b.fits")


@pytest.mark.parametrize(
    ("stored", "cards"),
    [
        (SENSOR, {"BAYERPAT": "CYGM"}),
        (SENSOR, {"BAYERPAT": "RGGB", "XBAYROFF": "odd"}),
        (np.stack([SENSOR] * 3), {"BAYERPAT": "RGGB"}),
        (np.stack([SENSOR] * 3), {"BAYERPAT": "RGGB", "CTYPE3": "RGB"}),
    ],
)
def test_anything_else_is_no_mosaic(stored, cards, tmp_path):
    fits.writeto(tmp_path / "a.fits", stored, fits.Header(cards))
    assert fvcurv.read(tmp_path / "a.fits").mosaic is None
