"""Values that are no data, though nobody has marked them.

The *bulk* is the range that holds nine tenths of a channel's values. Two kinds of value far outside
it would harm their neighbours or the whole result, and are looked for in every call:

- a *spike*, a single cell that has next to nothing round it;
- a *fill value* such as 1e20 or -9999, with a wide empty range between it and all other values.

Nothing here communicates, and nothing reads the data unless their range goes far beyond the bulk.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from fvcurv.errors import InputError
from fvcurv.inputs import checks
from fvcurv.noise.outliers.detection import find_outliers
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
    whether its model and solver can do without any.
    """
    if outliers and not takes_gaps:
        raise InputError("outliers needs a model and a solver that take missing data")
    found = None
    if outliers:
        samples = _without_outliers(samples)
    elif takes_gaps and not own_equation:
        found = _harmful_values(samples, spikes)
    elif (found := _ruinous_values(samples)) is not None and not takes_gaps:
        where = checks.first_index(samples.layout.from_cells(found))
        raise InputError(
            f"the value at index {where} is so far from the rest that it would ruin them, and this"
            " solver takes no missing data; replace it, or use the default solver"
        )
    samples = samples if found is None else samples.without(found)
    checks.value_range(samples.high - samples.low)
    return samples


def _harmful_values(samples: Samples, spikes: bool = True) -> np.ndarray | None:
    """The cells of the fill values and, if asked for, the spikes; None if there are none."""
    bulk = _Bulk.of(samples)
    if not bulk.is_exceeded(samples, _SPIKE):
        return None
    found = _fill_values(samples, bulk, _FILL)
    if spikes:
        places = np.concatenate(list(_spikes(samples, bulk)))
        if len(places) <= _MOST_SPIKES * found.size:
            found.flat[places] = True
    return found if found.any() else None


def _ruinous_values(samples: Samples) -> np.ndarray | None:
    """The fill values that are so large that rounding would wipe out the rest."""
    bulk = _Bulk.of(samples)
    found = _fill_values(samples, bulk, _RUINOUS) if bulk.is_exceeded(samples, _RUINOUS) else None
    return found if found is not None and found.any() else None


def _without_outliers[S: Samples](samples: S) -> S:
    """The samples with gaps for harmful values and all other outliers. It reads them whole."""
    if (harmful := _harmful_values(samples)) is not None:
        samples = samples.without(harmful)
    channels = np.moveaxis(samples.known(()), -1, 0)
    found = np.stack([find_outliers(channel) for channel in channels], axis=-1)
    return samples.without(found) if found.any() else samples


def _fill_values(samples: Samples, bulk: _Bulk, least: float) -> np.ndarray:
    found = np.zeros((*samples.layout.cell_shape, samples.layout.channels), bool)
    if not bulk.is_exceeded(samples, least):
        return found
    most = _MOST_FILLS_IF_HUGE if max(samples.high, -samples.low) > _HUGE else _MOST_FILLS
    furthest = np.ones(1)
    for rows in samples.slabs():
        distances = bulk.distances(samples.known((rows,)))
        furthest = np.union1d(furthest, distances[distances > 1])[-most * len(bulk.width) - 1 :]
    separated = furthest[1:][furthest[1:] > np.maximum(_SEPARATION * furthest[:-1], least)]
    for rows in samples.slabs() if len(separated) else ():
        known = samples.known((rows,))
        # A background of zeros does no harm, and is no mistake.
        found[rows] = (bulk.distances(known) >= separated[0]) & (known != 0)
    return found


def _spikes(samples: Samples, bulk: _Bulk) -> Iterator[np.ndarray]:
    """The flat indices of the spikes, found slab by slab."""
    for rows in samples.slabs():
        first = max(rows.start - REACH, 0)
        known = samples.known((slice(first, rows.stop + REACH),))
        marks, neighbours = bulk.distances(known) > _SPIKE, Neighbours(known.shape[:-1])
        for channel, (middle, width) in enumerate(zip(bulk.middle, bulk.width, strict=True)):
            if len(places := np.flatnonzero(marks[..., channel])):
                around = neighbours.surroundings(known[..., channel], places)
                nearby = np.where(around.values > middle, around.high, around.low)
                allowed = _NEIGHBOURS_SHARE * np.abs(around.values - middle) + 0.75 * width
                marks[..., channel].flat[places] = np.abs(nearby - middle) < allowed
        inside = marks[rows.start - first : rows.stop - first]
        yield rows.start * marks[0].size + np.flatnonzero(inside)
