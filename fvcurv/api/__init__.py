"""The calls that users make."""

from fvcurv.api.calls import deblur, denoise, estimate_noise, estimate_noise_model, inpaint
from fvcurv.api.files.restoring import restore_file
from fvcurv.api.posed import PosedProblem, pose

__all__ = [
    "PosedProblem",
    "deblur",
    "denoise",
    "estimate_noise",
    "estimate_noise_model",
    "inpaint",
    "pose",
    "restore_file",
]
