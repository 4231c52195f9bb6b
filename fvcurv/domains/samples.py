"""Where the data's values are kept, and where the restored ones go."""

import zlib
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from fvcurv.grid import Grid
from fvcurv.inputs.layout import Layout
from fvcurv.noise.survey import Survey
from fvcurv.runtime import PETSc


class Samples(ABC):
    """The data, which any rank can read. Arrays of cells have the channels on their last axis."""

    layout: Layout
    low: float
    high: float

    @property
    @abstractmethod
    def survey(self) -> Survey:
        """What the noise and the contrast are measured in."""

    @abstractmethod
    def checksum(self) -> object:
        """Equal on two ranks if their data are."""

    @abstractmethod
    def block(self, grid: Grid) -> np.ndarray:
        """This rank's cells. Collective."""

    @abstractmethod
    def deliver(self, grid: Grid, restored: PETSc.Vec) -> np.ndarray:
        """Put the restored values in their place, and return the result's image. Collective."""


class SamplesInMemory(Samples):
    """An array that every rank holds whole. A frame of a series has the survey of them all."""

    def __init__(self, array: np.ndarray, layout: Layout, series: Survey | None = None) -> None:
        self._series = series
        self.cells, self.layout = layout.to_cells(array), layout
        self.low, self.high = float(array.min()), float(array.max())

    @cached_property
    def survey(self) -> Survey:
        return self._series or Survey.of(self.cells)

    def checksum(self) -> object:
        return self.layout.shape, checksum(self.cells.astype(float, copy=False))

    def block(self, grid: Grid) -> np.ndarray:
        return self.cells[grid.owned]

    def deliver(self, grid: Grid, restored: PETSc.Vec) -> np.ndarray:
        return self.layout.from_cells(grid.gather(restored))


def checksum(array: np.ndarray | None) -> object:
    """For comparing an array between ranks."""
    return None if array is None else (array.shape, zlib.crc32(np.ascontiguousarray(array)))
