"""Warn when a result is not what its user will have wanted."""

import numpy as np

from fvcurv.core import MPI
from fvcurv.errors import ModelChoiceWarning, warn
from fvcurv.inputs import checks
from fvcurv.noise.estimation.residual import residual_warning
from fvcurv.noise.outliers.detection import has_impulse_noise
from fvcurv.noise.sampling.sample import PatchSample
from fvcurv.problem.description import Description, Task
from fvcurv.problem.samples import SamplesInMemory, blanked
from fvcurv.result import Result

_PATCHES = 256


def advise(description: Description, result: Result, comm: MPI.Comm) -> None:
    """Give any warning about a result, on rank 0."""
    name_the_choice(description, comm)
    if comm.rank or description.meshio_mesh is not None:
        return
    if message := _about_outliers(description, result) or _about_residual(description, result):
        warn(message)


def name_the_choice(description: Description, comm: MPI.Comm) -> None:
    if description.review.choice and comm.rank == 0:
        warn(ModelChoiceWarning(description.review.choice))


def _about_outliers(description: Description, result: Result) -> str | None:
    if description.replaces_outliers:
        return None
    remedy = "outliers=True (--outliers) replaces such values"
    if result.outliers is not None:
        count, where = np.count_nonzero(result.outliers), checks.first_index(result.outliers)
        if description.task is Task.INPAINT:
            remedy = "add such values to missing, and they are filled"
        return (
            f"{count} of the values, such as {result.image[where]:g} at index {where}, lay far"
            f" outside the rest; they took no part, and were left as they came; {remedy}"
        )
    if description.review.looks_for_outliers and has_impulse_noise(
        description.samples.patch_sample
    ):
        return f"the data seem to have hot, dead or salt-and-pepper pixels; {remedy}"
    return None


def _about_residual(description: Description, result: Result) -> str | None:
    samples, review = description.samples, description.review
    if not review.checks_residual or result.noise is None:
        return None
    restored = samples.layout.to_cells(np.asarray(result.image))
    if isinstance(samples, SamplesInMemory):
        restored = blanked(restored, samples.gaps(())) if samples.has_gaps else restored
        before, after = (PatchSample.of(image, _PATCHES) for image in (samples.known(()), restored))
    elif samples.has_gaps:  # no rank is to hold all of them
        return None
    else:
        before, after = samples.patch_sample, PatchSample.of(restored)
    return residual_warning(before, after, result.noise, found=review.noise_was_found)
