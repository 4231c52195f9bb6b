"""Minimise an energy within bounds, by projected L-BFGS (Bertsekas 1982; Nocedal 1980).

A cell is *free* unless it lies on a bound and the gradient pushes it outwards. Each step moves the
free cells along the L-BFGS direction, and clips. It costs one gradient, and no linear solve.
The residual is the gradient on the free cells.

The changes in the gradient, and the problem's own preconditioner, are restricted to the free cells.
TAO's BQNLS learns from the whole gradient instead, which is why the recursion is written out here.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from fvcurv.pde.models.problem import Metric, Minimisable
from fvcurv.pde.petsc import PETSc, Scope
from fvcurv.pde.solvers.solver import Solver
from fvcurv.problem.trace import Outcome, Status, Trace

_MEMORY = 5
_RENEWAL = 3  # steps between updates of the preconditioner, at first
# A bright object can make the first residual so large that a relative test is too weak. So the
# residual also has to fall below this times the tolerance times the regulariser's gradient.
_BALANCE = 50
# Without a tol, a small problem is iterated past the default tolerance, towards _POLISHED. That may
# take this many cell updates, as a few steps on a volume do.
_EXTRA_WORK, _POLISHED = 1e7, 1e-7
# Unless it gets there, it takes at least that work's worth of steps, clipped to this range.
_MIN_STEPS = 16, 1000
_SINGLE_LIMIT = 1e-4  # the least residual to aim at in single precision
# The energy's relative rounding error, in single precision (True) and in double.
_ROUNDING = {True: 1e-9, False: 1e-13}
_LAST_BITS = 30 * np.finfo(float).eps  # a step of this fraction of |x| is rounding error


class _Pair(NamedTuple):
    """A step, the change in the gradient that it made, and their product."""

    step: PETSc.Vec
    change: PETSc.Vec
    product: float


class _Descent:
    """An iterate x, with its energy and gradient and the last few steps."""

    def __init__(self, scope: Scope, problem: Minimisable, x: PETSc.Vec) -> None:
        self._problem, self.x = problem, x
        self._low, self._high = problem.data_term.bounds()
        self._bounded = x.comm.tompi4py().allreduce(
            bool(np.isfinite(self._low).any() or np.isfinite(self._high).any())
        )
        self._gradient, self._direction = scope.own(x.duplicate()), scope.own(x.duplicate())
        self._spare = [scope.own(x.duplicate()) for _ in range(2 * _MEMORY + 2)]
        self._pairs: deque[_Pair] = deque()
        self._free: np.ndarray | None = None
        self.single = False
        self.full_step = math.inf
        """The length that the last step had before its line search."""

    def restart(self, single: bool) -> None:
        """Evaluate x afresh, in this precision."""
        self.single, self.full_step = single, math.inf
        self._problem.data_term.allow_single_precision(single)
        self._clip(self.x)
        self._energy, self.force = self._problem.energy_and_residual(self.x, self._gradient)
        self._find_free_cells()

    def forget(self) -> bool:
        """Drop the remembered steps. Return whether there were any."""
        remembered = bool(self._pairs)
        while self._pairs:
            self._spare += self._pairs.pop()[:2]
        return remembered

    def _clip(self, x: PETSc.Vec) -> None:
        if self._bounded:
            np.clip(x.array_r, self._low, self._high, out=x.array)

    def _find_free_cells(self) -> None:
        """Also set the direction to the projected gradient, and the residual to its norm."""
        self._gradient.copy(self._direction)
        if self._bounded:
            x, gradient = self.x.array_r, self._gradient.array_r
            active = ((x <= self._low) & (gradient >= 0)) | ((x >= self._high) & (gradient <= 0))
            self._free = ~active
            self._restrict(self._direction)
        self.residual = float(self._direction.norm())

    def _restrict(self, vector: PETSc.Vec) -> None:
        if self._free is not None:
            vector.array *= self._free

    def _two_loop_recursion(self, metric: Metric) -> None:
        """Multiply the direction by the L-BFGS approximation to the inverse Hessian."""
        direction, alphas = self._direction, []
        for pair in reversed(self._pairs):
            alphas.append(pair.step.dot(direction) / pair.product)
            direction.axpy(-alphas[-1], pair.change)
        metric.apply(direction, self._free)
        if self._pairs:
            direction.scale(self._pairs[-1].product / metric.squared_length(self._pairs[-1].change))
        for pair, alpha in zip(self._pairs, reversed(alphas), strict=True):
            direction.axpy(alpha - pair.change.dot(direction) / pair.product, pair.step)
        self._restrict(direction)

    def advance(self, metric: Metric) -> bool:
        """Take a step that lowers the energy. Return False if there is none to be found."""
        self._two_loop_recursion(metric)
        self.full_step = float(self._direction.norm())
        step, change = self._spare[-2:]
        length, allowance = 1.0, _ROUNDING[self.single] * abs(self._energy)
        for _ in range(20):
            step.waxpy(-length, self._direction, self.x)
            self._clip(step)
            energy, force = self._problem.energy_and_residual(step, change)
            slope = self._gradient.dot(step) - self._gradient.dot(self.x)
            if energy <= self._energy + 1e-4 * min(slope, 0.0) + allowance:
                self._accept(step, change)
                self._energy, self.force = energy, force
                return True
            length *= 0.3
        self._find_free_cells()
        return False

    def _accept(self, step: PETSc.Vec, change: PETSc.Vec) -> None:
        """Move to a new iterate, and store the pair (s, y) if its curvature is positive.

        On entry the arguments are the new iterate and its gradient. On return they are s and y.
        """
        for new, current in (step, self.x), (change, self._gradient):
            new.swap(current)
            new.aypx(-1.0, current)
        self._restrict(change)
        if (product := step.dot(change)) > 0:
            del self._spare[-2:]
            self._pairs.append(_Pair(step, change, product))
            if len(self._pairs) > _MEMORY:
                self._spare += self._pairs.popleft()[:2]
        self._find_free_cells()


class QuasiNewtonSolver(Solver[Minimisable]):
    """The residual is relative to that of the problem's own first iterate."""

    def solve(self, x: PETSc.Vec, guessed: bool, trace: Trace) -> Outcome:
        target = self.tolerance or self.method.tolerance
        min_steps = 0 if self.tolerance else int(np.clip(_EXTRA_WORK / x.getSize(), *_MIN_STEPS))
        single = target >= _SINGLE_LIMIT and min_steps < _MIN_STEPS[1] / 10
        with Scope() as scope:
            scope.callback(self.problem.data_term.allow_single_precision, False)
            self.problem.data_term.allow_single_precision(single)
            guess = scope.own(x.copy()) if guessed else None
            self.problem.data_term.first_guess(x)
            descent = _Descent(scope, self.problem, x)
            descent.restart(single)
            reference, trace.stages = descent.residual, 1
            if not reference:
                return Outcome.reached(0.0)._replace(tolerance=target)
            if guess is not None:
                guess.copy(x)
                descent.restart(single)
            outcome = self._descend(descent, reference, target, min_steps, trace)
        return outcome._replace(tolerance=target)

    def _descend(
        self, descent: _Descent, reference: float, target: float, min_steps: int, trace: Trace
    ) -> Outcome:
        problem, x = self.problem, descent.x
        renewal, stalled = 0, False
        rounding = _LAST_BITS * x.norm()
        while True:
            residual, steps = descent.residual / reference, trace.iterations
            balanced = descent.residual <= _BALANCE * target * descent.force
            met = residual <= target and (balanced or residual <= _POLISHED * target)
            rounded = descent.full_step <= rounding
            done = rounded or (met and (steps >= min_steps or residual <= _POLISHED))
            if descent.single and (done or stalled):  # decide convergence in double precision
                descent.restart(single=False)
                stalled = False
                continue
            trace.progress = math.log(min(max(residual, target), 1)) / math.log(min(target, 0.5))
            trace.record(problem.beta, residual, "quasi-newton", lambda: x)
            if done or stalled or steps >= self.method.max_steps:
                break
            if steps >= renewal:
                metric, renewal = problem.metric(x), steps + _RENEWAL + steps // 4
            if descent.advance(metric):
                trace.iterations += 1
            else:
                stalled = not descent.forget()
        if met:
            return Outcome.reached(residual)
        if rounded:
            status = Status.ROUNDING if self.tolerance else Status.CONVERGED
            return Outcome(status, "the residual is as small as rounding allows", residual)
        reason = "the line search stalled" if stalled else "the step limit was reached"
        return Outcome.failed(reason, residual)
