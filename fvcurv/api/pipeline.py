"""One call from start to end. It is checked, described, run and returned, in that order."""

from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from fvcurv.api import halves
from fvcurv.api.advice import advise
from fvcurv.api.distributed import communicator_of, outline, with_samples
from fvcurv.api.effect import with_effect
from fvcurv.api.request.arguments import Arguments, Callback
from fvcurv.api.request.checking import check
from fvcurv.api.request.describing import describe
from fvcurv.core import MPI, collective
from fvcurv.core.threads import exclusive
from fvcurv.errors import ConvergenceError, warn
from fvcurv.problem.description import Description
from fvcurv.problem.samples.distributed import DistributedSamples
from fvcurv.problem.trace import Status
from fvcurv.problem.workspace import Account, Watcher
from fvcurv.result import Iterate, Result


def restore(given: Arguments) -> Result:
    """The body of ``denoise``, ``deblur`` and ``inpaint``."""
    result, description = restore_quietly(given)
    doubts = advise(description, result, communicator_of(given))
    return replace(result, doubts=doubts)


def restore_quietly(given: Arguments) -> tuple[Result, Description]:
    """Give no advice on the result, but return the description that it would need."""
    comm = communicator_of(given)
    with exclusive(), collective.no_lone_failure(comm):
        description = describe_together(given, comm)
        account = run(description, comm)
    return result_of(description, account), description


def describe_together(given: Arguments, comm: MPI.Comm) -> Description:
    """Raise InputError on all ranks unless all have good arguments, and the same ones."""
    given = with_samples(given, comm)
    request = collective.together(comm, lambda: check(given))
    if request.samples.comm.size > 1:
        collective.require_equal(comm, outline(given, request))

    def described() -> Description:
        description = describe(request)
        halves.workspace_for(description).check(description)
        return description

    description = collective.together(comm, described)
    if comm.size > 1:
        collective.require_equal(comm, description.fingerprint())
    if description.review.suspects_colour and comm.rank == 0:
        warn(
            f"the last axis of shape {description.samples.layout.shape} is taken as spatial; if it"
            " holds colours, pass channel_axis=-1 (--channel-axis -1), and if not, a spacing"
        )
    return description


def run(description: Description, comm: MPI.Comm) -> Account:
    """Solve on as many of the ranks as the data allow. All of them get the account."""
    kind = halves.workspace_for(description)

    def solve(team: MPI.Comm) -> Account:
        workspace = kind(description, team, speaks=comm.rank == 0)
        with closing(workspace), workspace.active():
            return workspace.solve(description.guess, watcher_for(description.callback))

    with halves.logged_if_asked(description.petsc_options, comm):
        if comm.allreduce(description.callback is not None):
            return solve(team_without_idlers(description, comm))
        kind.share_out(description, ranks := kind.usable_ranks(description, comm.size), comm.rank)
        return collective.on_first_ranks(comm, ranks, solve)


def watcher_for(callback: Callback | None) -> Watcher | None:
    return None if callback is None else lambda step, image: callback(Iterate.of(step, image))


def team_without_idlers(description: Description, comm: MPI.Comm) -> MPI.Comm:
    """The ranks for a solve that runs the user's code, in which every rank expects to take part.

    If the data are too few to share among all ranks, each rank solves the whole problem.
    """
    kind = halves.workspace_for(description)
    usable = kind.usable_ranks(description, comm.size)
    team = collective.team_of(comm, usable) if usable == comm.size else MPI.COMM_SELF
    kind.share_out(description, team.size, team.rank)
    return team


def masked_like(given: object, image: Any) -> Any:
    """The image, with a copy of the mask of ``given`` if that is a masked array."""
    if not isinstance(given, np.ma.MaskedArray):
        return image
    return np.ma.MaskedArray(image, np.ma.getmask(given).copy(), fill_value=given.fill_value)


def result_of(description: Description, account: Account) -> Result:
    """Raises ConvergenceError if the solve failed. Collective."""
    solution, outcome, trace, petsc_options = account
    samples, selection = description.samples, description.selection
    image = masked_like(description.masked_input, samples.collect(solution.image))
    used = description.parameters | {"tol": outcome.tolerance, "petsc_options": petsc_options}
    if solution.alpha is not None:
        used["alpha"] = solution.alpha
    if isinstance(selection.solver, str) and not trace.explicit_steps:  # name what really ran
        used["solver"] = selection.discretisation.without_explicit_start(selection.solver)
    result = Result(
        image=image,
        outliers=None if samples.flaws is None else samples.for_user(samples.flaws),
        converged=outcome.converged,
        reason=outcome.reason,
        residual=outcome.residual,
        gap=outcome.gap,
        path_dependent=outcome.path_dependent,
        energy=solution.energy,
        noise=None if description.noise is None else description.noise.model,
        iterations=trace.iterations,
        linear_iterations=trace.linear_iterations,
        explicit_steps=trace.explicit_steps,
        stages=trace.stages,
        parameters=used,
        history=trace.history,
        _fields=solution.fields,
        _mesh=description.meshio_mesh,
        _fixed_steps=outcome.fixed_steps,
        _coarse_steps=trace.coarse_steps,
        _distribution=samples.distribution if isinstance(samples, DistributedSamples) else None,
    )
    if not outcome.converged and outcome.status is not Status.BY_DESIGN:
        raise ConvergenceError(result)
    return with_effect(result, samples, description.task)
