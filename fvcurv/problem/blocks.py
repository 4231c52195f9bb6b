"""From the data to the block that a model sees on each rank, and from its result back.

A model sees the data with a guess in their gaps; stabilised, if their noise needs it; less an
offset, which rounding would otherwise have to carry; and divided by the blur's gain.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from fvcurv.core import collective
from fvcurv.core.grid import BlockGrid
from fvcurv.core.threads import share_rows
from fvcurv.problem.description import Description
from fvcurv.problem.samples import Cells

FillGaps = Callable[[BlockGrid, np.ndarray, float], None]
"""Replaces each NaN in a block. The number is the data's contrast."""


class BlockData:
    """All methods are collective."""

    def __init__(
        self, grid: BlockGrid, description: Description, offset: float, fill_gaps: FillGaps
    ) -> None:
        self.grid, self._description, self._fill_gaps = grid, description, fill_gaps
        self._samples, self._stabiliser = description.samples, description.stabiliser
        self._offset, self._observation = offset, description.equation.observation

    @cached_property
    def block(self) -> np.ndarray:
        """The data as a model sees them."""
        return self._shifted(self._stabilised(self._completed()), self._offset)

    def block_of(self, u: np.ndarray) -> np.ndarray:
        """A whole field of the user's as a model sees it. Where it is NaN, the data stand in."""
        mine = self._stabilised(self._samples.layout.to_cells(u)[self.grid.owned])
        return np.where(np.isnan(mine), self.block, mine - self._offset / self._observation.gain)

    def image(self, u: np.ndarray) -> np.ndarray:
        """The whole field on every rank, from a model's block, which is overwritten."""
        return self._samples.layout.from_cells(self.grid.gather_blocks(self._in_data_units(u)))

    def deliver(self, u: np.ndarray) -> np.ndarray:
        """As ``image``, for the result. That goes wherever the samples send it."""
        return self._samples.deliver(self.grid, self._in_data_units(u))

    def deliver_data(self) -> np.ndarray:
        """As ``deliver``, where the data over the gain are the solution."""
        data = self._shifted(self._completed(), 0.0)
        np.clip(data, *self._observation.bounds, out=data)
        return self._samples.deliver(self.grid, self._with_untouched(data))

    def _read[T](self, reader: Callable[[Cells], T]) -> T:
        """Call a reader on this rank's cells. If a file fails on one rank, all of them raise."""
        return collective.together(self.grid.comm, lambda: reader(self.grid.owned))

    def _completed(self) -> np.ndarray:
        """This rank's data, with a guess in the gaps."""
        samples, known = self._samples, self._read(self._samples.known)
        if not samples.has_gaps:
            return known
        middle, extent = samples.low / 2 + samples.high / 2, samples.high - samples.low
        guesses = np.subtract(known, middle, dtype=float, order="C")
        self._fill_gaps(self.grid, guesses, samples.patch_sample.contrast or extent or 1.0)
        # A guess that overshoots could be a negative count, or pass for a saturated value.
        return np.where(
            np.isnan(known), np.clip(guesses + middle, samples.low, samples.high), known
        )

    def _stabilised(self, block: np.ndarray) -> np.ndarray:
        return block if self._stabiliser is None else self._stabiliser.forward(block)

    def _shifted(self, block: np.ndarray, offset: float) -> np.ndarray:
        shifted = np.empty(block.shape)
        share_rows(lambda z, out: np.subtract(z, offset, out, dtype=float), block, shifted)
        if self._observation.gain != 1:
            shifted /= self._observation.gain
        return shifted

    def _in_data_units(self, u: np.ndarray) -> np.ndarray:
        u += self._offset / self._observation.gain
        if self._stabiliser is not None:
            data = self._read(self._samples.known) if self._observation.psf is None else None
            self._stabiliser.invert(u, data, self.grid.owned, self.grid.comm)
        return self._with_untouched(u)

    def _with_untouched(self, u: np.ndarray) -> np.ndarray:
        if (untouched := self._read(self._description.untouched)) is not None:
            np.copyto(u, self._read(self._samples.values), where=untouched)
        return u
