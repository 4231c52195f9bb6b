"""How the data of a call were made: what the user has said, and what the data show besides.

What the data show is taken up only if the call's model and solver can deal with it. A call that
sets alpha has stated its own equation, and nothing is added to that without need.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fvcurv import psf
from fvcurv.api.request import flaws, limits
from fvcurv.api.request.arguments import Arguments, Task
from fvcurv.api.request.noise import fitted_to, given_map, law_or_model, sets_own_weight
from fvcurv.api.request.selection import select, tunes_linear_solves
from fvcurv.errors import InputError
from fvcurv.inputs import checks
from fvcurv.noise.estimation.blurred import photon_noise
from fvcurv.noise.model import NoiseModel
from fvcurv.pde.data_terms.term import UNBOUNDED, Observation
from fvcurv.problem.samples import Samples

Takes = Callable[[Observation], bool]


def observe(given: Arguments, samples: Samples) -> tuple[Samples, Observation]:
    """The samples come back with gaps for their flaws. Raises InputError."""

    def takes(observation: Observation) -> bool:
        try:
            select(given, observation, samples.layout)
        except InputError:
            return False
        return True

    stated = _stated(given, samples)
    select(given, stated, samples.layout)
    samples = screened(given, samples, stated.psf, takes(replace(stated, gaps=samples.gaps)))
    observation = replace(stated, gaps=samples.gaps if samples.has_gaps else None)
    if given.psf is not None:
        observation = _with_photons(given, samples, observation, takes)
        observation = _with_saturation(given, samples, observation)
    return samples, observation


def _stated(given: Arguments, samples: Samples) -> Observation:
    if given.mesh is not None and samples.has_gaps:
        raise InputError("a field on a mesh must have no NaN, masked or missing values")
    observation = Observation(
        level_map=given_map(given.sigma, samples.layout),
        gaps=samples.gaps if samples.has_gaps else None,
        exact=given.task is Task.INPAINT,
        bounds=limits.checked_bounds(given.bounds),
    )
    if given.psf is None:
        if given.bounds is not None or given.saturation is not None:
            raise InputError("bounds and saturation are for deblurring, and need a psf")
        return observation
    if observation.level_map is not None:
        raise InputError("deblur takes a number for sigma, or one for each channel, but no map")
    kernel = psf.checked(given.psf, samples.layout)
    gain = 1.0 if abs(kernel.sum() - 1) < 1e-13 else float(kernel.sum())
    return replace(observation, psf=kernel / gain, gain=gain)


def screened[S: Samples](
    given: Arguments, samples: S, kernel: np.ndarray | None = None, takes_gaps: bool = True
) -> S:
    """The samples with gaps for the flaws that this call sets aside or replaces."""
    samples = _without_flaws(given, samples, kernel, takes_gaps)
    checks.value_range(samples.high - samples.low)
    return samples


def _without_flaws[S: Samples](
    given: Arguments, samples: S, kernel: np.ndarray | None, takes_gaps: bool
) -> S:
    if checks.flag(given.outliers, "outliers"):
        if not takes_gaps:
            raise InputError("outliers needs a model and a solver that take missing data")
        return flaws.without_outliers(samples)
    if takes_gaps and not sets_own_weight(given) and given.task is not Task.STUDY:
        # A blur that hardly spreads a star leaves it looking like a spike.
        spreads = kernel is None or int(np.count_nonzero(kernel > 0.3 * kernel.max())) > 2
        found = flaws.harmful_values(samples, spikes=spreads and given.task is not Task.INPAINT)
    elif (found := flaws.ruinous_values(samples)) is not None and not takes_gaps:
        where = checks.first_index(samples.layout.from_cells(found))
        raise InputError(
            f"the value at index {where} is so far from the rest that it would ruin them, and this"
            " solver takes no missing data; replace it, or use the default solver"
        )
    return samples if found is None else samples.without(found)


def _with_photons(
    given: Arguments, samples: Samples, observation: Observation, takes: Takes
) -> Observation:
    assert observation.psf is not None
    said = law_or_model(given.noise)
    left_open = said is None and given.sigma is None and given.alpha is None
    if isinstance(said, NoiseModel):
        model = fitted_to(said, samples) if said.gain is not None and any(said.gain) else None
    elif said == "poisson" or (left_open and _may_choose(given, observation)):
        model = photon_noise(samples.patch_sample, observation.psf, forced=not left_open)
    else:
        return observation
    if model is None:
        if said == "poisson" and samples.low < 0:
            raise InputError("the data show no photon noise; pass a NoiseModel, or noise=gaussian")
        unlit = said == "poisson" and given.bounds is None  # there is no noise, but still no light
        return replace(observation, bounds=(0.0, np.inf)) if unlit else observation
    if observation.gain < 0:
        raise InputError("photons need a psf whose sum is positive")
    # A channel without photon noise is treated like the one that has most.
    model = replace(model, gain=np.where(model.gain, model.gain, max(model.gain)))
    counted = replace(observation, detector=model)
    if given.bounds is None:
        dark = limits.darkness(model, samples, calibrated=isinstance(said, NoiseModel))
        counted = replace(counted, bounds=(dark / observation.gain, np.inf))
    return counted if not left_open or takes(counted) else observation


def _may_choose(given: Arguments, observation: Observation) -> bool:
    """Whether photon noise may be assumed unasked.

    Whoever tunes a Newton solver has least squares in mind.
    """
    return given.task is not Task.STUDY and observation.gain > 0 and not tunes_linear_solves(given)


def _with_saturation(given: Arguments, samples: Samples, observation: Observation) -> Observation:
    level = checks.limit(given.saturation, "saturation", absent=np.inf)
    plain = observation.detector is None and observation.bounds == UNBOUNDED
    own = plain and (given.alpha is not None or given.task is Task.STUDY)
    if given.saturation is None and not own and observation.gain > 0:
        level = limits.found_saturation(samples)
    if level <= samples.low:
        raise InputError(f"saturation is {level:g}, and so every value would be saturated")
    if level > samples.high:
        return observation
    if observation.gain < 0:
        raise InputError("saturation needs a psf whose sum is positive")
    return replace(
        observation, saturation=level, saturated=lambda cells: samples.known(cells) >= level
    )
