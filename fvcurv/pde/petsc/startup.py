"""Start PETSc once, whether or not the program has already imported petsc4py."""

import functools
import importlib
import importlib.util
import os
import shlex
import sys
from collections.abc import Sequence
from typing import Any

from fvcurv.core import exits, log
from fvcurv.core.options import COMMAND_LINE, FILES_OF_OPTIONS, OptionValues, split_arguments
from fvcurv.core.signals import handlers_kept
from fvcurv.errors import PetscMissing

STARTED_HERE = "petsc4py.PETSc" not in sys.modules
"""Whether fvcurv starts PETSc. If so, every rank imports fvcurv, since starting is collective."""


def _start() -> Any:
    importlib.import_module("mpi4py.MPI")  # the equations cannot do with its stand-in
    if importlib.util.find_spec("dolfinx_solver"):
        # The wheel's PETSc finds its MPI library only if this import comes first.
        importlib.import_module("dolfinx_solver")
    petsc4py = importlib.import_module("petsc4py")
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
        exits.watch_for_exits()
    _insert(petsc, COMMAND_LINE)
    return petsc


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


try:
    with handlers_kept():
        PETSc = _start()
except (ImportError, RuntimeError) as error:
    raise PetscMissing.of("fvcurv.pde", error) from error
log.keep_in(PETSc.Log)
