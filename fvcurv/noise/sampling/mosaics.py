"""Tell a camera's raw mosaic from a picture."""

import numpy as np

from fvcurv.noise.sampling.sample import PatchSample

# The share of a patch's second differences that repeats every two cells. In white noise its median
# is 0.08. It reaches this one where the colours differ by about as much as the noise's level.
_PERIODIC = 0.2
_FEWEST, _MOST = 16, 512  # patches
_SIDES = 8, 8


def is_mosaic(sample: PatchSample) -> bool:
    """Whether the cells of an image without channels alternate along both axes, in most places.

    Stripes from a sensor's lines alternate along one axis only.
    """
    if sample.patches.shape[1:] != (1, *_SIDES) or sample.independent < _FEWEST:
        return False
    patches = sample.patches[:: 1 + len(sample.patches) // _MOST, 0]
    return all(_periodic_share(one) > _PERIODIC for one in (patches, patches.swapaxes(1, 2)))


def _periodic_share(patches: np.ndarray) -> float:
    """The median over the patches that vary, for the differences down their columns."""
    bends = np.diff(patches, 2, axis=1)
    signs = (-1) ** np.arange(bends.shape[1])
    by_colour = np.einsum("i,pijc->pc", signs, bends.reshape(*bends.shape[:2], -1, 2))
    periodic, powers = np.sum(by_colour**2, axis=1) * 2 / bends[0].size, np.sum(bends**2, (1, 2))
    varies = powers > 0
    return float(np.median(periodic[varies] / powers[varies])) if varies.sum() >= _FEWEST else 0.0
