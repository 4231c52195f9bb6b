"""The statistics that a header states, from an array that may be lazy."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fvcurv.io.parts.tiles import tiles


class Summary(NamedTuple):
    """For complex values, the extremes are those of the real parts."""

    low: float
    high: float
    mean: float
    deviation: float


def summary_of(values: Any, no_data: Sequence[float] = ()) -> Summary | None:
    """Of the finite values that do not stand for a gap. None if there are none."""
    rows, wide = [], np.result_type(values.dtype, float)
    for tile in tiles(values):
        part = values[tile]
        if (known := part[np.isfinite(part) & ~np.isin(part, no_data)]).size:
            moments = known.mean(dtype=wide), known.var(dtype=wide).real
            rows.append((known.size, known.real.min().item(), known.real.max().item(), *moments))
    if not rows:
        return None
    counts, lows, highs, means, variances = zip(*rows, strict=True)
    mean = np.average(means, weights=counts)
    variance = np.average(np.abs(means - mean) ** 2 + variances, weights=counts)
    return Summary(min(lows), max(highs), mean, np.sqrt(variance))
