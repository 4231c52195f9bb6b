"""Values that fill no grid: those on a mesh, and those between very many gaps."""

import numpy as np

from fvcurv.noise.sampling.sample import PATCHES, PatchSample, lattice, patch_sides

NORMAL_MAD = 0.6745  # the median size of a standard normal number


def nearest_patches(known: np.ndarray) -> PatchSample | None:
    """Patches of the known cells that lie nearest to each other. None if too few are known.

    ``known`` has the channels last, and NaN in the gaps. Sorting a patch's cells into rows warps
    the picture, but invents no value, so the noise keeps its level and its law.
    """
    from scipy.spatial import KDTree

    shape, channels = known.shape[:-1], np.moveaxis(known, -1, 0)
    sides, sites = patch_sides(shape), [np.argwhere(~np.isnan(one)) for one in channels]
    if (fewest := min(map(len, sites))) < (size := int(np.prod(sides))):
        return None
    centres, patches = sites[0][:: 1 + 2 * len(sites[0]) // PATCHES], []
    for channel, places in zip(channels, sites, strict=True):
        near = places[KDTree(places).query(centres, range(1, size + 1))[1]]
        for axis in range(len(sides)):
            rows = near.reshape(-1, int(np.prod(sides[axis:])), len(sides))
            near = np.take_along_axis(rows, np.argsort(rows[..., axis, None], 1, "stable"), 1)
        patches.append(channel[tuple(near.reshape(-1, len(sides)).T)].reshape(-1, *sides))
    thinned = np.multiply(shape, (fewest / np.prod(shape)) ** (1 / len(shape))).clip(sides)
    values = np.stack(patches, axis=1, dtype=float)
    return PatchSample(values, (centres + 0.5) / shape, tuple(map(round, thinned)))


def scattered_level(sites: np.ndarray, values: np.ndarray) -> float:
    """The noise level of values at scattered sites, from their distances to local planes."""
    from scipy.spatial import KDTree

    count = min(len(sites), 3 * (sites.shape[1] + 1))  # three for each of a plane's parameters
    centres = sites[:: lattice([len(sites)])[0]]
    near = KDTree(sites).query(centres, range(1, count + 1))[1]
    offsets = sites[near] - centres[:, None]
    design = np.dstack([np.ones(near.shape), offsets / np.abs(offsets).max()])
    # The first row of I - A A^+ takes the values to the centre's misfit.
    weights = np.eye(count)[0] - np.linalg.pinv(design)[:, 0]
    lengths = np.maximum(np.linalg.norm(weights, axis=1), 1e-6)
    misfits = np.sum(weights * (values[near] - values[near[:, :1]]), axis=1) / lengths
    return float(np.median(np.abs(misfits)) / NORMAL_MAD)
