"""Follow the homotopy in beta by explicit steps with momentum (Polyak 1964).

A step costs one residual, and their number grows as the root of the stiffness. Unlike Newton's,
they pass folds of the path without any help. They take no inner products and solve no linear
system, so the number of ranks changes only their rounding, and a preconditioner nothing.

The history has an entry for each look at the residual, which follows a run of steps.
"""

import math

from fvcurv.pde.models.problem import ExplicitIteration, NonlinearProblem
from fvcurv.pde.petsc import PETSc
from fvcurv.problem.trace import Trace

# The momentum is best for one eigenvalue. The data term's is 1, but near a fold one falls to 0, so
# the momentum grows after a while. Too much lets the Jacobian's skew part keep up an oscillation.
_FIRST_EIGENVALUE = 0.5
# The momentum starts to grow after this many times sqrt(stiffness) steps.
_SETTLING = 4
# The least eigenvalue to aim at is this times the stiffness.
_SKEW = 1e-4
# A safety factor on the largest eigenvalue.
_MARGIN = 1.02
_PACE = 0.4  # the fall in log(beta) over one root of the stiffness, in steps
# This many times sqrt(stiffness) steps are allowed at the final beta.
_PATIENCE = 60
_STEPS_BETWEEN_CHECKS = 10


def _length_and_momentum(stiffness: float, steps_taken: int = 0) -> tuple[float, float]:
    time = max(steps_taken / (_SETTLING * math.sqrt(stiffness)), 1.0)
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
    stiffness, count = problem.stiffness(), _run_length(problem)
    for taken in range(0, round(_PATIENCE * math.sqrt(stiffness)), count):
        settings = problem.beta, *_length_and_momentum(stiffness, taken)
        for _ in range(count - 1):
            iteration.step(*settings)
        residual = iteration.measured_step(*settings) / reference
        trace.explicit_steps += count
        if not math.isfinite(residual):
            return math.inf
        trace.share = 0.9 * math.log(min(max(residual, goal), 1)) / math.log(goal)
        trace.record(problem.beta, residual, "explicit", lambda: iteration.write(x))
        if residual <= goal:
            break
    iteration.write(x)
    return residual


def _lower_beta(
    problem: NonlinearProblem, iteration: ExplicitIteration, x: PETSc.Vec, trace: Trace
) -> None:
    """Started at a small beta, the steps would keep the noise's peaks as if they were edges."""
    final = problem.beta
    try:
        problem.beta = max(problem.easy_beta(), final)
        trace.record(problem.beta, 1.0, "explicit", lambda: problem.start)
        while problem.beta > final:
            for _ in range(_run_length(problem)):
                problem.beta = max(
                    problem.beta * math.exp(-_PACE / problem.stiffness() ** 0.5), final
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
