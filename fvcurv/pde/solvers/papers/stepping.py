"""The fixed-point steps of the relaxed curvature models and the colour flow."""

import math

from fvcurv.pde.models.problem import FixedStepProblem
from fvcurv.pde.petsc import PETSc, Scope
from fvcurv.pde.solvers.linear.steps import StepKsp
from fvcurv.pde.solvers.solver import Solver
from fvcurv.problem.fixed_point import FixedPointIteration, LinearSolve
from fvcurv.problem.trace import Outcome, Trace

# Beyond this condition number, a method that adapts to the spectrum is quicker.
_MILD = 1000
_TUNING = "ksp_type", "ksp_rtol", "ksp_atol", "ksp_max_it", "pc_type", "pc_jacobi_type", "mat_type"


class SteppingSolver(Solver[FixedStepProblem], FixedPointIteration):
    def solve(self, x: PETSc.Vec, guessed: bool, trace: Trace) -> Outcome:
        problem, tolerance = self.problem, self.tolerance
        self.beta, self.steps, self.warm_up = problem.beta, problem.steps, problem.warm_up
        with self.options.fresh_defaults(), Scope() as scope:
            self._x, self._guess = x, scope.own(x.copy()) if guessed else None
            problem.first_guess(x)
            self._f, self._change = problem.new_iterate(scope), problem.new_iterate(scope)
            if tolerance is None:
                self._prefer_chebyshev()
            self._ksp = StepKsp(scope, problem, self.method, self.options, tolerance is not None)
            outcome = self.iterate(x, trace, tolerance, self.method.max_steps)
        return outcome._replace(tolerance=tolerance)

    def evaluate(self, step: int) -> float:
        self.problem.step_residual(self._x, step, self._f)
        return float(self._f.norm())

    def correct(self) -> LinearSolve:
        solve = self._ksp.solve(self.problem.step_matrix(self._x), self._f, self._change)
        if not solve.failure:
            self._x.axpy(-1.0, self._change)
        return solve

    def take_guess(self) -> bool:
        if self._guess is not None:
            self._guess.copy(self._x)
        return self._guess is not None

    def _prefer_chebyshev(self) -> None:
        """A polynomial that halves the error in all modes alike.

        BiCGStab spends itself on the highest modes, and needs twice the products for the picture.
        """
        lowest, highest = self.problem.spectrum() or (0.0, 1.0)
        if 2 * lowest < highest < _MILD * lowest and not self.options.given(*_TUNING):
            self.options.prefer(
                ksp_type="chebyshev",
                ksp_chebyshev_eigenvalues=f"{lowest},{highest}",
                ksp_max_it=math.ceil(0.62 * math.sqrt(highest / lowest)),
                ksp_converged_maxits=True,
                ksp_divtol=10,
            )
