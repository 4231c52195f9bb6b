"""With this folder on PYTHONPATH, Python lacks what a Windows machine without PETSc lacks.

Python imports this module when it starts, so every process that a test starts is covered too.
"""

import os
import sys

sys.modules.update(
    dict.fromkeys(["dolfinx", "dolfinx_solver", "fcntl", "mpi4py", "petsc4py", "resource"])
)
vars(os).pop("posix_fallocate", None)
