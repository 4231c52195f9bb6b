"""Where restoring together beats restoring alone, judged from the pictures themselves.

The *risk* of a picture is the error that restoring it is expected to leave, in units of the noise's
variance. An ideal Wiener filter on the cosines c of a patch leaves the mean of c^2 / (c^2 + 1).
"""

import numpy as np

from fvcurv.noise.sampling.sample import patch_sides

# By the risk together over the risk alone: a frame is restored only together up to the first ratio,
# and only alone from the second on. Near 1 the mean of the two results beats both.
_RATIOS = 0.5, 1.1
_ENOUGH = 0.8  # if the trust is this high everywhere, the result alone does not repay its time
_NEGLIGIBLE = 2e-3  # the filters leave about this risk on a blank picture


def risk_of(picture: np.ndarray) -> np.ndarray:
    """For each cell and channel of a picture without noise, in units of the noise's level."""
    from scipy import fft

    shape, sides = picture.shape[:-1], patch_sides(picture.shape[:-1])
    within = tuple(range(1, 2 * len(shape), 2))
    risk = np.zeros(picture.shape, np.float32)
    for starts in [0] * len(shape), [side // 2 for side in sides]:  # two tilings
        margins = [(k, -(n + k) % side) for n, k, side in zip(shape, starts, sides, strict=True)]
        padded = np.pad(picture, [*margins, (0, 0)], "symmetric")
        split = [m for n, side in zip(padded.shape, sides, strict=False) for m in (n // side, side)]
        squares = fft.dctn(padded.reshape(*split, -1), axes=within, norm="ortho") ** 2
        squares[*[slice(None), 0] * len(shape)] = 0  # the mean is free, and has no origin
        means = np.mean(squares / (squares + 1), axis=within, keepdims=True)
        cells = tuple(slice(k, k + n) for k, n in zip(starts, shape, strict=True))
        risk += np.broadcast_to(means, squares.shape).reshape(padded.shape)[cells] / 2
    return risk


def trust_in(picture: np.ndarray, risk_together: np.ndarray) -> np.ndarray:
    """From 0 to 1, the weight of a frame's result together against its result alone."""
    from scipy import ndimage

    box = *(2 * side - 1 for side in patch_sides(picture.shape[:-1])), 1
    together, alone = (ndimage.uniform_filter(r, box) for r in (risk_together, risk_of(picture)))
    low, high = _RATIOS
    trust = np.clip((high - together / (alone + _NEGLIGIBLE)) / (high - low), 0, 1)
    return trust if trust.min() < _ENOUGH else np.ones_like(trust)
