"""The transforms, against sums over the exact distributions."""

import numpy as np
import pytest
from scipy import stats

from fvcurv import estimate_noise_model
from fvcurv.core import MPI
from fvcurv.noise import rice
from fvcurv.noise.sampling.sample import PatchSample
from fvcurv.noise.transforms.stabiliser import Stabiliser
from fvcurv.noise.transforms.stabilising import SquareRoot, Tabulated


@pytest.mark.parametrize("photons", [0.02, 0.3, 1, 5, 200])
def test_the_square_root_comes_back_without_bias(photons):
    counts = np.arange(600)
    chances = stats.poisson.pmf(counts, photons)
    transform = SquareRoot(sigma=7, gain=3, middle=130, variance_there=90)  # the offset is 100
    stabilised = transform.forward(100 + 3.0 * counts)
    mean = chances @ stabilised
    assert (transform.back(np.array(mean)) - 100) / 3 == pytest.approx(photons, rel=0.01, abs=0.01)
    if photons >= 5:
        assert np.sqrt(chances @ (stabilised - mean) ** 2) == pytest.approx(7, rel=0.01)


def test_without_a_gain_the_square_root_changes_nothing():
    transform, values = SquareRoot(4, gain=0, middle=9, variance_there=16), np.linspace(-99, 99)
    np.testing.assert_allclose(transform.forward(values), values)
    np.testing.assert_allclose(transform.back(values), values)


@pytest.mark.parametrize("signal", [60, 120])
def test_a_table_evens_out_speckle(signal):
    signals = np.linspace(5, 300, 20)
    transform = Tabulated(10, signals, 0.15 * signals)
    stabilised = transform.forward(
        signal * (1 + 0.15 * stats.norm.ppf(np.arange(0.5, 9999) / 9999))
    )
    assert stabilised.std() == pytest.approx(10, rel=0.05)
    assert transform.back(stabilised.mean()) == pytest.approx(signal, rel=0.003)


@pytest.mark.parametrize("amplitude", [0, 1, 2, 6, 25])
def test_rice_is_scipys(amplitude):
    mean, variance = map(np.asarray, stats.rice.stats(amplitude))
    assert rice.variance(mean) == pytest.approx(variance, rel=1e-3)
    assert rice.variance_at_ratio(mean / variance**0.5) == pytest.approx(variance, rel=1e-3)
    assert rice.amplitude(mean) == pytest.approx(amplitude, rel=0.16 if amplitude < 2 else 0.012)


@pytest.mark.parametrize("correlation", [-0.4, 0.6])
def test_correlated_channels_are_made_independent_and_brought_back(correlation):
    covariance = correlation + (1 - correlation) * np.eye(3)
    noise = np.random.default_rng(0).multivariate_normal([5, 50, 9], covariance, (200, 200))
    z = noise * [1, 2, 30]
    stabiliser = Stabiliser(estimate_noise_model(z, -1), PatchSample.of(z), level_map=None)
    mixed = stabiliser.forward(z)
    np.testing.assert_allclose(np.corrcoef(mixed.reshape(-1, 3).T), np.eye(3), atol=0.08)
    stabiliser.invert(mixed, z, cells=(), comm=MPI.COMM_SELF)
    np.testing.assert_allclose(mixed, z, atol=1e-9)
