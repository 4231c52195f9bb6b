"""A fixed number of explicit steps, which the problem takes itself."""

import math

from fvcurv.pde.models.problem import ExplicitProblem
from fvcurv.pde.petsc import PETSc
from fvcurv.pde.solvers.solver import Solver
from fvcurv.problem.trace import Outcome, Status, Trace


class MarchingSolver(Solver[ExplicitProblem]):
    """No equation is left to solve. The residual is the size of a step, over that of the first."""

    def solve(self, x: PETSc.Vec, guessed: bool, trace: Trace) -> Outcome:
        problem, first, residual = self.problem, 0.0, 1.0
        problem.begin()
        trace.stages = 1
        trace.record(0.0, residual, "explicit", lambda: x)
        for step in range(problem.steps):
            size = problem.advance(step)
            if not math.isfinite(size):
                return Outcome.failed("a step gave values that are not finite", math.inf)
            first = first or size
            residual = size / first if first else 0.0
            trace.iterations, trace.share = step + 1, (step + 1) / problem.steps
            trace.record(0.0, residual, "explicit", lambda: x)
        reason = f"the model has a fixed number of steps, {problem.steps}, and all were taken"
        return Outcome(Status.CONVERGED, reason, residual, fixed_steps=True)
