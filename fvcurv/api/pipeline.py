"""One call from start to end: agree on the problem, solve it, and give every rank the result."""

from contextlib import closing

import numpy as np

from fvcurv.api.advice import advise
from fvcurv.api.effect import with_effect
from fvcurv.api.request.arguments import Arguments, Task
from fvcurv.api.request.describe import describe
from fvcurv.core import MPI, collective
from fvcurv.core.threads import exclusive
from fvcurv.errors import ConvergenceError
from fvcurv.inputs import checks
from fvcurv.pde.petsc import profile
from fvcurv.pde.workspace import Account, Workspace
from fvcurv.problem.description import Description
from fvcurv.problem.samples import Samples
from fvcurv.problem.trace import Status
from fvcurv.result import Result


def restore(given: Arguments) -> Result:
    """The body of ``denoise``, ``deblur`` and ``inpaint``."""
    result, samples = restore_quietly(given)
    advise(given, samples, result)
    return result


def restore_quietly(given: Arguments) -> tuple[Result, Samples]:
    """Give no advice, but return the samples that it would need."""
    comm = collective.communicator(given.comm)
    with exclusive(), collective.no_lone_failure(comm):
        description = describe_together(given, comm)

        def solve(team: MPI.Comm) -> Account:
            workspace = Workspace(description, team, speaks=comm.rank == 0)
            with closing(workspace), workspace.active():
                return workspace.solve(description.guess, given.callback)

        with profile.logged_if_asked(description.petsc_options, comm):
            if comm.allreduce(given.callback is not None):
                account = solve(team_without_idlers(description, comm))
            else:
                account = collective.on_first_ranks(
                    comm, description.usable_ranks(comm.size), solve
                )
    return result_of(description, account), description.samples


def describe_together(given: Arguments, comm: MPI.Comm) -> Description:
    """Raise InputError on all ranks unless all have good arguments, and the same ones."""
    description = collective.together(comm, lambda: describe(given))
    if comm.rank == 0 and given.spacing is None:  # a spacing for each axis says all are spatial
        checks.warn_if_colour(description.samples.layout)
    if comm.size > 1:
        collective.require_equal(comm, description.fingerprint())
    return description


def team_without_idlers(description: Description, comm: MPI.Comm) -> MPI.Comm:
    """The ranks for a solve that runs the user's code, in which every rank expects to take part.

    If the data are too few to share among all ranks, each rank solves the whole problem.
    """
    if description.usable_ranks(comm.size) == comm.size:
        return collective.team_of(comm, comm.size)
    return collective.team_of(MPI.COMM_SELF, 1)


def _masked_like(given: Arguments, image: np.ndarray) -> np.ndarray:
    original = given.image
    if not isinstance(original, np.ma.MaskedArray) or given.task is Task.INPAINT:
        return image
    return np.ma.MaskedArray(image, np.ma.getmask(original).copy(), fill_value=original.fill_value)


def result_of(description: Description, account: Account) -> Result:
    """Raises ConvergenceError if the solve failed."""
    outcome, trace = account.outcome, account.trace
    flaws = description.samples.flaws
    settings = {"tol": outcome.tolerance, **account.parameters}
    result = Result(
        image=_masked_like(description.given, account.image),
        outliers=None if flaws is None else description.samples.layout.from_cells(flaws),
        converged=outcome.converged,
        reason=outcome.reason,
        residual=outcome.residual,
        gap=outcome.gap,
        path_dependent=outcome.path_dependent,
        energy=account.energy,
        noise=None if description.noise is None else description.noise.model,
        iterations=trace.iterations,
        linear_iterations=trace.linear_iterations,
        explicit_steps=trace.explicit_steps,
        stages=trace.stages,
        parameters=description.parameters() | settings,
        history=trace.history,
        _fields=account.fields,
        _mesh=description.given.mesh,
        _fixed_steps=outcome.fixed_steps,
        _coarse_steps=trace.coarse_steps,
    )
    if not outcome.converged and outcome.status is not Status.BY_DESIGN:
        raise ConvergenceError(result)
    return with_effect(result, description.samples, description.given.task)
