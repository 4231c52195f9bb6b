"""How the data of a call were made: what the user has said, and what the data show besides.

What the data show is taken up only if the call's model and solver can deal with it. A call that
sets alpha has stated its own equation, and nothing is added to that without need.
"""

from dataclasses import replace

import numpy as np

from fvcurv.api.request import flaws, limits
from fvcurv.api.request.checking import Request
from fvcurv.api.request.noise import fitted_to
from fvcurv.api.request.selection import newton_options, select
from fvcurv.errors import InputError
from fvcurv.noise.estimation.estimate import measure
from fvcurv.noise.model import NoiseModel
from fvcurv.problem.description import Task
from fvcurv.problem.observation import UNBOUNDED, Observation
from fvcurv.problem.samples import Samples


def observe(request: Request) -> tuple[Samples, Observation, str | None]:
    """The samples with gaps for their flaws, their observation, and perhaps a remark on that."""
    stated = request.observation
    select(request, stated)  # a fault in the arguments is named before any in the data
    # A blur that hardly spreads a star leaves it looking like a spike.
    spreads = stated.psf is None or int(np.count_nonzero(stated.psf > 0.3 * stated.psf.max())) > 2
    samples = flaws.screened(
        request.samples,
        outliers=request.outliers,
        own_equation=request.sets_own_weight or request.task is Task.STUDY,
        spikes=spreads and request.task is not Task.INPAINT,
        takes_gaps=_takes(request, replace(stated, gaps=request.samples.gaps)),
    )
    observation, remark = replace(stated, gaps=samples.gaps if samples.has_gaps else None), None
    if stated.psf is not None:
        observation, remark = _with_photons(request, samples, observation)
        observation = _with_saturation(request, samples, observation)
    return samples, observation, remark


def _takes(request: Request, observation: Observation) -> bool:
    try:
        select(request, observation)
    except InputError:
        return False
    return True


def _with_photons(
    request: Request, samples: Samples, observation: Observation
) -> tuple[Observation, str | None]:
    """Photon noise is assumed unasked only where the call leaves the noise and alpha open."""
    said, psf, model = request.noise, observation.psf, None
    left_open = said is None and request.levels is None and not request.sets_own_weight
    if isinstance(said, NoiseModel):
        model = fitted_to(said, samples) if said.gain is not None and any(said.gain) else None
    elif said == "poisson" or (
        left_open and request.task is not Task.STUDY and observation.gain > 0
    ):
        record = request.record
        found = record.noise if record else measure(samples.patch_sample, said, psf=psf).model
        model = found if found and found.gain is not None and any(found.gain) else None
    if model is None:
        if said == "poisson" and samples.low < 0:
            raise InputError("the data show no photon noise; pass a NoiseModel, or noise=gaussian")
        if (
            said == "poisson" and not request.has_bounds
        ):  # even without noise, light is not negative
            observation = replace(observation, bounds=(0.0, np.inf))
        return observation, None
    if observation.gain < 0:
        raise InputError("photons need a psf whose sum is positive")
    # A channel without photon noise is treated like the one that has most.
    model = replace(model, gain=np.where(model.gain, model.gain, max(model.gain)))
    counted = replace(observation, detector=model)
    if not request.has_bounds:
        dark = limits.dark_level(model, samples, calibrated=isinstance(said, NoiseModel))
        counted = replace(counted, bounds=(dark / observation.gain, np.inf))
    if left_open and not _takes(request, counted):
        return observation, None
    if left_open and (options := newton_options(request.own_options)):
        return observation, (
            "the data show photon noise, but are fitted by least squares, because the call has"
            f' options for a Newton solver ({options}); noise="poisson" or "gaussian" (--noise)'
            " settles which it is to be"
        )
    return counted, None


def _with_saturation(request: Request, samples: Samples, observation: Observation) -> Observation:
    level = np.inf if request.saturation is None else request.saturation
    plain = observation.detector is None and observation.bounds == UNBOUNDED
    own = plain and (request.sets_own_weight or request.task is Task.STUDY)
    if request.saturation is None and not own and observation.gain > 0:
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
