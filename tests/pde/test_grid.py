import numpy as np
import pytest

from fvcurv.core import MPI
from fvcurv.core.grid import partition
from fvcurv.pde.grid import Grid, Halo
from fvcurv.pde.petsc.scope import Scope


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


@pytest.mark.ranks(3)
def test_the_numbers_of_a_box_are_petscs():
    with Scope() as scope:
        cuts = [np.array([4]), np.array([2, 5, 1]), np.array([3])]
        grid, box = (
            Grid(scope, MPI.COMM_WORLD, (4, 8, 3), (1.0,) * 3, 2, cuts=cuts),
            np.s_[1:4, 1:8, 0:2],
        )
        natural = np.arange(4 * 8 * 3 * 2, dtype="i4").reshape(4, 8, 3, 2)[box].ravel()
        np.testing.assert_array_equal(
            grid.numbers(box).ravel(), grid.dmda(1).getAO().app2petsc(natural)
        )
