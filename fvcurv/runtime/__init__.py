"""MPI and PETSc start-up, options, collective errors, threads and compilation.

The rest of the package takes ``MPI`` and ``PETSc`` from here, so that they load in the right order.
"""

from fvcurv.runtime.startup import MPI, PETSc

__all__ = ["MPI", "PETSc"]
