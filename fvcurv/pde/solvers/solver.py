"""The base classes of the solvers."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from fvcurv.pde.models.problem import NonlinearProblem, Problem
from fvcurv.pde.petsc import Options, PETSc, Scope
from fvcurv.problem.method import Method
from fvcurv.problem.trace import Outcome, Trace


class Solver[P: Problem](ABC):
    """Drives one problem to its solution, as often as it is asked to.

    ``tolerance`` is the user's, or None. ``scope`` owns the PETSc objects that outlast a solve.
    """

    def __init__(
        self, scope: Scope, problem: P, method: Method, options: Options, tolerance: float | None
    ) -> None:
        self.scope, self.problem, self.method = scope, problem, method
        self.options, self.tolerance = options, tolerance

    @abstractmethod
    def solve(self, x: PETSc.Vec, guessed: bool, trace: Trace) -> Outcome:
        """Overwrite x with the last iterate. If ``guessed``, x holds the first one."""


class Limits(NamedTuple):
    """The user's stopping criteria for a SNES. None leaves the choice to the method."""

    relative: float | None
    absolute: float
    steps: int | None

    def target(self, default: float, reference: float) -> float:
        """The relative residual to reach, where ``reference`` is the norm of F(z)."""
        relative = self.relative or default
        return max(relative, self.absolute / reference) if reference else relative


class SnesSolver[P: NonlinearProblem](Solver[P]):
    """A solver that can hand its SNES to the user to configure."""

    _exposed: PETSc.SNES | None = None

    @property
    @abstractmethod
    def _snes(self) -> PETSc.SNES:
        """The SNES that lives as long as the solver."""

    @abstractmethod
    def _solve(self, x: PETSc.Vec, guessed: bool, trace: Trace, limits: Limits) -> Outcome:
        """As ``solve``. It may change the SNES's tolerances."""

    @property
    def is_exposed(self) -> bool:
        return self._exposed is not None

    def expose(self) -> PETSc.SNES:
        """Hand the SNES to the user. Every later solve keeps the settings that they give it."""
        if self._exposed is None:
            limits, snes = self._limits(), self._snes
            snes.setTolerances(
                rtol=min(limits.relative or self.method.tolerance, 0.99),  # PETSc's limit
                atol=limits.absolute,
                stol=0.0,
                max_it=self.method.max_steps if limits.steps is None else limits.steps,
            )
            self._exposed, self._tolerances_handed_over = snes, snes.getTolerances()
        return self._exposed

    def solve(self, x: PETSc.Vec, guessed: bool, trace: Trace) -> Outcome:
        limits = self._limits()
        if self._exposed is None:
            return self._solve(x, guessed, trace, limits)
        users = self._exposed.getTolerances()
        try:
            return self._solve(x, guessed, trace, limits)
        finally:
            self._exposed.setTolerances(*users)

    def _limits(self) -> Limits:
        """Tolerances set on the exposed SNES override the options, which override ``tol``."""
        steps = self.options.number("snes_max_it")
        limits = Limits(
            relative=self.options.number("snes_rtol") or self.tolerance,
            absolute=self.options.number("snes_atol") or 0.0,
            steps=None if steps is None else int(steps),
        )
        if self._exposed is None:
            return limits
        relative, absolute, _, most = self._exposed.getTolerances()
        first_relative, _, _, first_most = self._tolerances_handed_over
        return Limits(
            relative=limits.relative if relative == first_relative else relative,
            absolute=absolute,
            steps=limits.steps if most == first_most else most,
        )
