"""Find hot, dead and salt-and-pepper cells. Arrays are of one channel, with NaN in the gaps.

An *isolated* outlier lies further from its neighbours than noise and their own spread explain.

A *stuck* value, such as 0 or 255, is shared by many isolated outliers. Faults produce it at a fixed
rate, whatever the neighbours are. So cells are classified by their neighbours alone. If the value's
frequency in a class is at most twice the fault rate, the cells with that value are outliers. That
finds pepper on a dark coat, and leaves a sky that is clipped to white.
"""

import numpy as np

from fvcurv.core import MPI
from fvcurv.noise.outliers.neighbours import REACH, Neighbours, Surroundings
from fvcurv.noise.sampling import rounding
from fvcurv.noise.sampling.sample import PatchSample
from fvcurv.noise.sampling.scattered import NORMAL_MAD

# The statistics are taken from this many cells, and those for a mere hint from fewer.
_SAMPLE, _QUICK_SAMPLE = 100_000, 6000
# An isolated outlier lies outside its neighbours' range by this many noise levels, plus a margin.
_LEVELS = 4.0
_PASSES = 3
_DENSE = 0.002  # outliers are dense if a pass finds more than this share of the cells
_STRICTNESS_IF_DENSE = 0.15  # later passes then use this strictness in place of 1
_FEWEST_STUCK, _MOST_STUCK = 5, 4  # cells that have a stuck value, and such values
# Classes of distance from the neighbours' median, in units of their spread.
_DISTANCES = [0.5, 1, 1.5, 2, 3]
# A cell's class has four parts: how many neighbours have the stuck value, how many along one axis,
# whether any other neighbour is near that value, and the value's class of distance.
_CLASSES = 25, 7, 2, len(_DISTANCES) + 1


MARGIN = (1 + _PASSES) * REACH
"""How far away a value can still decide whether a cell is an outlier."""


def find_outliers(
    channel: np.ndarray, rows: slice = slice(None), comm: MPI.Comm = MPI.COMM_SELF
) -> np.ndarray:
    """The outliers in these rows. Collective.

    Each rank has the next ``rows`` of the data. ``channel`` holds them, with a ``MARGIN``.
    """
    own = np.zeros(channel.shape, bool)
    own[rows] = True
    known, sample = np.flatnonzero(~np.isnan(channel)), np.flatnonzero(own & ~np.isnan(channel))
    found, neighbours = np.zeros(channel.shape, bool), Neighbours(channel.shape)
    counts = comm.allgather(len(sample))
    if (total := sum(counts)) < 16:
        return found[rows]
    if total > _SAMPLE:
        chosen = np.sort(np.random.default_rng(0).choice(total, _SAMPLE, replace=False))
        chosen -= sum(counts[: comm.rank])
        sample = sample[chosen[(chosen >= 0) & (chosen < len(sample))]]
    parts = comm.allgather(neighbours.surroundings(channel, sample))
    around = Surroundings(*map(np.concatenate, zip(*parts, strict=True)))
    level = _level(around)
    stuck = _stuck_values(around, level)
    suspect = np.isin(channel, stuck)
    for value in stuck:
        found.flat[_faulty_cells(channel, value, suspect, sample, level, comm)] = True
    strictness = 1.0
    for _ in range(_PASSES):  # an outlier can mask its neighbours until it has been found
        others = known[~found.flat[known]]
        isolated = others[
            _is_isolated(neighbours.surroundings(channel, others, found), level, strictness)
        ]
        found.flat[isolated] = True
        if comm.allreduce(np.count_nonzero(own.flat[isolated])) > _DENSE * total:
            strictness = _STRICTNESS_IF_DENSE
        elif strictness == 1:
            break
    return found[rows]


def _level(around: Surroundings) -> float:
    """A rough noise level. It is at least one quantisation step, so one count is no outlier."""
    residuals = np.abs(around.values - around.median)
    residuals = residuals[~np.isnan(residuals)]
    if not len(residuals):
        return 0.0
    levels = np.unique(around.values)
    on_steps = len(levels) > 2 and not np.ptp(np.diff(levels[:3]).round(9))
    step = rounding.step_of(around.values[None]) if on_steps else 0.0
    return max(float(np.median(residuals)) / NORMAL_MAD, step, 1e-3 * float(np.mean(residuals)))


def _is_isolated(around: Surroundings, level: float, strictness: float) -> np.ndarray:
    excess = np.maximum(around.values - around.high, around.low - around.values)
    spread = around.high - around.low
    detail = np.maximum(spread - 3 * level, 0)  # the part of the spread that is not noise
    return excess > _LEVELS * (1 + strictness) / 2 * level + strictness * (spread + detail)


def _stuck_values(around: Surroundings, level: float) -> np.ndarray:
    """The peaks in the histogram of the cells that lie far from their neighbours."""
    far = np.abs(around.values - around.median) > 6 * level
    far &= (around.values != around.low) & (around.values != around.high)  # as on a drawing's edge
    values, counts = np.unique(around.values[far], return_counts=True)
    padded = np.pad(counts, 2)
    beside = np.median([padded[k : k + len(counts)] for k in (0, 1, 3, 4)], axis=0)
    peaks = (counts >= _FEWEST_STUCK + 4 * beside) | (len(counts) <= _MOST_STUCK)
    return values[peaks][np.argsort(-counts[peaks], kind="stable")[:_MOST_STUCK]]


def _faulty_cells(
    channel: np.ndarray,
    value: float,
    suspect: np.ndarray,
    sample: np.ndarray,
    level: float,
    comm: MPI.Comm,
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
    mine = [np.bincount(sampled, weights, count) for weights in (None, alike.flat[sample])]
    sizes, hits = comm.allreduce(np.array(mine))
    places = np.flatnonzero(alike)
    if hits[0] < _FEWEST_STUCK:
        return places[:0]
    expected = sizes * hits[0] / sizes[0]
    like_neighbours, *_, nearness = np.unravel_index(np.arange(count), _CLASSES)
    # A fault close to its neighbours' values does less harm than filling the cell in would.
    allowed = np.where(nearness > 2, 1.2, 2.0) * expected + 3 * np.sqrt(expected)
    # A few excess cells are no evidence, unless most of their neighbours have the value too.
    faulty = hits < allowed + 2.5 * (like_neighbours <= 2 * channel.ndim + 1)
    return places[faulty[classes(places)]]


def has_stuck_cells(sample: PatchSample) -> bool:
    """Whether one value recurs among the isolated outliers of some patches that do not overlap."""
    wanted = min(sample.independent, _QUICK_SAMPLE / sample.patches[0].size)
    patches = sample.patches[:: int(np.ceil(len(sample.patches) / wanted))]
    for channel in patches.swapaxes(0, 1):
        strip = channel.reshape(-1, *sample.sides[1:])
        around = Neighbours(strip.shape).surroundings(strip, np.arange(strip.size))
        in_noise = around.high > around.low  # on a constant ground it may be a single photon
        isolated = around.values[_is_isolated(around, _level(around), strictness=1) & in_noise]
        commonest = np.unique(isolated, return_counts=True)[1].max(initial=0)
        if commonest >= max(_FEWEST_STUCK, len(isolated) / _MOST_STUCK):
            return True
    return False
