"""A problem that stays open, for those who study its equation and its solvers."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike

from fvcurv.api import halves
from fvcurv.api.advice import name_the_choice
from fvcurv.api.distributed import communicator_of, field_of
from fvcurv.api.pipeline import describe_together, result_of, team_without_idlers, watcher_for
from fvcurv.api.request.arguments import Arguments, Callback, Keywords
from fvcurv.api.request.checking import sets_own_equation
from fvcurv.api.request.selection import require_guess_taken
from fvcurv.core import collective
from fvcurv.core.distributed import Field
from fvcurv.core.threads import exclusive
from fvcurv.errors import InputError
from fvcurv.inputs import checks
from fvcurv.problem.description import Description, Task
from fvcurv.problem.five_fields import Fields
from fvcurv.problem.regulariser import Regulariser
from fvcurv.problem.rows import Beta
from fvcurv.problem.samples.distributed import DistributedSamples
from fvcurv.result import Result, fields_on_grid

if TYPE_CHECKING or halves.HAS_PETSC:
    from fvcurv.pde.evaluation import Evaluation
    from fvcurv.pde.grid import Grid
    from fvcurv.pde.petsc import PETSc, Scope
    from fvcurv.pde.solvers.drivers import DRIVERS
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

    Arrays are whole on every rank, and have the data's shape and units. If the data came as a
    DMDA's vector or a DOLFINx function, then so do residuals and results, and so may u.

    Example:
        >>> import fvcurv
        >>> signal = [1.0, 3, 2, 8, 9, 7]
        >>> with fvcurv.pose(signal, "mc", alpha=2, beta=4) as problem:
        ...     problem.parameters["scheme"], problem.dm.getSizes()
        ('ccfd', (6,))
    """

    def __init__(self, given: Arguments) -> None:
        self._comm = comm = communicator_of(given)
        with exclusive(), collective.no_lone_failure(comm), ExitStack() as stack:
            description = describe_together(given, comm)
            name_the_choice(description, comm)
            stack.enter_context(halves.logged_if_asked(description.petsc_options, comm))
            kind, team = halves.workspace_for(description), team_without_idlers(description, comm)
            self._workspace = kind(description, team, speaks=comm.rank == 0)
            self._has_snes = False
            if isinstance(self._workspace, PdeWorkspace):
                self._equation = self._workspace
                driver = DRIVERS[description.selection.method.driver]
                self._has_snes = issubclass(driver, SnesSolver)
                # Without an offset, the vectors that the user meets in the SNES hold u itself.
                self._equation.centred = not self._has_snes
            stack.enter_context(closing(self._workspace))
            self._cleanup, self._open, self._solving = stack.pop_all(), True, False

    def __setattr__(self, name: str, value: object) -> None:
        if name in Keywords.__annotations__.keys() | {"model"} and name not in ("alpha", "beta"):
            raise InputError(f"only alpha and beta can be set; for another {name}, pose anew")
        super().__setattr__(name, value)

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
    def alpha(self) -> float:
        """The regulariser's weight. Setting it takes effect in all that follows.

        Example:
            >>> import fvcurv
            >>> with fvcurv.pose([1.0, 3, 2, 8, 9, 7], "mc", alpha=2, beta=4) as problem:
            ...     problem.alpha, problem.beta = 300, 50
            ...     problem.solve().parameters["alpha"]
            300.0
        """
        return float(self._description.parameters["alpha"])

    @alpha.setter
    def alpha(self, value: float) -> None:
        self._set("alpha", value)

    @property
    def beta(self) -> float | None:
        """The term under the root, if the model has one. It can be set, as ``alpha`` can."""
        return self._description.parameters["beta"]

    @beta.setter
    def beta(self, value: float) -> None:
        self._set("beta", value)

    @property
    def dm(self) -> PETSc.DMDA:
        """The DMDA of the unknowns. Its x is the last spatial axis; its dofs are the channels."""
        with self._active():
            if isinstance(self._workspace, TunedFilterWorkspace):
                return self._filters_grid.dmda(1)
            problem = self._equation.problem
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
        with self._at(u) as (evaluation, field):
            return evaluation.energy(field)

    def residual(self, u: ArrayLike) -> Any:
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
        with self._at(u) as (evaluation, field):
            return evaluation.residual(field)

    def derivative(self, u: Any, parameter: str) -> Any:
        """The derivative of the residual by "alpha" or by "beta", with u held fixed.

        Example:
            >>> import fvcurv
            >>> with fvcurv.pose([1.0, 3], "tv", alpha=2, beta=9) as problem:
            ...     problem.derivative([0, 4], "alpha")  # -div v, with v = 4 / sqrt(4^2 + 9)
            array([-0.8,  0.8])
        """
        self._require_smooth()
        name = collective.together(
            self._comm, lambda: checks.choice(parameter or "", "parameter", ("alpha", "beta"))
        )
        collective.require_equal(self._comm, {"parameter": name})
        if not self.alpha:
            raise InputError(
                "alpha is 0, since the data show no noise; set one for its derivatives"
            )
        with self._at(u) as (evaluation, field):
            return evaluation.derivative(field, name)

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
        self._require_jacobian()
        users, solvers = self._description.samples.cuts, self._workspace.cuts_in_use
        if users and solvers and not all(map(np.array_equal, users, solvers)):
            raise InputError(
                "the DMDA's blocks are too thin for this equation, so its Jacobian would not fit"
                " your vectors; use fewer ranks along that axis"
            )
        with self._at(u) as (evaluation, field):
            return evaluation.jacobian(field)

    def eigenvalues(self, u: Any) -> tuple[float, float]:
        """The least and the largest real part of an eigenvalue of the Jacobian in u alone.

        The least is positive at a stable solution, and passes zero at a fold.

        Example:
            >>> import fvcurv
            >>> with fvcurv.pose([1.0, 3], "tv", alpha=6, beta=9) as problem:
            ...     [round(end, 6) for end in problem.eigenvalues([2, 2])]  # 1 + 2 alpha / 3
            [1.0, 5.0]
        """
        self._require_jacobian()
        with self._at(u) as (evaluation, field):
            return evaluation.eigenvalues(field)

    def fields(self, u: ArrayLike) -> Fields:
        """The five fields that go with u, as ``Result.fields`` describes them.

        Example:
            >>> import fvcurv
            >>> with fvcurv.pose([1.0, 3, 2, 8, 9, 7], "mc", alpha=2, beta=9) as problem:
            ...     problem.fields([0, 4, 8, 8, 8, 8]).v[0]  # 4 / sqrt(4^2 + 9) on two faces
            array([0. , 0.8, 0.8, 0. , 0. , 0. , 0. ])
        """
        description = self._description
        if description.mesh is not None:
            raise InputError("on finite elements the fields come from a solve: solve().fields()")
        samples = description.samples
        if isinstance(samples, DistributedSamples) and samples.distribution.is_like(u):
            u = samples.distribution.gathered(u, "u")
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
            first = description.guess
            if guess is not None:
                require_guess_taken(selection.form, selection.solver, selection.context)
                first = self._agreed(guess, "guess", is_guess=True)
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

    @property
    def _description(self) -> Description:
        return self._workspace.description

    def _set(self, name: str, value: object) -> None:
        selection, used = self._description.selection, self.parameters
        if self._solving:
            raise InputError(f"{name} cannot be set from within a callback")

        def checked() -> float | None:
            if name == "beta" and not used["beta"] and value == used["beta"]:
                return used["beta"]
            self._require(name == "alpha" or selection.form.beta is Beta.POSITIVE, "beta")
            return checks.number(math.nan if value is None else value, name)

        with self._active():
            used[name] = collective.together(self._comm, checked)
            collective.require_equal(self._comm, {name: used[name]})
            self._workspace.change(self._description.with_parameters(used["alpha"], used["beta"]))

    @contextmanager
    def _active(self) -> Iterator[None]:
        if not self._open:
            raise InputError("the problem is closed; use it within its with statement")
        with self._workspace.active():
            yield

    @contextmanager
    def _at(self, u: Any) -> Iterator[tuple[Evaluation, Field]]:
        if (mesh := self._description.mesh) is not None and mesh.on_cells:
            raise InputError(
                "energy, residual and jacobian need values on the mesh's points, not its cells"
            )
        if self._description.stabiliser is not None:
            raise InputError(
                'with this noise the equation is for transformed data; pass noise="gaussian" for'
                " its energy, residual and Jacobian"
            )
        with self._active():
            yield Evaluation(self._equation), self._agreed(u, "u", is_guess=False)

    def _agreed(self, users: Any, name: str, is_guess: bool) -> Field:
        """A field that all ranks have passed, checked and within the solver's reach."""
        field = field_of(users, name, self._description.samples, self._workspace.comm, is_guess)
        self._workspace.bring(field)
        return field

    def _require_smooth(self) -> None:
        is_smooth = isinstance(self._workspace, PdeWorkspace) and self._workspace.is_smooth
        self._require(is_smooth, "smooth equation")
        if not self._description.has_one_scale:
            raise InputError(
                "with channel_scales the equation is for scaled data; divide the channels by them"
                " yourself, for its residual and Jacobian"
            )

    def _require_jacobian(self) -> None:
        self._require_smooth()
        self._require(self._description.selection.form.differentiable, "Jacobian")

    def _require(self, present: bool, what: str) -> None:
        if not present:
            selection = self._description.selection
            hint = "; pass beta > 0" if selection.form.beta is Beta.ZERO else ""
            raise InputError(f"solver {selection.solver}{selection.context} has no {what}{hint}")
