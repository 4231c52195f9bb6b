"""The noise level and the contrast of an image.

In an orthonormal cosine basis, white noise gives every coefficient of a patch the same variance,
independently. Patches can therefore be chosen for their quiet low frequencies without biasing the
high ones, which then show the noise alone (after Ponomarenko et al. 2007).
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_SIDE = {1: 16, 2: 8, 3: 4}
OVERLAP = max(_SIDE.values()) - 1
_PATCHES = 4096
_ENOUGH = 2000  # coefficients, for a standard error of 2%


def _sides(shape: tuple[int, ...]) -> list[int]:
    return [min(n, _SIDE[len(shape)]) for n in shape]


def _lattice(lengths: Sequence[int]) -> list[int]:
    """Steps along each axis that leave about ``_PATCHES`` points."""
    steps, remaining = [1] * len(lengths), float(_PATCHES)
    for done, axis in enumerate(np.argsort(lengths)):
        share = min(lengths[axis], remaining ** (1 / (len(lengths) - done)))
        steps[axis] = max(1, round(lengths[axis] / share))
        remaining /= lengths[axis] / steps[axis]
    return steps


def sample_patches(
    slab: np.ndarray, shape: tuple[int, ...], first: int = 0, last: int | None = None
) -> np.ndarray:
    """Patches on a lattice over an image of ``shape``, as (patch, channel, *sides).

    ``slab`` holds the image from row ``first`` on, to ``OVERLAP`` rows beyond ``last``. The patches
    are those that start in between, so that slabs together give what the whole image gives.
    """
    sides = _sides(shape)
    if len(slab) < sides[0]:
        return np.empty((0, slab.shape[-1], *sides))
    step, *others = _lattice([n - side + 1 for n, side in zip(shape, sides, strict=True)])
    rows = slice(-first % step, None if last is None else last - first, step)
    windows = sliding_window_view(slab, sides, tuple(range(len(shape))))
    chosen = windows[(rows, *(slice(None, None, step) for step in others))]
    return chosen.astype(float).reshape(-1, slab.shape[-1], *sides)


def noise_levels(patches: np.ndarray) -> np.ndarray:
    """``noise_level`` for each channel."""
    return np.array([noise_level(channel) for channel in patches.swapaxes(0, 1)])


def noise_level(patches: np.ndarray) -> float:
    """The standard deviation of the white noise in the patches of one channel."""
    sides, patches = patches.shape[1:], patches.reshape(len(patches), -1)
    if patches.shape[1] < 2:
        return 0.0
    patches = patches[_unspoilt(patches)]
    patches = patches - patches[:, :1]
    unit = np.abs(patches).max(initial=0.0)
    if unit == 0.0:
        return 0.0
    basis = reduce(np.kron, map(cosine_basis, sides))
    power = (patches / unit @ basis.T)[:, 1:] ** 2
    frequency = reduce(np.add.outer, [np.arange(n) / n for n in sides]).ravel()[1:]
    high = frequency >= np.quantile(frequency, 0.55)
    count = max(len(power) // 12, _ENOUGH // high.sum())
    quiet = np.argsort(power[:, ~high].sum(axis=1), kind="stable")[:count]
    variances = power[quiet][:, high].mean(axis=1)
    # The median resists the odd edge; that of a chi-squared variable lies below its mean.
    return float(unit * np.sqrt(np.median(variances) / (1 - 2 / (9 * high.sum())) ** 3))


def contrast(patches: np.ndarray) -> float:
    """The range of the values, less a few outliers at either end."""
    values = patches.ravel()
    low, high = np.quantile(values[:: 1 + 2 * (values.size // 50_000)], [0.002, 0.998])
    return float(high - low)


def _unspoilt(patches: np.ndarray) -> np.ndarray:
    """Which patches show the noise in full, being neither clipped nor masked."""
    repeats = np.mean(patches[:, 1:] == patches[:, :-1], axis=1)
    spoilt, clipped = repeats > 0.6, np.zeros(len(patches))
    fills = np.unique(np.median(patches[repeats == 1.0][::8], axis=1))
    for value in {patches.min(), patches.max(), *fills[:4]}:
        hits = patches == value
        if hits.mean() > 1e-3:
            spoilt |= hits.any(axis=1)
            clipped += hits.mean(axis=1)
    chosen = np.flatnonzero(~spoilt)
    if len(chosen) <= 0.02 * len(patches):  # a heavily clipped image keeps its best patches
        chosen = np.argsort(repeats + clipped + (repeats > 0.6), kind="stable")
        chosen = chosen[: 1 + np.sum(repeats < 0.5) // 8]
    # Round a mask there is noise. In a clean drawing, even the edges are mostly flat.
    drawing = np.mean(repeats > 0.6) > 0.3 and np.median(repeats[chosen]) > 0.25
    return chosen[:0] if drawing else chosen


def cosine_basis(n: int) -> np.ndarray:
    """Orthonormal rows of rising frequency; the first is constant."""
    basis = np.cos(np.pi * np.outer(np.arange(n), np.arange(n) + 0.5) / n)
    return basis / np.linalg.norm(basis, axis=1, keepdims=True)


def scattered_noise_level(sites: np.ndarray, values: np.ndarray) -> float:
    """The noise level of values at scattered sites, from their distances to local planes."""
    from scipy.spatial import KDTree

    count = min(len(sites), 3 * (sites.shape[1] + 1))
    centres = sites[:: _lattice([len(sites)])[0]]
    near = KDTree(sites).query(centres, range(1, count + 1))[1]
    offsets = sites[near] - centres[:, None]
    design = np.dstack([np.ones(near.shape), offsets / np.abs(offsets).max()])
    # The first row of I - A A^+ takes the values to the centre's misfit.
    weights = np.eye(count)[0] - np.linalg.pinv(design)[:, 0]
    lengths = np.maximum(np.linalg.norm(weights, axis=1), 1e-6)
    misfits = np.sum(weights * (values[near] - values[near[:, :1]]), axis=1) / lengths
    return float(np.median(np.abs(misfits)) / 0.6745)
