"""Solve F(x) = 0 with a corrector: from a guess, from a flat field, or along a homotopy."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

from fvcurv.errors import InputError
from fvcurv.models.problem import NonlinearProblem
from fvcurv.runtime import MPI, PETSc
from fvcurv.runtime.options import Options
from fvcurv.runtime.scope import Scope
from fvcurv.solvers.corrector import Corrector
from fvcurv.solvers.freezing import FreezingCorrector
from fvcurv.solvers.homotopy import follow
from fvcurv.solvers.method import Method
from fvcurv.solvers.solver import Limits, SnesSolver
from fvcurv.solvers.trace import Outcome, Status, Step, Trace

_STIFF = 200  # below this, the data are a better guess than a flat field
_GENTLE = 4.0  # |grad u|^2 / beta up to which the equation is only weakly nonlinear
_FLAT_STEPS, _FLAT_TOLERANCE = 12, 1e-4  # what a flat start has to achieve to be pursued
_SMALL_CORRECTION = 1e-2  # of u - z


class NewtonSolver(SnesSolver[NonlinearProblem]):
    """Tries each start that applies, until one settles."""

    def __init__(
        self,
        scope: Scope,
        problem: NonlinearProblem,
        method: Method,
        options: Options,
        tolerance: float | None,
    ) -> None:
        super().__init__(scope, problem, method, options, tolerance)
        # PETSc's own grid sequencing would refine the data's grid, so the SNES must not see this.
        self._coarser_grids = options.take_count("snes_grid_sequence") or 0

    def _lasting_snes(self) -> PETSc.SNES:
        return self._corrector.snes

    @cached_property
    def _corrector(self) -> Corrector:
        kind = FreezingCorrector if self.method.sweeps else Corrector
        slope = self.problem.squared_slopes(self.problem.start)[0]
        return kind(self.scope, self.problem, self.method, self.options, slope)

    def _solve(self, x: PETSc.Vec, guessed: bool, trace: Trace, limits: Limits) -> Outcome:
        outcome = self._on_grids(0 if guessed else self._coarser_grids, x, guessed, trace, limits)
        if outcome.status is Status.ROUNDING and not limits.relative:
            return outcome._replace(status=Status.CONVERGED)
        return outcome

    def _on_grids(
        self, coarser: int, x: PETSc.Vec, guessed: bool, trace: Trace, limits: Limits
    ) -> Outcome:
        """Solve on this grid, after as many coarser ones."""
        with Scope() as scope:
            f = scope.own(x.duplicate())
            self.problem.settle(self.problem.start)
            self.problem.residual(self.problem.start, f)
            reference = f.norm()
        target = limits.target(self.method.tolerance, reference)
        if reference == 0.0:
            self.problem.start.copy(x)
            return Outcome.unchanged(target)
        if coarser:
            self._guess_on_coarser_grids(coarser, x, trace, limits)
        outcome = self._from_guess(x, target, trace, limits) if guessed or coarser else None
        outcome = outcome or self._from_flat(x, target, trace, limits)
        outcome = outcome or self._from_data(x, target, trace, limits)
        return outcome._replace(tolerance=target)

    def _guess_on_coarser_grids(
        self, count: int, x: PETSc.Vec, trace: Trace, limits: Limits
    ) -> None:
        if (coarsened := self.problem.coarsened()) is None:
            raise InputError(
                "-snes_grid_sequence: the grid cannot be halved that often, or the problem has no"
                " coarser version (meshes, mixed forms and blurs have none)"
            )
        problem, interpolation, _ = coarsened
        observer = trace.observer

        def observe_on_this_grid(step: Step, iterate: PETSc.Vec) -> None:
            assert observer is not None
            interpolation.mult(iterate, x)
            observer(step, x)

        trace.observer = observer and observe_on_this_grid
        with self.options.fresh_defaults(), Scope() as scope:
            solver = NewtonSolver(scope, problem, self.method, self.options, self.tolerance)
            coarse = scope.own(problem.start.duplicate())
            solver._on_grids(count - 1, coarse, False, trace, limits)
            interpolation.mult(coarse, x)
        trace.observer = observer

    def _from_guess(
        self, x: PETSc.Vec, tolerance: float, trace: Trace, limits: Limits
    ) -> Outcome | None:
        """Go straight to the final beta. If that fails, a method with a homotopy starts afresh."""
        with self._corrector.running(trace, limits.steps) as corrector:
            trace.stages += 1
            outcome = corrector.solve(x, tolerance, self.method.max_steps)
            if outcome.converged and self.problem.stiffness() >= _STIFF:
                outcome = self._confirm(corrector, x, outcome, tolerance)
        return outcome if outcome.settled or self.method.homotopy is None else None

    def _confirm(
        self, corrector: Corrector, x: PETSc.Vec, outcome: Outcome, tolerance: float
    ) -> Outcome:
        """Go on until a correction is small, or the residual is small beside a flat field's too.

        On a fine grid F(z) can be so large that any smooth guess meets the tolerance.
        """
        with Scope() as scope:
            before = scope.own(x.duplicate())
            strict = tolerance * self._flat_share(corrector, before)
            while outcome.converged and outcome.residual > strict:
                x.copy(before)
                outcome = corrector.solve(x, outcome.residual / 2, self.method.max_steps)
                before.axpy(-1.0, x)
                correction = before.norm()
                before.waxpy(-1.0, self.problem.start, x)
                if correction <= _SMALL_CORRECTION * before.norm():
                    break
        rounded = outcome.status is Status.ROUNDING and outcome.residual <= tolerance
        return Outcome.reached(outcome.residual) if rounded else outcome

    def _flat_share(self, corrector: Corrector, x: PETSc.Vec) -> float:
        """Make x a flat field in the middle of the data. Return its residual over theirs, to 1."""
        start, comm = self.problem.start, x.comm.tompi4py()
        rows = self.problem.splits().get("u", slice(None))
        data = start.getArray(readonly=True)[rows]
        low = comm.allreduce(data.min(initial=float("inf")), MPI.MIN)
        high = comm.allreduce(data.max(initial=-float("inf")), MPI.MAX)
        x.set(0.0)
        x.getArray()[rows] = low / 2 + high / 2
        return min(1.0, corrector.residual_norm(x) / corrector.data_residual())

    @contextmanager
    def _corrector_for_flat_field(self) -> Iterator[Corrector]:
        """A flat field may need another preconditioner than the data do."""
        if self._exposed is not None:
            yield self._corrector
            return
        with self.options.fresh_defaults(), Scope() as scope:
            yield Corrector(scope, self.problem, self.method, self.options, squared_slope=0.0)

    def _from_flat(
        self, x: PETSc.Vec, tolerance: float, trace: Trace, limits: Limits
    ) -> Outcome | None:
        """The first step from a flat field solves the linearised equation. Go on if it's gentle."""
        problem, method = self.problem, self.method
        if not method.flat_start or problem.stiffness() < _STIFF:
            return None
        with self._corrector_for_flat_field() as corrector, corrector.running(trace, limits.steps):
            trace.stages += 1
            # On a fine grid F(z) can be so large that a share of it says little about the error.
            scale = self._flat_share(corrector, x)
            corrector.take_full_steps(x, scale * tolerance, 1)
            if not problem.squared_slopes(x)[1] < _GENTLE * problem.beta:
                return None
            goals = max(tolerance, _FLAT_TOLERANCE), tolerance
            for goal, steps in zip(goals, (_FLAT_STEPS, method.max_steps), strict=True):
                outcome = corrector.take_full_steps(x, scale * goal, steps)
                if not outcome.settled:
                    return None
        return Outcome.reached(outcome.residual) if outcome.residual <= tolerance else outcome

    def _from_data(self, x: PETSc.Vec, tolerance: float, trace: Trace, limits: Limits) -> Outcome:
        method = self.method
        self.problem.start.copy(x)
        with self._corrector.running(trace, limits.steps) as corrector, Scope() as scope:
            if method.homotopy is not None:
                return follow(scope, corrector, method.homotopy, x, tolerance, method.max_steps)
            trace.stages += 1
            return corrector.solve(x, tolerance, method.max_steps)
