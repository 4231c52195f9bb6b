"""A fixed number of steps x -= A(x)^-1 F(x), or as many as a given tolerance takes."""

import math

from fvcurv.pde.models.problem import FixedStepProblem
from fvcurv.pde.petsc import PETSc
from fvcurv.pde.petsc.scope import Scope
from fvcurv.pde.solvers.linear.defaults import prefer_relative_test
from fvcurv.pde.solvers.linear.system import LinearSystem
from fvcurv.pde.solvers.solver import Solver
from fvcurv.problem.trace import Outcome, Status, Trace, reason_names

# Beyond this condition number, a method that adapts to the spectrum is quicker.
_MILD = 1000
_TUNING = "ksp_type", "ksp_rtol", "ksp_atol", "ksp_max_it", "pc_type", "pc_jacobi_type", "mat_type"
_UNSOLVED = 0.1  # a linear residual, relative to the right side, that shows in the picture
_REASON = PETSc.KSP.ConvergedReason


class SteppingSolver(Solver[FixedStepProblem]):
    """Residuals are relative to that of the model's own first guess."""

    def solve(self, x: PETSc.Vec, guessed: bool, trace: Trace) -> Outcome:
        with self.options.fresh_defaults(), Scope() as scope:
            return self._take_steps(scope, x, guessed, trace)._replace(tolerance=self.tolerance)

    def _take_steps(self, scope: Scope, x: PETSc.Vec, guessed: bool, trace: Trace) -> Outcome:
        problem, tolerance = self.problem, self.tolerance
        guess = scope.own(x.copy()) if guessed else None
        problem.first_guess(x)
        trace.explicit_steps += problem.explicit_steps
        f, change = problem.new_iterate(scope), problem.new_iterate(scope)
        system, ksp = self._linear_solver(scope)
        problem.step_residual(x, 0, f)
        if not (reference := f.norm()):
            trace.stages = 1
            return Outcome(Status.CONVERGED, "the first guess solves the equation", 0.0)
        first = 0
        if guess is not None:  # it takes the place of the warm-up too
            first = problem.warm_up
            problem.step_residual(guess.copy(x), first, f)
        last = problem.warm_up + (problem.steps if tolerance is None else self.method.max_steps)
        trace.stages = problem.warm_up - first + 1
        for step in range(first, last + 1):
            residual, trace.share = f.norm() / reference, step / last
            trace.record(problem.beta, residual, "lagged", lambda: x)
            if tolerance is not None and step >= problem.warm_up and residual <= tolerance:
                return Outcome.reached(residual)
            if not residual < 1e4:
                return Outcome.failed("the iteration diverged", residual)
            if step == last:
                break
            system.update(problem.step_matrix(x), ksp)
            trace.linear_iterations += self._solve_step(ksp, f, change)
            trace.iterations += 1
            if failure := self._linear_failure(ksp, f, change):
                return Outcome.failed(failure, residual)
            x.axpy(-1.0, change)
            problem.step_residual(x, step + 1, f)
        if tolerance is not None:
            return Outcome.failed("the step limit was reached", residual)
        reason = f"the model has a fixed number of steps, {last - first}, and all were taken"
        return Outcome(Status.CONVERGED, reason, residual, fixed_steps=True)

    def _linear_solver(self, scope: Scope) -> tuple[LinearSystem, PETSc.KSP]:
        options, defaults = self.options, dict(self.method.options)
        if self.tolerance is None:
            self._prefer_chebyshev()
        if options.text("ksp_type") not in ("", defaults.get("ksp_type")):
            defaults.pop("ksp_norm_type", None)  # another Krylov method may not have this norm
        options.prefer(**defaults)
        prefer_relative_test(options)
        system = LinearSystem(scope, self.problem, options)
        return system, system.new_ksp()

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

    def _solve_step(self, ksp: PETSc.KSP, f: PETSc.Vec, change: PETSc.Vec) -> int:
        """Solve for the change, and return the number of Krylov iterations.

        In a long solve, one of BiCGStab's inner products can round to zero. GMRES then starts
        afresh, and takes the later steps too. To go on from BiCGStab's last iterate would leave
        spikes, which hardly show in the residual.
        """
        ksp.solve(f, change)
        iterations = ksp.getIterationNumber()
        broke_down = ksp.getConvergedReason() == _REASON.DIVERGED_BREAKDOWN
        if broke_down and ksp.getType() == "bcgs" and not self.options.given("ksp_type"):
            ksp.setType("gmres")
            ksp.solve(f, change)
            iterations += ksp.getIterationNumber()
        return iterations

    def _linear_failure(self, ksp: PETSc.KSP, f: PETSc.Vec, change: PETSc.Vec) -> str | None:
        """Why the step was not solved, if it was not.

        A KSP such as preonly reports success without a look at its residual. With a tolerance, the
        next step would make up for that. Without one, it would spoil the result unnoticed.
        """
        reason = ksp.getConvergedReason()
        if not ksp.is_converged or not math.isfinite(ksp.getResidualNorm()):
            return f"the linear solver failed with {reason_names(_REASON)[reason]}"
        untested = reason == _REASON.CONVERGED_ITS
        if not untested or self.tolerance is not None or "ksp_converged_maxits" in self.options:
            return None
        with Scope() as scope:
            defect = scope.own(f.duplicate())
            ksp.getOperators()[0].mult(change, defect)
            defect.axpy(-1.0, f)
            left, size = defect.norm(), f.norm()
        if left <= max(ksp.rtol, _UNSOLVED) * size:
            return None
        return (
            f"a step was not solved: -ksp_type {ksp.getType()} with -pc_type {ksp.pc.getType()}"
            f" left {left / size:.0%} of its residual. If those options are meant for another"
            " solver, pass an options_prefix"
        )
