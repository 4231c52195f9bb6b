"""Restore signals, images and volumes by curvature and total variation, with PETSc and MPI."""

from fvcurv import psf
from fvcurv.api.calls import deblur, denoise, estimate_noise
from fvcurv.api.files import restore_file
from fvcurv.errors import ConvergenceError, InputError
from fvcurv.io.files import read, write
from fvcurv.io.picture import Picture
from fvcurv.result import Result
from fvcurv.solvers.method import Homotopy, Method

__version__ = "0.1.0"

__all__ = [
    "ConvergenceError",
    "Homotopy",
    "InputError",
    "Method",
    "Picture",
    "Result",
    "deblur",
    "denoise",
    "estimate_noise",
    "psf",
    "read",
    "restore_file",
    "write",
]
