"""Masks, padding and saturation: the parts of the data that show no noise.

They are quieter than any noise, so they have to go before the quietest patches are believed.
Patches are flat here, and of one channel.
"""

import numpy as np

from fvcurv.noise.cosines import Cosines

# Values that lie at random change between neighbours as often as chance says, and values that
# form regions hardly ever. This is the share of the chance rate that separates the two.
_SCATTERED = 2 / 3
_MOST_FILLS = 3  # the commonest constants are looked for in every patch
_SATURATED = 0.04  # clipping this share of the values lowers the variance by a tenth
_RIPPLE = 0.02  # a background counts as constant if its ripple is under this share of the noise
_FLATTEST = 0.05  # the share of the patches that a background has to have


def with_constant_background(patches: np.ndarray, transform: Cosines) -> np.ndarray:
    """Make a nearly constant background constant, so that it is recognised as a mask.

    Resampling leaves ripples and rounding errors on a mask. They would pass for very faint noise.
    """
    sample = patches[:, :: transform.sides[-1] + 1]
    spreads = np.abs(sample - sample[:, :1]).mean(axis=1)
    order = np.argsort(spreads)
    flattest = order[: 1 + int(_FLATTEST * len(order))]
    level, ripple = np.median(sample[flattest, 0]), spreads[flattest[len(flattest) // 2]]
    if ripple >= _RIPPLE * spreads[order[-1]]:
        return patches
    distances = (np.abs(sample.mean(axis=1) - level) + spreads)[order]
    objects = order[distances > np.quantile(distances, 1 - _FLATTEST / 2) / 4]
    quiet = patches[objects[: 1 + len(objects) // 4]]
    noise = np.mean(np.abs(np.diff(quiet))) if len(quiet) else 0.0
    if ripple >= _RIPPLE * noise:
        return patches
    # The ripple may be real noise beside strong texture. Texture is smoother than white noise.
    power = transform.of(quiet) ** 2
    is_white = np.median(power @ (2 * transform.band(0.5, 1) - transform.band(0.1, 0.5))) > 0
    if is_white or ripple < _RIPPLE**2 * noise:
        return np.where(np.abs(patches - level) < 4 * _RIPPLE * noise, level, patches)
    return patches


def showing_noise(patches: np.ndarray, sides: tuple[int, ...]) -> np.ndarray:
    """Which patches are not constant, touch no constant region, and are not saturated.

    Scattered zeros, as low photon counts give, do not count as a constant region.
    """
    repeats = np.count_nonzero(patches[:, 1:] == patches[:, :-1], axis=1) / (patches.shape[1] - 1)
    showing = repeats < 1
    values, counts = np.unique(patches[~showing, 0], return_counts=True)
    fills = values[np.argsort(-counts, kind="stable")[:_MOST_FILLS]]
    piecewise = (patches == patches[:, :1]) & (repeats > _SCATTERED)[:, None]
    for hits in piecewise, *(patches == fill for fill in fills):
        if len(touching := np.flatnonzero(showing & hits.any(axis=1))):
            scattered = _is_scattered(hits[touching].reshape(-1, *sides))
            showing[touching] = scattered & (scattered.mean() > 0.5)
    unsaturated = np.mean(patches == patches.max(), axis=1) <= max(_SATURATED, 1 / np.prod(sides))
    return showing & unsaturated if np.any(showing & unsaturated) else showing


def _is_scattered(marks: np.ndarray) -> np.ndarray:
    """The runs test of Wald and Wolfowitz, along each axis of each patch."""
    axes = tuple(range(1, marks.ndim))
    share = marks.mean(axis=axes)
    changes = [np.diff(marks, axis=k).mean(axis=axes) for k in axes if marks.shape[k] > 1]
    return np.min(changes, axis=0) > _SCATTERED * 2 * share * (1 - share)
