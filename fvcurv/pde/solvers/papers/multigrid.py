"""The stabilised fixed point smoother of Brito-Loeza and Chen (2010), and PETSc's FAS over it.

The paper sweeps in lexicographic order. Red-black order gives the same iterate on any number of
ranks. Options such as -snes_fas_cycles and -fas_levels_snes_max_it shape the cycle. The smoother
has -smoother_gamma, -smoother_omega and -smoother_sweeps, which is the paper's gsiter.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from fvcurv.errors import InputError
from fvcurv.pde.models.problem import MultilevelProblem
from fvcurv.pde.petsc import Options, PETSc, Scope
from fvcurv.pde.solvers.accuracy import INACCURATE, allowed_error
from fvcurv.pde.solvers.solver import Limits, SnesSolver
from fvcurv.problem.trace import Outcome, Status, Trace

_OVER_RELAXATION = 1.2  # the paper's 1.5 speeds up the smoother alone, but slows the cycle
_MILD = 5.0  # the stiffness at which the smoother alone is quick, so that coarsening can stop


class Smoother:
    """One fixed-point step: sweeps of over-relaxed Gauss-Seidel, and another along the edges."""

    def __init__(self, scope: Scope, problem: MultilevelProblem, options: Options) -> None:
        self._problem, self._red = problem, problem.red_cells()
        self._gamma = options.positive("smoother_gamma")
        self._omega = options.positive("smoother_omega") or _OVER_RELAXATION
        self._sweeps = math.ceil(options.positive("smoother_sweeps") or 1)
        self._f, self._step, self._work = (scope.own(problem.start.duplicate()) for _ in range(3))

    def __call__(self, _: PETSc.SNES, x: PETSc.Vec, right_side: PETSc.Vec | None) -> None:
        problem = self._problem
        problem.residual(x, self._f)
        if right_side:
            self._f.axpy(-1.0, right_side)
        matrix, edges = problem.smoothing_matrix(self._gamma)
        f, step, defect = (vector.getArray() for vector in (self._f, self._step, self._work))
        relaxation = self._omega / matrix.diagonal()
        red = relaxation * self._red
        colours = [red, relaxation - red]
        first, *others = self._sweeps * colours + [colour * edges for colour in colours]
        np.multiply(first, f, out=step)
        for weights in others:
            matrix.apply(self._step, self._work)
            defect -= f
            defect *= weights
            step -= defect
        x.axpy(-1.0, self._step)


def _attach(scope: Scope, snes: PETSc.SNES, problem: MultilevelProblem, options: Options) -> None:
    layout = scope.own(PETSc.DMShell().create(problem.start.comm))
    layout.setGlobalVector(problem.start)
    snes.setDM(layout)
    snes.setFunction(lambda _, x, f: problem.residual(x, f), scope.own(problem.start.duplicate()))
    snes.setNGS(Smoother(scope, problem, options))


def _build_cycle(
    scope: Scope, fas: PETSc.SNES, finest: MultilevelProblem, options: Options
) -> list[MultilevelProblem]:
    """Return the problems on the coarser grids."""
    problems, levels = [finest], options.number("snes_fas_levels")
    transfers: list[tuple[PETSc.Mat, PETSc.Mat]] = []
    while len(problems) < (levels or 2) or (not levels and problems[0].stiffness() > _MILD):
        if (coarser := problems[0].coarsened()) is None:
            break
        problems.insert(0, coarser[0])
        transfers.insert(0, coarser[1:])
    if levels and levels > len(problems):
        raise InputError(f"-snes_fas_levels: this grid has {len(problems)} levels at most")
    options.prefer(snes_fas_levels=len(problems))  # or setFromOptions would go back to one level
    options.prefer(fas_coarse_snes_max_it=round(min(5 + problems[0].stiffness() / 10, 500)))
    fas.setType("fas")
    fas.setFASLevels(len(problems))
    for level, (problem, (interpolation, restriction)) in enumerate(
        zip(problems, transfers, strict=False)
    ):
        _attach(scope, fas.getFASCycleSNES(level), problem, options)
        fas.setFASInterpolation(level + 1, interpolation)
        fas.setFASRestriction(level + 1, restriction)
        ones = scope.own(problem.start.duplicate())
        ones.set(1.0)
        fas.setFASRScale(level + 1, ones)
    return problems[:-1]


class SmoothingSolver(SnesSolver[MultilevelProblem]):
    """An iteration is one step of the smoother."""

    kind = "smoothing"
    _monitor: Callable[[PETSc.SNES, int, float], None] | None = None

    @cached_property
    def _snes(self) -> PETSc.SNES:
        self.options.prefer(**self.method.options, snes_max_funcs=2**30)
        snes = self.scope.own(PETSc.SNES().create(self.problem.start.comm))
        snes.setOptionsPrefix(self.options.prefix or None)
        self._set_up(snes)
        snes.setMonitor(lambda *state: self._monitor and self._monitor(*state))
        snes.setFromOptions()
        return snes

    def _set_up(self, snes: PETSc.SNES) -> None:
        _attach(self.scope, snes, self.problem, self.options)

    def _solve(self, x: PETSc.Vec, guessed: bool, trace: Trace, limits: Limits) -> Outcome:
        if self.options.given("snes_grid_sequence"):
            raise InputError("-snes_grid_sequence is for the solvers that take Newton steps")
        problem, snes = self.problem, self._snes

        def true_norm(iterate: PETSc.Vec) -> float:
            with Scope() as scope:
                problem.hold_coupling(False)
                problem.residual(iterate, residual := scope.own(x.duplicate()))
                return float(residual.norm())

        reference = true_norm(problem.start)
        target = limits.target(self.method.tolerance, reference)
        if reference == 0.0:
            return Outcome.unchanged(target)

        def accurate(residual: float) -> bool:
            return residual * reference <= allowed_error(problem, x, target, newton=False)

        def monitor(snes: PETSc.SNES, iteration: int, norm: float) -> None:
            residual = (true_norm(x) if norm <= target * reference else norm) / reference
            if residual <= target and accurate(residual):
                snes.setConvergedReason(PETSc.SNES.ConvergedReason.CONVERGED_FNORM_ABS)
            problem.hold_coupling(True)
            trace.stages, trace.iterations = 1, iteration
            trace.progress = np.log(np.clip(residual, target, 1)) / np.log(min(target, 0.5))
            trace.record(problem.beta, residual, self.kind, lambda: x)

        steps = self.method.max_steps if limits.steps is None else limits.steps
        snes.setTolerances(rtol=0.0, atol=0.0, stol=0.0, max_it=steps)
        self._monitor = monitor
        try:
            snes.solve(None, x if guessed else problem.start.copy(x))
        finally:
            self._monitor = None
        if (residual := true_norm(x) / reference) <= target and accurate(residual):
            return Outcome.reached(residual)._replace(tolerance=target)
        reason = "the step limit was reached" if residual < 1 else "the iteration diverged"
        reason = INACCURATE if residual <= target else reason
        return Outcome(Status.FAILED, reason, residual, target)


class MultigridSolver(SmoothingSolver):
    """An iteration is a V-cycle."""

    kind = "cycle"
    _coarser: Sequence[MultilevelProblem] = ()

    def _set_up(self, snes: PETSc.SNES) -> None:
        super()._set_up(snes)
        self._coarser = _build_cycle(self.scope, snes, self.problem, self.options)

    def _solve(self, x: PETSc.Vec, guessed: bool, trace: Trace, limits: Limits) -> Outcome:
        for coarse in self._coarser:  # the user may have changed the parameters since the set-up
            coarse.change(self.problem.alpha, self.problem.beta)
        return super()._solve(x, guessed, trace, limits)
