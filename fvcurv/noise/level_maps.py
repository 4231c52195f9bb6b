"""A noise level that varies in space."""

from abc import ABC, abstractmethod
from math import prod

import numpy as np

from fvcurv.core import MPI
from fvcurv.core.distributed import Cells, DistributedArray, Field, clipped
from fvcurv.noise.tables import on_cells

_LEAST = 0.01  # a cell without noise would have an infinite weight


class LevelMap(ABC):
    """The factor on sigma in each cell. Its RMS is about one."""

    def block(self, cells: tuple[slice, ...]) -> np.ndarray:
        """The factors in a block. The last axis has one entry, or one for each channel."""
        return np.maximum(self._factors(cells), _LEAST)

    def hold(self, cells: Cells) -> None:  # noqa: B027 - only a distributed map has to move
        """Bring a block within this rank's reach, as ``Samples.hold`` does."""

    @abstractmethod
    def _factors(self, cells: tuple[slice, ...]) -> np.ndarray: ...


class EstimatedMap(LevelMap):
    """A model's field on a grid of ``shape``. No rank ever holds it whole."""

    def __init__(self, field: np.ndarray, shape: tuple[int, ...]) -> None:
        self._field, self._shape = field, shape

    def _factors(self, cells: tuple[slice, ...]) -> np.ndarray:
        return on_cells(self._field, self._shape, cells)[..., None]


class FactorMap(LevelMap):
    """Factors that are at hand for all cells, with the channels last."""

    def __init__(self, factors: np.ndarray) -> None:
        self._whole = factors

    def _factors(self, cells: tuple[slice, ...]) -> np.ndarray:
        return self._whole[cells]


class GivenMap(LevelMap):
    """The user's standard deviations, with the channels last.

    If they are distributed, making one is collective, and so are ``hold`` and ``field``.
    """

    def __init__(self, levels: Field, as_given: object = None) -> None:
        self.levels, self.as_given = levels, as_given
        self._comm, mine = MPI.COMM_SELF, levels
        if isinstance(mine, DistributedArray):
            self._comm, self._shape, self._own, mine = (
                mine.comm,
                mine.shape,
                mine.cells,
                mine.values,
            )
        else:
            self._shape, self._own = mine.shape[:-1], clipped((), mine.shape[:-1])
        rows, self._mine = mine.reshape(-1, mine.shape[-1]), mine
        squares = self._comm.allreduce(np.einsum("ic,ic->c", rows, rows))
        self.sigma = np.sqrt(squares / prod(self._shape))

    def hold(self, cells: Cells) -> None:
        if isinstance(self.levels, DistributedArray):
            self.levels.hold(cells)

    def _factors(self, cells: Cells) -> np.ndarray:
        return self._over_sigma(self.levels[cells])

    def _over_sigma(self, levels: np.ndarray) -> np.ndarray:
        return np.where(self.sigma, levels, 1) / np.where(self.sigma, self.sigma, 1)

    def field(self) -> np.ndarray:
        """The map on a coarse lattice, as a ``NoiseModel``'s field."""
        places = [np.linspace(0, n - 1, min(n, 9)).round().astype(int) for n in self._shape]
        local = [along - part.start for along, part in zip(places, self._own, strict=True)]
        owned = [
            (along >= 0) & (along < n) for along, n in zip(local, self._mine.shape, strict=False)
        ]
        levels = np.zeros((*map(len, places), len(self.sigma)))
        levels[np.ix_(*owned)] = self._mine[np.ix_(*map(np.compress, owned, local))]
        factors = np.maximum(self._over_sigma(self._comm.allreduce(levels)), _LEAST)
        return np.sqrt(np.mean(factors**2, axis=-1))
