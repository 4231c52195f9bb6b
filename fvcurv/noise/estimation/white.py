"""The level of white noise, from the high frequencies of patches that are quiet at low ones."""

from functools import cache

import numpy as np

from fvcurv.noise.cosines import Cosines, cosines
from fvcurv.noise.sampling.sample import lattice

_ENOUGH = 2000  # coefficients, for a standard error of 2%


def white_level(patches: np.ndarray, sides: tuple[int, ...]) -> float:
    """The standard deviation of the white noise in the flat patches of one channel."""
    if patches.shape[1] < 2:
        return 0.0
    transform, usable = cosines(sides), _usable(patches)
    if not len(usable):
        return 0.0
    parts = np.array_split(usable, 1 + len(usable) // 512)  # each stays in the cache
    bands = [transform.of(patches[part]) ** 2 @ _bands(transform) for part in parts]
    return _of_quietest(np.concatenate(bands), transform) ** 0.5


def quiet_variance(power: np.ndarray, transform: Cosines) -> float:
    """The white noise's variance, from the cosines' ``power`` as (patch, coefficient)."""
    return _of_quietest(power @ _bands(transform), transform)


@cache
def _bands(transform: Cosines) -> np.ndarray:
    """Columns that sum the low frequencies and the high ones."""
    high = transform.frequency >= np.quantile(transform.frequency, 0.55)
    return np.c_[~high, high].astype(float)


def _of_quietest(sums: np.ndarray, transform: Cosines) -> float:
    high = int(_bands(transform)[:, 1].sum())
    quiet = np.argsort(sums[:, 0], kind="stable")[: max(len(sums) // 12, _ENOUGH // high)]
    # The median is robust to edges. The last factor turns a chi-squared median into the mean.
    return float(np.median(sums[quiet, 1]) / high / (1 - 2 / (9 * high)) ** 3)


def _usable(patches: np.ndarray) -> np.ndarray:
    """Which patches show the noise in full, being neither clipped nor masked."""
    repeats = np.count_nonzero(patches[:, 1:] == patches[:, :-1], axis=1) / (patches.shape[1] - 1)
    unusable, clipped = repeats > 0.6, np.zeros(len(patches))
    fills = np.unique(np.median(patches[repeats == 1.0][::8], axis=1))
    for value in {patches.min(), patches.max(), *fills[:4]}:
        hits = patches == value
        if np.count_nonzero(hits) > 1e-3 * hits.size:
            unusable |= hits.any(axis=1)
            clipped += hits.mean(axis=1)
    chosen = np.flatnonzero(~unusable)
    if len(chosen) <= 0.02 * len(patches):  # a heavily clipped image keeps its best patches
        chosen = np.argsort(repeats + clipped + (repeats > 0.6), kind="stable")
        chosen = chosen[: 1 + np.sum(repeats < 0.5) // 8]
    # Masked data have noise in the remaining patches. In a clean drawing, those are flat too.
    drawing = np.mean(repeats > 0.6) > 0.3 and np.median(repeats[chosen]) > 0.25
    return chosen[:0] if drawing else chosen


def scattered_level(sites: np.ndarray, values: np.ndarray) -> float:
    """The noise level of values at scattered sites, from their distances to local planes."""
    from scipy.spatial import KDTree

    count = min(len(sites), 3 * (sites.shape[1] + 1))
    centres = sites[:: lattice([len(sites)])[0]]
    near = KDTree(sites).query(centres, range(1, count + 1))[1]
    offsets = sites[near] - centres[:, None]
    design = np.dstack([np.ones(near.shape), offsets / np.abs(offsets).max()])
    # The first row of I - A A^+ takes the values to the centre's misfit.
    weights = np.eye(count)[0] - np.linalg.pinv(design)[:, 0]
    lengths = np.maximum(np.linalg.norm(weights, axis=1), 1e-6)
    misfits = np.sum(weights * (values[near] - values[near[:, :1]]), axis=1) / lengths
    return float(np.median(np.abs(misfits)) / 0.6745)
