"""The trained model on data with gaps, against its NumPy definition."""

from functools import partial

import numpy as np
from support import noisy, rms

import fvcurv
from fvcurv.filters.trained import reference
from fvcurv.filters.trained.constants import conditions, read_constants

SIGMA = 12


def one_pass(z):
    white = conditions(np.zeros(7), 1)
    return SIGMA * reference.trained(z[None] / SIGMA, read_constants(), white)[0]


def test_a_second_pass_starts_from_the_first_result_in_the_gaps():
    """Outliers are the gaps in which the result and the callback show the model's values."""
    z, seen = noisy((32, 40), SIGMA), []
    gaps = np.random.default_rng(1).random(z.shape) < 0.2
    denoise = partial(fvcurv.denoise, np.where(gaps, 600, z), "trained", sigma=SIGMA, outliers=True)
    observed = denoise(callback=seen.append)
    start = seen[0].image  # the data, with a rough guess in the gaps
    np.testing.assert_array_equal(np.abs(start - z) > 1e-9, gaps)
    first = one_pass(start)
    second = one_pass(np.where(gaps, first, z))
    assert rms(second - first) > 0.1
    for result in observed, denoise():
        np.testing.assert_allclose(result.image, second, atol=2e-3)
