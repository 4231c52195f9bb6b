"""From file to file."""

import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from math import prod
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import numpy as np

from fvcurv.api.advice import advise, doubts_of
from fvcurv.api.effect import with_effect
from fvcurv.api.files.conventions import Conventions
from fvcurv.api.files.supplied import as_framed, as_told, completed
from fvcurv.api.halves import ELEMENT_SCHEMES
from fvcurv.api.pipeline import restore_quietly
from fvcurv.api.request.arguments import Arguments, Keywords
from fvcurv.api.request.record import Record
from fvcurv.api.series.frames import Series, as_given, route_of
from fvcurv.api.series.repeating import as_recorded, still_valid
from fvcurv.api.series.restoring import SeriesRun
from fvcurv.core import MPI, collective
from fvcurv.errors import InputError
from fvcurv.filters.series.windows import WINDOW
from fvcurv.inputs import checks
from fvcurv.io import files
from fvcurv.io.blame import blaming
from fvcurv.io.blocks import Draft, StoredArray, in_blocks
from fvcurv.io.files import PathLike, on_root
from fvcurv.io.frames import StoredFrames, opened_in_frames, writing_frames
from fvcurv.io.picture import Picture
from fvcurv.io.query import MAX_VALUES, Column, Query
from fvcurv.io.writing.atomic import check_writable
from fvcurv.io.writing.losses import name_losses
from fvcurv.io.writing.plan import Plan
from fvcurv.problem.description import Task
from fvcurv.problem.regulariser import Regulariser
from fvcurv.problem.samples.stored import StoredSamples
from fvcurv.result import Result

_BYTES_PER_VALUE = 100  # what the leanest models need
_BYTES_IN_A_WINDOW = 40  # for each of its values: the frames, their components, and the results
_NOT_FOR_INPAINTING = "psf", "noise", "sigma", "alpha", "guess"


def restore_file(
    source: PathLike,
    target: PathLike,
    *,
    field: str | None = None,
    decimal: str | None = None,
    columns: Column | Sequence[Column] | None = None,
    axis_column: Column | None = None,
    max_values: float = MAX_VALUES,
    overwrite: bool = False,
    inpaint: bool = False,
    model: str | Regulariser | None = None,
    **arguments: Unpack[Keywords],
) -> list[Result]:
    """Read a file, denoise it, or deblur it if ``psf`` is given, and write one of the same kind.

    The arguments from ``field`` to ``max_values`` are those of ``read``, and ``arguments`` those of
    ``denoise`` or ``deblur``; the file supplies the spacing, axes, mosaic and mesh that they leave
    open, and an MR file the Rician law. The frames of a series are denoised together, unless
    ``together`` is False. ``overwrite`` allows the target to be the source. With ``inpaint``, the
    gaps are filled instead. The call is collective.

    A series of more than 64 frames streams, if its format can. ``max_values`` then counts 64 of
    them, and the results' images are maps of a scratch file.

    Between .npy, HDF5 and Zarr each rank reads and writes only its own block, ``max_values`` counts
    for each rank, and the result's image is a read-only map of a file.

    Returns:
        One result for each frame of a time series or signal of a table; otherwise just one. A
        frame of which nothing is known is written as it came, and has none.

    Example:
        >>> import fvcurv, numpy, pathlib, tempfile
        >>> folder = pathlib.Path(tempfile.mkdtemp())
        >>> numpy.save(folder / "in.npy", numpy.random.default_rng(0).normal(100, 10, (32, 32)))
        >>> (result,) = fvcurv.restore_file(folder / "in.npy", folder / "out.tif")
        >>> print(fvcurv.read(folder / "out.tif").data.std() < 3)
        True
    """
    query = Query(
        field=field,
        decimal=decimal,
        columns=columns,
        axis_column=axis_column,
        max_values=max_values,
    )
    task = Task.INPAINT if inpaint else Task.RESTORE
    if inpaint and (
        foreign := [name for name in _NOT_FOR_INPAINTING if arguments.get(name) is not None]
    ):
        raise InputError(f"inpainting takes no {foreign[0]}")
    given = Arguments(image=(), task=task, model=model, **arguments)
    comm = collective.communicator(given.comm)
    with Plan([Path(source)], overwrite) as plan:
        on_root(plan.find_inputs, comm)
        return restore_as_asked(Path(source), Path(target), query, given, plan=plan)


