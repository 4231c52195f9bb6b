"""Restore signals, images and volumes by curvature and total variation, with PETSc and MPI."""

from fvcurv import metrics, moved, psf
from fvcurv.api.calls import deblur, denoise, estimate_noise, estimate_noise_model, inpaint
from fvcurv.api.files.restoring import restore_file
from fvcurv.api.posed import PosedProblem, pose
from fvcurv.errors import ConvergenceError, InputError
from fvcurv.io.files import read, write
from fvcurv.io.picture import Picture
from fvcurv.noise.model import NoiseModel
from fvcurv.problem.method import Homotopy, Method
from fvcurv.problem.regulariser import Regulariser
from fvcurv.result import Iterate, Result

__version__ = "0.1.0"

__all__ = [
    "ConvergenceError",
    "Homotopy",
    "InputError",
    "Iterate",
    "Method",
    "NoiseModel",
    "Picture",
    "PosedProblem",
    "Regulariser",
    "Result",
    "deblur",
    "denoise",
    "estimate_noise",
    "estimate_noise_model",
    "inpaint",
    "metrics",
    "pose",
    "psf",
    "read",
    "restore_file",
    "write",
]


def __getattr__(name: str) -> object:
    return moved.old_attribute(__name__, name)
