"""What restoring frames together gains, and what it must not lose."""

import numpy as np
import pytest
import skimage.data
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter
from support import rms

import fvcurv
from fvcurv.filters.series import windows
from fvcurv.filters.series.components import Components, Sample
from fvcurv.filters.series.motion import shifts_of
from fvcurv.filters.series.risk import risk_of
from fvcurv.noise.cosines import cosine_basis
from fvcurv.studies.images import add_noise
from fvcurv.studies.movies import flashing_cells, panned

SIGMA = 30
CAMERA = skimage.data.camera().astype(float)
PICTURE = CAMERA[120:248:2, 180:308:2]
STILL = np.array([PICTURE] * 12)
UNRELATED = np.array([CAMERA[k : k + 64, 3 * k // 4 + 60 :][:, :64] for k in range(90, 430, 48)])

pytestmark = pytest.mark.filterwarnings("ignore:no(ise and texture| part of the data)")


def gains(clean, noisy=None, **arguments):
    """In dB over frame by frame, for each frame."""
    noisy = add_noise(clean, SIGMA) if noisy is None else noisy
    ways = (fvcurv.denoise(noisy, frame_axis=0, together=way, **arguments) for way in (False, True))
    alone, together = ([rms(error) for error in way.image - clean] for way in ways)
    return 20 * np.log10(np.divide(alone, together))


@pytest.mark.parametrize(("speed", "least"), [(0, 5.5), (0.3, 3), (2, 2)])
def test_a_still_or_moving_scene_gains(speed, least):
    assert gains(panned(CAMERA[120:248:2, 160:352:2], 12, speed)).mean() > least


def test_unrelated_frames_come_out_as_if_alone():
    np.testing.assert_allclose(gains(UNRELATED), 0, atol=0.05)


def test_unrelated_frames_lose_nothing_beside_a_still_scene():
    found = gains(np.concatenate([STILL[:6], UNRELATED[4:]]))
    assert found[:6].min() > 3.5
    assert found[6:].min() > -0.1


def test_an_object_that_crosses_is_about_as_clear_as_in_its_own_frame():
    clean, inside = STILL.copy(), np.zeros(STILL.shape, bool)
    for k in range(len(clean)):
        inside[k, 16:48, 3 * k : 3 * k + 28] = True
        clean[k][inside[k]] = CAMERA[300:364:2, 260:316:2].ravel()
    noisy = add_noise(clean, SIGMA)
    ways = (fvcurv.denoise(noisy, frame_axis=0, together=way).image for way in (False, True))
    alone, together = (rms((image - clean)[inside]) for image in ways)
    assert together < 1.1 * alone


@pytest.mark.parametrize("shape", [(64, 64), (20, 20, 12)])
def test_an_event_stays_in_its_frame_at_its_height(shape):
    """Beside the same noise without the event."""
    scene = 100 + 300 * gaussian_filter(add_noise(np.zeros(shape), 1), 2)
    noisy, spot = add_noise(np.array([scene] * 10), SIGMA, seed=1), (slice(4, 10),) * len(shape)
    without = fvcurv.denoise(noisy, frame_axis=0).image
    noisy[4, *spot] += 7 * SIGMA
    change = fvcurv.denoise(noisy, frame_axis=0).image - without
    heights = change[:, *spot].reshape(10, -1).mean(axis=1) / (7 * SIGMA)
    assert 0.85 < heights[4] < 1.05
    assert np.abs(np.delete(heights, 4)).max() < 0.1


def test_time_courses_keep_their_onset_and_their_peak():
    clean, cells = flashing_cells(64, frames=16)
    restored = fvcurv.denoise(add_noise(clean, SIGMA), frame_axis=0).image
    truth, found = (
        np.array([u[:, cell].mean(axis=1) for cell in cells]) for u in (clean, restored)
    )
    rises = np.diff(found)[range(len(cells)), np.diff(truth).argmax(axis=1)]
    assert rises.mean() > 0.8 * 90
    assert rms(found - truth) < 0.06 * 90


def test_a_fifth_of_a_photon_in_a_pixel_still_gains():
    clean = np.array([PICTURE / 500] * 24)
    assert gains(clean, np.random.default_rng(0).poisson(clean), noise="poisson").mean() > 1.5


@pytest.mark.parametrize(("copies", "least"), [(2, 3), (12, -0.1)])
def test_the_noise_in_copies_of_a_frame_is_not_taken_for_the_picture(copies, least):
    noisy = np.repeat(add_noise(STILL[::copies], SIGMA), copies, axis=0)
    assert gains(STILL, noisy, sigma=SIGMA).min() > least


def test_a_map_gives_the_clearer_frames_more_weight():
    levels = np.repeat([5.0, 40.0], [1, 11])[:, None, None] * np.ones(STILL.shape)
    restored = fvcurv.denoise(STILL + levels * add_noise(0 * STILL, 1), frame_axis=0, sigma=levels)
    assert rms(restored.image - STILL) < 5  # the plain mean of the frames has an error of 11


def test_windows_fade_into_each_other(monkeypatch):
    """A seam would be a step in the fine detail, from one frame's result to the next."""
    monkeypatch.setattr(windows, "WINDOW", 16)
    clean = np.array([PICTURE[:48, :48]] * 44)
    restored = fvcurv.denoise(add_noise(clean, SIGMA), frame_axis=0, sigma=SIGMA).image
    errors = [rms(error) for error in restored - clean]
    detail = np.diff(restored - clean)
    assert max(errors) < 1.3 * min(errors) < 8
    assert max(map(rms, np.diff(detail, axis=0))) < 0.25 * rms(detail)


@settings(max_examples=10)
@given(st.lists(st.tuples(st.integers(-6, 6), st.integers(-6, 6)), min_size=2, max_size=5))
def test_shifts_are_found_exactly(moves):
    views = [CAMERA[140 - down :, 200 - across :][:64, :80] for down, across in moves]
    frames = add_noise(np.array(views), 10)[..., None].astype("f4")
    np.testing.assert_array_equal(
        shifts_of(frames) % (64, 80), np.subtract(moves, moves[0]) % (64, 80)
    )


def test_noise_alone_moves_no_frame():
    assert not shifts_of(add_noise(np.array([PICTURE] * 30), 400)[..., None].astype("f4")).any()


def test_the_components_of_two_scenes_are_those_scenes():
    """Their principal components would be a sum and a difference."""
    first, second = (one / np.diff(one).std() for one in (PICTURE, PICTURE.T[::-1]))
    frames = add_noise(np.array([first] * 4 + [second] * 4), 1)[..., None]
    found = Components.of(Sample.of((frame, None) for frame in frames))
    loadings = np.abs(found.loadings[np.argsort(-np.abs(found.loadings[:, 0]))])
    np.testing.assert_allclose(loadings, np.kron(np.eye(2), [0.5] * 4), atol=0.03)
    np.testing.assert_array_equal(found.levels, 1)


def test_the_risk_is_that_of_the_ideal_wiener_filter():
    """Both tilings see this pattern as one cosine, of size 3."""
    wave = np.tile(cosine_basis(8)[4], 6)
    risk = risk_of(50 + 3 * np.outer(wave, wave)[..., None])
    np.testing.assert_allclose(risk[4:-4, 4:-4], 9 / (9 + 1) / 64, rtol=1e-4)
