"""Repeat a stored run with what it found, unless the data are no longer the same."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from fvcurv.api.request.arguments import Arguments
from fvcurv.api.request.record import Record
from fvcurv.core import MPI, collective
from fvcurv.errors import warn
from fvcurv.problem.description import Task
from fvcurv.problem.samples import Samples


def still_valid(
    records: Sequence[Record], frames: Iterable[Samples], comm: MPI.Comm
) -> Sequence[Record]:
    """The records if there is one for each frame, and each is of its frame; otherwise none."""
    if not records or collective.together(
        comm, lambda: all(_is_of(*pair) for pair in zip_longest(records, frames))
    ):
        return records
    if comm.rank == 0:
        warn(
            "the input has changed since the report was made, so its noise is measured again, and"
            " the result is not the stored one"
        )
    return ()


def _is_of(record: Record | None, samples: Samples | None) -> bool:
    if record is None or samples is None:
        return False
    if record.signature is not None:
        return record.signature == samples.signature()
    model, layout = record.noise, samples.layout
    if model is None:
        return True
    parts = model.field, model.spectrum and model.spectrum[0]
    axes = {np.ndim(part) for part in parts if part is not None}
    return len(model.sigma) == layout.channels and axes <= {len(layout.cell_shape)}


def as_recorded(given: Arguments, record: Record | None) -> Arguments:
    """A report from before a choice was left to the data has what was then the only one."""
    if record is None or given.task is Task.INPAINT:
        return given
    then = record.parameters
    was_a_guided_volume = then["model"] == "guided" and len(then["spacing"]) > 2
    return replace(
        given,
        record=record,
        model="guided" if was_a_guided_volume else given.model,
        coupling=given.coupling or (then["coupling"] if "channel_scales" in then else None),
        channel_scales=then.get("channel_scales", 1.0),
        keep_constant=then.get("keep_constant", False),
    )
