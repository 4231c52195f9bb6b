"""Warn when a result is not what its user will have wanted."""

import warnings

import numpy as np

from fvcurv.api.request.arguments import Arguments, Task
from fvcurv.api.request.noise import sets_own_weight
from fvcurv.core import collective
from fvcurv.errors import PACKAGE_FOLDER
from fvcurv.inputs import checks
from fvcurv.noise.estimation.residual import complaint
from fvcurv.noise.outliers.detection import looks_speckled
from fvcurv.noise.sampling.sample import PatchSample
from fvcurv.problem.samples import Samples, SamplesInMemory, blanked
from fvcurv.result import Result

_PATCHES = 256


def advise(given: Arguments, samples: Samples, result: Result) -> None:
    """Give any warning about a result, on rank 0. ``samples`` are the data that it came from."""
    if collective.communicator(given.comm).rank or result._mesh is not None:
        return
    message = _about_outliers(given, samples, result) or _about_residual(given, samples, result)
    if message:
        warnings.warn(message, skip_file_prefixes=(PACKAGE_FOLDER,))


def _about_outliers(given: Arguments, samples: Samples, result: Result) -> str | None:
    if given.outliers:
        return None
    remedy = "outliers=True (--outliers) replaces such values"
    if result.outliers is not None:
        count, where = np.count_nonzero(result.outliers), checks.first_index(result.outliers)
        if given.task is Task.INPAINT:
            remedy = "add such values to missing, and they are filled"
        return (
            f"{count} of the values, such as {result.image[where]:g} at index {where}, lay far"
            f" outside the rest; they took no part, and were left as they came; {remedy}"
        )
    if (
        given.task is Task.RESTORE
        and not sets_own_weight(given)
        and looks_speckled(samples.patch_sample)
    ):
        return f"the data seem to have hot, dead or salt-and-pepper pixels; {remedy}"
    return None


def _about_residual(given: Arguments, samples: Samples, result: Result) -> str | None:
    """A warning about what was removed, unless the user chose that by alpha or sigma = 0."""
    chosen = given.alpha is not None or (given.sigma is not None and not np.any(given.sigma))
    if chosen or result.noise is None or given.psf is not None:
        return None
    restored = samples.layout.to_cells(np.asarray(result.image))
    if isinstance(samples, SamplesInMemory):
        restored = blanked(restored, samples.gaps(())) if samples.has_gaps else restored
        before, after = (PatchSample.of(image, _PATCHES) for image in (samples.known(()), restored))
    elif samples.has_gaps:  # no rank is to hold all of them
        return None
    else:
        before, after = samples.patch_sample, PatchSample.of(restored)
    return complaint(before, after, result.noise, found=given.sigma is None and given.noise is None)
