from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import convolve, gaussian_filter

from fvcurv import psf
from fvcurv.core import MPI
from fvcurv.core.grid import partition
from fvcurv.pde.grid import Grid
from fvcurv.pde.petsc.scope import Scope
from fvcurv.pde.schemes.convolution import Convolution, reach_of

RANDOM = np.random.default_rng(0)


def check(shape, kernel, channels=1):
    """K equals SciPy's convolution, and (K x, y) = (x, K* y)."""
    x, y = RANDOM.standard_normal((2, *shape, channels))
    with Scope() as scope:
        blocks = partition(shape, MPI.COMM_WORLD.size, reach_of(kernel))
        grid = Grid(scope, MPI.COMM_WORLD, shape, (1.0,) * len(shape), channels, blocks)
        out = grid.vector()
        blur = Convolution(grid, kernel)
        blur.mult(None, grid.scatter(x), out)
        forward = grid.gather(out)
        blur.multTranspose(None, grid.scatter(y), out)
        backward = grid.gather(out)
    np.testing.assert_allclose(forward, convolve(x, kernel[..., None], mode="reflect"), atol=1e-12)
    size = np.linalg.norm(forward) * np.linalg.norm(y)
    assert abs(np.vdot(forward, y) - np.vdot(x, backward)) <= 1e-13 * size


@given(
    st.lists(st.tuples(st.integers(3, 9), st.integers(1, 7)), min_size=1, max_size=3), st.booleans()
)
def test_any_kernel_on_any_grid(sizes, separable):
    shape, sides = zip(*sizes, strict=True)
    factors = [RANDOM.standard_normal(n) for n in sides]
    check(
        shape, reduce(np.multiply.outer, factors) if separable else RANDOM.standard_normal(sides), 2
    )


@pytest.mark.ranks(3, and_alone=True)
def test_large_and_named_kernels_on_one_rank_and_on_three():
    for kernel in RANDOM.random((14, 15)), psf.motion(9, 30), psf.box(4), psf.gaussian(10):
        check((131, 47), kernel)


def test_named_kernels():
    impulse = np.zeros((13, 13))
    impulse[6, 6] = 1
    np.testing.assert_allclose(psf.gaussian(1.5), gaussian_filter(impulse, 1.5), atol=1e-15)
    assert psf.motion(5) == pytest.approx(np.full((1, 5), 0.2))
    assert psf.motion(5, 90) == pytest.approx(np.full((5, 1), 0.2))
    rising = psf.motion(7, 45)
    assert rising[-1, 0] == pytest.approx(rising[0, -1])
    assert rising[-1, 0] > rising[0, 0] == 0
