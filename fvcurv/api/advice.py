"""Say what is in doubt about a result, and name the argument that settles it.

Only the gravest doubt is given, since the others usually have the same cause.
"""

from itertools import chain, islice

import numpy as np

from fvcurv.api.residual import residual_warning
from fvcurv.core import MPI, collective
from fvcurv.core.distributed import Cells, fetched
from fvcurv.errors import ModelChoiceWarning, warn
from fvcurv.noise.estimation.patches import MOST_COLOURS
from fvcurv.noise.outliers.detection import has_stuck_cells
from fvcurv.noise.sampling.mosaics import is_mosaic
from fvcurv.problem.description import Description, Task
from fvcurv.problem.samples import blanked
from fvcurv.result import Result

_PATCHES = 256
# By the name of a rival reading: what it says of the noise, and the argument that states it.
_PHOTONS = "photon noise", 'noise="poisson" (--noise poisson)'
_RIVALS = {
    "constant": ("white noise of one level", 'noise="gaussian" (--noise gaussian)'),
    "correlated": ("correlated noise", 'noise="correlated" (--noise correlated)'),
    "line": _PHOTONS,
    "counts": _PHOTONS,
    "rician": ("Rician noise", 'noise="rician" (--noise rician)'),
}


def advise(
    description: Description, result: Result, comm: MPI.Comm, doubts: tuple[str, ...] | None = None
) -> tuple[str, ...]:
    """Return the doubts on every rank, and give them as warnings on rank 0. Collective.

    ``doubts`` are those of ``doubts_of``, if they had to be found earlier.
    """
    doubts = doubts_of(description, result, comm) if doubts is None else doubts
    name_the_choice(description, comm)
    for doubt in () if comm.rank else doubts:
        warn(doubt)
    return doubts


def doubts_of(description: Description, result: Result, comm: MPI.Comm) -> tuple[str, ...]:
    """Collective. It may read the data again."""

    def gravest() -> list[tuple[int, str]]:
        tests = list(enumerate([_about_mosaic, _about_outliers, _about_residual, _about_readings]))
        if (
            description.samples.comm.size == 1
        ):  # each rank has all the data, so they share the tests
            tests = tests[comm.rank :: comm.size]
        found = ((place, doubt) for place, test in tests if (doubt := test(description, result)))
        return [] if description.meshio_mesh is not None else list(islice(found, 1))

    found = sorted(chain(*comm.allgather(collective.together(comm, gravest))))
    return tuple(doubt for _, doubt in found[:1])


def name_the_choice(description: Description, comm: MPI.Comm) -> None:
    if description.review.choice and comm.rank == 0:
        warn(ModelChoiceWarning(description.review.choice))


def _about_mosaic(description: Description, result: Result) -> str | None:
    if not description.review.looks_for_mosaic or not is_mosaic(description.samples.patch_sample):
        return None
    return (
        "neighbouring cells alternate, as in a camera's raw mosaic, and that is no picture's"
        ' detail; pass its pattern, as in mosaic="RGGB" (--mosaic RGGB)'
    )


def _about_outliers(description: Description, result: Result) -> str | None:
    if description.replaces_outliers:
        return None
    remedy = "outliers=True (--outliers) replaces such values"
    if (flaws := (samples := description.samples).flaws) is not None:
        count = samples.comm.allreduce(np.count_nonzero(fetched(flaws, samples.own)))
        where, value = samples.first_marked(flaws, samples.as_field(result.image))
        if description.task is Task.INPAINT:
            remedy = "add such values to missing, and they are filled"
        return (
            f"{count} of the values, such as {value:g} at index {where}, lay far"
            f" outside the rest; they took no part, and were left as they came; {remedy}"
        )
    if description.review.looks_for_outliers and has_stuck_cells(description.samples.patch_sample):
        return f"the data seem to have hot, dead or salt-and-pepper pixels; {remedy}"
    return None


def _about_residual(description: Description, result: Result) -> str | None:
    samples, review = description.samples, description.review
    if not review.checks_residual or result.noise is None:
        return None
    restored = samples.as_field(result.image)

    def restored_data(cells: Cells) -> np.ndarray:
        values = fetched(restored, cells)
        return blanked(values, np.isnan(samples.fetch(cells))) if samples.has_gaps else values

    before, after = (samples.patches_of(one, _PATCHES) for one in (samples.fetch, restored_data))
    # What the frames or the many channels of a series have in common is no noise, however rough.
    in_series = (
        samples.patch_sample.next_frame is not None or samples.layout.channels > MOST_COLOURS
    )
    return residual_warning(before, after, result.noise, review.noise_was_found, in_series)


def _about_readings(description: Description, result: Result) -> str | None:
    """Whether a second reading of the noise would change the result much."""
    found = description.noise.measurement if description.noise else None
    if found is None or description.review.sets_amount:
        return None
    if found.rival is not None:
        kind, argument = _RIVALS[found.rival]
        return (
            f"noise and texture are hard to tell apart here: the data fit {kind} nearly as well as"
            f" what was used ({found.model}); if they have that, pass {argument}"
        )
    if found.may_be_weaker:
        return (
            f"no part of the data shows the noise alone, so it may be weaker than what was used"
            f" ({found.model}), and fine detail may have been removed; sigma (--sigma) settles it"
        )
    return None
