"""Values that are no data, though nobody has marked them.

The *bulk* is the range that holds nine tenths of the values. Two kinds of value far outside it
would harm their neighbours or the whole result, and are looked for in every call:

- a *spike*, a single cell that has next to nothing round it;
- a *fill value* such as 1e20 or -9999, with a wide empty range between it and all other values.

Nothing here communicates, and nothing reads the data unless their range goes far beyond the bulk.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from fvcurv.domains.samples import Samples
from fvcurv.noise.neighbours import REACH, Neighbours
from fvcurv.noise.outliers import find_outliers

# Distances from the middle of the bulk, in units of its width.
_SPIKE, _FILL, _RUINOUS = 5.0, 20.0, 1e6
_ALONE = 0.05  # of a spike's height, which its neighbours stay within
_MOST_SPIKES = 0.02  # of the values. More of them are the picture
_MOAT = 10  # a fill value is this many times further out than anything else
_MOST_FILLS = 64  # distinct values


class _Bulk(NamedTuple):
    middle: float
    width: float
    vague: bool = False
    """Whether there are too few distinct values to call any of them merely unusual."""

    @classmethod
    def of(cls, samples: Samples) -> Self:
        """A fill value may be in most cells, but it is only one among the distinct values."""
        values = samples.survey.patches.ravel()
        values = np.sort(values[:: 1 + 2 * (values.size // 20_000)])
        distinct = values[np.r_[True, values[1:] > values[:-1]]]
        if len(distinct) < 20:
            sizes = np.abs(distinct)
            return cls(0.0, max(sizes[sizes < _RUINOUS * max(sizes.min(), 1)].max(), 1), vague=True)
        ranges = [(v[len(v) // 20], v[-1 - len(v) // 20]) for v in (values, distinct)]
        low, high = min(ranges, key=lambda pair: pair[1] - pair[0] or np.inf)
        return cls(low / 2 + high / 2, high - low)

    def is_passed(self, samples: Samples, distance: float) -> bool:
        furthest = max(samples.high - self.middle, self.middle - samples.low)
        return distance * self.width < furthest

    def distances(self, known: np.ndarray) -> np.ndarray:
        return np.abs(np.subtract(known, self.middle, dtype=float)) / self.width


def harmful_values(samples: Samples, spikes: bool = True) -> np.ndarray | None:
    """The cells of the fill values and, if asked for, the spikes; None if there are none."""
    bulk = _Bulk.of(samples)
    if not bulk.is_passed(samples, _SPIKE):
        return None
    if bulk.vague:
        return ruinous_values(samples)
    found = _fill_values(samples, bulk, _FILL)
    if spikes:
        places = np.concatenate(list(_spikes(samples, bulk)))
        if len(places) <= _MOST_SPIKES * found.size:
            found.flat[places] = True
    return found if found.any() else None


def ruinous_values(samples: Samples) -> np.ndarray | None:
    """The fill values that are so large that rounding would wipe out the rest."""
    bulk = _Bulk.of(samples)
    found = _fill_values(samples, bulk, _RUINOUS) if bulk.is_passed(samples, _RUINOUS) else None
    return found if found is not None and found.any() else None


def without_outliers[S: Samples](samples: S) -> S:
    """With gaps for the harmful values, and for all other outliers. It reads the data whole."""
    if (harmful := harmful_values(samples)) is not None:
        samples = samples.without(harmful)
    channels = np.moveaxis(samples.known(()), -1, 0)
    found = np.stack([find_outliers(channel) for channel in channels], axis=-1)
    return samples.without(found) if found.any() else samples


def _fill_values(samples: Samples, bulk: _Bulk, least: float) -> np.ndarray:
    found = np.zeros((*samples.layout.cell_shape, samples.layout.channels), bool)
    if not bulk.is_passed(samples, least):
        return found
    furthest = np.ones(1)
    for rows in samples.slabs():
        distances = bulk.distances(samples.known((rows,)))
        furthest = np.union1d(furthest, distances[distances > 1])[-_MOST_FILLS - 1 :]
    beyond_moats = furthest[1:][furthest[1:] > np.maximum(_MOAT * furthest[:-1], least)]
    for rows in samples.slabs() if len(beyond_moats) else ():
        known = samples.known((rows,))
        # A background of zeros does no harm, and is no mistake.
        found[rows] = (bulk.distances(known) >= beyond_moats[0]) & (known != 0)
    return found


def _spikes(samples: Samples, bulk: _Bulk) -> Iterator[np.ndarray]:
    """Their flat indices, slab by slab."""
    for rows in samples.slabs():
        first = max(rows.start - REACH, 0)
        known = samples.known((slice(first, rows.stop + REACH),))
        marks = bulk.distances(known) > _SPIKE
        for channel, far in zip(np.moveaxis(known, -1, 0), np.moveaxis(marks, -1, 0), strict=True):
            if len(places := np.flatnonzero(far)):
                around = Neighbours(channel.shape).surroundings(channel, places)
                rise = np.where(around.values > bulk.middle, around.high, around.low) - bulk.middle
                far.flat[places] = (
                    np.abs(rise) < _ALONE * np.abs(around.values - bulk.middle) + 0.75 * bulk.width
                )
        yield rows.start * marks[0].size + np.flatnonzero(
            marks[rows.start - first : rows.stop - first]
        )
