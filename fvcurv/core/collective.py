"""Keep the ranks together: all return, or all raise, or the job ends."""

import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache
from typing import Any

from fvcurv.core import single_process
from fvcurv.core.exits import abort, barrier
from fvcurv.core.startup import MPI
from fvcurv.core.threads import share_tasks
from fvcurv.errors import ConvergenceError, InputError

_PATIENCE = 5.0  # seconds a failing rank waits to learn that the others failed too

ALONE: Any = single_process.Comm()
"""This rank by itself. Unlike ``COMM_SELF`` it makes no call to MPI, so any thread may use it."""


def communicator(comm: object) -> MPI.Comm:
    """An mpi4py communicator from one of mpi4py's or petsc4py's, or all ranks from None."""
    if comm is None:
        return MPI.COMM_WORLD
    if hasattr(comm, "tompi4py"):
        return comm.tompi4py()
    if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
        raise InputError(f"comm must be an MPI communicator, not {comm!r}")
    return comm


def together[T](comm: MPI.Comm, task: Callable[[], T]) -> T:
    """Run a task that does not communicate. An InputError on any rank is raised on all."""
    if comm.size == 1:
        return task()
    try:
        value, complaint = task(), None
    except InputError as error:
        complaint = str(error)
    barrier(comm)
    complaints = comm.allgather(complaint)
    for rank, message in enumerate(complaints):
        if message is not None:
            raise InputError(message if all(complaints) else f"on rank {rank}: {message}")
    return value


def share_among[T, R](comm: MPI.Comm, work: Callable[[T], R], tasks: Sequence[T]) -> Iterator[R]:
    """``map`` on every rank, for work that does not communicate. Each task is done only once.

    The ranks take the tasks in turn. A rank that is alone gives them to its threads.
    """
    if comm.size == 1:
        yield from share_tasks(work, tasks)
        return
    mine = together(comm, lambda: list(map(work, tasks[comm.rank :: comm.size])))
    for turn in range(-(-len(tasks) // comm.size)):  # one at a time keeps the messages small
        for part in comm.allgather(mine[turn : turn + 1]):
            yield from part


def require_equal(comm: MPI.Comm, values: dict[str, object]) -> None:
    """Raise InputError on every rank unless all of them hold the same values."""
    first, *others = comm.allgather(values)
    for rank, theirs in enumerate(others, start=1):
        for name, value in first.items():
            if theirs.get(name) != value:
                raise InputError(
                    f"{name} differs between ranks 0 and {rank}; every rank must pass the same"
                    " (for separate problems, pass comm=MPI.COMM_SELF)"
                )


@contextmanager
def no_lone_failure(comm: MPI.Comm) -> Iterator[None]:
    """End the job if an exception reaches some ranks only, since the rest would wait for ever."""
    if comm.size == 1:
        yield
        return
    barrier(comm)
    failed = comm.Dup()
    try:
        yield
    except (InputError, ConvergenceError):
        raise
    except BaseException:
        everyone, deadline = failed.Ibarrier(), time.monotonic() + _PATIENCE
        while not everyone.Test():
            if time.monotonic() > deadline:
                traceback.print_exc()
                abort()
            time.sleep(0.01)
        raise
    finally:
        failed.Free()


KEPT_WITH_TEAMS: list[Callable[[MPI.Comm], AbstractContextManager[object]]] = []
"""Each is entered when a team is made, and left before that team is freed."""


@cache
def _key_of_teams() -> int:
    def release(_: MPI.Comm, __: int, teams: dict[int, tuple[MPI.Comm, ExitStack]]) -> None:
        for _, kept in teams.values():
            kept.close()

    return int(MPI.Comm.Create_keyval(delete_fn=release))


def team_of(comm: MPI.Comm, count: int) -> MPI.Comm:
    """A *team* is a private communicator of the first ranks. It lives as long as ``comm``."""
    if comm.size == 1:
        return MPI.COMM_SELF
    if comm.Get_attr(_key_of_teams()) is None:
        comm.Set_attr(_key_of_teams(), {})
    teams = comm.Get_attr(_key_of_teams())
    if count not in teams:
        team, kept = comm.Split(0 if comm.rank < count else MPI.UNDEFINED), ExitStack()
        teams[count] = team, kept
        if comm.rank < count:
            kept.callback(lambda: MPI.Is_finalized() or team.Free())
            for companion in KEPT_WITH_TEAMS:
                kept.enter_context(companion(team))
    return teams[count][0]


def on_first_ranks[T](comm: MPI.Comm, count: int, task: Callable[[MPI.Comm], T]) -> T:
    """Run a collective task on ``count`` ranks, and give every rank its value or InputError."""
    team = team_of(comm, count)
    if count == comm.size:
        return task(team)
    outcome: T | InputError | None = None
    if comm.rank < count:
        try:
            outcome = task(team)
        except InputError as error:
            outcome = error
    shared = comm.bcast(outcome)
    if isinstance(shared, InputError):
        raise shared
    return shared
