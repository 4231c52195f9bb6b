"""The fixed point curvature method of Yang, Chen and Yu (2012), as a corrector.

A sweep freezes the outer operator at the iterate and solves what remains, which is nonlinear as
the TV equation is. Sweeps need not converge, so the method stops when the energy stops changing.
"""

from fvcurv.pde.models.problem import Freezable
from fvcurv.pde.petsc import PETSc
from fvcurv.pde.solvers.newton.corrector import Corrector
from fvcurv.problem.trace import Outcome, Status

# One sweep's inner steps aim to multiply the residual by this.
_REDUCTION = 0.5
# Sweeps stop when the energy changes by less than this fraction, or grows by this factor.
_SMALL_CHANGE, _GROWTH = 1e-4, 1.01


class FreezingCorrector(Corrector):
    """``max_steps`` limits a sweep's inner steps. A sweep fails if it misses ``sweep_goal``."""

    def solve(self, x: PETSc.Vec, tolerance: float, max_steps: int) -> Outcome:
        problem, sweeps = self.problem, self.method.sweeps
        assert isinstance(problem, Freezable)
        reference, energy = self.data_residual(), problem.energy(x)
        residual = self.residual_norm(x) / reference
        kept = self._bound.trial
        reason = f"it stopped after the method's fixed number of sweeps, {sweeps} for each beta"
        for _ in range(sweeps):
            if residual <= tolerance:
                break
            x.copy(kept)
            earlier = residual
            problem.freeze(x)
            goal = (self.method.sweep_goal or _REDUCTION) * residual
            sweep = self.iterate(x, goal, max_steps, self.line_search, reference)
            problem.freeze(None)
            if self.method.sweep_goal and not sweep.settled:
                kept.copy(x)
                return Outcome.failed(
                    f"a sweep missed its goal for the residual: {sweep.reason}", residual
                )
            residual = self.residual_norm(x) / reference
            self.trace.record(problem.beta, residual, self.method.linearisation, lambda: x)
            energy, before = problem.energy(x), energy
            if not energy < _GROWTH * before:
                kept.copy(x)
                residual, reason = earlier, "it stopped because a sweep raised the energy"
                break
            if abs(energy - before) < _SMALL_CHANGE * before:
                reason = "it stopped on a small change in the energy"
                break
        if residual <= tolerance:
            return Outcome.reached(residual)
        return Outcome(Status.BY_DESIGN, f"{reason}, not on the residual", residual)

    def _record(self, snes: PETSc.SNES, residual: float) -> None:
        if snes.is_iterating:  # a sweep's last iterate is recorded with its true residual
            super()._record(snes, residual)
