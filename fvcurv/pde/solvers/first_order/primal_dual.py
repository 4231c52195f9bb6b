"""The accelerated primal-dual method of Chambolle and Pock (2011), stopped by the duality gap."""

import math
from collections.abc import Iterator

from fvcurv.pde.models.problem import SaddleProblem
from fvcurv.pde.petsc import PETSc
from fvcurv.pde.solvers.solver import Solver
from fvcurv.problem.trace import Outcome, Status, Trace

_FIRST_STEP, _ACCELERATION = 1.0, 0.7
# The step sizes restart whenever the gap has fallen by this factor, which can give a linear rate.
_RESTART = 1e-3
# Without a tol, a small problem is iterated past the default tolerance, towards a gap of _POLISHED.
# That may take this many cell updates, as a few steps on an image do, and this many steps.
_EXTRA_WORK, _EXTRA_STEPS, _POLISHED = 2e7, 4000, 1e-15


def _step_sizes(problem: SaddleProblem) -> Iterator[tuple[float, float, float]]:
    """Each iteration's primal step tau, dual step sigma and extrapolation factor theta."""
    tau = _FIRST_STEP
    while True:
        theta = (1 + 2 * _ACCELERATION * problem.convexity * tau) ** -0.5
        yield tau, 1 / (tau * problem.gradient_norm**2), theta
        tau *= theta


class FirstOrderSolver(Solver[SaddleProblem]):
    """The residual is the duality gap, relative to that of u = z and p = 0."""

    def solve(self, x: PETSc.Vec, guessed: bool, trace: Trace) -> Outcome:
        problem, target = self.problem, self.tolerance or self.method.tolerance
        polishes = problem.polishes and not self.tolerance
        extra_steps = min(_EXTRA_WORK // x.getSize(), _EXTRA_STEPS) if polishes else 0
        problem.begin(target if extra_steps < 500 else _POLISHED)
        reference = problem.gap()
        if reference == 0.0:
            return Outcome.unchanged(target)._replace(gap=0.0)
        residual = problem.resume(x) / reference if guessed else 1.0
        trace.stages, sizes, restarted_at = 1, _step_sizes(problem), 1.0
        trace.record(0.0, residual, "first-order", lambda: x if guessed else problem.start)
        converged, out_of_steps = guessed and residual <= target, False
        while not (converged or out_of_steps):
            if residual < _RESTART * restarted_at:
                sizes, restarted_at = _step_sizes(problem), residual
            for _ in range(10 + trace.iterations // 10):
                problem.step(*next(sizes))
                trace.iterations += 1
            residual = problem.gap() / reference
            out_of_steps = trace.iterations >= self.method.max_steps or not math.isfinite(residual)
            done = residual <= (target if trace.iterations >= extra_steps else _POLISHED)
            if finished := done or out_of_steps:
                residual = problem.finish(x) / reference
            converged = done and residual <= target
            trace.progress = math.log(max(residual, target)) / math.log(min(target, 0.5))
            iterate = (lambda: x) if finished else (lambda: problem.write(x))
            trace.record(0.0, residual, "first-order", iterate)
        outcome = Outcome.failed("the step limit was reached", residual)
        if converged:
            outcome = Outcome(Status.CONVERGED, "the duality gap is below the tolerance", residual)
        gap = residual * reference / problem.convexity**2 if problem.convexity else None
        return outcome._replace(tolerance=target, gap=gap)
