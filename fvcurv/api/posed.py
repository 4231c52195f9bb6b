"""A problem that stays open, for those who study its equation and its solvers."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike

from fvcurv.api import halves
from fvcurv.api.advice import name_the_choice
from fvcurv.api.pipeline import describe_together, result_of, team_without_idlers, watcher_for
from fvcurv.api.request.arguments import Arguments, Callback, Keywords
from fvcurv.api.request.checking import checked_guess, sets_own_equation
from fvcurv.api.request.describing import first_iterate
from fvcurv.api.request.selection import require_guess_taken
from fvcurv.core import collective
from fvcurv.core.threads import exclusive
from fvcurv.errors import InputError
from fvcurv.inputs import checks
from fvcurv.problem.description import Task
from fvcurv.problem.five_fields import Fields
from fvcurv.problem.regulariser import Regulariser
from fvcurv.problem.rows import Beta
from fvcurv.problem.samples import checksum
from fvcurv.result import Result, fields_on_grid

if TYPE_CHECKING or halves.HAS_PETSC:
    from fvcurv.pde.grid import Grid
    from fvcurv.pde.models.problem import NonlinearProblem, Problem
    from fvcurv.pde.petsc import PETSc, Scope
    from fvcurv.pde.solvers.drivers import DRIVERS
    from fvcurv.pde.solvers.first_order.quasi_newton import QuasiNewtonSolver
    from fvcurv.pde.solvers.solver import SnesSolver
    from fvcurv.pde.tuned_filters import TunedFilterWorkspace
    from fvcurv.pde.workspace import PdeWorkspace


def pose(
    image: ArrayLike, model: str | Regulariser = "mc", **keywords: Unpack[Keywords]
) -> PosedProblem:
    """Set up the problem that ``denoise`` would solve, or with ``psf`` that of ``deblur``.

    It takes the arguments of those calls. Use it in a ``with`` statement, whose end destroys the
    problem's PETSc objects. The noise is "gaussian" unless ``noise`` says otherwise, so that the
    equation is one for the data as they are.

    Example:
        >>> import fvcurv
        >>> signal = [1.0, 3, 2, 8, 9, 7]
        >>> with fvcurv.pose(signal, "mc", alpha=2, beta=4) as problem:
        ...     problem.energy(problem.solve().image) < problem.energy(signal)
        True
    """
    halves.require_petsc("pose")
    given = Arguments(image=image, task=Task.STUDY, model=model, **keywords)
    if given.noise is None and not sets_own_equation(given):
        given = replace(given, noise="gaussian")
    return PosedProblem(given)


class PosedProblem:
    """What ``pose`` returns. Its methods and properties are collective.

    Arrays are whole on every rank, and have the data's shape and units.

    Example:
        >>> import fvcurv
        >>> signal = [1.0, 3, 2, 8, 9, 7]
        >>> with fvcurv.pose(signal, "mc", alpha=2, beta=4) as problem:
        ...     problem.parameters["scheme"], problem.dm.getSizes()
        ('ccfd', (6,))
    """

    def __init__(self, given: Arguments) -> None:
        comm = collective.communicator(given.comm)
        with exclusive(), collective.no_lone_failure(comm), ExitStack() as stack:
            self._description = description = describe_together(given, comm)
            name_the_choice(description, comm)
            stack.enter_context(halves.logged_if_asked(description.petsc_options, comm))
            kind, team = halves.workspace_for(description), team_without_idlers(description, comm)
            self._workspace = kind(description, team, speaks=comm.rank == 0)
            self._has_snes = self._smooth = False
            if isinstance(self._workspace, PdeWorkspace):
                self._equation = self._workspace
                driver = DRIVERS[description.selection.method.driver]
                self._has_snes = issubclass(driver, SnesSolver)
                self._smooth = self._has_snes or driver is QuasiNewtonSolver
                # Without an offset, the vectors that the user meets in the SNES hold u itself.
                self._equation.centred = not self._has_snes
            stack.enter_context(closing(self._workspace))
            self._cleanup, self._open, self._solving = stack.pop_all(), True, False

    def __enter__(self) -> Self:
        # Destruction is collective, so a rank that fails alone has to end the job before it.
        self._cleanup.enter_context(collective.no_lone_failure(self._workspace.comm))
        return self

    def __exit__(self, *exception: Any) -> None:
        self._open = False
        with exclusive():
            self._cleanup.__exit__(*exception)

    def close(self) -> None:
        """Destroy the PETSc objects, as the end of a ``with`` statement does."""
        self.__exit__(None, None, None)

    @property
    def parameters(self) -> dict[str, Any]:
        """Every value in use, whether given or chosen."""
        return dict(self._description.parameters)

    @property
    def dm(self) -> PETSc.DMDA:
        """The DMDA of the unknowns. Its x is the last spatial axis; its dofs are the channels."""
        with self._active():
            if isinstance(self._workspace, TunedFilterWorkspace):
                return self._filters_grid.dmda(1)
            problem = self._equation.solver.problem
            if problem.grid is None:
                raise InputError("finite elements have no DMDA")
            return problem.grid.dmda(problem.reach)

    @property
    def snes(self) -> PETSc.SNES:
        """The SNES that ``solve`` uses, set up from the options and open to changes.

        Example:
            >>> import fvcurv
            >>> signal = [1.0, 3, 2, 8, 9, 7]
            >>> with fvcurv.pose(signal, "mc", alpha=2, beta=4) as problem:
            ...     problem.snes.ksp.pc.setType("lu")
            ...     problem.solve().converged
            True
        """
        with self._active():
            self._require(self._has_snes, "SNES")
            solver = self._equation.solver
            assert isinstance(solver, SnesSolver)
            return solver.expose()

    def energy(self, u: ArrayLike) -> float:
        """The data term plus alpha times the regulariser, summed over the cells.

        Example:
            >>> import fvcurv
            >>> signal = [1.0, 3, 2, 8, 9, 7]
            >>> with fvcurv.pose(signal, "mc", alpha=2, beta=4) as problem:
            ...     round(problem.energy([5] * 6))  # a flat u costs only |u - z|^2 / 2
            29
        """
        self._require(self._description.selection.form.has_energy, "energy")
        with self._at(u) as (problem, x):
            return self._equation.energy_scale * problem.energy(x)

    def residual(self, u: ArrayLike) -> np.ndarray:
        """F(u), which vanishes at a solution.

        On the scheme "forward" it is the gradient of ``energy``. "ccfd" and "minmod" discretise the
        equation and not the energy, so on them it is only close to that.

        Example:
            >>> import fvcurv
            >>> signal = [1.0, 3, 2, 8, 9, 7]
            >>> with fvcurv.pose(signal, "mc", alpha=2, beta=4) as problem:
            ...     problem.residual([5] * 6)  # for a flat u it is u - z
            array([ 4.,  2.,  3., -3., -4., -2.])
        """
        self._require_smooth()
        with self._at(u) as (problem, x), Scope() as scope:
            assert isinstance(problem, NonlinearProblem)
            problem.residual(x, f := scope.own(x.duplicate()))
            return self._equation.energy_scale * self._equation.domain.rows(problem, f)

    def jacobian(self, u: ArrayLike) -> PETSc.Mat:
        """The derivative of the residual, as a new AIJ matrix that is the caller's to destroy.

        Its rows are in the order of ``dm``. On one rank that is the order of ``u.ravel()``, with
        the channels last. In a mixed form it is the matrix of all five fields.

        Example:
            >>> import fvcurv
            >>> signal = [1.0, 3, 2, 8, 9, 7]
            >>> with fvcurv.pose(signal, "mc", alpha=2, beta=4) as problem:
            ...     matrix = problem.jacobian(signal)
            >>> matrix.getSize()
            (6, 6)
            >>> _ = matrix.destroy()
        """
        self._require_smooth()
        self._require(self._description.selection.form.differentiable, "Jacobian")
        with self._at(u) as (problem, x):
            assert isinstance(problem, NonlinearProblem)
            matrix = problem.linearise(x, "newton").assemble()
            matrix.scale(self._equation.energy_scale)
            return matrix

    def fields(self, u: ArrayLike) -> Fields:
        """The five fields that go with u, as ``Result.fields`` describes them. Not collective.

        Example:
            >>> import fvcurv
            >>> with fvcurv.pose([1.0, 3, 2, 8, 9, 7], "mc", alpha=2, beta=9) as problem:
            ...     problem.fields([0, 4, 8, 8, 8, 8]).v[0]  # 4 / sqrt(4^2 + 9) on two faces
            array([0. , 0.8, 0.8, 0. , 0. , 0. , 0. ])
        """
        description = self._description
        if description.mesh is not None:
            raise InputError("on finite elements the fields come from a solve: solve().fields()")
        values = checks.array_of_shape(u, "u", description.samples.layout.shape)
        return fields_on_grid(values, self.parameters)

    def solve(self, guess: ArrayLike | None = None, callback: Callback | None = None) -> Result:
        """Solve as ``denoise`` does. The arguments replace those that ``pose`` was given.

        Example:
            >>> import fvcurv
            >>> signal = [1.0, 3, 2, 8, 9, 7]
            >>> with fvcurv.pose(signal, "mc", alpha=2, beta=4) as problem:
            ...     problem.solve(guess=signal).residual < 1e-6
            True
        """
        description, selection = self._description, self._description.selection
        if self._solving:
            raise InputError("a problem cannot be solved from within its own callback")
        with self._active():
            first, samples = description.guess, description.samples
            if guess is not None:
                require_guess_taken(selection.form, selection.solver, selection.context)
                first = self._agreed(
                    lambda: first_iterate(checked_guess(guess, samples), samples), "guess"
                )
            self._solving = True
            try:
                account = self._workspace.solve(
                    first, watcher_for(callback or description.callback)
                )
            finally:
                self._solving = False
        return result_of(description, account)

    @cached_property
    def _filters_grid(self) -> Grid:
        assert isinstance(self._workspace, TunedFilterWorkspace)
        return Grid.like(self._cleanup.enter_context(Scope()), self._workspace.data.grid)

    @cached_property
    def _second_problem(self) -> Problem:
        """Evaluations use it, so that those in a callback do not disturb the solve."""
        return self._equation.domain.pose()

    @contextmanager
    def _active(self) -> Iterator[None]:
        if not self._open:
            raise InputError("the problem is closed; use it within its with statement")
        with self._workspace.active():
            yield

    @contextmanager
    def _at(self, u: ArrayLike) -> Iterator[tuple[Problem, PETSc.Vec]]:
        if (mesh := self._description.mesh) is not None and mesh.on_cells:
            raise InputError(
                "energy, residual and jacobian need values on the mesh's points, not its cells"
            )
        if self._description.stabiliser is not None:
            raise InputError(
                'with this noise the equation is for transformed data; pass noise="gaussian" for'
                " its energy, residual and Jacobian"
            )
        with self._active(), Scope() as scope:
            shape = self._description.samples.layout.shape
            values = self._agreed(lambda: checks.array_of_shape(u, "u", shape), "u")
            x = scope.own(self._second_problem.start.duplicate())
            self._equation.domain.load(self._second_problem, values, x)
            yield self._second_problem, x

    def _agreed(self, check: Callable[[], np.ndarray], name: str) -> np.ndarray:
        """The checked array, if it is the same on all ranks."""
        comm = self._workspace.comm
        array = collective.together(comm, check)
        if comm.size > 1:
            collective.require_equal(comm, {name: checksum(array)})
        return array

    def _require_smooth(self) -> None:
        self._require(self._smooth, "smooth equation")
        if not self._description.has_one_scale:
            raise InputError(
                "with channel_scales the equation is for scaled data; divide the channels by them"
                " yourself, for its residual and Jacobian"
            )

    def _require(self, present: bool, what: str) -> None:
        if not present:
            selection = self._description.selection
            hint = "; pass beta > 0" if selection.form.beta is Beta.ZERO else ""
            raise InputError(f"solver {selection.solver}{selection.context} has no {what}{hint}")