def restore_as_asked(
    source: Path,
    target: Path,
    query: Query,
    given: Arguments,
    *,
    plan: Plan,
    beside: Mapping[str, Picture] | None = None,
    conventions: Conventions | None = None,
) -> list[Result]:
    """``beside`` has the files for such arguments as ``missing``. Their axes go by their names."""
    comm, rules = collective.communicator(given.comm), conventions or Conventions()
    on_root(lambda: check_writable(target, may_be_folder=True), comm)

    def prepared(picture: Picture) -> tuple[Picture, _Writing, Arguments]:
        """What to restore, how to write it, and the arguments with the arrays of ``beside``."""
        framed, for_frame = collective.together(comm, lambda: as_framed(picture, given))
        told = collective.together(comm, lambda: as_told(framed, for_frame))
        keeps_names = given.frame_axis is not None and picture.axes is not None
        like = rules.for_matching(picture if keeps_names else replace(told, mosaic=picture.mosaic))
        output = on_root(lambda: plan.output(target, like, source), comm)
        arrays: Any = {
            name: rules.aligned(name, one, told if name == "psf" else picture)
            for name, one in (beside or {}).items()
        }
        writing = _Writing(plan, output, like)
        return rules.as_solved(source, framed), writing, replace(for_frame, **arrays)

    records = rules.records.get(source, ())
    with collective.no_lone_failure(comm), ExitStack() as stack:
        if comm.size > 1:
            collective.require_equal(comm, route_of(given))
        long = collective.together(comm, lambda: long_series(source, query, given, stack))
        if long is not None:
            return _as_series(comm, long, *prepared(long.picture), rules.shares_noise, records)
        if in_blocks(source, target) and _can_stay_in_file(given, comm):
            shared = replace(
                query,
                max_values=query.max_values * comm.size,
                bytes_per_value=_BYTES_PER_VALUE / comm.size,
            )
            stored = collective.together(comm, lambda: StoredArray(source, shared))
            if _is_one_image(rules.as_solved(source, stored.picture), given):
                return [_in_blocks(comm, stored, *prepared(stored.picture), records)]
        whole = replace(query, bytes_per_value=_BYTES_PER_VALUE)
        picture = collective.together(comm, lambda: files.read_as_asked(source, whole))
        return _as_series(comm, None, *prepared(picture), rules.shares_noise, records)


class _Writing(NamedTuple):
    """Only rank 0 has the ``output``."""

    plan: Plan
    output: Any
    like: Picture


def long_series(
    source: Path, query: Query, given: Arguments, stack: ExitStack
) -> StoredFrames | None:
    """The open file, if it has more frames than a window and can be read in parts."""
    try:
        stored = opened_in_frames(source, query)
    except InputError:  # reading it whole names the fault
        return None
    if stored is None:
        return None
    picture = as_given(stack.enter_context(stored).picture, given)[0]
    frames = prod(picture.data.shape[k] for k in picture.frame_axes)
    if frames <= WINDOW:
        stored.close()
        return None
    with blaming("read", source):
        frame = picture.data.size // frames
        replace(query, bytes_per_value=_BYTES_IN_A_WINDOW).admit((WINDOW, frame))
    return stored


def _is_one_image(picture: Picture, given: Arguments) -> bool:
    """OME-Zarr has an axis of time even for one frame. The call's own axes would not count it."""
    if given.frame_axis is not None or given.mosaic not in (None, "none"):
        return False
    if picture.data.dtype.kind == "c":
        return False
    frames = [picture.data.shape[k] for k in picture.frame_axes]
    own_axes = given.spacing is not None or given.channel_axis is not None
    return picture.data.size > 0 and (not frames or (set(frames) == {1} and not own_axes))


