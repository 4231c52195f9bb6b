"""Warn when a result is not what its user will have wanted."""

import warnings

import numpy as np

from fvcurv.errors import PACKAGE_FOLDER
from fvcurv.noise.survey import Survey
from fvcurv.noise.verdict import complaint
from fvcurv.request.arguments import Arguments
from fvcurv.result import Result
from fvcurv.runtime import collective

_PATCHES = 256


def warn_of_residual(given: Arguments, data: np.ndarray | Survey, result: Result) -> None:
    """On rank 0. Whoever sets alpha, or a sigma of zero, has chosen how much to remove.

    Data that stay in their file come as their survey.
    """
    chosen = given.alpha is not None or (given.sigma is not None and not np.any(given.sigma))
    if chosen or result.noise is None or given.psf is not None or result._mesh is not None:
        return
    if collective.communicator(given.comm).rank:
        return
    layout = result._layout()
    if isinstance(data, Survey):
        before, after = data, Survey.of(layout.to_cells(result.image))
    else:
        before, after = (Survey.of(layout.to_cells(z), _PATCHES) for z in (data, result.image))
    found = given.sigma is None and given.noise is None
    if message := complaint(before, after, result.noise, found):
        warnings.warn(message, skip_file_prefixes=(PACKAGE_FOLDER,))
