"""A fixed number of steps x -= A(x)^-1 F(x), or as many as a given tolerance takes.

The guided filter and the relaxed curvature models are both defined by such steps.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

from fvcurv.problem.trace import Outcome, Status, Trace

_DIVERGED = 1e4  # a relative residual


class LinearSolve(NamedTuple):
    iterations: int
    failure: str | None = None
    """Why the system was not solved, if it was not."""


class FixedPointIteration(ABC):
    """An iterate x that starts at the model's first guess. All methods are collective."""

    beta = 0.0
    steps: int
    warm_up = 0
    """Steps before those, on equations that lead up to the model's own."""

    @abstractmethod
    def evaluate(self, step: int) -> float:
        """Find F(x) for the equation of the given step, and return its norm."""

    @abstractmethod
    def correct(self) -> LinearSolve:
        """Subtract A(x)^-1 F(x) from x, with the F that was found last."""

    def take_guess(self) -> bool:
        """Move x to the user's guess, and return whether there is one."""
        return False

    def iterate(self, x: object, trace: Trace, tolerance: float | None, max_steps: int) -> Outcome:
        """``x`` is what an observer gets. Residuals are relative to that of the first guess."""
        if not (reference := (size := self.evaluate(0))):
            trace.stages = 1
            return Outcome(Status.CONVERGED, "the first guess solves the equation", 0.0)
        first = 0
        if self.take_guess():  # it takes the place of the warm-up too
            size = self.evaluate(first := self.warm_up)
        last = self.warm_up + (self.steps if tolerance is None else max_steps)
        trace.stages = self.warm_up - first + 1
        for step in range(first, last + 1):
            residual, trace.progress = size / reference, step / last
            trace.record(self.beta, residual, "lagged", lambda: x)
            if tolerance is not None and step >= self.warm_up and residual <= tolerance:
                return Outcome.reached(residual)
            if not residual < _DIVERGED:
                return Outcome.failed("the iteration diverged", residual)
            if step == last:
                break
            solve = self.correct()
            trace.iterations += 1
            trace.linear_iterations += solve.iterations
            if solve.failure:
                return Outcome.failed(solve.failure, residual)
            size = self.evaluate(step + 1)
        if tolerance is not None:
            return Outcome.failed("the step limit was reached", residual)
        return Outcome.all_steps_taken(last - first, residual)
