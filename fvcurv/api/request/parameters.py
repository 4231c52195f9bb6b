"""The equation of a call: the numbers that the user gave, and defaults for the rest."""

from dataclasses import replace

import numpy as np

from fvcurv.api.request.checking import Request
from fvcurv.api.request.data_terms import data_term_for
from fvcurv.errors import InputError
from fvcurv.noise.model import NoiseModel
from fvcurv.noise.sampling.sample import contrast
from fvcurv.problem.description import Noise, Selection
from fvcurv.problem.equation import Equation
from fvcurv.problem.observation import Observation
from fvcurv.problem.rows import Beta
from fvcurv.problem.samples import Samples
from fvcurv.problem.scales import Light, Scales


def equation_for(
    request: Request,
    selection: Selection,
    samples: Samples,
    observation: Observation,
    noise: Noise | None,
    spacing: tuple[float, ...],
) -> Equation:
    """The equation in the solver's units, in which the data are divided by the blur's gain."""
    taken = () if selection.form.mixed else selection.discretisation.constants
    if foreign := [name for name in request.constants if name not in taken]:
        raise InputError(
            f"there is no {foreign[0]} to choose{selection.context} with this solver; leave it out"
        )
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
        penalty=request.constants.get("penalty", 0.0),
        patches=patches if request.mesh is None else None,
        noise=None if noise is None else noise.model,
    )
    default = selection.discretisation.defaults(scales)
    # A result without noise reports an alpha of zero, and its parameters have to be valid.
    noiseless = not default.alpha
    if (alpha := request.alpha) == 0 and not noiseless:
        raise InputError("alpha must be a finite positive number, not 0")
    if request.finds_alpha and not selection.form.finds_alpha:
        raise InputError(f"solver {selection.solver}{selection.context} cannot find alpha")
    if request.finds_alpha and observation.detector is not None:
        raise InputError('alpha="discrepancy" is for gaussian noise, and not for photon counts')
    if request.finds_alpha and not (noiseless or any(scales.sigmas)) and samples.varies():
        raise InputError(
            'alpha="discrepancy" matches the misfit to the noise, but sigma is 0;'
            " give a positive sigma, or a number for alpha"
        )
    needs_alpha = selection.discretisation.needs_alpha and not observation.exact
    if needs_alpha and alpha is None and not request.finds_alpha:
        raise InputError(f"alpha has no default for model {selection.model}")
    equation = replace(
        default,
        alpha=default.alpha if alpha is None else alpha / gain**2,
        beta=(request.beta or default.beta) if selection.form.beta is Beta.POSITIVE else 0.0,
        scheme=selection.scheme,
        boundary=selection.boundary,
        coupling=selection.coupling,
        data_term=data_term_for(observation).term,
        observation=observation,
        smoothing=request.constants.get("smoothing", default.smoothing),
        steps=request.constants.get("steps", default.steps),
    )
    if max(equation.smoothing) > max(100, *samples.layout.cell_shape) * min(spacing):
        raise InputError(f"smoothing {max(equation.smoothing):g} is wider than the image")
    return equation


def _light(samples: Samples, detector: NoiseModel) -> Light:
    by_channel = enumerate(samples.patch_sample.patches.swapaxes(0, 1))
    gain = float(np.mean(detector.gain))
    counts = np.array([detector.variance(values, channel) for channel, values in by_channel]) / gain
    mean = max(float(counts.mean()), 1e-3 * gain)
    return Light(mean, evenness=1 / max(float(np.mean((counts / mean) ** 2)) - gain / mean, 1.0))
