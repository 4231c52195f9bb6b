"""Raw mosaics and complex values."""

import numpy as np
import pytest
import skimage.data
from hypothesis import given, settings
from hypothesis import strategies as st
from support import same_as_one_rank, scene

import fvcurv
from fvcurv.io.picture import MOSAICS
from fvcurv.studies.images import add_noise
from fvcurv.studies.movies import mosaic_of

COLOURS = skimage.data.coffee()[60:123, 300:365].astype(float)
MAGNITUDE = scene((48, 50))[0]
Y, X = np.indices(MAGNITUDE.shape) / 50


def error(values):
    return np.sqrt(np.mean(np.abs(values) ** 2))


def with_noise(clean, seed=0):
    return add_noise(clean.real, 10, seed) + 1j * add_noise(clean.imag, 10, seed + 100)


@pytest.mark.parametrize("pattern", MOSAICS)
def test_a_mosaic_of_odd_size_is_restored_with_a_level_for_each_colour(pattern):
    clean, levels = (
        mosaic_of(COLOURS, pattern),
        mosaic_of(np.ones_like(COLOURS) * [8, 12, 18], pattern),
    )
    noisy = clean + levels * add_noise(0 * clean, 1)
    result = fvcurv.denoise(noisy, mosaic=pattern, noise="gaussian")
    assert error(result.image - clean) < 0.5 * error(noisy - clean)
    np.testing.assert_allclose(result.noise.sigma, [8, 12, 12, 18], rtol=0.2)
    np.testing.assert_array_equal(fvcurv.denoise(noisy, **result.parameters).image, result.image)


def test_a_mosaics_gaps_maps_and_outliers_are_where_the_user_sees_them():
    noisy = add_noise(clean := mosaic_of(COLOURS), 5)
    marks = np.eye(*clean.shape, dtype=bool)
    noisy[marks], noisy[9, 40] = -1, 5000
    seen, levels = [], np.full(clean.shape, 5.0)
    result = fvcurv.denoise(
        noisy, mosaic="RGGB", missing=marks, sigma=levels, outliers=True, callback=seen.append
    )
    np.testing.assert_array_equal(result.image == -1, marks)
    np.testing.assert_array_equal(result.parameters["missing"], marks)
    assert result.outliers[9, 40]
    assert abs(result.image[9, 40] - clean[9, 40]) < 20
    np.testing.assert_allclose(seen[-1].image, result.image)


def test_an_unmarked_mosaic_is_named_but_stripes_are_not():
    noisy = add_noise(mosaic_of(COLOURS), 25)
    with pytest.warns(UserWarning, match='mosaic="RGGB"'):
        fvcurv.denoise(noisy)
    assert "mosaic" not in str(fvcurv.denoise(noisy, mosaic="none", alpha=1).doubts)
    striped = add_noise(COLOURS[..., 1] + 40 * (np.arange(65) % 2), 10)
    assert fvcurv.denoise(striped, alpha=1).doubts == ()


@settings(max_examples=4)
@given(st.floats(0.1, 6.2), st.sampled_from([(48, 50), (2400,), (6, 20, 20)]))
def test_a_constant_phase_factor_carries_through(angle, shape):
    noisy = with_noise(MAGNITUDE * np.exp(3j * X * Y)).reshape(shape)
    turned = fvcurv.denoise(np.exp(1j * angle) * noisy, alpha=1).image
    expected = np.exp(1j * angle) * fvcurv.denoise(noisy, alpha=1).image
    np.testing.assert_allclose(turned, expected, atol=1e-2)


@pytest.mark.parametrize(
    ("clean", "share"),
    [
        (MAGNITUDE * np.exp(1j * (2 * X + 3 * Y**2)), 0.9),
        (MAGNITUDE * np.exp(1j * (70 * X + 3 * Y**2)), 0.6),
        ((MAGNITUDE - MAGNITUDE.mean()) * np.exp(0.7j), 1.0),
    ],
    ids=["smooth", "steep", "of both signs"],
)
def test_complex_values_beat_their_parts_as_channels(clean, share):
    noisy = with_noise(clean)
    parts = fvcurv.denoise(noisy[..., None].view(float), channel_axis=2, sigma=10).image
    restored = fvcurv.denoise(noisy, sigma=10).image
    assert error(restored - clean) < share * error(parts.view(complex)[..., 0] - clean)


def test_complex_gaps_and_masks_stay_exactly_and_channels_have_their_own_levels():
    noisy = np.array([with_noise(MAGNITUDE * np.exp(2j * X)), 3 * with_noise(MAGNITUDE + 0j, 1)])
    noisy[:, :8], noisy[0, 20, 20], noisy[1, 30, 30] = 0, np.nan, 7 + 1e9j
    marks = np.abs(noisy) > 1e6
    result = fvcurv.denoise(noisy.astype("c8"), channel_axis=0, missing=marks)
    kept = marks | np.isnan(noisy) | (noisy == 0)
    np.testing.assert_array_equal(result.image[kept], noisy[kept])
    np.testing.assert_allclose(result.noise.sigma, [10, 10, 30, 30], rtol=0.15)
    assert fvcurv.denoise(noisy[:, 32:], channel_axis=0, sigma=[9, 27]).noise.sigma == (
        9,
        9,
        27,
        27,
    )


def test_complex_frames_are_shared_though_each_has_its_own_phase():
    clean = MAGNITUDE * np.exp(1j * np.arange(8)[:, None, None] * (1 + X))
    ways = (fvcurv.denoise(with_noise(clean), frame_axis=0, together=way) for way in (False, True))
    alone, together = (error(np.abs(way.image) - MAGNITUDE) for way in ways)
    assert together < 0.75 * alone


@pytest.mark.parametrize(
    ("image", "arguments", "message"),
    [
        (MAGNITUDE, {"mosaic": "RGB"}, "one of RGGB"),
        (MAGNITUDE, {"mosaic": True}, "one of RGGB"),
        (COLOURS, {"mosaic": "RGGB", "channel_axis": 2}, "without channels"),
        (COLOURS, {"mosaic": "RGGB"}, "pass frame_axis"),
        (MAGNITUDE + 0j, {"mosaic": "RGGB"}, "holds real values"),
        (MAGNITUDE + 0j, {"noise": "rician"}, "gaussian or correlated"),
        (MAGNITUDE + 0j, {"sigma": 1j * MAGNITUDE}, "sigma is complex"),
        ([1, complex(0, np.inf), 2], {}, r"infinity at index \(1,\)"),
    ],
)
def test_bad_arguments_are_named(image, arguments, message):
    with pytest.raises(fvcurv.InputError, match=message):
        fvcurv.denoise(image, **arguments)


@pytest.mark.ranks(3)
def test_ranks_agree():
    same_as_one_rank(fvcurv.denoise, with_noise(MAGNITUDE * np.exp(2j * X)), within=1e-3)
    same_as_one_rank(
        fvcurv.denoise, add_noise(mosaic_of(COLOURS), 9), mosaic="RGGB", sigma=9, within=1e-3
    )
