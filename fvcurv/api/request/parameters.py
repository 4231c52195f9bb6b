"""The equation of a call: the numbers that the user gave, and defaults for the rest."""

import numbers
from dataclasses import replace

import numpy as np

from fvcurv.api.request.arguments import Arguments
from fvcurv.api.request.noise import Noise
from fvcurv.api.request.selection import Selection
from fvcurv.errors import InputError
from fvcurv.inputs import checks
from fvcurv.noise.model import NoiseModel
from fvcurv.noise.sampling.sample import contrast
from fvcurv.pde.data_terms.term import Observation
from fvcurv.pde.models import custom
from fvcurv.pde.models.defaults import Light, Scales
from fvcurv.pde.models.mc.penalty import SHARES
from fvcurv.problem.equation import Equation
from fvcurv.problem.regulariser import Regulariser
from fvcurv.problem.rows import Beta
from fvcurv.problem.samples import Samples


def equation_for(
    given: Arguments,
    selection: Selection,
    samples: Samples,
    observation: Observation,
    noise: Noise | None,
    spacing: tuple[float, ...],
) -> Equation:
    """The equation in the solver's units, in which the data are divided by the blur's gain."""
    _refuse_foreign_constants(given, selection)
    gain, extent = abs(observation.gain), samples.high - samples.low
    seen, patches = samples.patch_sample.contrast, samples.patch_sample.patches[::4]
    if noise is not None and noise.stabiliser is not None:
        stabilised = noise.stabiliser.forward(np.moveaxis(patches, 1, -1))
        seen, patches = contrast(stabilised), np.moveaxis(stabilised, -1, 1)
    scales = Scales(
        sigmas=(0.0,) if noise is None else tuple(sigma / gain for sigma in noise.white_levels),
        contrast=(seen or extent or 1.0) / gain,
        range=extent,
        spacing=spacing,
        joined=1 if selection.coupling == "channel" else samples.layout.channels,
        coupling=selection.coupling,
        observation=observation,
        light=None if observation.detector is None else _light(samples, observation.detector),
        penalty=0.0 if given.penalty is None else _penalty(given.penalty),
        patches=patches if given.mesh is None else None,
        noise=None if noise is None else noise.model,
    )
    default = selection.discretisation.defaults(scales)
    # A result without noise reports an alpha of zero, and its parameters have to be valid.
    noiseless = not default.alpha
    alpha = None if given.finds_alpha else checks.number(given.alpha, "alpha", zero=noiseless)
    beta = checks.number(given.beta, "beta", zero=True)
    if given.finds_alpha and not selection.form.finds_alpha:
        raise InputError(f"solver {selection.solver}{selection.context} cannot find alpha")
    if given.finds_alpha and observation.detector is not None:
        raise InputError('alpha="discrepancy" is for gaussian noise, and not for photon counts')
    if given.finds_alpha and not (noiseless or any(scales.sigmas)) and samples.varies():
        raise InputError(
            'alpha="discrepancy" matches the misfit to the noise, but sigma is 0;'
            " give a positive sigma, or a number for alpha"
        )
    if given.alpha is None and selection.discretisation.needs_alpha and not observation.exact:
        raise InputError(f"alpha has no default for model {selection.model}")
    equation = replace(
        default,
        alpha=default.alpha if alpha is None else alpha / gain**2,
        beta=(beta or default.beta) if selection.form.beta is Beta.POSITIVE else 0.0,
        scheme=selection.scheme,
        boundary=selection.boundary,
        coupling=selection.coupling,
        data_term=selection.data_term,
        observation=observation,
        smoothing=default.smoothing if given.smoothing is None else _smoothing(given.smoothing),
        steps=default.steps if given.steps is None else _steps(given.steps),
    )
    if max(equation.smoothing) > max(100, *samples.layout.cell_shape) * min(spacing):
        raise InputError(f"smoothing {given.smoothing} is wider than the image")
    if isinstance(selection.model, Regulariser):
        custom.check(selection.model, spacing, equation.beta)
    return equation


def _light(samples: Samples, detector: NoiseModel) -> Light:
    by_channel = enumerate(samples.patch_sample.patches.swapaxes(0, 1))
    gain = float(np.mean(detector.gain))
    counts = np.array([detector.variance(values, channel) for channel, values in by_channel]) / gain
    mean = max(float(counts.mean()), 1e-3 * gain)
    return Light(mean, evenness=1 / max(float(np.mean((counts / mean) ** 2)) - gain / mean, 1.0))


def _refuse_foreign_constants(given: Arguments, selection: Selection) -> None:
    constants = {"penalty": given.penalty, "smoothing": given.smoothing, "steps": given.steps}
    taken = () if selection.form.mixed else selection.discretisation.constants
    for name, value in constants.items():
        if value is not None and name not in taken:
            raise InputError(
                f"there is no {name} to choose{selection.context} with this solver; leave it out"
            )


def _penalty(value: str | float) -> float:
    share = SHARES[checks.choice(value, "penalty", SHARES)] if isinstance(value, str) else value
    if (checks.number(share, "penalty", zero=True) or 0) > 1:
        raise InputError(f"penalty is the share of |kappa| in the cost, from 0 to 1; not {value!r}")
    return float(share)


def _smoothing(value: float | tuple[float, float]) -> tuple[float, ...]:
    widths = checks.numbers_for(2, value, "smoothing", "widths, first and last")
    if widths[0] < widths[1]:
        raise InputError(
            "smoothing shrinks from its first width to its last,"
            f" so the first is the larger; not {value!r}"
        )
    return widths


def _steps(value: object) -> int:
    if not isinstance(value, numbers.Integral) or int(value) < 1:
        raise InputError(f"steps must be a positive whole number, not {value!r}")
    return int(value)
