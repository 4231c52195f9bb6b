"""The trained model in NumPy and double precision, for one rank. ``model`` has the equations."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fvcurv.filters.trained.constants import (
    CELL,
    LEVELS,
    LIMIT,
    SIDE,
    STEPS,
    TIME_STEP,
    WIDTH,
    Constants,
)


def trained(
    z: np.ndarray, constants: Constants, conditions: np.ndarray, noise: np.ndarray | None = None
) -> np.ndarray:
    """``z`` is (opponent channel, row, column), in units of the noise level.

    ``noise`` is the level in each cell, unless that is one everywhere.
    """
    inside = (slice(None), *map(slice, z.shape[1:]))
    rim = [(0, 0), *((0, -n % CELL) for n in z.shape[1:])]
    variances = np.ones(z.shape[1:]) if noise is None else noise**2
    u = data = np.pad(z, rim, "symmetric")
    at_sites = _pyramid(np.pad(variances[None], rim, "symmetric"), LEVELS + 1, factor=1)[1:]
    states = [np.zeros((*level.shape[1:], WIDTH)) for level in at_sites]
    parts = np.minimum(np.arange(len(z)), 1)
    for step in range(STEPS):
        pyramid, outflow = _pyramid(u, LEVELS, factor=2), np.zeros(0)
        for level in reversed(range(LEVELS)):
            c = constants.at(step, level)
            unit, h = np.sqrt(at_sites[level])[..., None], states[level]
            if level + 1 < LEVELS:
                h = h + states[level + 1].repeat(2, axis=0).repeat(2, axis=1)
            r = np.clip(_patches(pyramid[level]) @ c.filters / unit, -LIMIT, LIMIT)
            a = h / 2 + conditions @ c.bias
            for part in set(parts):
                a = a + np.log2(1 + np.mean(r[parts == part] ** 2, axis=0)) @ c.sensing[part]
            around = sliding_window_view(np.pad(a, [(1, 1), (1, 1), (0, 0)]), (3, 3), axis=(0, 1))
            context = np.einsum("ijkab,abk->ijk", around, c.stencil.reshape(3, 3, WIDTH))
            states[level] = h = a + np.maximum(context + c.threshold, 0) @ c.mixing
            logits = [np.maximum(h, 0) @ c.gating[part] + c.gating_bias[part] for part in parts]
            g = 1 / (1 + 2 ** -np.maximum(logits, -60))
            own = _patches_adjoint(g * r * unit @ c.divergences.T)
            outflow = own + _interpolated(outflow) / 2 if level + 1 < LEVELS else own
        u = u - TIME_STEP * outflow + constants.reaction[step, parts, None, None] * (data - u)
    return u[inside] - np.mean(u[inside] - z, axis=(1, 2), keepdims=True)


def _pyramid(image: np.ndarray, levels: int, factor: float) -> list[np.ndarray]:
    found = [image]
    while len(found) < levels:
        channels, rows, _ = found[-1].shape
        found.append(factor * found[-1].reshape(channels, rows // 2, 2, -1, 2).mean(axis=(2, 4)))
    return found


def _interpolated(image: np.ndarray) -> np.ndarray:
    for axis in 1, 2:
        fine = np.arange(2 * image.shape[axis])
        far = image.take(fine // 2 + 2 * (fine % 2) - 1, axis, mode="clip")
        image = 0.75 * image.take(fine // 2, axis) + 0.25 * far
    return image


def _patches(image: np.ndarray) -> np.ndarray:
    """The cells under the filters, as (channel, site's row, site's column, cell)."""
    mirrored = np.pad(image, [(0, 0), (2, 2), (2, 2)], "symmetric")
    windows = sliding_window_view(mirrored, (SIDE, SIDE), axis=(1, 2))[:, ::2, ::2]
    return windows.reshape(*windows.shape[:3], -1)


def _patches_adjoint(values: np.ndarray) -> np.ndarray:
    channels, rows, columns, _ = values.shape
    numbers = np.arange(channels * 4 * rows * columns).reshape(channels, 2 * rows, 2 * columns)
    return np.bincount(_patches(numbers).ravel(), values.ravel()).reshape(numbers.shape)
