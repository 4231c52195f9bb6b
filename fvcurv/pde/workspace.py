"""An equation on the ranks that solve it: its domain, its solver and its options."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from math import prod
from typing import Any

import numpy as np

from fvcurv.core import MPI, log
from fvcurv.core.distributed import Field
from fvcurv.core.threads import exclusive
from fvcurv.errors import InputError
from fvcurv.filters.filling import fill_gaps
from fvcurv.filters.linear import Solving
from fvcurv.inputs.gaussian import gaussian_radius
from fvcurv.pde.data_terms.built_in import data_term_of
from fvcurv.pde.domains.domain import Domain
from fvcurv.pde.domains.grids import GridDomain
from fvcurv.pde.domains.meshes import MeshDomain
from fvcurv.pde.models import custom
from fvcurv.pde.models.problem import Problem
from fvcurv.pde.petsc import Options, PETSc, Scope
from fvcurv.pde.solvers.discrepancy import HasAlpha, match_misfit
from fvcurv.pde.solvers.drivers import DRIVERS
from fvcurv.pde.solvers.first_order.quasi_newton import QuasiNewtonSolver
from fvcurv.pde.solvers.solver import SnesSolver, Solver
from fvcurv.pde.tuned_filters import tuned
from fvcurv.problem.blocks import BlockData
from fvcurv.problem.description import Description
from fvcurv.problem.observation import UNBOUNDED
from fvcurv.problem.regulariser import Regulariser
from fvcurv.problem.trace import Outcome, Trace
from fvcurv.problem.workspace import Solution, Workspace

_MOST_VALUES = np.iinfo(PETSc.IntType).max


class PdeWorkspace(Workspace[PETSc.Vec]):
    """Owns every PETSc object of one problem."""

    options: Options

    def __init__(self, description: Description, comm: MPI.Comm, speaks: bool) -> None:
        super().__init__(description, comm, speaks)
        self.options = Options(description.petsc_options, description.options_prefix)
        self._of_domain, self._of_problems, self._of_solver = Scope(), Scope(), Scope()
        self.centred = True
        """Whether the solver may see the data less an offset."""

    @classmethod
    def check(cls, description: Description) -> None:
        layout, model = description.samples.layout, description.selection.model
        if prod(layout.shape) > _MOST_VALUES:
            raise InputError(
                f"shape {layout.shape} has more values than PETSc's indices can number;"
                " it would take a PETSc with 64-bit indices"
            )
        if isinstance(model, Regulariser):
            custom.check(model, layout.cell_spacing, description.equation.beta)

    @classmethod
    def thinnest_block(cls, description: Description) -> int:
        """No block is thinner than the widest halo."""
        equation, model = description.equation, description.selection.model
        return max(
            super().thinnest_block(description),
            gaussian_radius(max(equation.smoothing) / min(description.samples.layout.cell_spacing)),
            data_term_of(equation).halo_width(equation.observation),
            model.reach if isinstance(model, Regulariser) else 0,
        )

    @classmethod
    def usable_ranks(cls, description: Description, available: int) -> int:
        if description.mesh is None:
            return super().usable_ranks(description, available)
        return description.mesh.usable_ranks(available)

    def close(self) -> None:
        with exclusive(), self._of_domain, self._of_problems:
            self._of_solver.close()

    @cached_property
    def domain(self) -> Domain[Any]:
        description, equation = self.description, self.description.equation
        unbounded = equation.observation.bounds == UNBOUNDED  # a bound is then met to the last bit
        centred = self.centred and data_term_of(equation).allows_offset and unbounded
        offset = description.middle if centred else 0.0
        if description.mesh is not None:
            return MeshDomain(self._of_domain, self.comm, description, float(offset))
        fill = partial(fill_gaps, solving=tuned(Solving(), self.options, "fill_", self.comm))
        data = BlockData(self._cut_into_blocks(), description, offset, fill)
        return GridDomain(self._of_domain, data, description)

    @cached_property
    def problem(self) -> Problem:
        with log.stage("set-up"):
            return self.domain.pose(self._of_problems, self.description.equation)

    @cached_property
    def second_problem(self) -> Problem:
        """The same problem, with work space of its own."""
        return self.domain.pose(self._of_problems, self.description.equation)

    @cached_property
    def solver(self) -> Solver[Problem]:
        method, tolerance = self.description.selection.method, self.description.tolerance
        return DRIVERS[method.driver](
            self._of_solver, self.problem, method, self.options, tolerance
        )

    @property
    def is_smooth(self) -> bool:
        """Whether the solver works on a residual F(u), that of a ``NonlinearProblem``."""
        return issubclass(
            DRIVERS[self.description.selection.method.driver], SnesSolver | QuasiNewtonSolver
        )

    def change(self, description: Description) -> None:
        """The solver is made anew, with defaults that suit, unless the user has its SNES."""
        super().change(description)
        made, equation = vars(self), description.equation
        if not (isinstance(solver := made.get("solver"), SnesSolver) and solver.is_exposed):
            made.pop("solver", None)
            self._of_solver.close()
            self.options.withdraw_defaults()
        names = [name for name in ("problem", "second_problem") if name in made]
        if self.is_smooth:
            for name in names:
                made[name].change(equation.alpha, equation.beta)
        else:  # these may have worked alpha and beta into anything
            for name in names:
                del made[name]
            self._of_problems.close()

    @property
    def energy_scale(self) -> float:
        """From the solver's units to the user's, for alpha, the energy and its derivatives."""
        return self.description.equation.observation.gain**2

    @contextmanager
    def _new_iterate(self, guess: Field | None) -> Iterator[PETSc.Vec]:
        with Scope() as scope:
            x = self.problem.new_iterate(scope)
            if guess is not None:
                self.domain.load(self.problem, guess, x)
            yield x

    def _run(self, x: PETSc.Vec, guessed: bool, trace: Trace) -> Outcome:
        if not self.description.finds_alpha:
            return self.solver.solve(x, guessed, trace)
        assert self.description.noise is not None
        gain = self.description.equation.observation.gain
        scales = np.array(self.description.channel_scales)
        levels = self.description.noise.model.sigma / np.where(scales, scales, np.inf) / gain
        return match_misfit(self.solver, x, guessed, trace, float(np.sqrt(np.mean(levels**2))))

    def _image(self, x: PETSc.Vec) -> Any:
        return self.domain.image(self.problem, x)

    def _solution(self, x: PETSc.Vec | None) -> Solution:
        energy = self._energy(x)
        if x is None:
            return Solution(*self.domain.deliver_data(), energy)
        problem, alpha = self.problem, None
        if self.description.finds_alpha and isinstance(problem, HasAlpha):
            alpha = problem.alpha * self.energy_scale
        return Solution(*self.domain.deliver(problem, x), energy, alpha)

    def _energy(self, x: PETSc.Vec | None) -> float | None:
        """The energy in the user's units, at x or else at the data."""
        description, mesh = self.description, self.description.mesh
        if not description.selection.form.has_energy:
            return None
        if not description.equation.alpha or (mesh is not None and mesh.is_empty()):
            return 0.0
        problem = self.problem
        return problem.energy(problem.start if x is None else x) * self.energy_scale
