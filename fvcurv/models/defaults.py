"""Parameters from the noise level.

Every rule scales with the data and with the spacing, so a change of units changes nothing else.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from fvcurv.models.equation import Equation


class Scales(NamedTuple):
    """What the rules know about the data."""

    sigmas: tuple[float, ...]
    """The noise level of each channel."""
    contrast: float
    range: float
    spacing: tuple[float, ...]
    joined: int
    """The number of channels that share the regulariser."""
    coupling: str
    blurred: bool
    penalty: float

    @property
    def sigma(self) -> float:
        return math.hypot(*self.sigmas) / len(self.sigmas) ** 0.5

    @property
    def cell(self) -> float:
        """The side of the square cells whose Laplacian has the same largest eigenvalue."""
        return (0.5 * sum(h**-2 for h in self.spacing)) ** -0.5

    @property
    def heaviness(self) -> float:
        """From 1 to 1.5, as noise comes to hide the detail that more smoothing would harm."""
        return min(max(self.sigma / (0.1 * self.contrast), 1.0), 1.5)

    @property
    def deblurring_weight(self) -> float:
        """Undoing a blur needs a regulariser even where there is no noise."""
        sigma = max(self.sigma, 1e-3 * self.contrast)
        return sigma * (sigma / self.contrast) ** 0.5


def _curvature(scales: Scales, strength: float, height: float) -> Equation:
    """``strength`` is alpha for unit cells and the square; ``height`` is sqrt(beta) for them."""
    cell, share = scales.cell, scales.penalty
    slope = (1 - share) / cell**2 + share * 0.9 / cell  # of the penalty, at a typical curvature
    if scales.coupling == "global":  # equal channels have weights 1 / sqrt(joined)
        slope /= scales.joined**0.5
    if scales.coupling == "local":
        slope = 1.1 * (slope / scales.joined) ** 0.5
    return Equation(alpha=strength / slope, beta=(height / cell) ** 2, penalty=share)


def mean_curvature(scales: Scales) -> Equation:
    """Edges much higher than sqrt(beta) make the equation hard, not better."""
    if scales.blurred:
        height = 0.08 * scales.contrast
        return _curvature(scales, 2.0 * scales.deblurring_weight * height, height)
    height = max(1.5 * scales.sigma / scales.heaviness, 0.03 * scales.contrast)
    return _curvature(scales, 2.0 * scales.heaviness**1.7 * scales.sigma**2, height)


def _low_height(scales: Scales, share_of_sigma: float) -> float:
    return max(share_of_sigma * scales.sigma, 1e-4 * scales.contrast)


def fixed_point_curvature(scales: Scales) -> Equation:
    equation = _curvature(scales, 1.35 * scales.sigma**2, _low_height(scales, 0.45))
    return replace(equation, smoothing=(0.56 * scales.cell,) * 2, steps=3)


def relaxed_fixed_point(scales: Scales) -> Equation:
    return replace(_curvature(scales, 0.8 * scales.sigma**2, _low_height(scales, 0.3)), steps=4)


def osher_sole_vese(scales: Scales) -> Equation:
    equation = _curvature(scales, 0.7 * scales.sigma * scales.cell, _low_height(scales, 0.3))
    return replace(equation, steps=6)


def total_variation(scales: Scales) -> Equation:
    """beta is for the solvers that need it positive."""
    if scales.blurred:
        weight, height = scales.deblurring_weight, 0.02 * scales.contrast
    else:
        weight, height = 0.75 * scales.heaviness**0.6 * scales.sigma, _low_height(scales, 0.1)
    alpha = weight * scales.cell * scales.joined**0.5
    return Equation(alpha=alpha, beta=(height / scales.cell) ** 2)


def sapiro_ringach(scales: Scales) -> Equation:
    time = 30 * scales.sigma / scales.contrast
    return Equation(alpha=time * scales.cell**2, beta=(_low_height(scales, 1.0) / scales.cell) ** 2)


def guided(scales: Scales) -> Equation:
    """alpha multiplies the noise level. Single precision sets a floor under that level."""
    least = max(1e-6 * scales.range, 0.05 * scales.sigma)
    return Equation(
        alpha=1.0 if scales.sigma else 0.0,
        noise_levels=tuple(max(sigma, least) for sigma in scales.sigmas),
        difficulty=scales.sigma / scales.contrast,
    )
