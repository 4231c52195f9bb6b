"""Threads: a host program's take turns in fvcurv, and ours share a kernel's work."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

import numba
import numpy as np
from threadpoolctl import ThreadpoolController

from fvcurv.core.startup import MPI

_GRAIN = 200_000  # values below which handing work to a thread costs more than it saves


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


_turn = threading.RLock()
_own = threading.local()


def _renew_turn() -> None:
    """A fork copies the lock, but not the thread that holds it."""
    global _turn
    _turn = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_turn)


@contextmanager
def exclusive() -> Iterator[None]:
    """Be the only thread in fvcurv, with one BLAS thread.

    PETSc is not thread-safe, and its options belong to the whole process. Idle BLAS threads spin,
    on cores that other ranks need.
    """
    with _turn, _controller().limit(limits=1, user_api="blas"):
        yield


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """The pool of threads. Each process has its own, since threads do not survive a fork."""
    return ThreadPoolExecutor(_thread_count(), "fvcurv", lambda: setattr(_own, "is_worker", True))


def is_worker() -> bool:
    """Whether this is one of our own threads."""
    return getattr(_own, "is_worker", False)


def _thread_count() -> int:
    """Numba's default, which heeds the CPU affinity and NUMBA_NUM_THREADS.

    A rank among others has one thread, and one of our own threads shares its work no further.
    """
    alone = MPI.COMM_WORLD.size == 1 and not is_worker()
    return int(vars(numba.config)["NUMBA_NUM_THREADS"]) if alone else 1


def threads_for(values: int) -> int:
    """How many threads it pays to share a pass over so many values among."""
    return max(1, min(_thread_count(), values // _GRAIN))


def share_range(
    kernel: Any, first: int, last: int, *arguments: object, weight: int = 1
) -> list[Any]:
    """Call ``kernel(first, last, *arguments)``, in pieces on several threads if that pays.

    Each index stands for ``weight`` values. Return what the kernel did, for each piece.
    """
    pieces = threads_for((last - first) * weight)
    ends = [np.uint64(first + (last - first) * piece // pieces) for piece in range(pieces + 1)]
    others = [
        _pool(os.getpid()).submit(kernel, *ends[piece : piece + 2], *arguments)
        for piece in range(1, pieces)
    ]
    return [kernel(*ends[:2], *arguments), *(other.result() for other in others)]


def share_rows(work: Callable[..., object], *arrays: np.ndarray) -> None:
    """Call ``work`` on matching slices of the arrays' first axes, as ``share_range`` cuts them."""

    def piece(first: int, last: int) -> None:
        work(*(array[first:last] for array in arrays))

    share_range(piece, 0, len(arrays[0]), weight=arrays[0][0].size)


def copy_rows(source: np.ndarray, out: np.ndarray) -> np.ndarray:
    """``out[...] = source``, for arrays of one shape."""
    share_rows(np.copyto, out, source)
    return out


def clear(array: np.ndarray) -> np.ndarray:
    """Zero a contiguous array. New memory that is read before it is written is faulted in twice."""
    share_rows(lambda part: part.fill(0), array.ravel())
    return array


def share_tasks[T, R](work: Callable[[T], R], tasks: Sequence[T]) -> Iterator[R]:
    """``map``, where each thread takes the next whole task as soon as it is free.

    Prefer it to many short calls of ``share_range``. A thread that has gone to sleep between two
    of those can take milliseconds to wake, on a virtual machine.
    """
    if min(_thread_count(), len(tasks)) == 1:
        return map(work, tasks)
    return _pool(os.getpid()).map(work, tasks)
