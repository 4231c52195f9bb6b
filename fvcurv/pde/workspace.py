"""A described problem on the ranks that solve it: its domain, its solver and its options."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fvcurv.api.request.arguments import Callback
from fvcurv.core import MPI, collective
from fvcurv.core.progress import progress_bar
from fvcurv.core.threads import exclusive
from fvcurv.pde.data_terms.term import UNBOUNDED
from fvcurv.pde.domains.domain import Domain
from fvcurv.pde.domains.grids import GridDomain, choose_blocks
from fvcurv.pde.domains.meshes import ElementBuilder, MeshDomain
from fvcurv.pde.grid import Grid
from fvcurv.pde.models.problem import Problem
from fvcurv.pde.petsc import PETSc, profile
from fvcurv.pde.petsc.options import Options
from fvcurv.pde.petsc.scope import Scope
from fvcurv.pde.solvers.discrepancy import match_misfit
from fvcurv.pde.solvers.drivers import DRIVERS
from fvcurv.pde.solvers.solver import Solver
from fvcurv.problem.description import Description
from fvcurv.problem.five_fields import Fields
from fvcurv.problem.samples import SamplesInMemory
from fvcurv.problem.trace import Outcome, Status, Step, Trace
from fvcurv.result import Iterate


class Account(NamedTuple):
    """What a solve found, in a form that can be sent to the ranks that took no part."""

    image: np.ndarray
    fields: Fields | None
    energy: float | None
    outcome: Outcome
    trace: Trace
    parameters: dict[str, object]
    """The parameters that are known only after the solve."""


class Workspace:
    """Owns every PETSc object of one problem. All its methods are collective over ``comm``.

    Args:
        description: the problem.
        comm: the ranks that share it.
        speaks: whether this rank is the one that draws progress and gives warnings.
        centred: whether the solver may see the data less an offset.
    """

    def __init__(
        self, description: Description, comm: MPI.Comm, speaks: bool, centred: bool = True
    ) -> None:
        self.description, self.comm, self.scope = description, comm, Scope()
        self._speaks, self._centred = speaks, centred
        self._options = Options(description.petsc_options, description.options_prefix)

    @contextmanager
    def active(self) -> Iterator[None]:
        """All work goes in such a block, which keeps it apart from the host program's."""
        with exclusive(), self._options.in_force(), collective.no_lone_failure(self.comm):
            yield

    def close(self) -> None:
        with exclusive():
            self.scope.close()

    @cached_property
    def domain(self) -> Domain[Any]:
        description, comm = self.description, self.comm
        samples, equation = description.samples, description.equation
        build, layout = description.selection.form.build, samples.layout
        unbounded = equation.observation.bounds == UNBOUNDED  # a bound is then met to the last bit
        centred = self._centred and equation.data_term.allows_offset and unbounded
        stabiliser, limits = description.stabiliser, np.array([samples.low, samples.high])
        if stabiliser is not None:
            limits = stabiliser.forward(np.outer(limits, np.ones(layout.channels)))
        offset = float(limits.min() / 2 + limits.max() / 2) if centred else 0.0
        if isinstance(build, ElementBuilder):
            assert description.mesh is not None
            assert isinstance(samples, SamplesInMemory)
            return MeshDomain(
                self.scope, comm, description.mesh, samples, build, equation, offset, stabiliser
            )
        shape = layout.cell_shape
        blocks = choose_blocks(shape, comm.size, description.thinnest_block, self._options)
        granule = description.selection.discretisation.granule
        grid = Grid(self.scope, comm, shape, layout.cell_spacing, layout.channels, blocks, granule)
        return GridDomain(
            grid,
            samples,
            build,
            equation,
            offset=offset,
            stabiliser=stabiliser,
            untouched=description.untouched,
            options=self._options,
        )

    @cached_property
    def solver(self) -> Solver[Problem]:
        method, tolerance = self.description.selection.method, self.description.tolerance
        with profile.stage("set-up"):
            problem = self.domain.pose()
        return DRIVERS[method.driver](self.scope, problem, method, self._options, tolerance)

    def solve(self, guess: np.ndarray | None, callback: Callback | None) -> Account:
        """``callback`` may be None on some ranks only."""
        trace, description = Trace(), self.description
        if not description.needs_solving:
            outcome = Outcome(Status.UNCHANGED, "there is no noise to remove", 0.0)
            return self._account(outcome._replace(tolerance=description.tolerance), None, trace)
        problem, wanted = self.solver.problem, self._speaks and description.given.progress
        with Scope() as scope:
            x = problem.new_iterate(scope)
            if guess is not None:
                self.domain.load(problem, guess, x)
            if self.comm.allreduce(callback is not None):
                trace.observer = lambda step, iterate: self._show(callback, step, iterate)
            with progress_bar(wanted) as trace.report, profile.stage("solve"):
                if description.given.finds_alpha:
                    sigma = description.noise_level
                    outcome = match_misfit(self.solver, x, guess is not None, trace, sigma)
                else:
                    outcome = self.solver.solve(x, guess is not None, trace)
            if trace.iterations and self._speaks:
                self._options.warn_of_unused()
            return self._account(outcome, x, trace)

    def _show(self, callback: Callback | None, step: Step, x: PETSc.Vec) -> None:
        iterate = Iterate.of(step, self.domain.image(self.solver.problem, x))
        with Options.suspended():
            collective.together(self.comm, lambda: callback and callback(iterate))

    def _account(self, outcome: Outcome, x: PETSc.Vec | None, trace: Trace) -> Account:
        with profile.stage("result"):
            if x is None or outcome.status is Status.UNCHANGED:
                energy = self._energy(None)
                image, fields = self.domain.deliver_data()
            else:
                energy = self._energy(x)
                image, fields = self.domain.deliver(self.solver.problem, x)
        found: dict[str, object] = {"petsc_options": self._options.acted()}
        if x is not None and self.description.given.finds_alpha:
            problem: Any = self.solver.problem
            found["alpha"] = problem.alpha * self.description.equation.observation.gain**2
        selection = self.description.selection
        if isinstance(selection.solver, str) and not trace.explicit_steps:  # name what really ran
            found["solver"] = selection.discretisation.without_explicit_start(selection.solver)
        return Account(image, fields, energy, outcome, trace.totals(), found)

    def _energy(self, x: PETSc.Vec | None) -> float | None:
        """The energy in the user's units, at x or else at the data."""
        description = self.description
        if not description.selection.form.has_energy:
            return None
        mesh = description.mesh
        if not description.equation.alpha or (mesh is not None and not len(mesh.cells)):
            return 0.0
        problem = self.solver.problem
        energy = problem.energy(problem.start if x is None else x)
        return energy * description.equation.observation.gain**2
