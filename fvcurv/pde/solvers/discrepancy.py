"""The constrained form of Rudin, Osher and Fatemi (1992): the least regulariser for a given misfit.

Its solution is that of the usual form, for the alpha at which the misfit has the given size. The
misfit grows with alpha, so a secant method on their logarithms finds it in a few solves. Each
starts afresh: the last solution might already meet the tolerance, and so hide the change in alpha.
"""

import math
from typing import Protocol, runtime_checkable

from fvcurv.pde.data_terms.term import DataTerm
from fvcurv.pde.models.problem import Problem
from fvcurv.pde.petsc import PETSc
from fvcurv.pde.solvers.solver import Solver
from fvcurv.problem.trace import Outcome, Status, Trace

# The relative tolerance on the RMS misfit. It grows tenfold after half of the solves, since loose
# solves make the misfit jump.
_MISFIT_TOLERANCE = 1e-3
_MOST_SOLVES = 20
# The longest step in log(alpha).
_LONGEST_STEP = math.log(4)
# The usual slope of log(misfit) against log(alpha).
_USUAL_SLOPE = 0.4


@runtime_checkable
class HasAlpha(Protocol):
    """A problem whose ``alpha`` may change between solves, as a form with ``finds_alpha`` has."""

    alpha: float
    data_term: DataTerm


def match_misfit(
    solver: Solver[Problem], x: PETSc.Vec, guessed: bool, trace: Trace, sigma: float
) -> Outcome:
    """Solve for the alpha at which the RMS misfit is ``sigma``, and leave it in the problem."""
    problem, slope = solver.problem, _USUAL_SLOPE
    assert isinstance(problem, HasAlpha)
    last_step = last_excess = 0.0
    for count in range(_MOST_SOLVES):
        with trace.continued() as part:
            outcome = solver.solve(x, guessed and not count, part)
        if outcome.status is not Status.CONVERGED:
            return outcome
        misfit = math.sqrt(2 * problem.data_term.value(x) / problem.data_term.count())
        excess = math.log(max(misfit / sigma, 1e-9))
        if abs(excess) <= _MISFIT_TOLERANCE * (1 if count < _MOST_SOLVES // 2 else 10):
            return outcome
        if last_step == _LONGEST_STEP and excess - last_excess < _MISFIT_TOLERANCE:
            break  # the solution is as smooth as it can get
        if count:
            slope = max((excess - last_excess) / last_step, 0.01)
        last_step, last_excess = max(-_LONGEST_STEP, min(-excess / slope, _LONGEST_STEP)), excess
        problem.alpha *= math.exp(last_step)
    reason = f"no alpha gives a misfit of sigma = {sigma:.4g}; the last one gave {misfit:.4g}"
    return Outcome.failed(reason, outcome.residual)
