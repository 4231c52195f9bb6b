"""Follow the homotopy in beta by explicit steps with momentum (Polyak 1964).

This is the heavy-ball method. A step costs one residual, and the number of steps grows as the
square root of the stiffness. Unlike Newton's method, it passes the folds of the path unaided. It
takes no inner products and solves no linear system. The residual's norm is computed, and enters the
history, only after each run of steps. The next run leaves out the cells that have converged.
"""

import math

from fvcurv.pde.models.problem import ExplicitIteration, NonlinearProblem
from fvcurv.pde.petsc import PETSc
from fvcurv.problem.trace import Trace

# The optimal momentum depends on the Jacobian's lowest eigenvalue, which is first taken to be this.
# The data term's is 1, but near a fold one tends to 0, so the estimate is lowered after a while.
_FIRST_EIGENVALUE = 0.5
_DELAY = 4  # the estimate starts to fall after this many times sqrt(stiffness) steps
# The estimate stays above this times the stiffness. With more momentum, the Jacobian's
# skew-symmetric part would sustain an oscillation.
_SKEW = 1e-4
_MARGIN = 1.02  # a safety factor on the largest eigenvalue
_BETA_RATE = 0.4  # log(beta) falls by this much in sqrt(stiffness) steps
_STEP_LIMIT = 60  # this many times sqrt(stiffness) steps are allowed at the final beta
_STEPS_BETWEEN_CHECKS = 10
_SETTLED = 2e-6  # cells rest only below this relative residual, so that it shows in no result
_LEAST_COST = 0.25  # cheaper steps make longer runs, but only down to this share of a full step


def _length_and_momentum(stiffness: float, steps_taken: int = 0) -> tuple[float, float]:
    time = max(steps_taken / (_DELAY * math.sqrt(stiffness)), 1.0)
    lowest = max(_FIRST_EIGENVALUE / time**2, min(_SKEW * stiffness, _FIRST_EIGENVALUE))
    high, low = math.sqrt(_MARGIN * stiffness), math.sqrt(lowest)
    return 4 / (high + low) ** 2, ((high - low) / (high + low)) ** 2


def run_momentum(
    problem: NonlinearProblem, x: PETSc.Vec, goal: float, reference: float, trace: Trace
) -> float:
    """Step until the residual, divided by ``reference``, reaches ``goal``. Leave the iterate in x.

    Return that relative residual. It is infinite if the steps diverge or the problem has none.
    """
    if (iteration := problem.explicit_iteration()) is None:
        return math.inf
    trace.stages += 1
    _lower_beta(problem, iteration, x, trace)
    stiffness, taken, cost = problem.stiffness(), 0, 1.0
    while taken < _STEP_LIMIT * math.sqrt(stiffness):
        count = round(_run_length(problem) / max(cost, _LEAST_COST))
        settings = problem.beta, *_length_and_momentum(stiffness, taken)
        for _ in range(count - 1):
            iteration.step(*settings)
        residual = iteration.measured_step(*settings) / reference
        trace.explicit_steps += count
        if not math.isfinite(residual):
            return math.inf
        trace.progress = 0.9 * math.log(min(max(residual, goal), 1)) / math.log(goal)
        trace.record(problem.beta, residual, "explicit", lambda: iteration.write(x))
        taken, cost = taken + count, iteration.rest_where_settled(min(goal, _SETTLED) * reference)
        # The last few cells are the slowest for a Krylov method too, and here they cost little.
        if residual <= goal and not 0 < cost < _LEAST_COST:
            break
    iteration.write(x)
    return residual


def _lower_beta(
    problem: NonlinearProblem, iteration: ExplicitIteration, x: PETSc.Vec, trace: Trace
) -> None:
    """Step while beta falls to its final value. At a small beta, noise would be kept as edges."""
    final = problem.beta
    try:
        problem.beta = max(problem.easy_beta(), final)
        trace.record(problem.beta, 1.0, "explicit", lambda: problem.start)
        while problem.beta > final:
            for _ in range(_run_length(problem)):
                problem.beta = max(
                    problem.beta * math.exp(-_BETA_RATE / problem.stiffness() ** 0.5), final
                )
                settings = problem.beta, *_length_and_momentum(problem.stiffness())
                iteration.step(*settings)
                trace.explicit_steps += 1
            norm = iteration.measured_step(*settings)
            trace.explicit_steps += 1
            problem.residual(problem.start, x)
            trace.record(problem.beta, norm / x.norm(), "explicit", lambda: iteration.write(x))
    finally:
        problem.beta = final


def _run_length(problem: NonlinearProblem) -> int:
    return max(_STEPS_BETWEEN_CHECKS, round(math.sqrt(problem.stiffness())))
