"""How a grid is cut into blocks, and the ghost layers round them."""

from math import prod

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fvcurv.core import MPI
from fvcurv.core.distributed import DistributedArray
from fvcurv.core.grid import BlockGrid, block_of, partition, splittings
from fvcurv.core.halos import Ghosts


@given(st.lists(st.integers(1, 40), min_size=1, max_size=3), st.integers(1, 30), st.integers(2, 9))
def test_partition_leaves_no_block_too_thin(shape, ranks, thinnest):
    blocks = partition(tuple(shape), ranks, thinnest)
    assert prod(blocks) <= ranks
    assert all(b == 1 or n // b >= thinnest for n, b in zip(shape, blocks, strict=True))


def test_partition_uses_every_rank_with_the_least_halo():
    assert partition((512, 512), 4) == (2, 2)
    assert partition((512, 512), 2) == (2, 1)
    assert partition((16, 4096), 4) == (1, 4)


def check_ghosts(grid, width, dtype=float):
    """Against NumPy's padding of the whole array, and against the identity of the adjoint."""
    ghosts, whole = Ghosts(grid, width), np.random.default_rng(0).random((*grid.shape, 2), dtype)
    x = ghosts.padded(whole[grid.owned], dtype).reshape(ghosts.shape)
    padded = np.pad(whole, [(width, width)] * grid.ndim + [(0, 0)], mode="symmetric")
    mine = tuple(slice(part.start, part.stop + 2 * width) for part in grid.owned)
    np.testing.assert_array_equal(x, padded[mine])
    y = np.random.default_rng(grid.comm.rank).random(x.shape, dtype)
    forwards = grid.comm.allreduce(np.sum(x * y))
    ghosts.add_to_owners(y.ravel())
    assert grid.comm.allreduce(np.sum((x * y)[ghosts.inside])) == pytest.approx(forwards, rel=1e-5)


@given(st.lists(st.integers(1, 7), min_size=1, max_size=3), st.integers(1, 9))
def test_ghosts_are_mirror_images_however_wide(shape, width):
    check_ghosts(BlockGrid(MPI.COMM_SELF, tuple(shape), (1.0,) * len(shape), 2), width)


@pytest.mark.ranks(4)
def test_ghosts_come_from_any_rank_under_every_splitting():
    for shape in (5,), (13,), (4, 9), (4, 5, 6):
        for blocks in splittings(shape, ranks=4, thinnest=1):
            grid = BlockGrid(MPI.COMM_WORLD, shape, (1.0,) * len(shape), 2, blocks)
            check_ghosts(grid, width=1)
            check_ghosts(grid, width=4, dtype=np.float32)


@pytest.mark.ranks(3, and_alone=True)
def test_any_rank_can_fetch_any_box():
    comm, rng = MPI.COMM_WORLD, np.random.default_rng(0)
    for shape in [(7,), (5, 9), (4, 3, 6)] * 10:
        whole = rng.random((*shape, 2)).astype(rng.choice(["f8", "f4", "?"]))
        cuts = [np.array([n]) for n in shape]
        axis = rng.integers(len(shape))
        cuts[axis] = rng.multinomial(shape[axis], np.ones(comm.size) / comm.size)  # some are empty
        own = block_of(cuts, comm.rank)
        array = DistributedArray(comm, shape, own, whole[own])
        ends = np.sort(rng.integers(0, 11, (comm.size, len(shape), 2)))[comm.rank]
        wanted = tuple(slice(*pair) for pair in ends.tolist())
        np.testing.assert_array_equal(array.fetch(wanted), whole[wanted])
        array.hold(wanted)
        np.testing.assert_array_equal(array[wanted], whole[wanted])
