"""Numba compilation with a disk cache that several processes can fill at once."""

import sys
import zlib
from collections.abc import Callable
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any, ClassVar

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.compiler import Compiler
from numba.core.runtime import rtsys

from fvcurv.core.locks import locked

# Reordering sums and fusing multiplications is allowed. Assuming that no NaN occurs is not:
# a diverging iteration has to show in the residual.
OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "error_model": "numpy",
    "nogil": True,
}
COMPILES = not vars(numba.config)["DISABLE_JIT"]
INLINE: Any = {**OPTIONS, "forceinline": True, "_nrt": False}
_ROUTINE: Any = {**OPTIONS, "no_cpython_wrapper": True, "_nrt": False}

# Numba's cache notices a change to a kernel's own file only. This ending on the names of its files
# makes it notice a change to how kernels are compiled, or to the operations that they build on.
_SOURCES = (Path(__file__).with_name(name) for name in ("jit.py", "packs.py", "products.py"))
_RECIPE = f"_{zlib.crc32(b''.join(map(Path.read_bytes, _SOURCES))):08x}"


class _WithoutAliasing(Compiler):
    """C's ``restrict`` on every array. Wide stencils do not vectorise without it."""

    def define_pipelines(self) -> Any:
        self.state.flags.noalias = True
        return super().define_pipelines()


class _QuickCache(FunctionCache):
    """Numba imports its whole compiler, and SciPy, before it looks in its cache.

    That takes a third of a first call's time, and a cached kernel needs only Numba's allocator.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


class _Announcement(event.Listener):
    """Explain the pause, once, when a kernel is not in the cache."""

    made: ClassVar[bool] = False

    def __init__(self, cached: bool) -> None:
        self._cached = cached

    def on_start(self, _: event.Event) -> None:
        if not _Announcement.made:
            _Announcement.made = True
            later = "later runs load them from disk"
            advice = later if self._cached else "to keep them, set NUMBA_CACHE_DIR to a folder"
            print(f"fvcurv: compiling kernels; {advice}", file=sys.stderr)

    def on_end(self, _: event.Event) -> None:
        pass


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile ``function`` on its first call from Python, or load it from the cache.

    An array that a kernel writes must not overlap any other argument.

    Numba numbers its cache files without a lock, so two processes that compile different
    signatures could store one under the other's name. Each kernel has a lock of its own, at which
    they take turns. That also saves all but the first rank the work.
    """
    if not COMPILES:
        return function
    function.__qualname__ += _RECIPE
    dispatcher: Any = numba.njit(pipeline_class=_WithoutAliasing, **OPTIONS)(function)
    with suppress(RuntimeError):  # no folder can be written to
        dispatcher._cache = _QuickCache(function)
    compile_signature = dispatcher.compile

    def compile_in_turn(signature: Any) -> Any:
        folder = dispatcher.stats.cache_path
        with (
            locked(Path(folder, f"{function.__name__}.lock")) if folder else nullcontext(),
            event.install_listener("numba:compile", _Announcement(cached=bool(folder))),
        ):
            try:
                return compile_signature(signature)
            except OSError:  # the kernel is compiled, but the disk would not take it
                return compile_signature(signature)

    dispatcher.compile = compile_in_turn
    return dispatcher


def routine(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a loop that kernels call, and that is compiled once for all of them."""
    return numba.njit(**_ROUTINE)(function)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a helper that only kernels call."""
    return numba.njit(**INLINE)(function)
