"""Texture, anatomy and lattices are not removed as noise."""

import nibabel
import numpy as np
import pytest
import skimage.data
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from support import rms

import fvcurv
from fvcurv import denoise, estimate_noise_model
from fvcurv.studies import images, noises
from fvcurv.studies.images import add_noise

CAMERA = skimage.data.camera()[::2, ::2].astype(float)


@pytest.mark.parametrize(("sigma", "error"), [(2, 1.55), (5, 3.3)])
def test_fine_grass_is_no_field_of_noise(sigma, error):
    result = denoise(add_noise(CAMERA, sigma))
    assert result.noise.field is None
    assert rms(result.image - CAMERA) < error


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["astronaut", "chelsea", "coins", "grass", "page", "text"])
def test_a_sharp_photograph_is_not_harmed_in_silence(name):
    picture = getattr(skimage.data, name)()[:384, :384].astype(float)
    picture = picture @ images.LUMA if picture.ndim == 3 else picture
    binned = ndimage.uniform_filter(picture, 2)[1::2, 1::2]
    for clean, sigma in (picture[::2, ::2], 2), (binned, 5), (picture[::2, ::2], 10):
        result = denoise(add_noise(clean, sigma))
        assert rms(result.image - clean) / sigma < (1.5 if result.doubts else 1.05)


@pytest.mark.parametrize("share", [0.8, 0.86, 0.9])
@pytest.mark.filterwarnings("ignore:no part of the data")
def test_the_level_shows_between_very_many_gaps(share):
    gaps = np.random.default_rng(1).random(CAMERA.shape) < share
    z = np.where(gaps, np.nan, add_noise(CAMERA, 5))
    result = denoise(z)
    assert result.noise.sigma[0] == pytest.approx(5, rel=0.15)
    assert rms((result.image - CAMERA)[~gaps]) < 5
    assert result.noise == estimate_noise_model(z)


@pytest.mark.parametrize("period", [3.5, 5, 8])
@pytest.mark.filterwarnings("ignore:little was removed")
def test_a_lattice_has_one_level_in_every_crop_and_keeps_its_peaks(period):
    y, x = np.indices((128, 384)) * 2 * np.pi / period
    u, v = 0.95 * y + 0.31 * x, 0.95 * x - 0.31 * y
    strong, weak = np.cos(u) + np.cos(v), np.cos(u + v)
    z = add_noise(50 * strong + 20 * weak, 80)
    for crop in np.s_[:, :128], np.s_[:, 128:256], np.s_[:, 256:]:
        result = denoise(z[crop])
        assert result.noise.sigma[0] == pytest.approx(80, rel=0.15)
        told = denoise(z[crop], noise=fvcurv.NoiseModel(sigma=80)).image
        for peak in strong[crop], weak[crop]:
            assert np.sum(result.image * peak) > 0.8 * np.sum(told * peak)


def diffusion_scan(shape=(36, 36, 18), directions=12):
    """A volume without weighting, and those with; then the mask. It has no flat part."""
    smooth = [noises.correlated(shape, 1, 1.0, seed) for seed in range(5)]
    fibres = np.stack(smooth[:3], axis=-1)
    fibres /= np.linalg.norm(fibres, axis=-1, keepdims=True)
    gradients = np.random.default_rng(0).standard_normal((3, directions))
    along = (fibres @ (gradients / np.linalg.norm(gradients, axis=0))) ** 2
    white_matter, plain = (
        (1 + np.tanh(2 * smooth[3]))[..., None] / 2,
        300 + 40 * smooth[4][..., None],
    )
    weighted = plain * np.exp(-0.7 - 0.6 * white_matter * (along - 1 / 3))
    x = np.meshgrid(*[np.linspace(-1, 1, n) for n in shape], indexing="ij")
    return np.concatenate([plain, weighted], axis=-1), (sum(c**2 for c in x) < 1)[..., None]


@pytest.mark.parametrize("how", ["frames", "channels"])
@pytest.mark.filterwarnings("ignore:no part of the data")
def test_anatomy_that_fills_a_mask_is_kept(how, tmp_path):
    clean, mask = diffusion_scan()
    z = mask * add_noise(clean, 3.3)
    if how == "frames":
        nibabel.save(nibabel.Nifti1Image(z, np.eye(4)), tmp_path / "in.nii")
        result = fvcurv.restore_file(tmp_path / "in.nii", tmp_path / "out.nii")[0]
        restored = nibabel.load(tmp_path / "out.nii").get_fdata()
    else:
        restored = (result := denoise(z, channel_axis=-1)).image
    assert np.median(result.noise.sigma) == pytest.approx(3.3, rel=0.3)
    assert rms((restored - clean)[mask[..., 0]]) < 0.15 * clean[..., 1:].std()


@settings(max_examples=5)
@given(seed=st.integers(0, 99), sigma=st.floats(1, 20))
def test_a_series_shows_its_noise_under_any_texture(seed, sigma, tmp_path_factory):
    """One frame cannot: its texture is white too."""
    texture = np.random.default_rng(seed).normal(0, 50, (64, 64, 1, 1))
    z, folder = add_noise(np.repeat(texture, 4, -1), sigma, seed + 1), tmp_path_factory.mktemp("s")
    nibabel.save(nibabel.Nifti1Image(z, np.eye(4)), folder / "in.nii")
    results = fvcurv.restore_file(folder / "in.nii", folder / "out.nii")
    assert results[0].noise.sigma[0] == pytest.approx(sigma, rel=0.1)


def test_copies_of_a_frame_or_a_channel_still_have_noise(tmp_path):
    z = np.repeat(add_noise(np.zeros((64, 64, 1, 1)), 7), 6, axis=-1)
    nibabel.save(nibabel.Nifti1Image(z, np.eye(4)), tmp_path / "in.nii")
    (first, *_) = fvcurv.restore_file(tmp_path / "in.nii", tmp_path / "out.nii")
    levels = [*first.noise.sigma, *fvcurv.estimate_noise(z, channel_axis=-1)]
    assert levels == pytest.approx([7] * 7, rel=0.1)


@pytest.mark.parametrize("share", [0.3, 0.9])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_gaps_do_not_turn_a_pattern_into_noise(share):
    y, x = np.indices((160, 160))
    clean = 50 * (np.cos(0.9 * y + 0.5 * x) + np.cos(0.9 * x - 0.5 * y))
    gaps = np.random.default_rng(1).random(clean.shape) < share
    result = denoise(np.where(gaps, np.nan, add_noise(clean, 10)))
    assert rms((result.image - clean)[~gaps]) / 10 < (1.5 if result.doubts else 1.05)
