"""Start MPI if it is installed. Without it, one process stands for the whole job."""

import importlib
import os
import sys
from typing import Any

from fvcurv.core import single_process
from fvcurv.core.signals import handlers_kept

STARTED_HERE = not {"mpi4py.MPI", "petsc4py.PETSc"} & set(sys.modules)
"""Whether fvcurv starts MPI. If so, every rank imports fvcurv, since starting is collective."""


def _start() -> Any:
    if int(os.environ.get("MPI_LOCALNRANKS", 1)) > (os.cpu_count() or 1):
        # MPICH spins while it waits, on a core that the rank it waits for may need.
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "10")
    try:
        return importlib.import_module("mpi4py.MPI")
    except (ImportError, RuntimeError):  # the second is for an mpi4py that finds no MPI library
        return single_process


with handlers_kept():
    MPI = _start()
HAS_MPI = MPI is not single_process
