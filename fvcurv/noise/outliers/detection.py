"""Find hot, dead and salt-and-pepper cells. Arrays are of one channel, with NaN in the gaps.

A *lone* value lies further from its neighbours than noise and their own spread explain.

A *stuck* value is one that many lone cells have exactly, such as 0 or 255. It strikes at some rate,
whatever the neighbours are. So cells are sorted into classes by their neighbours alone. Where the
value is at most twice as common in a class as that rate, the cells that have it are outliers. That
finds pepper on a dark coat, and leaves a sky that is clipped to white.
"""

from itertools import product

import numpy as np

from fvcurv.noise.outliers.neighbours import Neighbours, Surroundings
from fvcurv.noise.sampling import rounding
from fvcurv.noise.sampling.sample import PatchSample

# The statistics are taken from this many cells.
_SAMPLE = 100_000
# A lone value passes its neighbours' range and spread by this many noise levels.
_LEVELS = 4.0
# If the first share of the cells is lone, the bar falls to the second number.
_DENSE, _IF_DENSE = 0.002, 0.15
_FEWEST_STUCK = 5
# The quick test for speckles looks at this many patches.
_GLANCE = 1000
# Classes of distance from the neighbours' median, in units of their spread.
_DISTANCES = [0.5, 1, 1.5, 2, 3]
# Like neighbours in all and in a line, whether any other is near the value, and its distance.
_CLASSES = 25, 7, 2, len(_DISTANCES) + 1


def find_outliers(channel: np.ndarray) -> np.ndarray:
    known = np.flatnonzero(~np.isnan(channel))
    found, neighbours = np.zeros(channel.shape, bool), Neighbours(channel.shape)
    if len(known) < 16:
        return found
    sample = known
    if len(known) > _SAMPLE:
        sample = np.sort(np.random.default_rng(0).choice(known, _SAMPLE, replace=False))
    around = neighbours.surroundings(channel, sample)
    level = _level(around)
    stuck = _stuck_values(around, level)
    suspect = np.isin(channel, stuck)
    for value in stuck:
        found.flat[_struck(channel, value, suspect, sample, level)] = True
    bar = 1.0
    for _ in range(3):  # each round uncovers the cells that those found before were hiding
        others = known[~found.flat[known]]
        lone = others[_is_lone(neighbours.surroundings(channel, others, found), level, bar)]
        found.flat[lone] = True
        if len(lone) > _DENSE * len(known):
            bar = _IF_DENSE
        elif bar == 1:
            break
    return found


def _level(around: Surroundings) -> float:
    """The level of the noise, roughly. Among few counts, a single count is no outlier."""
    misfits = np.abs(around.values - around.median)
    misfits = misfits[~np.isnan(misfits)]
    if not len(misfits):
        return 0.0
    levels = np.unique(around.values)
    on_steps = len(levels) > 2 and not np.ptp(np.diff(levels[:3]).round(9))
    step = rounding.step_of(around.values[None]) if on_steps else 0.0
    return max(float(np.median(misfits)) / 0.6745, step, 1e-3 * float(np.mean(misfits)))


def _is_lone(around: Surroundings, level: float, bar: float) -> np.ndarray:
    excess = np.maximum(around.values - around.high, around.low - around.values)
    spread = around.high - around.low
    detail = np.maximum(spread - 3 * level, 0)  # the part of the spread that is not noise
    return excess > _LEVELS * (1 + bar) / 2 * level + bar * (spread + detail)


def _stuck_values(around: Surroundings, level: float) -> np.ndarray:
    """The values that cells far from their neighbours have much more often than the values next to
    them.
    """
    far = np.abs(around.values - around.median) > 6 * level
    far &= (around.values != around.low) & (around.values != around.high)  # as on a drawing's edge
    values, counts = np.unique(around.values[far], return_counts=True)
    padded = np.pad(counts, 2)
    beside = np.median([padded[k : k + len(counts)] for k in (0, 1, 3, 4)], axis=0)
    towering = (counts >= _FEWEST_STUCK + 4 * beside) | (len(counts) <= 4)
    return values[towering][np.argsort(-counts[towering], kind="stable")[:4]]


def _struck(
    channel: np.ndarray, value: float, suspect: np.ndarray, sample: np.ndarray, level: float
) -> np.ndarray:
    """The flat indices of the cells that have this value by a fault."""

    neighbours, alike = Neighbours(channel.shape), channel == value

    def classes(places: np.ndarray) -> np.ndarray:
        """Each cell's class. Class 0 has the cells where nothing nearby suggests the value."""
        around = neighbours.surroundings(channel, places, suspect)
        spread = level + (around.high - around.low) / 2 + 1e-300
        distances = np.nan_to_num(np.abs(value - around.median) / spread)
        nearness = len(_DISTANCES) - np.digitize(distances, _DISTANCES)
        within_reach = (around.least < value + 2 * level) & (around.largest > value - 2 * level)
        traits = *neighbours.count(alike, places), within_reach, nearness
        return np.ravel_multi_index(traits, _CLASSES, mode="clip")

    sampled, count = classes(sample), int(np.prod(_CLASSES))
    sizes, hits = (np.bincount(sampled, weights, count) for weights in (None, alike.flat[sample]))
    places = np.flatnonzero(alike)
    if hits[0] < _FEWEST_STUCK:
        return places[:0]
    expected = sizes * hits[0] / sizes[0]
    like_neighbours, *_, nearness = np.unravel_index(np.arange(count), _CLASSES)
    # Where the value is close to its neighbours, it does less harm than a guess would.
    allowed = np.where(nearness > 2, 1.2, 2.0) * expected + 3 * np.sqrt(expected)
    # A class that is rare says little, unless its cells lie in a plateau of the value.
    faulty = hits < allowed + 2.5 * (like_neighbours <= 2 * channel.ndim + 1)
    return places[faulty[classes(places)]]


def looks_speckled(survey: PatchSample) -> bool:
    """Whether one value turns up again and again in quiet patches, alone and far from the rest.

    It is a quick test, for a hint.
    """
    patches = survey.patches[:: 1 + len(survey.patches) // _GLANCE]
    cells = patches.reshape(-1, *survey.sides)
    if cells[0].size < 16 or min(survey.sides) < 3:
        return False
    ordered = np.sort(cells.reshape(len(cells), -1))
    quartiles = ordered[:, np.arange(1, 4) * cells[0].size // 4].T
    low, middle, high = quartiles.reshape(3, -1, *[1] * len(survey.sides))
    distances = np.abs(cells - middle)
    far = (distances > 7 * (high - low)) & (high > low)
    lone, inside = far.copy(), (slice(None), *[slice(1, -1)] * len(survey.sides))
    for axis, shift in product(range(1, cells.ndim), (1, -1)):
        lone &= np.roll(distances, shift, axis) < 0.3 * distances
    values, counts = np.unique(cells[inside][lone[inside]], return_counts=True)
    repeats = max(len(patches) / survey.independent, 1)  # the patches of a small image overlap
    if counts.max(initial=0) < max(_FEWEST_STUCK * repeats, 0.2 * counts.sum()):
        return False
    in_clumps_too = np.count_nonzero(cells[inside][far[inside]] == values[counts.argmax()])
    return bool(2 * counts.max() > in_clumps_too)
