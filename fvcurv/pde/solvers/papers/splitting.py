"""Methods that sweep through easier sub-problems, and stop when a sweep changes little.

Their limit need not solve the equation, so convergence is decided by the equation's own residual.
"""

import math

from fvcurv.pde.models.problem import SaddleProblem
from fvcurv.pde.models.split import SplitProblem
from fvcurv.pde.petsc import PETSc, Scope
from fvcurv.pde.schemes.operators import Operator
from fvcurv.pde.solvers.accuracy import allowed_error
from fvcurv.pde.solvers.first_order.primal_dual import FirstOrderSolver
from fvcurv.pde.solvers.linear.defaults import prefer_relative_test
from fvcurv.pde.solvers.linear.system import LinearSystem
from fvcurv.pde.solvers.solver import Solver
from fvcurv.problem.method import Method
from fvcurv.problem.trace import Outcome, Status, Trace

# A sweep that changes u by less than this fraction of |u - z| counts as a small change.
_SMALL_CHANGE = 1e-5
_INNER = Method(driver="first-order", max_steps=10_000)


class _KrylovSolver:
    """A KSP whose iterations are counted."""

    def __init__(self, system: LinearSystem, trace: Trace) -> None:
        self._system, self._ksp, self._trace = system, system.new_ksp(), trace

    def update(self, operator: Operator) -> None:
        self._system.update(operator, self._ksp)

    def solve(self, right_side: PETSc.Vec, x: PETSc.Vec) -> None:
        self._ksp.solve(right_side, x)
        self._trace.linear_iterations += self._ksp.getIterationNumber()


class SplittingSolver(Solver[SplitProblem]):
    """An iteration is one sweep. The solver is also the problem's ``Tools`` while it runs."""

    def solve(self, x: PETSc.Vec, guessed: bool, trace: Trace) -> Outcome:
        target = self.tolerance or self.method.tolerance
        with self.options.fresh_defaults(), Scope() as self._scope:
            self._trace = trace
            self.options.prefer(**self.method.options)
            prefer_relative_test(self.options)
            self.problem.prepare_sweeps(x if guessed else self.problem.start.copy(x), self)
            return self._sweep(x, target, trace)._replace(tolerance=target)

    def _sweep(self, x: PETSc.Vec, target: float, trace: Trace) -> Outcome:
        problem, most = self.problem, self.method.max_steps
        if not (reference := problem.residual_norm(problem.start)):
            return Outcome.unchanged(target)
        before, change, trace.stages = self._scope.own(x.duplicate()), math.inf, 1
        while True:
            residual, trace.progress = problem.residual_norm(x) / reference, trace.iterations / most
            trace.record(problem.beta, residual, self.method.linearisation, lambda: x)
            if not residual < 1e4:
                return Outcome.failed("the iteration diverged", residual)
            allowed = allowed_error(problem, x, target, newton=False)
            if residual <= target and residual * reference <= allowed:
                return Outcome.reached(residual)
            before.waxpy(-1.0, problem.start, x)
            small = change <= _SMALL_CHANGE * before.norm()
            if small or trace.iterations >= most:
                rule = "on a small change" if small else f"after the method's {most} sweeps"
                return Outcome(
                    Status.BY_DESIGN, f"it stopped {rule}, not on the residual", residual
                )
            x.copy(before)
            problem.sweep(x)
            trace.iterations += 1
            before.axpy(-1.0, x)
            change = before.norm()

    def setting(self, name: str, default: float) -> float:
        return self.options.positive(name) or default

    def linear_solver(self) -> _KrylovSolver:
        system = LinearSystem(self._scope, self.problem, self.options, refill=True)
        return _KrylovSolver(system, self._trace)

    def minimise(self, problem: SaddleProblem, x: PETSc.Vec, tolerance: float) -> None:
        inner = Trace()
        solver = FirstOrderSolver(self._scope, problem, _INNER, self.options, tolerance)
        if solver.solve(x, True, inner).status is Status.UNCHANGED:
            problem.start.copy(x)
        self._trace.explicit_steps += inner.iterations
