"""The KSP of a fixed-point iteration. No later step need make up for a solve that it spoils."""

import math

from fvcurv.pde.models.problem import Problem
from fvcurv.pde.petsc import Options, PETSc, Scope
from fvcurv.pde.schemes.operators import Operator
from fvcurv.pde.solvers.linear.defaults import prefer_relative_test
from fvcurv.pde.solvers.linear.system import LinearSystem
from fvcurv.problem.fixed_point import LinearSolve
from fvcurv.problem.method import Method
from fvcurv.problem.trace import reason_names

_UNSOLVED = 0.1  # a linear residual, relative to the right side, that shows in the picture
_REASON = PETSc.KSP.ConvergedReason


class StepKsp:
    """``has_tolerance`` says whether the steps go on until the nonlinear residual is small."""

    def __init__(
        self, scope: Scope, problem: Problem, method: Method, options: Options, has_tolerance: bool
    ) -> None:
        defaults = dict(method.options)
        if options.text("ksp_type") not in ("", defaults.get("ksp_type")):
            defaults.pop("ksp_norm_type", None)  # another Krylov method may not have this norm
        options.prefer(**defaults)
        prefer_relative_test(options)
        self._system = LinearSystem(scope, problem, options)
        self._ksp, self._options, self._has_tolerance = (
            self._system.new_ksp(),
            options,
            has_tolerance,
        )

    def solve(self, matrix: Operator, f: PETSc.Vec, change: PETSc.Vec) -> LinearSolve:
        """In a long solve, one of BiCGStab's inner products can round to zero.

        GMRES then starts afresh, and takes the later steps too. To go on from BiCGStab's last
        iterate would leave spikes, which hardly show in the residual.
        """
        self._system.update(matrix, ksp := self._ksp)
        ksp.solve(f, change)
        iterations = ksp.getIterationNumber()
        broke_down = ksp.getConvergedReason() == _REASON.DIVERGED_BREAKDOWN
        if broke_down and ksp.getType() == "bcgs" and not self._options.given("ksp_type"):
            ksp.setType("gmres")
            ksp.solve(f, change)
            iterations += ksp.getIterationNumber()
        return LinearSolve(iterations, self._failure(ksp, f, change))

    def _failure(self, ksp: PETSc.KSP, f: PETSc.Vec, change: PETSc.Vec) -> str | None:
        """Why the step was not solved, if it was not.

        A KSP such as preonly reports success without a look at its residual. With a tolerance, the
        next step would make up for that. Without one, it would spoil the result unnoticed.
        """
        reason = ksp.getConvergedReason()
        if not ksp.is_converged or not math.isfinite(ksp.getResidualNorm()):
            return f"the linear solver failed with {reason_names(_REASON)[reason]}"
        untested = reason == _REASON.CONVERGED_ITS
        if not untested or self._has_tolerance or "ksp_converged_maxits" in self._options:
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
