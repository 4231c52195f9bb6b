"""Solve a problem at whatever beta it currently has, by one or more calls of its SNES."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

import numpy as np

from fvcurv.pde.petsc import PETSc, Scope
from fvcurv.pde.solvers.accuracy import INACCURATE, allowed_error
from fvcurv.pde.solvers.newton.snes import BoundSnes
from fvcurv.pde.solvers.newton.snes_types import step_allowance
from fvcurv.problem.trace import Outcome, Status, Trace, reason_names

_REASON = PETSc.SNES.ConvergedReason
_EXPLANATIONS = {
    **{code: f"SNES stopped with {name}" for code, name in reason_names(_REASON).items()},
    _REASON.DIVERGED_MAX_IT: "the step limit was reached",
    _REASON.DIVERGED_DTOL: "the iteration diverged",
    _REASON.DIVERGED_LINE_SEARCH: "the line search stalled",
    _REASON.DIVERGED_LOCAL_MIN: "the line search stalled",
    _REASON.DIVERGED_LINEAR_SOLVE: "the linear solver failed",
    _REASON.DIVERGED_TR_DELTA: "the trust region shrank to nothing",
}
_NO_PRECONDITIONER = (
    "the preconditioner could not be set up, as when a factorisation meets a zero pivot or runs out"
    " of memory; -ksp_converged_reason says why"
)
_NEWTON_LIKE = "newton", "primal-dual"  # linearisations whose step is a measure of the error
_STALL = 0.5  # a step has stalled if the new residual is above this fraction of the last
# The first damping in ``refine``. It doubles, up to 1, whenever a step has to be cut short.
_LIGHT_DAMPING = 0.3
_PSEUDO_TIME_STEPS = 5  # pseudo-time steps allowed for each Newton step that would have been


class Corrector:
    """Newton or fixed-point steps x -= A(x)^-1 F(x), with pseudo-time steps as the fallback.

    A pseudo-time step adds a positive mass matrix to A and is never shortened, so it can leave a
    local minimum of the residual's norm. Smaller betas are harder still, so the later stages of a
    homotopy keep such steps. There is no fallback if the user chose the SNES type or the Jacobian.
    """

    def __init__(self, bound: BoundSnes) -> None:
        self._bound, self.snes = bound, bound.snes
        self.problem, self.method = bound.problem, bound.method
        self._iterating = False
        self.snes.setMonitor(self._monitor)

    @contextmanager
    def running(self, trace: Trace, step_limit: int | None) -> Iterator[Self]:
        """Start afresh, and record in ``trace``. Restore the problem and the SNES at the end."""
        problem, bound = self.problem, self._bound
        self.trace, self._step_limit = trace, step_limit
        self.line_search, alpha, beta = bound.line_search, problem.alpha, problem.beta
        self._full_steps = self.line_search if bound.line_search_chosen else "none"
        self._final_beta = beta
        problem.forget()
        bound.prepare()
        try:
            yield self
        finally:
            problem.alpha, problem.beta, bound.damping = alpha, beta, 0.0
            bound.line_search = self.line_search

    @property
    def steps_per_newton_step(self) -> int:
        """How many of the present steps do the work of one of Newton's, roughly."""
        return 3 if self._bound.damping else max(1, step_allowance(self.snes) // 5)

    def shorten_pseudo_time_steps(self) -> None:
        self._bound.damping *= 1.5

    def residual_norm(self, x: PETSc.Vec) -> float:
        self.problem.residual(x, self._bound.f)
        return float(self._bound.f.norm())

    def data_residual(self) -> float:
        """The norm of F(z), which all tolerances are relative to."""
        self.problem.eliminate(self.problem.start)
        return self.residual_norm(self.problem.start)

    def solve(self, x: PETSc.Vec, tolerance: float, max_steps: int) -> Outcome:
        """Improve x in place until its relative residual is at most ``tolerance``."""
        if not self._bound.damping:
            fallback = self.method.fallback and self._bound.can_damp
            outcome = self.iterate(
                x, tolerance, max_steps, self.line_search, stop_on_stall=fallback
            )
            if outcome.settled or not fallback:
                return outcome
            self._bound.damping, self.trace.met_a_fold = 1.0, True
        return self.iterate(x, tolerance, _PSEUDO_TIME_STEPS * max_steps, "none")

    def refine(self, x: PETSc.Vec, tolerance: float) -> Outcome:
        """As ``solve``, from a coarser grid's solution. Damp at once, since its edges are wrong."""
        if self.method.fallback and self._bound.can_damp:
            self._bound.damping = _LIGHT_DAMPING
        return self.solve(x, tolerance, self.method.max_steps)

    def finish(self, x: PETSc.Vec, residual: float, tolerance: float) -> Outcome:
        """As ``solve``, from an x whose ``residual`` is near the tolerance, or already below it.

        At least one step is taken, since its length estimates the error.
        """
        goal = min(tolerance, _STALL * residual)
        with self._bound.loosened_ksp(0.8 * goal / residual):
            return self.solve(x, goal, self.method.max_steps)

    def take_full_steps(self, x: PETSc.Vec, tolerance: float, max_steps: int) -> Outcome:
        """As ``solve``, without our line search or the fallback.

        In a stiff problem the residual's norm sees only the roughest part of the error, and would
        reject good steps.
        """
        return self.iterate(x, tolerance, max_steps, self._full_steps)

    def iterate(
        self,
        x: PETSc.Vec,
        tolerance: float,
        max_steps: int,
        search: str,
        reference: float | None = None,
        stop_on_stall: bool = False,
    ) -> Outcome:
        """One SNES solve. If ``stop_on_stall``, it gives up at the first stall."""
        snes, trace = self.snes, self.trace
        self._steps_before, self._linear_before = trace.iterations, trace.linear_iterations
        self._reference, self._stop_on_stall = reference or self.data_residual(), stop_on_stall
        self.problem.eliminate(x)
        self._bound.line_search = search
        max_steps *= step_allowance(self.snes)
        if self._step_limit is not None:
            max_steps = self._step_limit
        snes.setTolerances(atol=tolerance * self._reference, rtol=0.0, stol=0.0, max_it=max_steps)
        # Only the homotopy's last stage needs a small error. Sweeps have their own stopping test.
        final = self.problem.beta == self._final_beta and not self.method.sweeps
        self._tolerance, self._checks_error = tolerance, final
        self._bound.measuring = final and self.method.linearisation in _NEWTON_LIKE
        self._iterating = True
        try:
            self._bound.solve(x)
        finally:
            self._iterating = self._bound.measuring = False
        self._count(snes.getIterationNumber())
        # Convergence is decided by the true residual, whatever test the options gave the SNES.
        norm = self.residual_norm(x)
        residual = norm / self._reference
        if residual <= tolerance and self._is_accurate(x, norm, newton=False):
            return Outcome.reached(residual)
        if self._is_rounding(x, norm):
            if residual <= tolerance:
                return Outcome.reached(residual)
            return Outcome(Status.ROUNDING, "the residual is as small as rounding allows", residual)
        if residual <= tolerance:
            return Outcome.failed(INACCURATE, residual)
        if snes.ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.DIVERGED_PCSETUP_FAILED:
            return Outcome.failed(_NO_PRECONDITIONER, residual)
        code = snes.getConvergedReason() if math.isfinite(residual) else _REASON.DIVERGED_DTOL
        return Outcome.failed(_EXPLANATIONS.get(code, f"SNES stopped with reason {code}"), residual)

    def _is_accurate(self, x: PETSc.Vec, norm: float, newton: bool) -> bool:
        if not self._checks_error:
            return True
        allowed = allowed_error(self.problem, x, self._tolerance, newton)
        return min(norm, self._bound.error) <= allowed

    def _is_rounding(self, x: PETSc.Vec, norm: float) -> bool:
        """Whether ``norm``, which is |F(x)|, is at the level of rounding error.

        The test is whether F changes by that much when each unknown's last bit does. A very thin
        cell makes it unreliable, so on a mesh an exact step of rounding size counts too.
        """
        stiffness, last_bits = self.problem.stiffness(), np.finfo(float).eps * x.norm()
        if not norm <= stiffness * last_bits:
            return False
        if self.problem.uneven_cells and self._bound.exact_step <= 10 * last_bits:
            return True
        if stiffness > 1e3 and norm > 1e-3 * self._reference:  # rounding has prevented any progress
            return False
        with Scope() as scope:
            perturbed, before, after = (scope.own(x.duplicate()) for _ in range(3))
            directions = np.random.default_rng(0).choice([-np.inf, np.inf], x.getLocalSize())
            perturbed.setArray(np.nextafter(x.getArray(readonly=True), directions))
            self.problem.eliminate(perturbed)
            self.problem.residual(perturbed, after)
            self.problem.residual(x, before)
            after.axpy(-1.0, before)
            return bool(norm <= after.norm())

    def _count(self, steps_completed: int) -> None:
        """A step that was begun counts, even if its line search failed."""
        steps = max(steps_completed, self._bound.steps_begun)
        self.trace.iterations = self._steps_before + steps
        self.trace.linear_iterations = self._linear_before + self.snes.getLinearSolveIterations()

    def _monitor(self, snes: PETSc.SNES, step: int, norm: float) -> None:
        if not self._iterating:  # the user has called the SNES themselves
            return
        if snes.is_converged and norm <= self._tolerance * self._reference:
            self._continue_if_inaccurate(snes, step, norm)
        stalled = step and snes.is_iterating and norm > _STALL * self._last_norm
        if stalled and (self._stop_on_stall or self._is_rounding(snes.getSolution(), norm)):
            snes.setConvergedReason(_REASON.DIVERGED_LINE_SEARCH)
        self._last_norm: float = norm
        self._count(step)
        self._record(snes, norm / self._reference)

    def _continue_if_inaccurate(self, snes: PETSc.SNES, step: int, norm: float) -> None:
        newton = self._bound.measuring and self._bound.is_newtonls
        if not self._is_accurate(snes.getSolution(), norm, newton):
            more = step < snes.getTolerances()[3]
            snes.setConvergedReason(_REASON.ITERATING if more else _REASON.DIVERGED_MAX_IT)

    def _record(self, snes: PETSc.SNES, residual: float) -> None:
        kind = "pseudo-time" if self._bound.damping else self.method.linearisation
        if not self._bound.is_newtonls:
            kind = snes.getType()
        self.trace.record(self.problem.beta, residual, kind, snes.getSolution)
