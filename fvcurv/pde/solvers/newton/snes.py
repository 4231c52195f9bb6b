"""A PETSc SNES, bound to a problem's residual, linearisations and DMDA."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from fvcurv.errors import InputError
from fvcurv.pde.models.problem import EliminableProblem, NonlinearProblem
from fvcurv.pde.petsc import Options, PETSc, Scope
from fvcurv.pde.solvers.accuracy import size_of_u
from fvcurv.pde.solvers.linear.defaults import drop_unsupported_test, prefer_linear_solver
from fvcurv.pde.solvers.linear.fieldsplit import MixedSystem
from fvcurv.pde.solvers.linear.system import LinearSystem
from fvcurv.pde.solvers.newton.armijo import backtrack
from fvcurv.pde.solvers.newton.snes_types import (
    NEWTON,
    adapt_to_type,
    prefer_for_type,
    searches_energy,
)
from fvcurv.pde.solvers.newton.subdomains import Subdomain
from fvcurv.problem.method import Method

# These options rule out damping: they test the true Jacobian, or replace it by differences.
_NEED_THE_JACOBIAN = "snes_test_jacobian", "snes_mf", "snes_mf_operator"
_FACTORISATIONS = "lu", "cholesky", "redundant"


class BoundSnes:
    """Sets the SNES up from our defaults and the options, and serves its callbacks.

    ``squared_slope`` is the expected |grad u|^2, which guides the choice of preconditioner.
    """

    def __init__(
        self,
        scope: Scope,
        problem: NonlinearProblem,
        method: Method,
        options: Options,
        squared_slope: float,
    ) -> None:
        self._scope, self.problem, self.method, self._options = scope, problem, method, options
        self.damping = 0.0
        """The factor on the problem's own mass matrix, for steps in pseudo-time."""
        self._last_error = math.inf
        self.measuring, self.error = False, math.inf
        """If ``measuring``, the estimated error of the iterate before the last step."""
        self.exact_step = math.inf
        """If ``measuring``, the length of the last step, if a factorisation solved it."""
        self.steps_begun, self._interrupted = 0, False
        self._prefer_defaults(squared_slope)
        symmetric = problem.variational and not method.sweeps
        self._system = (
            MixedSystem(scope, problem, options)
            if problem.splits()
            else LinearSystem(scope, problem, options, symmetric)
        )
        self._matrices = self._system.shell, self._system.shell
        self._differenced: PETSc.Mat | None = None
        self._subdomain: Subdomain | None = None
        self.f, self.trial = (scope.own(problem.start.duplicate()) for _ in range(2))
        self.snes = snes = scope.own(PETSc.SNES().create(problem.start.comm))
        snes.setOptionsPrefix(options.prefix or None)
        if problem.grid is not None:
            snes.setDM(problem.grid.dmda(problem.reach))
        snes.setFunction(self._evaluate, self.f)
        snes.setJacobian(self._linearise, *self._matrices)
        snes.setUpdate(self._begin_step)
        snes.setFromOptions()
        self._may_shorten = False
        if self.is_newtonls:
            snes.setLineSearchPreCheck(self._pre_check)
        self._first_search = self.line_search
        self.prepare()

    def _prefer_defaults(self, squared_slope: float) -> None:
        options, method = self._options, self.method
        options.prefer(**method.options)
        self._search_in_options = "snes_linesearch_type" in options
        prefer_for_type(self.problem, method, options)
        options.prefer(snes_divergence_tolerance=1e4)
        # A Krylov solver that runs out of iterations has still found a useful direction.
        options.prefer(snes_max_linear_solve_fail=2**30, snes_max_funcs=2**30)
        prefer_linear_solver(self.problem, method, options, squared_slope)

    @property
    def is_newtonls(self) -> bool:
        """Whether the SNES is Newton's method with a line search, as it is by default."""
        return bool(self.snes.getType() == NEWTON)

    @property
    def can_damp(self) -> bool:
        """Whether steps in pseudo-time are possible. They change the matrix of a step."""
        differenced = self._differenced is not None or self.snes.getUseMF()
        fixed = differenced or self.snes.hasNPC() or self._options.given(*_NEED_THE_JACOBIAN)
        return self.is_newtonls and not fixed

    @property
    def line_search(self) -> str:
        """The type of Newton's line search. For other types of SNES it is always empty."""
        return self.snes.getLineSearch().getType() if self.is_newtonls else ""

    @line_search.setter
    def line_search(self, name: str) -> None:
        if self.is_newtonls:
            self.snes.getLineSearch().setType(name)

    @property
    def line_search_chosen(self) -> bool:
        """Whether the present line search is the user's."""
        return self._search_in_options or self.line_search != self._first_search

    def prepare(self) -> None:
        """Complete the SNES's set-up before a solve, since the user may have changed its types."""
        snes = self.snes
        if self._interrupted:
            self._replace_vectors()
        adapt_to_type(snes, self.problem, self.method, self._options)
        inner = snes.getNPC().getType() if snes.hasNPC() else None
        if "nasm" in (snes.getType(), inner) and self._subdomain is None:
            self._subdomain = Subdomain(self.problem, self._options)
            snes.setDM(self._subdomain.dm)
        self._may_shorten = not self.line_search_chosen
        self._choose_matrices()

    def solve(self, x: PETSc.Vec) -> None:
        self.steps_begun, self._interrupted = 0, True
        self.error = self._last_error = self.exact_step = math.inf
        self.snes.solve(None, x)
        self._interrupted = False

    @contextmanager
    def loosened_ksp(self, reduction: float) -> Iterator[None]:
        """Within the block, raise the KSP's rtol to ``reduction``, unless the user has set it."""
        ksp, usual = self.snes.ksp, self.snes.ksp.rtol
        ksp.rtol = usual if self._options.given("ksp_rtol") else max(usual, reduction)
        try:
            yield
        finally:
            ksp.rtol = usual

    def _replace_vectors(self) -> None:
        """Reset the SNES after an exception, which may have left its vectors locked."""
        self.snes.reset()
        self.f = self._scope.own(self.f.duplicate())
        self.snes.setFunction(self._evaluate, self.f)
        self.snes.setJacobian(None, *self._matrices)
        self._system.forget_preconditioner()
        self._interrupted = False

    def _choose_matrices(self) -> None:
        snes = self.snes
        if not self._options.given("ksp_pc_side", "ksp_norm_type"):
            drop_unsupported_test(snes.ksp)
        matrices = self._system.configure(snes.ksp.pc, assembled=snes.hasNPC())
        if snes.getUseFD() or self._options.given("snes_fd"):
            self._differenced = self._differenced or self._colouring_matrix()
            matrices = self._differenced, self._differenced
        if matrices != self._matrices:
            self._matrices = matrices
            snes.setJacobian(None, *matrices)

    def _colouring_matrix(self) -> PETSc.Mat:
        """A matrix with the Jacobian's pattern, from which PETSc finds a colouring."""
        problem = self.problem
        if not problem.sparse:
            raise InputError(
                "-snes_fd_color needs a sparse Jacobian, but a blur or global coupling joins cells"
                " that are far apart; -snes_mf_operator takes differences without a matrix"
            )
        if problem.grid is None:
            return self._scope.own(problem.linearise(problem.start, "newton").assemble())
        return self._scope.own(problem.grid.stencil_matrix(problem.reach))

    def _begin_step(self, _: PETSc.SNES, step: int) -> None:
        self.steps_begun = step + 1
        if step == 0:  # for a user who changes the preconditioner and calls the SNES themselves
            self._choose_matrices()

    def _evaluate(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        if self._subdomain is not None and snes.getDM() != self._subdomain.dm:
            return self._subdomain.residual(snes, x, f)
        self.problem.residual(x, f)

    def _linearise(self, snes: PETSc.SNES, x: PETSc.Vec, matrix: PETSc.Mat, _: PETSc.Mat) -> None:
        if self._subdomain is not None and snes.getDM() != self._subdomain.dm:
            return self._subdomain.jacobian(snes, x, matrix)
        operator = self.problem.linearise(x, self.method.linearisation, self.damping)
        self._system.update(operator, snes.ksp)
        if matrix not in self._matrices:  # PETSc's own, under -snes_mf_operator
            matrix.assemble()

    def _linear_error(self, step: PETSc.Vec) -> float:
        """An estimate, or else a bound, of the error that the KSP has left in the step."""
        ksp = self.snes.ksp
        if ksp.pc.getType() == "mg" and ksp.getNormType() == PETSc.KSP.NormType.PRECONDITIONED:
            return float(ksp.getResidualNorm())
        self.snes.getJacobian()[0].mult(step, self.trial)
        if not self._system.approximates_inverse:
            return size_of_u(self.problem, self.trial, less=self.f)
        with Scope() as scope:
            self.trial.axpy(-1.0, self.f)
            ksp.pc.apply(self.trial, error := scope.own(step.duplicate()))
            return size_of_u(self.problem, error)

    def _pre_check(self, x: PETSc.Vec, step: PETSc.Vec) -> bool:
        """The line search's pre-check: measure and adjust a step. Return whether it changed."""
        problem = self.problem
        if self.measuring:
            ksp, length = self.snes.ksp, size_of_u(problem, step)
            latest = length + self._linear_error(step)
            factorised = ksp.pc.getType() in _FACTORISATIONS and ksp.is_converged
            self.exact_step = length if factorised else math.inf
            # A step in pseudo-time is short on purpose, so it takes two small ones in a row.
            self.error = max(latest, self._last_error) if self.damping else latest
            self._last_error = latest
        cut = self._may_shorten and self._shorten(x, step)
        if not isinstance(problem, EliminableProblem):
            return cut
        # Nonlinear elimination: the step ends where the other fields agree with its u.
        self.trial.waxpy(-1.0, step, x)
        problem.eliminate(self.trial)
        step.waxpy(-1.0, self.trial, x)
        return True

    def _shorten(self, x: PETSc.Vec, step: PETSc.Vec) -> bool:
        problem, cut = self.problem, False
        if searches_energy(problem, self.method):
            cut = backtrack(problem, x, self.f, step, self.trial)
        elif self.damping and (fraction := problem.trusted_fraction(step)) < 1:
            step.scale(fraction)
            cut = True
        if cut:
            self.damping = max(self.damping, min(2 * self.damping, 1.0))
        return cut
