"""Parameters from the noise level.

Every rule scales with the data and with the spacing, so a change of units changes nothing else.
"""

from dataclasses import replace

from fvcurv.problem.equation import Equation
from fvcurv.problem.scales import Scales


def _curvature(scales: Scales, strength: float, height: float) -> Equation:
    """``strength`` is alpha for unit cells and the square; ``height`` is sqrt(beta) for them."""
    cell, share = scales.cell, scales.penalty
    slope = (1 - share) / cell**2 + share * 0.9 / cell  # the penalty's, at a typical kappa
    if scales.coupling == "global":  # equal channels have weights 1 / sqrt(joined)
        slope /= scales.joined**0.5
    if scales.coupling == "local":
        slope = 1.1 * (slope / scales.joined) ** 0.5
    return Equation(alpha=strength / slope, beta=(height / cell) ** 2, penalty=share)


def mean_curvature(scales: Scales) -> Equation:
    """beta is kept large: a sqrt(beta) far below the edges' slopes only slows the solver."""
    if scales.observation.exact:  # exact data leave alpha without effect
        return _curvature(scales, 1.0, 0.3 * scales.contrast)
    if scales.observation.psf is not None:
        height = 0.08 * scales.contrast
        factor = 2.0 if scales.light is None else 4.0
        return _curvature(scales, factor * scales.deblurring_weight * height, height)
    height = max(1.5 * scales.sigma / scales.heavy_noise_factor, 0.03 * scales.contrast)
    strength = 2.0 * scales.heavy_noise_factor**1.7 * scales.detail_factor(2.8) * scales.sigma**2
    if scales.coupling == "local":  # harder still: a higher beta halves the time, for 0.1 dB
        strength, height = 1.6 * strength, 1.33 * height
    return _curvature(scales, strength, height)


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
    """The exact solver ignores this beta. It is for those that need a positive one."""
    if scales.observation.exact:
        return Equation(alpha=1.0, beta=(0.05 * scales.contrast / scales.cell) ** 2)
    if scales.observation.psf is not None:
        weight, height = scales.deblurring_weight, 0.02 * scales.contrast
        if scales.light is not None and len(scales.spacing) == 3:
            height *= 4  # fewer steps, at a cost on flat objects with hard edges
        elif scales.light is not None:  # stars set the contrast, but the sky is to stay flat
            height = min(0.6 * height, max(0.7 * scales.sigma, 1e-3 * scales.contrast))
    else:
        weight = 0.75 * scales.heavy_noise_factor**0.6 * scales.detail_factor(2.2) * scales.sigma
        height = _low_height(scales, 0.1)
    alpha = weight * scales.cell * scales.joined**0.5
    return Equation(alpha=alpha, beta=(height / scales.cell) ** 2)


def total_generalised_variation(scales: Scales) -> Equation:
    """Twice the weight on second derivatives as on first is the usual choice."""
    return Equation(alpha=total_variation(scales).alpha, smoothing=(2 * scales.cell,) * 2)


def surface_fitting(scales: Scales) -> Equation:
    beta = (_low_height(scales, 0.1) / scales.cell) ** 2
    alpha, smoothing = 1.6 * total_variation(scales).alpha, (scales.cell,) * 2
    return Equation(alpha=alpha, beta=beta, smoothing=smoothing, steps=200)


def sapiro_ringach(scales: Scales) -> Equation:
    time = 30 * scales.sigma / scales.contrast
    return Equation(alpha=time * scales.cell**2, beta=(_low_height(scales, 1.0) / scales.cell) ** 2)
