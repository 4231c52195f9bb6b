"""The equation of a call: the numbers that the user gave, and defaults for the rest."""

from dataclasses import replace

from fvcurv.api.request.data_terms import data_term_for
from fvcurv.api.request.scaling import Defaults, scaled_detector
from fvcurv.errors import InputError
from fvcurv.problem.description import Groups
from fvcurv.problem.equation import Equation
from fvcurv.problem.rows import Beta


def equation_for(defaults: Defaults, scales: tuple[float, ...], groups: Groups) -> Equation:
    """The equation in the solver's units: the data over the blur's gain and ``scales``.

    A filter gets an equation for each of the ``groups``, unless one holds all the channels.
    """
    request, selection, samples = defaults.request, defaults.selection, defaults.samples
    observation, noise, spacing = defaults.observation, defaults.noise, defaults.spacing
    taken = () if selection.form.mixed else selection.discretisation.constants
    if foreign := [name for name in request.constants if name not in taken]:
        raise InputError(
            f"there is no {foreign[0]} to choose{selection.context} with this solver; leave it out"
        )
    gain, solved = abs(observation.gain), [c for c, scale in enumerate(scales) if scale]
    if not solved:
        solved, scales = list(range(len(scales))), (1.0,) * len(scales)
    default = defaults.equation(solved, scales)
    if observation.detector is not None:
        observation = replace(observation, detector=scaled_detector(observation.detector, scales))
    # A result without noise reports an alpha of zero, and its parameters have to be valid.
    noiseless = not default.alpha
    if (alpha := request.alpha) == 0 and not noiseless:
        raise InputError("alpha must be a finite positive number, not 0")
    if request.finds_alpha and not selection.form.finds_alpha:
        raise InputError(f"solver {selection.solver}{selection.context} cannot find alpha")
    if request.finds_alpha and observation.detector is not None:
        raise InputError('alpha="discrepancy" is for gaussian noise, and not for photon counts')
    has_noise = noise is not None and any(noise.model.sigma)
    if request.finds_alpha and not (noiseless or has_noise) and samples.varies():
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
    if not selection.discretisation.is_filter:
        return equation
    by_group = {}
    for group in groups if groups != (tuple(range(len(scales))),) else ():
        own = defaults.equation(group, scales)
        if own.alpha:  # or it has no noise
            by_group[group] = replace(own, alpha=equation.alpha)
    return replace(equation, by_group=by_group)
