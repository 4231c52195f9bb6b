"""``frame_axis``: the arguments, the result, and the ranks."""

import numpy as np
import pytest
from support import noisy, rms, same_as_one_rank, scene, threads_everywhere

import fvcurv
from fvcurv.core import MPI
from fvcurv.filters.series import windows

CLEAN = scene((24, 26))[0]
MOVIE = np.array([noisy((24, 26), seed=seed) for seed in range(6)])


def test_the_axes_may_lie_in_any_order():
    movie = np.stack([MOVIE, 2 * MOVIE[::-1]], axis=-1)
    expected = fvcurv.denoise(movie, frame_axis=0, channel_axis=3).image
    turned = movie.transpose(3, 1, 0, 2)
    result = fvcurv.denoise(turned, frame_axis=-2, channel_axis=0, spacing=(9, 2, 7, 2))
    np.testing.assert_allclose(result.image, expected.transpose(3, 1, 0, 2), atol=1e-3)
    used = [result.parameters[name] for name in ("frame_axis", "channel_axis", "spacing")]
    assert used == [2, 0, (2, 2)]
    assert "the frames share 1 component" in result.reason


def test_apart_each_frame_is_a_call_of_its_own():
    result = fvcurv.denoise(MOVIE[:3], frame_axis=0, together=False)
    used = {name: value for name, value in result.parameters.items() if name != "frame_axis"}
    frames = [fvcurv.denoise(frame, **used) for frame in MOVIE[:3]]
    np.testing.assert_allclose(result.image, [one.image for one in frames], atol=1e-9)
    assert result.parameters["together"] is False
    assert (
        result.iterations == sum(one.iterations for one in frames) == result.history[-1].iteration
    )


def test_an_equation_is_solved_frame_by_frame_unasked():
    result = fvcurv.denoise(MOVIE[:2], "tv", frame_axis=0, alpha=5)
    frames = [fvcurv.denoise(frame, "tv", alpha=5) for frame in MOVIE[:2]]
    np.testing.assert_array_equal(result.image, [one.image for one in frames])
    assert result.energy == pytest.approx(sum(one.energy for one in frames))
    assert result.parameters["together"] is False


def test_gaps_masks_and_lost_frames_stay_and_the_parameters_repeat_the_result():
    movie, marks = MOVIE.copy(), np.eye(24, 26, dtype=bool)
    movie[:, :, :5], movie[2], movie[4, 9, 12] = 0, np.nan, 1e4
    movie[:, marks] = -7
    masked = np.ma.masked_greater(movie, 1e3)
    result = fvcurv.denoise(masked, frame_axis=0, missing=marks)
    kept = marks | masked.mask | np.isnan(movie) | (movie == 0)
    np.testing.assert_array_equal(result.image.data[kept], movie[kept])
    np.testing.assert_array_equal(result.image.mask, masked.mask)
    assert rms((result.image.data - CLEAN)[~kept]) < 2.5
    np.testing.assert_array_equal(
        fvcurv.denoise(movie, **result.parameters).image, result.image.data
    )


def test_outliers_are_found_in_their_frames():
    movie = MOVIE.copy()
    movie[3, 5, 20] = 3000
    result = fvcurv.denoise(movie, frame_axis=0, outliers=True)
    assert np.argwhere(result.outliers).tolist() == [[3, 5, 20]]
    assert np.abs(result.image[:, 5, 20] - CLEAN[5, 20]).max() < 6


def test_scale_and_offset_carry_through_and_each_frame_keeps_its_mean():
    restored = fvcurv.denoise(MOVIE, frame_axis=0).image
    scaled = fvcurv.denoise(1e-20 * (MOVIE + 1e6), frame_axis=0).image
    np.testing.assert_allclose(1e20 * scaled - 1e6, restored, atol=0.01)
    np.testing.assert_allclose(restored.mean(axis=(1, 2)), MOVIE.mean(axis=(1, 2)), atol=1e-9)


def test_threads_and_a_callback_change_nothing():
    seen = []
    watched = fvcurv.denoise(MOVIE, frame_axis=0, callback=seen.append)
    with threads_everywhere():
        np.testing.assert_allclose(fvcurv.denoise(MOVIE, frame_axis=0).image, watched.image, 1e-12)
    assert len(seen) == len(watched.history)
    np.testing.assert_allclose(seen[-1].image, watched.image[-1], 1e-12)


def test_one_bar_counts_the_frames(capsys):
    fvcurv.denoise(MOVIE, frame_axis=0, progress=True)
    drawn = capsys.readouterr().err
    assert "frame 6 of 6" in drawn
    assert "residual" not in drawn


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"frame_axis": 3}, "frame_axis 3 is not an axis"),
        ({"frame_axis": True}, "is not an axis"),
        ({"frame_axis": 0, "channel_axis": -3}, "both the frames and the channels"),
        ({"frame_axis": 0, "together": "yes"}, "True or False"),
        ({"frame_axis": 0, "together": True, "model": "tv"}, "trained or guided"),
        ({"frame_axis": 0, "missing": np.ones((6, 24))}, "missing has shape"),
        ({"frame_axis": 0, "sigma": [1, 2, 3]}, "sigma needs one number"),
        ({"frame_axis": 0, "image": [1.0, 2, 3]}, "no spatial axis"),
        ({"frame_axis": 0, "image": np.nan * MOVIE}, "nothing is known"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(fvcurv.InputError, match=message):
        fvcurv.denoise(**{"image": MOVIE} | arguments)


def test_what_needs_one_image_refuses_a_series():
    with pytest.raises(fvcurv.InputError, match="are for denoise"):
        fvcurv.pose(MOVIE, frame_axis=0)
    with pytest.raises(fvcurv.InputError, match="one real image"):
        fvcurv.denoise(MOVIE[:2], "mc", frame_axis=0).fields()


@pytest.mark.ranks(3)
def test_ranks_share_frames_and_components_or_else_each_frame():
    movie = np.concatenate([MOVIE, MOVIE[:, ::-1]])[:9]
    usual, windows.WINDOW = windows.WINDOW, 8
    try:
        same_as_one_rank(fvcurv.denoise, movie, frame_axis=0, within=1e-9)
    finally:
        windows.WINDOW = usual
    wide = np.array([noisy((24, 52), seed=seed) for seed in range(2)])
    same_as_one_rank(fvcurv.denoise, wide, frame_axis=0, within=1e-3)


@pytest.mark.ranks(3)
def test_ranks_that_differ_all_raise():
    is_odd = MPI.COMM_WORLD.rank == 1
    for odd in (
        {"frame_axis": None},
        {"together": False},
        {"image": MOVIE[:5]},
        {"image": MOVIE + 0j},
        {"image": np.concatenate([MOVIE[:5], MOVIE[:1]])},
        {"image": np.concatenate([MOVIE[:5], np.nan * MOVIE[:1]])},
        {"model": "tv"},
        {"channel_axis": 7},
    ):
        usual = {"image": MOVIE, "frame_axis": 0, "noise": fvcurv.NoiseModel(sigma=10)}
        with pytest.raises(fvcurv.InputError):
            fvcurv.denoise(**usual | (odd if is_odd else {}))
