"""Noise that is not plainly white is removed too, and leaves no false structure."""

import numpy as np
import pytest
import skimage.data
from scipy.ndimage import binary_erosion, gaussian_filter
from support import rms

from fvcurv import NoiseModel, denoise
from fvcurv.studies import noises
from fvcurv.studies.images import add_noise

SHAPE = 160, 160
SOFT = 10 + gaussian_filter(skimage.data.camera()[40:360:2, 100:420:2].astype(float), 1.5)
WHITE = np.random.default_rng(0).standard_normal((2, *SHAPE))


def best_blur(z, clean):
    return min(rms(gaussian_filter(z, w, axes=(0, 1)) - clean) for w in (0.7, 1, 1.5, 2, 3))


def speckle(widths):
    intensity = np.sum(gaussian_filter(WHITE, (0, *widths)) ** 2, axis=0)
    return intensity / intensity.mean()


def test_white_plus_blurred_noise_leaves_no_rods():
    z = WHITE[0] + 2.2 * gaussian_filter(WHITE[1], 1.2)
    assert rms(denoise(z).image) < 0.1 * rms(z)


def test_a_sky_with_heavy_tails_and_cold_pixels_comes_back_flat():
    random = np.random.default_rng(0)
    z = 1000 + 26 * random.standard_t(8, SHAPE) - 120 * (random.random(SHAPE) < 0.01)
    result = denoise(z)
    assert result.noise.doubt == 1
    assert result.image.std() < gaussian_filter(z, 3).std()


def test_stars_are_no_heavy_tail():
    stars = 40 * (np.random.default_rng(1).random(SHAPE) < 0.01)
    assert denoise(add_noise(stars, 8)).noise.doubt == 0


def test_a_sigma_that_is_too_low_has_no_cliff():
    left = [rms(denoise(WHITE[0], sigma=sigma).image) for sigma in (1, 0.9, 0.85, 0.8, 0.7)]
    assert max(left) < 0.05
    assert rms(denoise(WHITE[0], noise=NoiseModel(sigma=0.8)).image) > 0.15  # it is believed


LOGS = np.log(speckle((0.9, 0.5)) + 0.1)
COUNTED = 10.0 * np.random.default_rng(0).poisson(SOFT / 40)
INSTRUMENTS = {
    "OCT": (SOFT + 25 * (LOGS - LOGS.mean()), SOFT),
    "SAR": (SOFT * speckle((0.7, 0.7)), SOFT),
    "SAR with fine grains": (SOFT * speckle((0.5, 0.5)), SOFT),
    "two-photon": (gaussian_filter(COUNTED, (0, 0.7)), gaussian_filter(SOFT / 4, (0, 0.7))),
    "dark field": (gaussian_filter(COUNTED, 0.6), gaussian_filter(SOFT / 4, 0.6)),
    "phone": noises.photograph(
        skimage.data.astronaut()[20:180, 150:310] / 2,
        photons=60,
        softening=0.2,
        colour_softening=0.4,
        quality=None,
    ),
}


@pytest.mark.parametrize("name", INSTRUMENTS)
@pytest.mark.filterwarnings("ignore:. of the values")  # the brightest speckle passes for a spike
def test_correlated_noise_need_not_be_named(name):
    z, clean = INSTRUMENTS[name]
    axis = -1 if z.ndim == 3 else None
    found, named = (denoise(z, noise=law, channel_axis=axis).image for law in (None, "correlated"))
    assert rms(found - clean) < min(1.1 * rms(named - clean), best_blur(z, clean))


@pytest.mark.filterwarnings("ignore:noise and texture are hard")
def test_a_weave_under_a_phones_noise_comes_out_better_than_from_a_blur():
    y, x = np.indices(SHAPE) + 2 * noises.correlated((2, *SHAPE), 1, (0, 5, 5))
    cloth = (70 + 30 * np.sin(y * 0.7) * np.sin(x * 0.8))[..., None] * [1, 0.8, 0.9]
    z, clean = noises.photograph(cloth, 150, softening=0.2, colour_softening=0.4, quality=None)
    assert rms(denoise(z, channel_axis=-1).image - clean) < best_blur(z, clean)


@pytest.mark.parametrize("width", [0.01, 0.6, 0.9])
def test_soft_tissue_has_its_own_level_beside_quiet_air(width):
    body = np.hypot(*(np.indices(SHAPE) - 80) / [[[45]], [[60]]]) < 1
    clean = gaussian_filter(1000.0 * body, 0.8) - 1000
    z = clean + np.where(body, 26, 9) * noises.correlated(SHAPE, 1, width)
    left = (denoise(z).image - clean)[binary_erosion(body, iterations=4)]
    assert rms(left) < 0.2 * 26


@pytest.mark.parametrize("shape", [(200, 200), (24, 64, 64)], ids=str)
def test_a_few_bright_beads_show_their_photon_noise(shape):
    random, beads = np.random.default_rng(0), np.zeros(shape)
    beads.flat[random.integers(beads.size, size=8)] = 1
    light = gaussian_filter(beads, (1.5, 3, 3)[-len(shape) :])
    light = 0.3 + 300 * light / light.max()
    result = denoise(z := np.round(1 + random.poisson(light) / 2))
    assert result.noise.law == "poisson"
    np.testing.assert_allclose(result.image, denoise(z, noise="poisson").image, atol=0.5)
