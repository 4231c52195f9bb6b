"""Samples of which no rank holds more than a block."""

import numpy as np

from fvcurv.errors import InputError
from fvcurv.inputs import checks
from fvcurv.noise.sampling.sample import PatchSample
from fvcurv.problem.samples.base import NOTHING_KNOWN, Samples, extent


class SamplesInBlocks(Samples):
    """All is measured at once, since only some of the ranks may ask for it later."""

    name = "image"
    """What an error calls the data."""

    def _measure(self) -> None:
        known = self.fetch(self.own)
        mine = extent(known) if known.size else (np.nan, np.nan, False)
        lows, highs, gaps = zip(*self.comm.allgather(mine), strict=True)
        (self.low, self.high, _), self.has_gaps = extent(np.array([*lows, *highs])), any(gaps)
        if np.isnan(self.low):
            raise InputError(NOTHING_KNOWN)
        if not checks.in_range(self.low, self.high):
            self.refuse_unless_finite(known, self.name, nan_passes=True)
        self._count_at_high = int(self.comm.allreduce(np.count_nonzero(known == self.high)))
        del known
        self._patch_sample = self._usable(self.patches_of(self.fetch))
        self._varies = super().varies()

    @property
    def count_at_high(self) -> int:
        return self._count_at_high

    @property
    def patch_sample(self) -> PatchSample:
        return self._patch_sample

    def varies(self) -> bool:
        return self._varies
