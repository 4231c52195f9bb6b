"""``denoise`` for an array that is a series, a mosaic or complex."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fvcurv.api import halves
from fvcurv.api.distributed import communicator_of
from fvcurv.api.pipeline import masked_like
from fvcurv.api.request.arguments import Arguments
from fvcurv.api.series.frames import Index, Series, as_given, route_of
from fvcurv.api.series.restoring import SeriesRun
from fvcurv.core import collective
from fvcurv.core.exits import barrier
from fvcurv.errors import InputError
from fvcurv.inputs import checks
from fvcurv.io.picture import Picture
from fvcurv.problem.trace import Trace
from fvcurv.result import Result


def is_one_real_image(given: Arguments) -> bool:
    """Collective, since ranks that disagreed would part ways."""
    is_distributed = halves.communicator_of(given.image) is not None
    is_complex = not is_distributed and checks.is_complex(given.image)
    if (comm := communicator_of(given)).size > 1:
        barrier(comm)  # it notices a rank that has ended
        kind = {"the type of image": (is_distributed, is_complex)}
        collective.require_equal(comm, route_of(given) | kind)
    if given.frame_axis is None and given.mosaic is None:
        return not is_complex
    if is_distributed and (given.frame_axis is not None or given.mosaic != "none"):
        raise InputError("frame_axis and mosaic are for an array, and not for a distributed image")
    return is_distributed


def restore_array(asked: Arguments) -> Result:
    comm = communicator_of(asked)

    def checked() -> tuple[Series, Arguments]:
        if asked.mesh is not None:
            raise InputError("a mesh takes one real field, and no frame_axis or mosaic")
        values, mask = checks.unmasked(asked.image, complex_too=True)
        picture, given = as_given(Picture(values), asked)
        series = Series(picture, given.channel_axis)
        if mask is not None:
            marks = series.marks(given.missing)
            given = replace(given, missing=mask if marks is None else mask | marks)
        return series, given

    with collective.no_lone_failure(comm):
        series, given = collective.together(comm, checked)
        image = series.zeros()
        if comm.size > 1:
            collective.require_equal(comm, {"the shape of image": image.shape})
        run = SeriesRun(series, given, comm)
        run.restore(into=(frames := series.by_frame(image)))
        results = run.results(frames, noise_was_found=asked.sigma is None and asked.noise is None)
    result = results[0]
    if asked.frame_axis is not None:
        result = _joined(dict(zip(run.indices, results, strict=True)), series, asked)
    return replace(result, image=masked_like(asked.image, image))


def _joined(results: dict[Index, Result], series: Series, asked: Arguments) -> Result:
    """One result from those of the frames. Its counts are their sums, and its residual their worst.

    The frames have one set of parameters, but for any that lack a channel.
    """
    frames, trace = list(results.values()), Trace()
    for result in frames:
        with trace.continued() as part:
            for name in "history", "stages", "iterations", "linear_iterations", "explicit_steps":
                setattr(part, name, getattr(result, name))
    typical = max(frames, key=lambda one: np.count_nonzero(one.noise.sigma if one.noise else 0))
    (axis,), channel = series.frame_axes, typical.parameters["channel_axis"]
    used = typical.parameters | {
        "frame_axis": axis,
        "together": "together" in typical.parameters,
        "channel_axis": None if channel is None else channel + (channel >= axis),
    }
    if series.maps(asked.sigma) is not None:
        used["sigma"] = asked.sigma
    lost = dict.fromkeys(series.frames(), True)
    missing = _marks(
        lost | {k: one.parameters.get("missing") for k, one in results.items()}, series
    )
    return replace(
        typical,
        converged=all(result.converged for result in frames),
        residual=max(result.residual for result in frames),
        iterations=trace.iterations,
        linear_iterations=trace.linear_iterations,
        explicit_steps=trace.explicit_steps,
        stages=trace.stages,
        history=trace.history,
        parameters=used if missing is None else used | {"missing": missing},
        gap=_sum([result.gap for result in frames]),
        energy=_sum([result.energy for result in frames]),
        path_dependent=any(result.path_dependent for result in frames),
        outliers=_marks({index: result.outliers for index, result in results.items()}, series),
        _coarse_steps=sum(result._coarse_steps for result in frames),
        _fields=None,
        _signature=None,
        _outlier_count=None,
    )


def _marks(by_frame: dict[Index, Any], series: Series) -> np.ndarray | None:
    if all(marks is None for marks in by_frame.values()):
        return None
    whole = series.zeros(bool)
    for index, marks in by_frame.items():
        series.by_frame(whole)[index] = False if marks is None else marks
    return whole


def _sum(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return sum(known) if known else None
