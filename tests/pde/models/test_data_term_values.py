"""Each built-in data term has the value and the gradient of its formula."""

import numpy as np
import pytest
from scipy import ndimage, special
from support import noisy, rms

import fvcurv

RANDOM = np.random.default_rng(0)
Z, U = noisy((9, 10), seed=1), noisy((9, 10), seed=2)
LEVELS = RANDOM.uniform(4, 20, Z.shape)
WEIGHTS = (rms(LEVELS) / LEVELS) ** 2
GAPS = RANDOM.random(Z.shape) < 0.25
PSF = np.array([[1, 2, 0], [0, 8, 3], [1, 0, 1]]) / 16
DETECTOR = fvcurv.NoiseModel(gain=2, offset=10, read_noise=3)


def blurred(u):
    return ndimage.convolve(u, PSF, mode="reflect")


def photon_costs(u):
    """The gain times the Poisson deviance over two. Read noise counts as (3 / 2)^2 photons."""
    counted, expected = ((values - 10) / 2 + 1.5**2 for values in (Z, blurred(u)))
    return 2 * special.kl_div(counted, expected)


def saturated_costs(u):
    misfit = blurred(u) - Z
    return np.where(Z >= 150, np.minimum(misfit, 0), misfit) ** 2 / 2


# For each term, the arguments that choose it, and the cost of each cell.
TERMS = {
    "plain": ({}, lambda u: (u - Z) ** 2 / 2),
    "weighted": ({"sigma": LEVELS}, lambda u: WEIGHTS * (u - Z) ** 2 / 2),
    "masked": ({"missing": GAPS}, lambda u: ~GAPS * (u - Z) ** 2 / 2),
    "weighted and masked": (
        {"sigma": LEVELS, "missing": GAPS},
        lambda u: ~GAPS * WEIGHTS * (u - Z) ** 2 / 2,
    ),
    "blurred": ({"psf": PSF}, lambda u: (blurred(u) - Z) ** 2 / 2),
    "blurred and masked": (
        {"psf": PSF, "missing": GAPS},
        lambda u: ~GAPS * (blurred(u) - Z) ** 2 / 2,
    ),
    "saturated": ({"psf": PSF, "saturation": 150}, saturated_costs),
    "photons": ({"psf": PSF, "noise": DETECTOR}, photon_costs),
}


def without_regulariser(quantity, arguments):
    """The energy and the residual are linear in alpha, so two values give those at zero."""
    found = []
    for alpha in 1, 2:
        with fvcurv.pose(Z, "tv", alpha=alpha, beta=25, **arguments) as problem:
            found.append(getattr(problem, quantity)(U))
    return 2 * found[0] - found[1]


@pytest.mark.parametrize("name", TERMS)
def test_the_energy_has_the_terms_value(name):
    arguments, costs = TERMS[name]
    assert without_regulariser("energy", arguments) == pytest.approx(costs(U).sum(), rel=1e-9)


@pytest.mark.parametrize("name", TERMS)
def test_the_residual_has_the_terms_gradient(name):
    arguments, costs = TERMS[name]
    steps = 1e-3 * np.eye(U.size).reshape(-1, *U.shape)
    gradient = [np.sum(costs(U + step) - costs(U - step)) / 2e-3 for step in steps]
    found = without_regulariser("residual", arguments)
    np.testing.assert_allclose(found.ravel(), gradient, atol=1e-6)
