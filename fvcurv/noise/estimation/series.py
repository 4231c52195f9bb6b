"""What many frames or channels show together: the picture is in few of their mixtures.

An orthogonal mixture keeps the level of independent noise. So the eigenvalues of their covariance
are at least the noise's variance, and the smaller ones are hardly more (as in Veraart et al. 2016).
The same holds of the cosines of a lattice, whose few waves are in every patch.
"""

import numpy as np

from fvcurv.noise.cosines import cosines
from fvcurv.noise.estimation.patches import MOST_COLOURS, Patches
from fvcurv.noise.estimation.readings import WHITE_BANDS
from fvcurv.noise.sampling.backgrounds import showing_noise


def ceiling(patches: Patches, sigma: np.ndarray, coloured: bool, is_lattice: bool) -> np.ndarray:
    """For each measurable channel, the largest factor on ``sigma`` squared that they allow."""
    sample, channels, levels = patches.patch_sample, patches.measurable, sigma[patches.measurable]
    if patches.has_many_channels:
        stacks = [patches.values[channels] / levels[:, None, None]]
    elif sample.stack is not None and len(sample.stack) > MOST_COLOURS:
        flat = sample.stack.reshape(*sample.stack.shape[:3], -1)
        stacks = [flat[:, :, c] / level for c, level in zip(channels, levels, strict=True)]
    elif is_lattice:
        rows = (patches.coefficients[c, patches.showing[c]].T / sigma[c] for c in channels)
        return np.minimum([np.median(np.linalg.eigvalsh(np.cov(one))) for one in rows], 1)
    else:
        return np.ones(1)
    return np.array([_lower_eigenvalue(stack, sample.sides, coloured) for stack in stacks])


def _lower_eigenvalue(stack: np.ndarray, sides: tuple[int, ...], coloured: bool) -> float:
    """The lower quartile, with the most that sampling lowers it by (Marchenko and Pastur 1967)."""
    showing = np.all([showing_noise(patches, sides) for patches in stack], axis=0)
    band = cosines(sides).band(0 if coloured else WHITE_BANDS[1], 1) > 0
    rows = cosines(sides).of(stack[:, showing])[..., band].reshape(len(stack), -1)
    if rows.shape[1] <= 4 * len(rows):
        return 1.0
    eigenvalue = np.linalg.eigvalsh(rows @ rows.T / rows.shape[1])[len(rows) // 4]
    bound = eigenvalue / (1 - (len(rows) / rows.shape[1]) ** 0.5) ** 2
    return min(float(bound), 1.0) if bound > 1e-9 else 1.0  # copies show nothing
