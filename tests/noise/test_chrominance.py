"""The chrominance has a noise spectrum of its own, from the estimate to the trained model."""

import numpy as np
import pytest
from scipy import fft, ndimage
from support import noisy

import fvcurv
from fvcurv.filters.trained import reference
from fvcurv.filters.trained.constants import conditions, read_constants
from fvcurv.noise.equivalent import noise_colour, white_equivalent

# Its rows give the luminance and two chrominances.
OPPONENT = fft.dct(np.eye(3), axis=0, norm="ortho")


def spectrum(low, middle, high):
    """A variance for the cosines up to index 2, one for those up to 4, and one for the rest."""
    index = np.indices((8, 8)).max(axis=0)
    return np.select([index < 3, index < 5], [low, middle], high)


MODEL = fvcurv.NoiseModel(sigma=5, spectrum=[spectrum(4, 1, 0.25), spectrum(25, 0.25, 0.01)])
# The white equivalent has the mean variance of the lowest 30% of the 63 cosines. Eight of those
# have indices up to 2, and the others up to 4.
LOW_SHARE = 8 / (0.3 * 63)
LUMINANCE = (LOW_SHARE * 4 + (1 - LOW_SHARE) * 1) ** 0.5
CHROMINANCE = (LOW_SHARE * 25 + (1 - LOW_SHARE) * 0.25) ** 0.5
COLOUR = np.r_[np.array([2, 1, 0.5, 0.5, 0.5]) / LUMINANCE, np.array([5, 0.5]) / CHROMINANCE] - 1


def test_each_has_its_own_white_equivalent():
    assert white_equivalent(MODEL) == pytest.approx((LUMINANCE, CHROMINANCE))


def test_each_has_its_own_colour():
    assert noise_colour(MODEL) == pytest.approx(COLOUR)


def test_the_trained_model_gets_each_at_its_own_level_and_with_its_own_colour():
    z = np.stack([noisy((32, 40), 12, seed) * (1 - 0.3 * seed) for seed in range(3)], axis=-1)
    levels = 5 * np.array([LUMINANCE, CHROMINANCE, CHROMINANCE])
    planes = np.moveaxis(z @ OPPONENT.T / levels, -1, 0)
    known = np.r_[COLOUR, conditions(np.zeros(7), 3)[7:]]
    restored = reference.trained(planes, read_constants(), known)
    found = fvcurv.denoise(z, "trained", noise=MODEL, channel_axis=-1).image
    np.testing.assert_allclose(found, np.moveaxis(restored, 0, -1) * levels @ OPPONENT, atol=2e-3)


def test_each_has_its_own_estimate():
    """A Gaussian blur of width w correlates neighbours by about exp(-1 / (4 w^2))."""
    widths = 0.7, 1.2, 1.2
    white = np.random.default_rng(0).standard_normal((3, 200, 200))
    planes = np.stack(list(map(ndimage.gaussian_filter, white, widths)), axis=-1)
    model = fvcurv.estimate_noise_model(planes @ OPPONENT, -1, noise="correlated")
    for found, width in zip(model.spectrum, widths, strict=False):
        alone = fvcurv.NoiseModel(sigma=1, spectrum=[found])
        assert alone.correlation == pytest.approx([np.exp(-0.25 / width**2)] * 2, abs=0.06)
