"""The vector operations that the trained model's kernels are made of, against NumPy."""

import numba
import numpy as np
import pytest

from fvcurv.core.compiled.packs import LANES, exp2, load, log2, store
from fvcurv.core.compiled.products import ROWS, multiply, multiply_in_numpy


@numba.njit
def logarithms_and_powers(positive, exponents, logarithms, powers):
    for i in range(0, positive.size, LANES):
        store(logarithms, i, log2(load(positive, i)))
        store(powers, i, exp2(load(exponents, i)))


@numba.njit
def compiled_multiply(*arguments):
    multiply(*arguments)


def test_the_logarithm_and_the_power_are_as_exact_as_they_say():
    positive, exponents = (
        np.geomspace(1, 2000, 4096, dtype="f4"),
        np.linspace(-90, 90, 4096, dtype="f4"),
    )
    logarithms, powers = np.empty((2, 4096), "f4")
    logarithms_and_powers(positive, exponents, logarithms, powers)
    np.testing.assert_allclose(logarithms, np.log2(positive), atol=2e-5)
    np.testing.assert_allclose(powers, 2.0 ** exponents.clip(-60, 60), rtol=5e-6)


@pytest.mark.parametrize("width", [16, 32, 48, 80])
@pytest.mark.parametrize("steps", [(7, 1), (2, 1), (1, 40)], ids=["rows", "overlap", "transposed"])
@pytest.mark.parametrize("start_rows", [1, 3 * ROWS])
def test_a_product_is_numpys(width, steps, start_rows):
    random, rows = np.random.default_rng(0), 2 * ROWS + 1
    start, x = random.random(start_rows * width, "f4"), random.random(400, "f4")
    matrix, (found, expected) = (
        random.random((7, width), "f4"),
        np.zeros((2, 4 * ROWS, width), "f4"),
    )
    compiled_multiply(found.ravel(), start, x, matrix, rows, *steps)
    multiply_in_numpy(expected.ravel(), start, x, matrix, rows, *steps)
    np.testing.assert_allclose(found[:rows], expected[:rows], rtol=1e-6)
    assert not found[3 * ROWS :].any()
