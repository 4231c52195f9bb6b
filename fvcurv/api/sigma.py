"""The forms that ``sigma`` may have: one number, one for each channel, or a map."""

from typing import Any

import numpy as np

from fvcurv.errors import InputError
from fvcurv.inputs import checks
from fvcurv.inputs.layout import Layout
from fvcurv.noise.level_maps import GivenMap
from fvcurv.problem.observation import Observation
from fvcurv.problem.samples import Samples, blanked


def levels_of(sigma: Any, observation: Observation, channels: int) -> tuple[float, ...] | None:
    if isinstance(observation.level_map, GivenMap):
        sigma = np.broadcast_to(observation.level_map.sigma, channels)
    elif sigma is None:
        return None
    return checks.numbers_for(channels, sigma, "sigma", "channels", zero=True)


def is_map(sigma: Any, layout: Layout) -> bool:
    return checks.shape_of(sigma) not in ((), (layout.channels,))


def level_map_of(sigma: Any, samples: Samples) -> GivenMap | None:
    """None unless ``sigma`` is a map. It may leave out the axis of the channels."""
    if isinstance(sigma, GivenMap):  # that of a distributed image
        return sigma
    if not is_map(sigma, layout := samples.layout):
        return None
    levels = as_given = with_nan_for_masked(sigma)
    if levels.shape not in (layout.shape, layout.spatial_shape):
        raise InputError(
            f"sigma needs one number, one for each of the {layout.channels} channels, or a map of"
            f" shape {layout.shape}; it has shape {levels.shape}"
        )
    levels, whole = levels.astype(float, copy=False), levels.shape == layout.shape
    cells = layout.to_cells(levels) if whole else levels.reshape(*layout.cell_shape, 1)
    if not checks.in_range(cells.min(), cells.max()):
        gaps = samples.gaps(()) if whole else samples.gaps(()).all(axis=-1, keepdims=True)
        unknown = gaps & ~np.isfinite(cells)
        stated = np.where(unknown, 0, cells)
        checks.real_array(
            layout.from_cells(stated) if whole else stated.reshape(levels.shape), "sigma"
        )
        cells = _from_nearest(stated, unknown)
    if cells.min() < 0:
        raise InputError(f"sigma must not be negative, and its map falls to {cells.min():g}")
    return GivenMap(cells, as_given)


def with_nan_for_masked(sigma: Any) -> np.ndarray:
    """A map for sigma, as an array of real numbers."""
    levels, mask = checks.unmasked(sigma, "sigma")
    return levels if mask is None else blanked(levels, mask)


def _from_nearest(levels: np.ndarray, unknown: np.ndarray) -> np.ndarray:
    """In place, give each unknown cell the nearest level that is known in its channel."""
    from scipy.ndimage import distance_transform_edt

    for channel, marks in zip(np.moveaxis(levels, -1, 0), np.moveaxis(unknown, -1, 0), strict=True):
        if not marks.all():
            nearest = distance_transform_edt(marks, return_distances=False, return_indices=True)
            channel[...] = channel[tuple(nearest)]
    return levels
