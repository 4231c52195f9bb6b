"""A noise level that varies in space."""

from abc import ABC, abstractmethod

import numpy as np

from fvcurv.noise.tables import on_cells

_LEAST = 0.01  # a cell without noise would have an infinite weight


class LevelMap(ABC):
    """The factor on sigma in each cell. Its RMS is about one."""

    def block(self, cells: tuple[slice, ...]) -> np.ndarray:
        """The factors in a block. The last axis has one entry, or one for each channel."""
        return np.maximum(self._factors(cells), _LEAST)

    @abstractmethod
    def _factors(self, cells: tuple[slice, ...]) -> np.ndarray: ...


class EstimatedMap(LevelMap):
    """A model's field on a grid of ``shape``. No rank ever holds it whole."""

    def __init__(self, field: np.ndarray, shape: tuple[int, ...]) -> None:
        self._field, self._shape = field, shape

    def _factors(self, cells: tuple[slice, ...]) -> np.ndarray:
        return on_cells(self._field, self._shape, cells)[..., None]


class GivenMap(LevelMap):
    """The user's standard deviations, with the channels last."""

    def __init__(self, levels: np.ndarray) -> None:
        self.levels = levels
        rows = levels.reshape(-1, levels.shape[-1])
        self.sigma = np.sqrt(np.einsum("ic,ic->c", rows, rows) / len(rows))

    def _factors(self, cells: tuple[slice, ...]) -> np.ndarray:
        return np.where(self.sigma, self.levels[cells], 1) / np.where(self.sigma, self.sigma, 1)

    def field(self) -> np.ndarray:
        """The map on a coarse lattice, as a ``NoiseModel``'s field."""
        places = [
            np.linspace(0, n - 1, min(n, 9)).round().astype(int) for n in self.levels.shape[:-1]
        ]
        return np.sqrt(np.mean(self.block(np.ix_(*places)) ** 2, axis=-1))
