"""Masks, padding and saturation: the parts of the data that show no noise.

Patches are flat here, and of one channel.
"""

import numpy as np

from fvcurv.noise.cosines import Cosines


def with_constant_background(patches: np.ndarray, transform: Cosines) -> np.ndarray:
    """Make a nearly constant background constant, so that it is recognised as a mask.

    Resampling leaves ripples and rounding errors on a mask. They would pass for very faint noise.
    """
    sample = patches[:, ::5]
    spreads = np.abs(sample - sample[:, :1]).mean(axis=1)
    order = np.argsort(spreads)
    flattest = order[: 1 + len(order) // 20]
    level, ripple = np.median(sample[flattest, 0]), spreads[flattest[len(flattest) // 2]]
    if ripple > spreads[order[-1]] / 30:
        return patches
    distances = (np.abs(sample.mean(axis=1) - level) + spreads)[order]
    objects = order[distances > 0.25 * np.sort(distances)[-8:][0]]
    quiet = patches[objects[: 4 + len(objects) // 5]][:: 1 + len(objects) // 500]
    tolerance = np.median(np.abs(np.diff(quiet))) / 13 if len(quiet) else 0.0
    if ripple >= tolerance / 4:
        return patches
    # The ripple may be real noise beside strong texture. Texture is smoother than white noise.
    power = transform.of(quiet) ** 2
    white = np.median(power @ transform.band(0.5, 1) - 0.4 * power @ transform.band(0.1, 0.5)) > 0
    if white or ripple < 0.01 * tolerance:
        return np.where(np.abs(patches - level) < tolerance, level, patches)
    return patches


def showing_noise(patches: np.ndarray, transform: Cosines) -> np.ndarray:
    """Which patches are not constant, and touch no constant region.

    Scattered zeros, as low photon counts give, do not count as a constant region.
    """
    constant = np.all(patches == patches[:, :1], axis=1)
    values, counts = np.unique(patches[constant, 0], return_counts=True)
    showing = ~constant
    for fill in values[np.argsort(-counts, kind="stable")[:3]]:
        hits = patches == fill
        touching = np.flatnonzero(showing & hits.any(axis=1))
        power = transform.of(hits[touching].astype(float)) ** 2
        showing[touching] = power @ transform.band(0, 0.15) < 2.5 * power.mean(axis=1)
    return showing
