"""One call from start to end. It is checked, described, run and returned, in that order."""

from contextlib import closing
from dataclasses import replace

import numpy as np

from fvcurv.api import halves
from fvcurv.api.advice import advise
from fvcurv.api.effect import with_effect
from fvcurv.api.request.arguments import Arguments, Callback
from fvcurv.api.request.checking import check
from fvcurv.api.request.describing import describe
from fvcurv.core import MPI, collective
from fvcurv.core.threads import exclusive
from fvcurv.errors import ConvergenceError, warn
from fvcurv.problem.description import Description
from fvcurv.problem.trace import Status
from fvcurv.problem.workspace import Account, Watcher
from fvcurv.result import Iterate, Result


def restore(given: Arguments) -> Result:
    """The body of ``denoise``, ``deblur`` and ``inpaint``."""
    result, description = restore_quietly(given)
    doubts = advise(description, result, collective.communicator(given.comm))
    return replace(result, doubts=doubts)


def restore_quietly(given: Arguments) -> tuple[Result, Description]:
    """Give no advice on the result, but return the description that it would need."""
    comm = collective.communicator(given.comm)
    with exclusive(), collective.no_lone_failure(comm):
        description = describe_together(given, comm)
        account = _run(description, comm)
    return result_of(description, account), description


def describe_together(given: Arguments, comm: MPI.Comm) -> Description:
    """Raise InputError on all ranks unless all have good arguments, and the same ones."""

    def alone() -> Description:
        description = describe(check(given))
        halves.workspace_for(description).check(description)
        return description

    description = collective.together(comm, alone)
    if comm.size > 1:
        collective.require_equal(comm, description.fingerprint())
    if description.review.suspects_colour and comm.rank == 0:
        warn(
            f"the last axis of shape {description.samples.layout.shape} is taken as spatial; if it"
            " holds colours, pass channel_axis=-1 (--channel-axis -1), and if not, a spacing"
        )
    return description


def _run(description: Description, comm: MPI.Comm) -> Account:
    kind = halves.workspace_for(description)

    def solve(team: MPI.Comm) -> Account:
        workspace = kind(description, team, speaks=comm.rank == 0)
        with closing(workspace), workspace.active():
            return workspace.solve(description.guess, watcher_for(description.callback))

    with halves.logged_if_asked(description.petsc_options, comm):
        if comm.allreduce(description.callback is not None):
            return solve(team_without_idlers(description, comm))
        return collective.on_first_ranks(comm, kind.usable_ranks(description, comm.size), solve)


def watcher_for(callback: Callback | None) -> Watcher | None:
    return None if callback is None else lambda step, image: callback(Iterate.of(step, image))


def team_without_idlers(description: Description, comm: MPI.Comm) -> MPI.Comm:
    """The ranks for a solve that runs the user's code, in which every rank expects to take part.

    If the data are too few to share among all ranks, each rank solves the whole problem.
    """
    usable = halves.workspace_for(description).usable_ranks(description, comm.size)
    return collective.team_of(comm, usable) if usable == comm.size else MPI.COMM_SELF


def result_of(description: Description, account: Account) -> Result:
    """Raises ConvergenceError if the solve failed."""
    solution, outcome, trace, petsc_options = account
    samples, selection, image = description.samples, description.selection, solution.image
    if (masked := description.masked_input) is not None:
        image = np.ma.MaskedArray(image, np.ma.getmask(masked).copy(), fill_value=masked.fill_value)
    used = description.parameters | {"tol": outcome.tolerance, "petsc_options": petsc_options}
    if solution.alpha is not None:
        used["alpha"] = solution.alpha
    if isinstance(selection.solver, str) and not trace.explicit_steps:  # name what really ran
        used["solver"] = selection.discretisation.without_explicit_start(selection.solver)
    result = Result(
        image=image,
        outliers=None if samples.flaws is None else samples.layout.from_cells(samples.flaws),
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
    )
    if not outcome.converged and outcome.status is not Status.BY_DESIGN:
        raise ConvergenceError(result)
    return with_effect(result, samples, description.task)
