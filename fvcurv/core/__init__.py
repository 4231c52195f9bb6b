"""What every part stands on: MPI, blocks and their halos, threads and compilation.

The rest of the package takes ``MPI`` from here, so that its library is loaded in the right way.
"""

from fvcurv.core.startup import MPI

__all__ = ["MPI"]
