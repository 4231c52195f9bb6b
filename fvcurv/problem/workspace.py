"""A described problem on the ranks that solve it. Each half of the package has a subclass."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from math import prod
from typing import Any, NamedTuple

import numpy as np

from fvcurv.core import MPI, collective, log
from fvcurv.core.distributed import DistributedArray, Field
from fvcurv.core.grid import BlockGrid, Cuts, block_of, even_cuts, partition, splittings
from fvcurv.core.options import CallOptions
from fvcurv.core.progress import progress_bar
from fvcurv.core.threads import exclusive
from fvcurv.errors import InputError
from fvcurv.problem.description import Description
from fvcurv.problem.five_fields import Fields
from fvcurv.problem.trace import Outcome, Status, Step, Trace

Watcher = Callable[[Step, Any], object]
"""Gets each entry of the history, with its iterate in the form of the user's image."""


class Solution(NamedTuple):
    image: Any
    """What ``Samples.deliver`` has returned."""
    fields: Fields | None = None
    """The five fields, if they cannot be had from the image."""
    energy: float | None = None
    alpha: float | None = None
    """The weight that the solve has found, if it was to find one."""


class Account(NamedTuple):
    """What a solve found, in a form that can be sent to the ranks that took no part."""

    solution: Solution
    outcome: Outcome
    trace: Trace
    petsc_options: dict[str, str | None]


class Workspace[X](ABC):
    """X is the type of an iterate. All methods are collective over ``comm``.

    ``speaks`` says whether this rank is the one that draws progress and gives warnings.
    """

    options = CallOptions()

    def __init__(self, description: Description, comm: MPI.Comm, speaks: bool) -> None:
        self.description, self.comm, self._speaks = description, comm, speaks

    @classmethod  # noqa: B027 - a filter has no limits of its own
    def check(cls, description: Description) -> None:
        """Raise InputError for a problem that cannot be set up. This does not communicate."""

    @classmethod
    def thinnest_block(cls, description: Description) -> int:
        """The fewest cells that a rank may have along an axis."""
        return 2 * description.selection.discretisation.granule

    @classmethod
    def usable_ranks(cls, description: Description, available: int) -> int:
        """How many ranks the data can be shared among."""
        return prod(map(len, cls.cuts(description, available)))

    @classmethod
    def cuts(cls, description: Description, available: int) -> Cuts:
        """The user's own blocks if the model can work on them, and otherwise even ones."""
        shape, users = description.samples.layout.cell_shape, description.samples.cuts
        thinnest, granule = (
            cls.thinnest_block(description),
            description.selection.discretisation.granule,
        )
        if users is not None and prod(map(len, users)) == available:
            split = [counts for counts in users if len(counts) > 1]
            if all(one.min() >= thinnest and not np.any(one[:-1] % granule) for one in split):
                return users
        return even_cuts(shape, partition(shape, available, thinnest), granule)

    @classmethod
    def share_out(cls, description: Description, ranks: int, rank: int) -> None:
        """Move distributed data to the blocks of a solve on ``ranks``. Idle ranks call it too."""
        if description.samples.cuts is not None and description.mesh is None:
            description.hold(block_of(cls.cuts(description, ranks), rank))

    @contextmanager
    def active(self) -> Iterator[None]:
        """All work goes in such a block, which keeps it apart from the host program's."""
        with exclusive(), self.options.in_force(), collective.no_lone_failure(self.comm):
            yield

    def close(self) -> None:  # noqa: B027 - arrays need no closing
        """Free what the garbage collector must not."""

    @property
    def cuts_in_use(self) -> Cuts | None:
        """Those of the solve, if the data came distributed on a grid."""
        is_distributed = self.description.samples.cuts is not None and self.description.mesh is None
        return self.cuts(self.description, self.comm.size) if is_distributed else None

    def bring(self, field: Field) -> None:
        """Move a distributed field to the blocks of the solve. Collective over its own ranks."""
        if isinstance(field, DistributedArray) and (cuts := self.cuts_in_use):
            field.hold(block_of(cuts, self.comm.rank))

    def change(self, description: Description) -> None:
        """Go on with another alpha or beta. Nothing else may differ."""
        self.description = description

    def solve(self, guess: Field | None, watcher: Watcher | None) -> Account:
        """``watcher`` may be None on some ranks only."""
        trace, description = Trace(), self.description
        if not description.needs_solving:
            reason = "there is no noise to remove"
            outcome = Outcome(Status.UNCHANGED, reason, 0.0, description.tolerance)
            return self._account(None, outcome, trace)
        if self.comm.allreduce(watcher is not None):
            trace.observer = partial(self._show, watcher)
        with self._new_iterate(guess) as x:
            drawn = self._speaks and description.progress
            with progress_bar(drawn) as trace.report, log.stage("solve"):
                outcome = self._run(x, guess is not None, trace)
            if trace.iterations and self._speaks:
                self.options.warn_of_unused()
            return self._account(None if outcome.status is Status.UNCHANGED else x, outcome, trace)

    @abstractmethod
    def _new_iterate(self, guess: Field | None) -> AbstractContextManager[X]:
        """Set the problem up, and yield its first iterate."""

    @abstractmethod
    def _run(self, x: X, guessed: bool, trace: Trace) -> Outcome:
        """Take x to the solution."""

    @abstractmethod
    def _image(self, x: X) -> Any:
        """The image that an iterate holds, in the user's shape and units."""

    @abstractmethod
    def _solution(self, x: X | None) -> Solution:
        """From the last iterate, which may be overwritten; or with None, from the data."""

    def _show(self, watcher: Watcher | None, step: Step, x: X) -> None:
        image = self._image(x)
        with self.options.suspended():
            collective.together(self.comm, lambda: watcher and watcher(step, image))

    def _account(self, x: X | None, outcome: Outcome, trace: Trace) -> Account:
        with log.stage("result"):
            return Account(self._solution(x), outcome, trace.totals(), self.options.acted())

    def _cut_into_blocks(self) -> BlockGrid:
        """-da_processors_x counts the blocks along the last axis, as it does in PETSc."""
        layout, ranks = self.description.samples.layout, self.comm.size
        shape, thinnest = layout.cell_shape, self.thinnest_block(self.description)
        cells = self.comm, shape, layout.cell_spacing, layout.channels
        granule = self.description.selection.discretisation.granule
        if cuts := self.cuts_in_use:
            return BlockGrid(*cells, granule=granule, cuts=cuts)
        names = [f"da_processors_{letter}" for letter in "xyz"[: len(shape)][::-1]]
        asked = [self.options.take_count(name) for name in names]
        for blocks in splittings(shape, ranks, thinnest):
            if all(wish in (None, count) for wish, count in zip(asked, blocks, strict=True)):
                return BlockGrid(*cells, blocks, granule)
        wishes = " ".join(
            f"-{name} {n}" for name, n in zip(names, asked, strict=True) if n is not None
        )
        raise InputError(
            f"{wishes} does not cut shape {shape} into {ranks} blocks"
            f" of {thinnest} cells or thicker"
        )
