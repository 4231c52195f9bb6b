"""Solve F(x) = 0 with a corrector, from the cheapest start that leads to a solution."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial

from fvcurv.core import MPI
from fvcurv.errors import InputError
from fvcurv.pde.models.problem import NonlinearProblem
from fvcurv.pde.petsc import Options, PETSc, Scope
from fvcurv.pde.solvers.newton.corrector import Corrector
from fvcurv.pde.solvers.newton.freezing import FreezingCorrector
from fvcurv.pde.solvers.newton.homotopy import follow
from fvcurv.pde.solvers.newton.momentum import run_momentum
from fvcurv.pde.solvers.newton.snes import BoundSnes
from fvcurv.pde.solvers.solver import Limits, SnesSolver
from fvcurv.problem.method import Method
from fvcurv.problem.trace import Outcome, Status, Trace

_STIFF = 200  # below this stiffness, the data are a better first guess than a flat field
# A flat start is abandoned unless it reaches this relative residual within this many steps.
_FLAT_STEPS, _FLAT_TOLERANCE = 12, 1e-4
_WEAKLY_NONLINEAR = 4.0  # the largest |grad u|^2 / beta at which a flat start is pursued
_STEEP = 100.0  # |grad u|^2 / beta from which the equation has many solutions
_ONE_OF_MANY = "the equation has other solutions, and rounding can decide which one is found"

# Coarser grids are used if the stiffness, taken at the data's mean slope, is at least this.
_SEQUENCING_STIFFNESS = 50
# By dimension: the cells along the longest axis of the coarsest grid.
_COARSEST = {1: 64, 2: 16, 3: 8}
_COARSE_TOLERANCE = 5e-3

_TOO_STIFF = 1e7  # beyond this stiffness, explicit steps are not tried
# Explicit steps stop at this many times the tolerance, or at this residual if it is larger.
_EXPLICIT_FACTOR, _EXPLICIT_GOAL = 2, 2e-6
# Patterns for the options by which a user chooses a nonlinear or a linear solver.
_NONLINEAR_CHOICES = "snes_(?!monitor|view|converged_reason|rtol|atol)|npc_"
_LINEAR_CHOICES = "ksp_(?!monitor|view|converged_reason)|pc_|mat_"


class NewtonSolver(SnesSolver[NonlinearProblem]):
    """Tries each start in turn: a guess or a coarser grid, a flat field, explicit steps, the data.

    A ``_from_`` method returns None if its start does not apply, or if the next should be tried.
    """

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
        self._coarser_grids = options.take_count("snes_grid_sequence")

    @property
    def _snes(self) -> PETSc.SNES:
        return self._corrector.snes

    @cached_property
    def _corrector(self) -> Corrector:
        kind = FreezingCorrector if self.method.sweeps else Corrector
        starts_smooth = self.method.zero_start or self._wants_coarser_grid()
        slope = 0.0 if starts_smooth else self._data_slope
        return kind(BoundSnes(self.scope, self.problem, self.method, self.options, slope))

    @cached_property
    def _data_slope(self) -> float:
        """The mean of |grad z|^2."""
        return self.problem.squared_slopes(self.problem.start)[0]

    def _solve(self, x: PETSc.Vec, guessed: bool, trace: Trace, limits: Limits) -> Outcome:
        outcome = self._on_grids(self._coarser_grids, x, guessed, trace, limits)
        if outcome.status is Status.ROUNDING and not limits.relative:
            outcome = outcome._replace(status=Status.CONVERGED)
        if outcome.status is Status.CONVERGED and self._has_other_solutions(x, trace):
            return outcome._replace(reason=f"{outcome.reason}; {_ONE_OF_MANY}", path_dependent=True)
        return outcome

    def _has_other_solutions(self, x: PETSc.Vec, trace: Trace) -> bool:
        """Whether the homotopy met a fold, or x has the steep edges at which folds occur."""
        problem = self.problem
        if problem.order < 4:  # the energy is convex
            return False
        steep = (
            problem.stiffness() >= _STIFF and problem.squared_slopes(x)[1] > _STEEP * problem.beta
        )
        return steep or trace.met_a_fold

    def _on_grids(
        self, coarser: int | None, x: PETSc.Vec, guessed: bool, trace: Trace, limits: Limits
    ) -> Outcome:
        """Grid sequencing from ``coarser`` levels below this grid. None chooses their number."""
        with Scope() as scope:
            f = scope.own(x.duplicate())
            self.problem.eliminate(self.problem.start)
            self.problem.residual(self.problem.start, f)
            self._reference = f.norm()
        target = limits.target(self.method.tolerance, self._reference)
        if self._reference == 0.0:
            self.problem.start.copy(x)
            return Outcome.unchanged(target)
        starts = [self._from_guess] if guessed else [partial(self._from_coarser_grid, coarser)]
        for start in *starts, self._from_flat, self._from_explicit_steps:
            if outcome := start(x, target, trace, limits):
                return outcome._replace(tolerance=target)
        return self._from_data(x, target, trace, limits)._replace(tolerance=target)

    def _from_guess(
        self, x: PETSc.Vec, tolerance: float, trace: Trace, limits: Limits
    ) -> Outcome | None:
        """Correct x at the final beta. If that fails, a method with a homotopy starts afresh."""
        with self._corrector.running(trace, limits.steps) as corrector:
            trace.stages += 1
            outcome = corrector.solve(x, tolerance, self.method.max_steps)
        return outcome if outcome.settled or self.method.homotopy is None else None

    def _from_coarser_grid(
        self, count: int | None, x: PETSc.Vec, tolerance: float, trace: Trace, limits: Limits
    ) -> Outcome | None:
        if count == 0 or (count is None and not self._wants_coarser_grid()):
            return None
        if (coarsened := self.problem.coarsened()) is None:
            if count is None:
                return None
            raise InputError(
                "-snes_grid_sequence: the grid cannot be halved that often, or the problem has no"
                " coarser version (meshes and blurs have none)"
            )
        coarse, interpolation, _ = coarsened

        def interpolate(iterate: PETSc.Vec) -> PETSc.Vec:
            u = self.problem.solution(x)
            interpolation.mult(coarse.solution(iterate), u)
            self.problem.embed(u, x)
            return x

        with Scope() as scope:
            solution = scope.own(coarse.start.duplicate())
            if count is None:  # only grids that the user asks for get their options, and a history
                with trace.unrecorded(), self.options.under("coarse_"):
                    self._solve_coarse(coarse, None, solution, trace, None)
            else:
                with trace.interpolated(interpolate):
                    self._solve_coarse(coarse, count - 1, solution, trace, limits)
            interpolate(solution)
        with self._corrector.running(trace, limits.steps) as corrector:
            trace.stages += 1
            outcome = corrector.refine(x, tolerance)
        return outcome if outcome.settled or self.method.homotopy is None else None

    def _solve_coarse(
        self,
        coarse: NonlinearProblem,
        coarser: int | None,
        x: PETSc.Vec,
        trace: Trace,
        limits: Limits | None,
    ) -> None:
        with self.options.fresh_defaults(), Scope() as scope:
            solver = NewtonSolver(scope, coarse, self.method, self.options, _COARSE_TOLERANCE)
            solver._on_grids(coarser, x, False, trace, limits or solver._limits())

    def _wants_coarser_grid(self) -> bool:
        """Whether the solution is so smooth that a coarser grid gives a good first guess."""
        problem = self.problem
        allowed = self.method.coarser_grids or self.method.shortcuts
        if not allowed or problem.grid is None or problem.stiffness() < _STIFF:
            return False
        smooth = problem.stiffness(self._data_slope) >= _SEQUENCING_STIFFNESS
        return smooth and max(problem.grid.shape) >= 2 * _COARSEST[problem.ndim]

    def _from_explicit_steps(
        self, x: PETSc.Vec, tolerance: float, trace: Trace, limits: Limits
    ) -> Outcome | None:
        problem = self.problem
        if not self.method.shortcuts or problem.stiffness() > _TOO_STIFF or self._is_customised():
            return None
        goal = min(max(_EXPLICIT_FACTOR * tolerance, _EXPLICIT_GOAL), 0.1)
        residual = run_momentum(problem, x, goal, self._reference, trace)
        if residual >= 1:
            return None
        with self._corrector.running(trace, limits.steps) as corrector:
            trace.stages += 1
            outcome = corrector.finish(x, residual, tolerance)
        return outcome if outcome.settled else None

    def _is_customised(self) -> bool:
        """Whether the user configured the SNES. Explicit steps would leave it almost no work.

        The choice of a linear solver does not count in a stiff problem. There, Newton's path
        depends on how well each step is solved, so that choice would change the solution.
        """
        if self._exposed is not None or self.options.given_like(_NONLINEAR_CHOICES):
            return True
        return self.problem.stiffness() < _STIFF and self.options.given_like(_LINEAR_CHOICES)

    def _make_flat(self, corrector: Corrector, x: PETSc.Vec) -> float:
        """Set u to the middle of the data's range. Return |F(x)| / |F(z)|, but at most 1."""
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
            yield Corrector(BoundSnes(scope, self.problem, self.method, self.options, 0.0))

    def _from_flat(
        self, x: PETSc.Vec, tolerance: float, trace: Trace, limits: Limits
    ) -> Outcome | None:
        """Take one Newton step from a constant u, which solves the linearised equation.

        Continue only if the slopes are then small, so that the equation is weakly nonlinear.
        """
        problem, method = self.problem, self.method
        if not method.flat_start or problem.stiffness() < _STIFF:
            return None
        with self._corrector_for_flat_field() as corrector, corrector.running(trace, limits.steps):
            trace.stages += 1
            # On a fine grid F(z) can be huge, so make the tolerances relative to F(x) instead.
            scale = self._make_flat(corrector, x)
            corrector.take_full_steps(x, scale * tolerance, 1)
            if problem.uneven_cells and method.fallback:
                # Treat this smooth guess like one from a coarser grid. The data are a poor start,
                # since the thinnest cells dominate their residual.
                outcome = corrector.refine(x, tolerance)
                return outcome if outcome.settled else None
            if not problem.squared_slopes(x)[1] < _WEAKLY_NONLINEAR * problem.beta:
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
                return follow(scope, corrector, x, tolerance)
            if method.zero_start:
                x.set(0.0)
            trace.stages += 1
            return corrector.solve(x, tolerance, method.max_steps)