def _can_stay_in_file(given: Arguments, comm: MPI.Comm) -> bool:
    """Finite elements, and a callback on any rank need the whole array on each.

    So does Windows, which cannot rename the target while the result maps it.
    """
    on_elements = given.scheme in ELEMENT_SCHEMES or given.mesh is not None
    needs_all = on_elements or given.callback is not None
    return not comm.allreduce(needs_all) and os.name != "nt"


def _as_series(
    comm: MPI.Comm,
    stored: StoredFrames | None,
    picture: Picture,
    writing: _Writing,
    asked: Arguments,
    shares_noise: bool,
    records: Sequence[Record],
) -> list[Result]:
    """With ``stored``, the frames stream from that file to the target."""
    series = Series(picture, asked.channel_axis, stored)
    given = collective.together(comm, lambda: completed(asked, picture, series))
    if given.psf is not None and given.mesh is not None:
        raise InputError("a field on a mesh cannot be deblurred")
    positions = picture.positions if asked.spacing is None else None
    run = SeriesRun(
        series, given, comm, records=records, shares_noise=shares_noise, positions=positions
    )
    if stored is None:
        run.restore(into=(images := series.by_frame(restored := series.zeros())))
        on_root(lambda: writing.plan.write(writing.output, restored), comm)
    else:
        dtype = np.result_type(picture.data.dtype, np.float32)
        with ExitStack() as stack:
            spooling = writing_frames(writing.plan, writing.output, dtype, series.frame_axes)
            spool = on_root(lambda: stack.enter_context(spooling), comm)
            run.restore(into=spool)
            stored.close()  # the target may replace it
            images = collective.together(comm, comm.bcast(spool and spool.placement).mapped)
            on_root(stack.close, comm)
    # A law that the file has supplied is none that the user could leave out.
    return run.results(images, noise_was_found=asked.sigma is None and asked.noise is None)


def _in_blocks(
    comm: MPI.Comm,
    stored: StoredArray,
    picture: Picture,
    writing: _Writing,
    given: Arguments,
    records: Sequence[Record],
) -> Result:
    plan, output, like = writing
    missing = collective.together(
        comm, partial(Series(picture, given.channel_axis).marks, given.missing)
    )
    # The one frame counts as space, which drops it.
    others = [k for k in range(picture.data.ndim) if k != picture.channel_axis]
    if picture.frame_axes and picture.spacing:
        steps = dict(zip(picture.spatial_axes, picture.spacing, strict=True))
        picture = replace(picture, spacing=tuple(steps.get(k, 1.0) for k in others))
    if isinstance(given.psf, np.ndarray) and given.psf.ndim == len(picture.spatial_axes):
        frames = [place for place, k in enumerate(others) if k in picture.frame_axes]
        given = replace(given, psf=np.expand_dims(given.psf, tuple(frames)))
    given = completed(given, picture, Series(replace(picture, frame_axes=()), given.channel_axis))
    checks.real_array(picture.data[(slice(1),) * picture.data.ndim], stored.path.name)
    layout = checks.layout(picture.data.shape, given.channel_axis, given.spacing)
    with ExitStack() as stack:
        paths = on_root(lambda: stack.enter_context(plan.staging(output)), comm)
        row, paths, extras = comm.bcast(output and (output.row, paths, output.like.extras))
        draft = Draft(row, paths[0], paths[1], replace(like, extras=extras))
        samples = StoredSamples(comm, stored, layout, missing, draft=draft)
        signature = collective.together(comm, samples.signature)
        for record in still_valid(records, [samples], comm):
            given = as_recorded(given, record)
        result, described = restore_quietly(replace(given, image=samples))
        screened = described.samples
        assert isinstance(screened, StoredSamples)
        place = comm.bcast(screened.placement)
        result = replace(result, image=place.mapped())  # the map outlives the file's name
        result = replace(with_effect(result, screened, given.task), _signature=signature)
        # The target may replace the source. After this no rank reads that, and each has its map.
        doubts = doubts_of(described, result, comm)
        on_root(stack.close, comm)
    has_gaps = bool(like.no_data) and samples.has_gaps and given.task is not Task.INPAINT
    on_root(lambda: name_losses(output.path, row, output.like, has_gaps), comm)
    return replace(result, doubts=advise(described, result, comm, doubts))
