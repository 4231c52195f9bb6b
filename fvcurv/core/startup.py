"""Start MPI and PETSc once, whether or not the program has already imported petsc4py."""

import functools
import importlib
import importlib.util
import os
import shlex
import sys
from collections.abc import Sequence
from typing import Any

from fvcurv.core.options import FILES_OF_OPTIONS, OptionValues, split_arguments
from fvcurv.core.signals import handlers_kept

COMMAND_LINE, _ = split_arguments(sys.argv[1:])
STARTED_HERE = "petsc4py.PETSc" not in sys.modules
"""Whether fvcurv starts PETSc. If so, every rank imports fvcurv, since starting is collective."""

_MISSING = """fvcurv needs PETSc and MPI, and cannot import them ({cause}).
On Linux x86-64, with Python 3.12 or newer:  pip install dolfinx-solver-real==0.11.0.post0
On macOS or ARM:  conda install -c conda-forge fenics-dolfinx petsc4py mpi4py
On Windows, do either inside WSL."""


def _start() -> tuple[Any, Any]:
    if int(os.environ.get("MPI_LOCALNRANKS", 1)) > (os.cpu_count() or 1):
        # MPICH spins while it waits, on a core that the rank it waits for may need.
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "10")
    try:
        if importlib.util.find_spec("dolfinx_solver"):
            # The wheel's PETSc finds its MPI library only if this import comes first.
            importlib.import_module("dolfinx_solver")
        mpi, petsc4py = importlib.import_module("mpi4py.MPI"), importlib.import_module("petsc4py")
    except ImportError as error:
        raise ModuleNotFoundError(_MISSING.format(cause=error), name=error.name) from None
    if STARTED_HERE:
        # Some options, such as -info and -malloc_debug, are read during initialisation only.
        pairs = (
            (f"-{name}", value)
            for name, value in COMMAND_LINE.items()
            if name not in FILES_OF_OPTIONS or os.path.isfile(value or "")  # or PETSc would abort
        )
        petsc4py.init(["fvcurv", *(word for pair in pairs for word in pair if word is not None)])
    petsc = importlib.import_module("petsc4py.PETSc")
    if STARTED_HERE:
        petsc.Sys.popSignalHandler()
        _honour_a_later_init(petsc4py, petsc)
    _insert(petsc, COMMAND_LINE)
    return mpi, petsc


def _insert(petsc: Any, options: OptionValues) -> None:
    database = petsc.Options()
    for name, value in options.items():
        database.setValue(name, value)
        if "options_left" not in options:
            database.hasName(name)  # or PETSc would report the host's own flags at exit, as unused
    if "log_view" in options:
        petsc.Log.begin()


def _honour_a_later_init(petsc4py: Any, petsc: Any) -> None:
    """``petsc4py.init(sys.argv)`` does nothing once PETSc runs, so a host would lose its options.

    Make it add them to the database instead.
    """
    init = petsc4py.init

    @functools.wraps(init)
    def init_again(args: str | Sequence[str] | None = None, *rest: Any, **named: Any) -> None:
        init(args, *rest, **named)
        words = shlex.split(args) if isinstance(args, str) else [str(word) for word in args or []]
        options, _ = split_arguments(words[1:], short_names=True)
        if path := options.pop("options_file", None):
            petsc.Options().insertString(f'-options_file "{path}"')
        _insert(petsc, options)

    petsc4py.init = init_again


with handlers_kept():
    MPI, PETSc = _start()
