"""The constrained form of Rudin, Osher and Fatemi (1992): the least regulariser for a given misfit.

Its solution is that of the usual form, for the alpha at which the misfit has the given size. The
misfit grows with alpha, so a secant method on their logarithms finds it in a few solves.
"""

import math
from typing import Any

from fvcurv.runtime import PETSc
from fvcurv.solvers.solver import Solver
from fvcurv.solvers.trace import Outcome, Status, Trace

_MATCH = 1e-3  # the relative error that is left in the RMS misfit
_MOST_SOLVES = 25
_LONGEST_STEP = math.log(4)  # in log(alpha)
_USUAL_SLOPE = 0.4  # of log(misfit) against log(alpha)


def match_misfit(
    solver: Solver[Any], x: PETSc.Vec, guessed: bool, trace: Trace, sigma: float
) -> Outcome:
    """Solve for the alpha at which the RMS misfit is ``sigma``, and leave it in the problem."""
    problem, slope = solver.problem, _USUAL_SLOPE
    last: tuple[float, float] | None = None
    for _ in range(_MOST_SOLVES):
        with trace.continued() as part:
            outcome = solver.solve(x, guessed, part)
        if outcome.status is not Status.CONVERGED:
            return outcome
        misfit = math.sqrt(2 * problem.data_term.value(x) / x.getSize())
        excess = math.log(max(misfit / sigma, 1e-9))
        if abs(excess) <= _MATCH:
            return outcome
        if last is not None:
            slope = max((excess - last[1]) / last[0], 0.01)
        step = max(-_LONGEST_STEP, min(-excess / slope, _LONGEST_STEP))
        if (
            last is not None
            and last[0] >= _LONGEST_STEP
            and excess - last[1] < _MATCH
            and excess < 0
        ):
            break  # the solution is as smooth as it can get
        last, guessed = (step, excess), True
        problem.alpha *= math.exp(step)
    reason = f"no alpha gives a misfit of sigma = {sigma:.4g}; the last one gave {misfit:.4g}"
    return Outcome.failed(reason, outcome.residual)
