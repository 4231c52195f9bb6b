"""From the data to the block that a model sees on each rank, and from its result back.

A model sees the data with a guess in their gaps; stabilised, if their noise needs it; less an
offset, which rounding would otherwise have to carry; and divided by the blur's gain and by each
channel's scale.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from fvcurv.core import MPI, collective
from fvcurv.core.distributed import Cells, Field
from fvcurv.core.grid import BlockGrid
from fvcurv.core.threads import share_rows
from fvcurv.noise.sampling.sample import contrast
from fvcurv.problem.description import Description

FillGaps = Callable[[BlockGrid, np.ndarray, float], None]
"""Replaces each NaN in a block. The number is the data's contrast."""


class BlockData:
    """All methods are collective."""

    def __init__(
        self,
        grid: BlockGrid,
        description: Description,
        offset: float | np.ndarray,
        fill_gaps: FillGaps,
    ) -> None:
        self.grid, self._description, self._fill_gaps = grid, description, fill_gaps
        self._samples, self._stabiliser = description.samples, description.stabiliser
        self._offset, self._observation = offset, description.equation.observation
        scales = np.array(description.channel_scales)
        self._scales = None if description.has_one_scale else scales
        self._inverse_scales = 1 / np.where(scales, scales, np.inf)

    @cached_property
    def block(self) -> np.ndarray:
        """The data as a model sees them."""
        return self._scaled(self._shifted(self._stabilised(self._completed()), self._offset))

    def block_of(self, u: Field) -> np.ndarray:
        """A field of the user's as a model sees it. Where it is NaN, the data stand in."""
        mine = self._stabilised(u[self.grid.owned])
        mine = self._scaled(mine - self._offset / self._observation.gain)
        return np.where(np.isnan(mine), self.block, mine)

    def image(self, u: np.ndarray) -> Any:
        """A field like the user's image, from a model's block, which is overwritten."""
        return self._samples.image(self.grid, self._in_data_units(u))

    def deliver(self, u: np.ndarray) -> Any:
        """As ``image``, for the result. That goes wherever the samples send it."""
        return self._samples.deliver(self.grid, self._in_data_units(u))

    def deliver_data(self) -> Any:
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
        if self._scales is None:
            middle, extent = samples.low / 2 + samples.high / 2, samples.high - samples.low
            guesses = np.subtract(known, middle, dtype=float, order="C")
            self._fill_gaps(self.grid, guesses, samples.patch_sample.contrast or extent or 1.0)
            guesses += middle
        else:
            guesses = self._filled_by_group(known, self._scales)
        # A guess that overshoots could be a negative count, or pass for a saturated value.
        return np.where(np.isnan(known), np.clip(guesses, samples.low, samples.high), known)

    def _filled_by_group(self, known: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """Each group of channels fills its gaps by itself, on its own scales."""
        groups = [*self._description.equation.by_group] or [tuple(np.flatnonzero(scales).tolist())]
        groups += [(channel,) for channel in np.flatnonzero(scales == 0).tolist()]
        patches = np.moveaxis(self._samples.patch_sample.patches, 1, -1)
        middles, units = self._samples.sampled_ranges().mean(axis=0), np.where(scales, scales, 1)
        guesses = (known - middles) / units
        for channels in map(list, filter(None, groups)):
            part, seen = guesses.take(channels, axis=-1), patches[..., channels] / units[channels]
            grid = self.grid.with_components(len(channels))
            self._fill_gaps(grid, part, contrast(seen) or float(np.ptp(seen)) or 1.0)
            guesses[..., channels] = part
        return np.asarray(guesses * units + middles)

    def _stabilised(self, block: np.ndarray) -> np.ndarray:
        return block if self._stabiliser is None else self._stabiliser.forward(block)

    def _scaled(self, block: np.ndarray) -> np.ndarray:
        """In place."""
        if self._scales is not None:
            block *= self._inverse_scales
        return block

    def _shifted(self, block: np.ndarray, offset: float | np.ndarray) -> np.ndarray:
        shifted = np.empty(block.shape)
        share_rows(lambda z, out: np.subtract(z, offset, out, dtype=float), block, shifted)
        if self._observation.gain != 1:
            shifted /= self._observation.gain
        return shifted

    def _in_data_units(self, u: np.ndarray) -> np.ndarray:
        if self._scales is not None:
            u *= self._scales
        u += self._offset / self._observation.gain
        if self._stabiliser is not None:
            data = self._read(self._samples.known) if self._observation.psf is None else None
            self._stabiliser.invert(u, data, self.grid.owned, self.grid.comm)
        if self._description.replaces_outliers and not self._inverse_scales.all():
            np.copyto(u, self._completed(), where=self._inverse_scales == 0)  # no model saw those
        if self._description.holds_counts:
            remove_negative_counts(u, self.grid.comm)
        return self._with_untouched(u)

    def _with_untouched(self, u: np.ndarray) -> np.ndarray:
        if (untouched := self._read(self._description.untouched)) is not None:
            np.copyto(u, self._read(self._samples.values), where=untouched)
        return u


def remove_negative_counts(u: np.ndarray, comm: MPI.Comm) -> None:
    """Raise them to zero in place, and shrink each channel so that it keeps its sum. Collective."""
    if comm.allreduce(u.min(), MPI.MIN) >= 0:
        return
    cells = tuple(range(u.ndim - 1))
    before = comm.allreduce(u.sum(axis=cells))
    after = comm.allreduce(np.maximum(u, 0, out=u).sum(axis=cells))
    u *= np.maximum(before, 0) / np.where(after, after, 1)
