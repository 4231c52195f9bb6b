"""Values that fill no grid: those on a mesh, and those between very many gaps."""

from collections.abc import Sequence

import numpy as np

from fvcurv.core import MPI
from fvcurv.core.distributed import Keyed
from fvcurv.noise.sampling.sample import PATCHES, PatchSample, lattice, patch_sides

NORMAL_MAD = 0.6745  # the median size of a standard normal number
_ROUNDING = 1e-9  # distances that differ by this share of a mesh's extent count as equal
_TILE_CELLS = 2**14
_PRIMES = np.array([73856093, 19349663, 83492791])  # for a spatial hash
_RANKS = 65521


def by_tiles(sites: np.ndarray) -> np.ndarray:
    """A rank for each site that is the same all over a tile, and as if random from tile to tile."""
    tiles = sites // round(_TILE_CELLS ** (1 / sites.shape[1]))
    return np.asarray(tiles @ _PRIMES[: sites.shape[1]] % _RANKS)


def nearest_patches(known: Sequence[Keyed], shape: tuple[int, ...]) -> PatchSample | None:
    """Patches of the known cells that lie nearest to each other. None if too few are known.

    ``known`` has the indices and the values of each channel's cells. Sorting a patch's cells into
    rows warps the picture, but invents no value, so the noise keeps its level and its law.
    """
    from scipy.spatial import KDTree

    sides, first = patch_sides(shape), known[0][0]
    if (fewest := min(len(values) for _, values in known)) < (size := int(np.prod(sides))):
        return None
    centres, patches = first[:: 1 + 2 * len(first) // PATCHES], []
    for places, values in known:
        near = KDTree(places).query(centres, range(1, size + 1))[1]
        for axis in range(len(sides)):
            rows = near.reshape(-1, int(np.prod(sides[axis:])))
            near = np.take_along_axis(rows, np.argsort(places[rows, axis], 1, "stable"), 1)
        patches.append(values[near].reshape(-1, *sides))
    thinned = np.multiply(shape, (fewest / np.prod(shape)) ** (1 / len(shape))).clip(sides)
    values = np.stack(patches, axis=1, dtype=float)
    return PatchSample(values, (centres + 0.5) / shape, tuple(map(round, thinned)))


def scattered_level(sites: np.ndarray, values: np.ndarray, comm: MPI.Comm = MPI.COMM_SELF) -> float:
    """The noise level of values at scattered sites, from their distances to local planes.

    Each rank has a stretch of the sites, in their order. Collective.
    """
    counts = comm.allgather(len(sites))
    step, first = lattice([sum(counts)])[0], sum(counts[: comm.rank])
    centres = np.concatenate(comm.allgather(sites[-first % step :: step]))
    count = min(sum(counts), 3 * (sites.shape[1] + 1))  # three for each of a plane's parameters
    offsets, near = _nearest(centres, count, sites, values, comm)
    design = np.dstack([np.ones(near.shape), offsets / np.abs(offsets).max()])
    # The first row of I - A A^+ takes the values to the centre's misfit.
    weights = np.eye(count)[0] - np.linalg.pinv(design)[:, 0]
    lengths = np.maximum(np.linalg.norm(weights, axis=1), 1e-6)
    misfits = np.sum(weights * (near - near[:, :1]), axis=1) / lengths
    return float(np.median(np.abs(misfits)) / NORMAL_MAD)


def _nearest(
    centres: np.ndarray, count: int, sites: np.ndarray, values: np.ndarray, comm: MPI.Comm
) -> tuple[np.ndarray, np.ndarray]:
    """For each centre, the offsets and the values of the nearest sites on any rank.

    A regular mesh has many sites at equal distances. Their offsets decide between those, so that
    neither the sites' order nor rounding does.
    """
    from scipy.spatial import KDTree

    unit = _ROUNDING * (np.ptp(centres, axis=0).max() or 1.0)

    def merged(*parts: np.ndarray) -> np.ndarray:
        rows = np.concatenate(parts, axis=1)
        keys = *np.moveaxis(rows[..., :-1], -1, 0), np.linalg.norm(rows[..., :-1], axis=-1)
        order = np.lexsort(np.round(np.divide(keys, unit)))[:, :count]
        return np.take_along_axis(rows, order[..., None], axis=1)

    near = np.empty((len(centres), 0), int)
    if len(sites):  # twice as many, to have all of those that tie for the last place
        near = KDTree(sites).query(centres, range(1, min(2 * count, len(sites)) + 1))[1]
    mine = merged(np.dstack([sites[near] - centres[:, None], values[near]]))
    rows = comm.allreduce(mine, merged)
    return rows[..., :-1], rows[..., -1]
