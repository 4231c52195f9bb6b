"""The trained model on volumes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter
from support import noisy, rms, same_as_one_rank, threads_everywhere

import fvcurv
from fvcurv.filters.trained import volumes
from fvcurv.studies.images import add_noise

RANDOM = np.random.default_rng(0)
SPOTS = gaussian_filter(RANDOM.random((24, 26, 28)) < 0.003, 1.2, output=float) * 4000


def errors(clean, data, **arguments):
    return [rms(fvcurv.denoise(data, m, **arguments).image - clean) for m in (None, "guided")]


def test_it_is_the_default_and_beats_the_guided_model():
    result = fvcurv.denoise(data := add_noise(SPOTS, 10))
    assert [result.parameters[name] for name in ("model", "scheme")] == ["trained", "planes"]
    assert result.image.mean() == pytest.approx(data.mean(), abs=1e-9)
    trained, guided = errors(SPOTS, data)
    assert trained < 0.88 * guided


@pytest.mark.parametrize("axis", [0, 2])
def test_long_voxels_are_cut_across_their_length(axis):
    """These slices have nothing in common."""
    clean = np.moveaxis([SPOTS[k] * (-1) ** k for k in range(0, 24, 3)], 0, axis)
    data, spacing = add_noise(clean, 10), np.roll([4, 1, 1], axis)
    told, guided = errors(clean, data, spacing=spacing, sigma=10)
    assert told < 0.9 * min(guided, errors(clean, data, sigma=10)[0])


def test_each_pass_knows_how_the_noise_is_correlated_in_its_planes():
    noise = gaussian_filter(add_noise(0 * SPOTS, 1), (1.5, 1.5, 0), mode="wrap")
    trained, guided = errors(SPOTS, SPOTS + 15 * noise / noise.std(), noise="correlated")
    assert trained < 0.88 * guided


def test_a_map_reaches_every_pass():
    levels = np.linspace(2, 30, 26)[:, None] * np.ones(SPOTS.shape)
    data = SPOTS + levels * add_noise(0 * SPOTS, 1)
    trained, guided = (
        fvcurv.denoise(data, m, sigma=levels).image - SPOTS for m in (None, "guided")
    )
    for end in np.s_[:, :6], np.s_[:, -6:]:
        assert rms(trained[end]) < 0.95 * rms(guided[end])


@given(st.tuples(*[st.integers(2, 300)] * 3), st.integers(0, 2), st.sampled_from([1, 2, 4]))
def test_slabs_hold_every_plane_once_in_whole_groups(shape, axis, size):
    slabs = volumes.Pass(axis, size, offset=size // 2).slabs(shape)
    planes = [first + k for slab in slabs for first in slab for k in range(slab.step)]
    assert planes == list(range(shape[axis]))
    assert all(slab.step == size for slab in slabs[1:-1])


def test_threads_change_no_bit(monkeypatch):
    monkeypatch.setattr(volumes, "_SLAB", 500)
    alone = fvcurv.denoise(data := noisy((13, 10, 9)), sigma=10).image
    with threads_everywhere():
        np.testing.assert_allclose(fvcurv.denoise(data, sigma=10).image, alone, atol=1e-9)


@pytest.mark.ranks(3)
def test_ranks_agree_though_some_get_no_slab():
    data = np.stack([noisy((13, 8, 9), seed=seed) for seed in range(2)], axis=-1)
    levels = np.linspace(5, 15, 9) * np.ones(data.shape[:3])
    same_as_one_rank(fvcurv.denoise, data, channel_axis=3, sigma=levels, within=1e-3)
    same_as_one_rank(fvcurv.denoise, data[..., 0], spacing=(3, 1, 1), within=1e-3)
