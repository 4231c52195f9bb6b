"""Before the check: take a distributed image, and the arguments that are like it, as they lie."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from fvcurv.api import halves
from fvcurv.api.request.arguments import Arguments
from fvcurv.api.request.checking import Request, checked_guess
from fvcurv.api.request.describing import first_iterate
from fvcurv.api.sigma import is_map
from fvcurv.core import MPI, collective
from fvcurv.core.distributed import Field, fetched
from fvcurv.errors import InputError, warn
from fvcurv.inputs import checks
from fvcurv.inputs.layout import Layout
from fvcurv.noise.level_maps import GivenMap
from fvcurv.problem.samples import Samples, checksum
from fvcurv.problem.samples.distributed import DistributedSamples, Distribution

_MAY_DIFFER = "image", "mesh", "guess", "comm", "callback", "progress"


def communicator_of(given: Arguments) -> MPI.Comm:
    """The ranks of a call. A distributed image brings its own."""
    comm = collective.communicator(given.comm)
    own = halves.communicator_of(given.image)
    if own is None or comm.Compare(own) in (MPI.IDENT, MPI.CONGRUENT):
        return comm
    if given.comm is not None:
        raise InputError("comm does not have the ranks that share the image; leave it out")
    return own


def with_samples(given: Arguments, comm: MPI.Comm) -> Arguments:
    """The arguments, with each distributed object in the form that ``check`` takes. Collective."""
    if comm.size > 1:
        is_distributed = halves.communicator_of(given.image) is not None
        collective.require_equal(comm, {"the type of image": is_distributed})
    if (distribution := halves.distribution_of(given.image, comm)) is None:
        return given
    layout = collective.together(comm, lambda: _layout(given, distribution))
    has_map = distribution.is_like(given.sigma) or is_map(given.sigma, layout)
    absent = {name: getattr(given, name) is None for name in ("missing", "guess")}
    collective.require_equal(comm, {"spacing": layout, "sigma": has_map, **absent})
    if distribution.remark and comm.rank == 0:
        warn(distribution.remark)
    samples = DistributedSamples(distribution, given.image, layout, given.missing)
    changes: dict[str, Any] = {"image": samples, "mesh": distribution.mesh}
    if has_map:
        changes["sigma"] = _level_map(given.sigma, samples)
    if given.guess is not None:
        changes["guess"] = samples.taken(given.guess, "guess")
    return replace(given, **changes)


def field_of(users: Any, name: str, samples: Samples, comm: MPI.Comm, is_guess: bool) -> Field:
    """A later argument that is like the image, such as a posed problem's u. Collective."""

    def checked(field: Field) -> Field:
        if is_guess:
            return first_iterate(field, samples)
        samples.refuse_unless_finite(mine := fetched(field, samples.own), name)
        return samples.field(mine.astype(float, copy=False))

    if isinstance(samples, DistributedSamples):
        return checked(samples.taken(users, name))
    field = collective.together(comm, lambda: checked(checked_guess(users, samples, name)))
    if comm.size > 1:
        collective.require_equal(comm, {name: checksum(field)})
    return field


def outline(given: Arguments, request: Request) -> dict[str, object]:
    """What has to be equal on ranks that describe a call together, or they would part ways."""

    def comparable(value: Any) -> object:
        try:
            return checksum(np.asarray(value, float))
        except (TypeError, ValueError):
            return str(value)

    names = [field.name for field in fields(given) if field.name not in _MAY_DIFFER]
    return {name: comparable(getattr(given, name)) for name in names} | {
        "sigma": (request.levels, request.observation.level_map is None),
        "missing": None,  # the samples have seen to that
        "guess": given.guess is None,
        "petsc_options": (request.petsc_options, sorted(request.option_names)),
    }


def _layout(given: Arguments, distribution: Distribution) -> Layout:
    axis = len(distribution.shape) if distribution.channels > 1 else None
    if given.mesh is not None:
        raise InputError("a distributed image brings its own grid or mesh; leave mesh out")
    if given.channel_axis not in ((None,) if axis is None else (None, axis, -1)):
        raise InputError(
            "the channels of a distributed image are its degrees of freedom; leave channel_axis out"
        )
    return checks.layout(distribution.array_shape, axis, given.spacing)


def _level_map(sigma: Any, samples: DistributedSamples) -> GivenMap:
    levels = samples.taken(sigma, "sigma", may_lack_channels=True)
    samples.refuse_unless_finite(samples.in_all_channels(levels.values), "sigma")
    if samples.anywhere(levels.values < 0):
        raise InputError("sigma must not be negative, and its map is")
    return GivenMap(levels, as_given=sigma)
