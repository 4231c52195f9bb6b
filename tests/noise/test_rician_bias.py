"""The magnitude's bias is removed with each cell's own noise level."""

import numpy as np
import pytest
from scipy import stats

import fvcurv
from fvcurv.core import MPI
from fvcurv.noise.level_maps import GivenMap
from fvcurv.noise.sampling.sample import PatchSample
from fvcurv.noise.transforms.stabiliser import Stabiliser
from fvcurv.studies import noises


def test_the_exact_mean_of_a_magnitude_comes_back_as_its_amplitude():
    random = np.random.default_rng(0)
    levels = random.uniform(2, 20, (8, 10, 2))
    amplitudes = levels * random.uniform(2.5, 5, levels.shape)
    means = stats.rice.mean(amplitudes / levels, scale=levels)
    level_map = GivenMap(levels)
    model = fvcurv.NoiseModel(sigma=level_map.sigma, rician=True, removes_bias=True)
    stabiliser = Stabiliser(model, PatchSample.of(means), level_map)
    for cells in np.s_[:, :], np.s_[3:7, 4:]:  # a rank has only a block
        block = means[cells].copy()
        stabiliser.invert(block, None, cells, MPI.COMM_SELF)
        np.testing.assert_allclose(block, amplitudes[cells], rtol=0.006)


@pytest.mark.parametrize("given_as", ["map", "field"])
def test_a_flat_amplitude_is_restored_under_a_level_that_varies(given_as):
    levels = np.tile(4 + 16 * (np.arange(96) + 0.5) / 96, (96, 1))
    z = noises.add_rician_noise(np.full(levels.shape, 40.0), levels)
    if given_as == "map":
        how = {"noise": "rician", "sigma": levels}
    else:
        field = np.array([[4, 20], [4, 20]]) / 13
        how = {"noise": fvcurv.NoiseModel(sigma=13, field=field, rician=True, removes_bias=True)}
    u = fvcurv.denoise(z, **how).image
    # One level for all cells would give 38.3 on the quiet side, and 42.3 on the noisy one.
    assert [u[:, :24].mean(), u[:, -24:].mean()] == pytest.approx([40, 40], abs=0.8)
