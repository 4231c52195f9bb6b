"""The samples of an array that every rank holds whole."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from fvcurv.core.distributed import Cells, clipped
from fvcurv.errors import InputError
from fvcurv.inputs import checks
from fvcurv.inputs.layout import Layout
from fvcurv.noise.sampling.sample import PatchSample
from fvcurv.problem.samples.base import NOTHING_KNOWN, Samples, checksum, extent


class SamplesInMemory(Samples):
    """Each rank examines all of it, and so never waits for another. ``missing`` has its shape."""

    def __init__(
        self, array: np.ndarray, layout: Layout, missing: np.ndarray | None = None
    ) -> None:
        self.cells, self.layout = layout.to_cells(array), layout
        self.own = clipped((), layout.cell_shape)
        if missing is not None and missing.any():
            self.missing = layout.to_cells(missing)
        self.series: PatchSample | None = None
        """If these samples are a frame of a series, the patches of all its frames."""
        self._measure()

    @classmethod
    def of(cls, image: Any, channel_axis: Any, spacing: Any = None, missing: Any = None) -> Self:
        """From a user's arguments. Raises InputError."""
        array, gaps = checks.unmasked(image)
        layout = checks.layout(array.shape, channel_axis, spacing)
        if missing is not None:
            marks = checks.marks(missing, "missing", layout)
            gaps = marks if gaps is None else gaps | marks
        return cls(array, layout, gaps)

    def _measure(self) -> None:
        self._known = self._blanked(self.cells, lambda marks: marks[()])
        self.low, self.high, self.has_gaps = extent(self._known)
        if np.isnan(self.low):
            raise InputError(NOTHING_KNOWN)
        if not checks.in_range(self.low, self.high):
            self.refuse_unless_finite(self._known, "image", nan_passes=True)
        for found in "_patch_sample", "_varies":
            vars(self).pop(found, None)

    @property
    def patch_sample(self) -> PatchSample:
        return self.series or self._patch_sample

    @cached_property
    def _patch_sample(self) -> PatchSample:
        return self._usable(PatchSample.of(self._known))

    def varies(self) -> bool:
        return self._varies

    @cached_property
    def _varies(self) -> bool:
        """It is kept, so that a thread that solves for a frame makes no call to MPI."""
        return super().varies()

    @property
    def count_at_high(self) -> int:
        return int(np.count_nonzero(self._known == self.high))

    def lost_channels(self) -> list[int]:
        if not self.has_gaps:
            return []
        lost = np.isnan(self._known).all(axis=tuple(range(self._known.ndim - 1)))
        return list(np.flatnonzero(lost).tolist())

    def checksum(self) -> object:
        values = self._known.astype(float, copy=False)
        if self.has_gaps:  # NaN has many patterns of bits
            values = np.nan_to_num(values, nan=np.inf)
        return self.layout.shape, checksum(values)

    def values(self, cells: Cells) -> np.ndarray:
        return self.cells[cells]

    def known(self, cells: Cells) -> np.ndarray:
        return self._known[cells]
