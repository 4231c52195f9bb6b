"""Values that are no data, though nobody has marked them.

The *bulk* is the range that holds nine tenths of a channel's values. Two kinds of value far outside
it would harm their neighbours or the whole result, and are looked for in every call:

- a *spike*, a single cell that has next to nothing round it;
- a *fill value* such as 1e20 or -9999, with a wide empty range between it and all other values.

Each rank looks at its own cells, and only if the data's range goes far beyond the bulk.
"""

from math import prod
from typing import NamedTuple, Self

import numpy as np

from fvcurv.core.distributed import Field, clipped, grown, within
from fvcurv.errors import InputError
from fvcurv.inputs import checks
from fvcurv.noise.outliers.detection import MARGIN, find_outliers
from fvcurv.noise.outliers.neighbours import REACH, Neighbours
from fvcurv.problem.samples import Samples

# Distances from the middle of the bulk, in units of its width. A value beyond the last is
# *ruinous*: in its presence, rounding would wipe out the other data.
_SPIKE, _FILL, _RUINOUS = 5.0, 20.0, 1e6
# A spike's neighbours stay within this share of its height.
_NEIGHBOURS_SHARE = 0.05
# If more than this share of the values are spikes, they are the picture.
_MOST_SPIKES = 0.02
_SEPARATION = 10  # a fill value is this many times further out than anything else
# Fill values are few distinct numbers; many more would be a peak on a ground without noise. More
# are allowed if the data exceed a size that no measurement has, in any units.
_MOST_FILLS, _HUGE, _MOST_FILLS_IF_HUGE = 3, 1e9, 64


