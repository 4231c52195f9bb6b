from math import prod

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fvcurv.core import MPI
from fvcurv.core.grid import partition
from fvcurv.pde.grid import Grid, Halo
from fvcurv.pde.petsc.scope import Scope


@given(st.lists(st.integers(1, 40), min_size=1, max_size=3), st.integers(1, 30), st.integers(2, 9))
def test_partition_leaves_no_block_too_thin(shape, ranks, thinnest):
    blocks = partition(tuple(shape), ranks, thinnest)
    assert prod(blocks) <= ranks
    assert all(b == 1 or n // b >= thinnest for n, b in zip(shape, blocks, strict=True))


def test_partition_uses_every_rank_with_the_least_halo():
    assert partition((512, 512), 4) == (2, 2)
    assert partition((512, 512), 2) == (2, 1)
    assert partition((16, 4096), 4) == (1, 4)


@pytest.mark.ranks(4, and_alone=True)
def test_halos_on_one_rank_and_on_four():
    for shape, width in ((13,), 3), ((9, 11), 2), ((2, 23), 5), ((4, 5, 6), 1):
        whole = np.random.default_rng(0).random((*shape, 2))
        with Scope() as scope:
            blocks = partition(shape, MPI.COMM_WORLD.size, max(width, 2))
            grid = Grid(scope, MPI.COMM_WORLD, shape, (1.0,) * len(shape), 2, blocks)
            vector, halo = grid.scatter(whole), Halo(grid, width)
            halo.fill(vector)
            padded = np.pad(whole, [(width, width)] * len(shape) + [(0, 0)], mode="symmetric")
            mine = tuple(slice(part.start, part.stop + 2 * width) for part in grid.owned)
            np.testing.assert_array_equal(halo.box, padded[mine])
            np.testing.assert_array_equal(grid.gather(vector), whole)
