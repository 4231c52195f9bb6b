"""Predictor-corrector continuation in beta (Yang, Chen and Yu 2012, both papers).

Paths are written in the remainder r = 1 - t, which keeps its precision as t approaches 1. A step
multiplies r by 1 - theta.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from fvcurv.pde.petsc import PETSc, Scope
from fvcurv.pde.solvers.newton.corrector import Corrector
from fvcurv.problem.method import Homotopy
from fvcurv.problem.trace import Outcome

# The homotopy fails after this many rejected stages. An accepted stage cancels half a rejection.
_MAX_REJECTIONS = 6
_MAX_STAGES = 1000


class Path(NamedTuple):
    """beta(r) and its inverse."""

    beta: Callable[[float], float]
    remainder: Callable[[float], float]


def geometric(first: float) -> Path:
    """sqrt(beta) is proportional to r, so equal steps shrink beta by equal factors."""
    return Path(lambda r: first * r**2, lambda beta: math.sqrt(beta / first))


PAPER_PATHS = {
    "tv": Path(lambda r: (r / (1 - r)) ** 2, lambda beta: 1 / (1 + beta**-0.5)),
    "mc": Path(
        lambda r: r / (1 - r) ** 2, lambda beta: 4 * beta / (1 + (1 + 4 * beta) ** 0.5) ** 2
    ),
}


class Predictor:
    """Lagrange extrapolation through the last solutions on the path."""

    def __init__(self, scope: Scope, like: PETSc.Vec, degree: int) -> None:
        self._spare = [scope.own(like.duplicate()) for _ in range(degree + 1)]
        self.points: list[tuple[float, PETSc.Vec]] = []

    def add(self, remainder: float, x: PETSc.Vec) -> None:
        vector = self._spare.pop() if self._spare else self.points.pop(0)[1]
        self.points.append((remainder, x.copy(vector)))

    def lower_degree(self) -> None:
        """Forget the oldest point: high degrees amplify the error that loose stages leave."""
        if len(self.points) > 1:
            self._spare.append(self.points.pop(0)[1])

    def predict(self, remainder: float, x: PETSc.Vec) -> None:
        nodes, vectors = zip(*self.points, strict=True)
        weights = [math.prod((remainder - b) / (a - b) for b in nodes if b != a) for a in nodes]
        x.set(0.0)
        x.maxpy(weights, vectors)


def follow(scope: Scope, corrector: Corrector, x: PETSc.Vec, tolerance: float) -> Outcome:
    """Track the solution from the data to the problem's beta, and leave it in x."""
    problem, trace, plan = corrector.problem, corrector.trace, corrector.method.homotopy
    assert plan is not None
    target = problem.beta
    predictor = Predictor(scope, x, plan.predictor)
    if plan.path == "geometric":
        path = geometric(max(problem.easy_beta(), target))
    else:
        path = PAPER_PATHS[plan.path]
        predictor.add(1.0, problem.start)
    theta, rejections = plan.step, 0.0
    while rejections < _MAX_REJECTIONS and trace.stages < _MAX_STAGES:
        end = path.remainder(target)
        if predictor.points:
            remainder = max(predictor.points[-1][0] * (1 - theta), end)
            predictor.predict(remainder, x)
        else:
            remainder = 1.0
            problem.start.copy(x)
            _raise_alpha(corrector, plan, x, path.beta(remainder))
        last = remainder <= end
        problem.beta = target if last else path.beta(remainder)
        trace.stages += 1
        steps_before = trace.iterations
        goal = (tolerance, corrector.method.max_steps) if last else (plan.tolerance, plan.patience)
        outcome = corrector.solve(x, *goal)
        if outcome.settled and last:
            return outcome
        if outcome.settled:
            predictor.add(remainder, x)
            theta = _next_step(theta, trace.iterations - steps_before, plan, corrector)
            trace.progress = 0.8 * math.log(remainder) / math.log(end)
            rejections = max(rejections - 0.5, 0)
            continue
        rejections += 1
        corrector.shorten_pseudo_time_steps()
        if predictor.points:
            theta = (1 - remainder / predictor.points[-1][0]) / 2
            predictor.lower_degree()
        else:
            path = geometric(10 * problem.beta)
    reason = f"the homotopy stopped at beta = {problem.beta:.3g}: {outcome.reason}"
    if predictor.points:
        predictor.points[-1][1].copy(x)
    problem.beta = target
    return Outcome.failed(reason, corrector.residual_norm(x) / corrector.data_residual())


def _raise_alpha(corrector: Corrector, plan: Homotopy, x: PETSc.Vec, beta: float) -> None:
    """Chan, Zhou and Chan (1995) reach the first point of the path from a small alpha."""
    problem, alpha = corrector.problem, corrector.problem.alpha
    for doublings in range(plan.alpha_doublings, 0, -1):
        problem.alpha, problem.beta = alpha / 2**doublings, beta
        corrector.trace.stages += 1
        corrector.solve(x, plan.tolerance, plan.patience)
    problem.alpha = alpha


def _next_step(theta: float, steps: int, plan: Homotopy, corrector: Corrector) -> float:
    if plan.effort is None:
        return theta
    effort = steps / corrector.steps_per_newton_step
    easy, hard = plan.effort
    if effort < easy:
        return min(1.2 * theta, 0.9)
    # Some correctors take many steps from any start, so only a rejection takes theta below 0.1.
    return max(theta / 1.2, min(theta, 0.1)) if effort > hard else theta