class _Bulk(NamedTuple):
    """The range of most of the values, with an entry for each channel."""

    middle: np.ndarray
    width: np.ndarray

    @classmethod
    def of(cls, samples: Samples) -> Self:
        patches = samples.patch_sample.patches
        step = 1 + 2 * (patches[:, 0].size // max(20_000 // patches.shape[1], 2000))
        lows, highs = np.transpose(
            [_bulk_range(one.ravel()[::step]) for one in patches.swapaxes(0, 1)]
        )
        widths = np.maximum(highs - lows, 1e-200)  # so that no distance overflows
        return cls(lows / 2 + highs / 2, widths)

    def is_exceeded(self, samples: Samples, distance: float) -> bool:
        """Whether any value may be so far away. Constant data have none."""
        furthest = np.maximum(samples.high - self.middle, self.middle - samples.low)
        return samples.high > samples.low and bool(np.any(distance * self.width < furthest))

    def distances(self, known: np.ndarray) -> np.ndarray:
        return np.abs(known - self.middle) / self.width


def _bulk_range(values: np.ndarray) -> tuple[float, float]:
    """The range of the bulk: that of the values or that of the distinct ones, whichever is less.

    A fill value may be in most cells, but it is only one among the distinct values.
    """
    values = np.sort(values)
    distinct = values[np.r_[True, values[1:] > values[:-1]]]
    if len(distinct) < 20:  # too few to call any unusual, unless it is ruinous
        sizes = np.maximum(np.abs(distinct), 1)
        limit = sizes[sizes < _RUINOUS * sizes.min()].max() * _RUINOUS / _FILL / 2
        return -limit, limit
    ranges = [(v[len(v) // 20], v[-1 - len(v) // 20]) for v in (values, distinct)]
    return min(ranges, key=lambda pair: pair[1] - pair[0] or np.inf)


def screened(
    samples: Samples,
    *,
    outliers: bool = False,
    own_equation: bool = False,
    spikes: bool = True,
    takes_gaps: bool = True,
) -> Samples:
    """The samples with gaps for the flaws that a call sets aside, or with ``outliers`` replaces.

    A call that states its ``own_equation`` loses only the ruinous values. ``takes_gaps`` says
    whether its model and solver can do without any. Collective, as ``Samples`` means it.
    """
    if outliers and not takes_gaps:
        raise InputError("outliers needs a model and a solver that take missing data")
    found = None
    if outliers:
        samples = _without_outliers(samples)
    elif takes_gaps and not own_equation:
        found = _harmful_values(samples, spikes)
    elif (found := _ruinous_values(samples)) is not None and not takes_gaps:
        where, _ = samples.first_marked(found, found)
        raise InputError(
            f"the value at index {where} is so far from the rest that it would ruin them, and this"
            " solver takes no missing data; replace it, or use the default solver"
        )
    samples = samples if found is None else samples.without(found)
    checks.value_range(samples.high - samples.low)
    return samples


def _harmful_values(samples: Samples, spikes: bool = True) -> Field | None:
    """The cells of the fill values and, if asked for, the spikes; None if there are none."""
    bulk = _Bulk.of(samples)
    if not bulk.is_exceeded(samples, _SPIKE):
        return None
    found = _fill_values(samples, bulk, _FILL)
    if spikes:
        marks = _spikes(samples, bulk)
        if samples.comm.allreduce(marks.sum()) <= _MOST_SPIKES * prod(samples.layout.shape):
            found |= marks
    return samples.field(found) if samples.anywhere(found) else None


def _ruinous_values(samples: Samples) -> Field | None:
    """The fill values that are so large that rounding would wipe out the rest."""
    bulk = _Bulk.of(samples)
    if not bulk.is_exceeded(samples, _RUINOUS):
        return None
    found = _fill_values(samples, bulk, _RUINOUS)
    return samples.field(found) if samples.anywhere(found) else None


def _without_outliers[S: Samples](samples: S) -> S:
    """The samples with gaps for harmful values and all other outliers.

    The detector counts through the cells in their order, so here each rank takes whole rows.
    """
    if (harmful := _harmful_values(samples)) is not None:
        samples = samples.without(harmful)
    comm, shape = samples.comm, samples.layout.cell_shape
    first, last = (shape[0] * rank // comm.size for rank in (comm.rank, comm.rank + 1))
    slab = clipped((slice(first, last),), shape)
    wider = grown(slab, shape, MARGIN)
    channels, rows = np.moveaxis(samples.fetch(wider), -1, 0), within(slab, wider)[0]
    found = np.stack([find_outliers(channel, rows, comm) for channel in channels], axis=-1)
    return samples.without(samples.field(found, slab)) if samples.anywhere(found) else samples


def _fill_values(samples: Samples, bulk: _Bulk, least: float) -> np.ndarray:
    """Marks for this rank's own cells."""
    known = samples.fetch(samples.own)
    if not bulk.is_exceeded(samples, least):
        return np.zeros(known.shape, bool)
    most = _MOST_FILLS_IF_HUGE if max(samples.high, -samples.low) > _HUGE else _MOST_FILLS

    def largest(distances: np.ndarray, others: np.ndarray) -> np.ndarray:
        return np.union1d(distances, others)[-most * len(bulk.width) - 1 :]

    distances = bulk.distances(known)
    furthest = samples.comm.allreduce(largest(np.ones(1), distances[distances > 1]), largest)
    separated = furthest[1:][furthest[1:] > np.maximum(_SEPARATION * furthest[:-1], least)]
    # A background of zeros does no harm, and is no mistake.
    return (distances >= separated.min(initial=np.inf)) & (known != 0)


def _spikes(samples: Samples, bulk: _Bulk) -> np.ndarray:
    """Marks for this rank's own cells."""
    known = samples.fetch(wider := grown(samples.own, samples.layout.cell_shape, REACH))
    marks, neighbours = bulk.distances(known) > _SPIKE, Neighbours(known.shape[:-1])
    for channel, (middle, width) in enumerate(zip(bulk.middle, bulk.width, strict=True)):
        if len(places := np.flatnonzero(marks[..., channel])):
            around = neighbours.surroundings(known[..., channel], places)
            nearby = np.where(around.values > middle, around.high, around.low)
            allowed = _NEIGHBOURS_SHARE * np.abs(around.values - middle) + 0.75 * width
            marks[..., channel].flat[places] = np.abs(nearby - middle) < allowed
    return marks[within(samples.own, wider)]
