"""End the whole job when one rank ends alone, since the others would wait for it for ever.

An uncaught exception aborts the job at once. ``sys.exit`` cannot be told from a program's normal
end, so it is found out by asking: a rank that has waited a second in ``barrier`` asks its
successor whether it has ended, and only a rank that has ended answers.
"""

import atexit
import os
import sys
import time
from types import TracebackType

from fvcurv.core.startup import MPI, STARTED_HERE

_HAVE_YOU_ENDED, _YES = 1, 2  # message tags
_INTERVAL = 1.0  # seconds between questions


def abort() -> None:
    """End every rank of the job with status 1."""
    sys.stdout.flush()
    sys.stderr.flush()
    time.sleep(0.5)  # or mpirun may kill its own forwarding of the message
    MPI.COMM_WORLD.Abort(1)


def _abort_on_uncaught_exception() -> None:
    report = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        report(kind, error, trace)
        abort()

    sys.excepthook = hook


class _Enquiries:
    """The questions and answers, on a communicator of their own. Making it is collective."""

    def __init__(self) -> None:
        self._world, self._process, self._ended = MPI.COMM_WORLD.Dup(), os.getpid(), False
        # MPI deletes the attributes of COMM_SELF first, if the program calls MPI.Finalize itself.
        key = MPI.Comm.Create_keyval(delete_fn=lambda *_: self.end())
        MPI.COMM_SELF.Set_attr(key, None)

    def wait_for_all(self, comm: MPI.Comm) -> None:
        everyone, start, questions = comm.Ibarrier(), time.monotonic(), 0
        while not everyone.Test():
            waited = time.monotonic() - start
            if waited > _INTERVAL * (questions + 1):
                questions += 1
                self._ask_successor(comm)
            time.sleep(min(waited / 10, 0.01))
        self._senders()  # they need no answer, since this rank is still at work

    def _ask_successor(self, comm: MPI.Comm) -> None:
        ours, whole = comm.Get_group(), self._world.Get_group()
        (successor,) = ours.Translate_ranks([(comm.rank + 1) % comm.size], whole)
        ours.Free()
        whole.Free()
        if self._world.Iprobe(successor, _YES):
            message = f"rank {successor} has ended, but rank {self._world.rank} still needs it"
            print(f"fvcurv: {message}", file=sys.stderr)
            abort()
        self._world.Isend(b"", successor, _HAVE_YOU_ENDED).Free()

    def _senders(self) -> list[int]:
        """Receive the questions that have come, and return who sent them."""
        senders, status = [], MPI.Status()
        while self._world.Iprobe(MPI.ANY_SOURCE, _HAVE_YOU_ENDED, status):
            senders.append(status.source)
            self._world.Recv(bytearray(), status.source, _HAVE_YOU_ENDED)
        return senders

    def end(self) -> None:
        if self._ended or os.getpid() != self._process:
            return
        self._ended = True
        self._senders()  # old questions; whoever still waits will ask again
        everyone = self._world.Ibarrier()
        while not everyone.Test():
            for sender in self._senders():
                self._world.Isend(b"", sender, _YES).Free()
            time.sleep(0.002)


_enquiries: _Enquiries | None = None


def watch_for_exits() -> None:
    """From now on, ``barrier`` notices a rank that has ended. Collective over all ranks."""
    global _enquiries
    if MPI.COMM_WORLD.size > 1:
        _enquiries = _enquiries or _Enquiries()
        # The latest handler runs first, and ours has to run before one that finalises PETSc.
        atexit.register(_enquiries.end)


def barrier(comm: MPI.Comm) -> None:
    """Wait for all ranks of ``comm``, or end the job if one of them has ended."""
    if _enquiries is None and comm.size == MPI.COMM_WORLD.size:
        watch_for_exits()
    if _enquiries is not None:
        _enquiries.wait_for_all(comm)


if MPI.COMM_WORLD.size > 1:
    _abort_on_uncaught_exception()
if STARTED_HERE:  # a host that started MPI itself may import fvcurv on some ranks only
    watch_for_exits()
