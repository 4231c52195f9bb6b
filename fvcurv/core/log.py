"""Our stages and events in the table that -log_view prints. Without PETSc, nothing is logged."""

import functools
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from fvcurv.core.threads import is_worker

_log: Any = None


def keep_in(petsc_log: Any) -> None:
    global _log
    _log = petsc_log


def _is_off() -> bool:
    """PETSc is not thread-safe, so our own threads log nothing."""
    return _log is None or is_worker()


def stage(name: str) -> AbstractContextManager[object]:
    """Log a block as a stage of its own."""
    return nullcontext() if _is_off() else _log.Stage(f"fvcurv {name}")


def event[**P, T](name: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Log each call of the decorated function. PETSc prints 16 letters of the name."""
    registered = functools.cache(lambda: _log.Event(name))

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        @functools.wraps(function)
        def logged(*arguments: P.args, **keywords: P.kwargs) -> T:
            if _is_off():
                return function(*arguments, **keywords)
            (timer := registered()).begin()
            try:
                return function(*arguments, **keywords)
            finally:
                timer.end()

        return logged

    return decorate
