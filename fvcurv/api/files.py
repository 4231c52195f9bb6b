"""From file to file."""

from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from fvcurv.api.advice import advise
from fvcurv.api.running import restore_quietly
from fvcurv.api.series import Series
from fvcurv.catalogue import CATALOGUE
from fvcurv.domains.stored import StoredSamples
from fvcurv.errors import InputError
from fvcurv.inputs import checks
from fvcurv.io import files
from fvcurv.io.atomic import check_writable, replacing
from fvcurv.io.blocks import StoredArray, in_blocks
from fvcurv.io.files import PathLike, on_root
from fvcurv.io.picture import MAX_VALUES, Picture, Query
from fvcurv.models.regulariser import Regulariser
from fvcurv.request.arguments import Arguments, Keywords, Task
from fvcurv.request.noise import sets_own_equation
from fvcurv.result import Result
from fvcurv.runtime import MPI, collective

_BYTES_PER_VALUE = 100  # what the leanest models need
_NOT_FOR_INPAINTING = "psf", "noise", "sigma", "alpha", "guess"


def restore_file(
    source: PathLike,
    target: PathLike,
    *,
    field: str | None = None,
    decimal: str | None = None,
    max_values: float = MAX_VALUES,
    overwrite: bool = False,
    inpaint: bool = False,
    model: str | Regulariser | None = None,
    **arguments: Unpack[Keywords],
) -> list[Result]:
    """Read a file, denoise it, or deblur it if ``psf`` is given, and write one of the same kind.

    ``field``, ``decimal`` and ``max_values`` are those of ``read``, and ``arguments`` those of
    ``denoise`` or ``deblur``; the file supplies the spacing, channel axis and mesh that they leave
    open, and an MR file the Rician law. The frames of a series share one noise model.
    ``overwrite`` allows the target to be the source. With ``inpaint``, the gaps are filled instead.
    ``missing`` may be for one frame. The call is collective.

    Between .npy and HDF5 files each rank reads and writes only its own block, ``max_values`` counts
    for each rank, and the result's image is a read-only map of the target.

    Returns:
        One result for each frame of a time series or signal of a table; otherwise just one. A
        frame of which nothing is known is written as it came, and has none.
    """
    source, target = Path(source), Path(target)
    task = Task.INPAINT if inpaint else Task.RESTORE
    given = Arguments(image=(), task=task, model=model, **arguments)
    if inpaint and (
        foreign := [name for name in _NOT_FOR_INPAINTING if arguments.get(name) is not None]
    ):
        raise InputError(f"inpainting takes no {foreign[0]}")
    comm = collective.communicator(given.comm)
    on_root(lambda: check_target(target, [] if overwrite else [source]), comm)
    query = Query(field, max_values, decimal, _BYTES_PER_VALUE)
    with collective.no_lone_failure(comm):
        if in_blocks(source) and in_blocks(target) and _can_stay_in_file(given, comm):
            shared = replace(
                query,
                max_values=max_values * comm.size,
                bytes_per_value=_BYTES_PER_VALUE / comm.size,
            )
            stored = collective.together(comm, lambda: StoredArray(source, shared))
            if not stored.picture.frame_axes and stored.picture.data.size:
                return [_in_blocks(comm, stored, target, given)]
        picture = collective.together(comm, lambda: files.read_as_asked(source, query))
        files.check_fits(target, picture)
        return _whole(comm, picture, target, given)


def check_target(target: Path, inputs: list[Path]) -> None:
    """Raise InputError if the file cannot be written, or is one of the inputs."""
    check_writable(target)
    for source in inputs:
        if target.exists() and source.exists() and target.samefile(source):
            raise InputError(f"{target} is the input; --overwrite (overwrite=True) allows that")


def _can_stay_in_file(given: Arguments, comm: MPI.Comm) -> bool:
    """Finite elements, outliers, and a callback on any rank need the whole array on each."""
    rows = (row for schemes in CATALOGUE.values() for row in schemes.items())
    on_elements = any(name == given.scheme and row.on_elements for name, row in rows)
    needs_all = on_elements or given.mesh is not None or given.callback is not None
    return not comm.allreduce(needs_all or given.outliers is not False)


def law_of(picture: Picture) -> str | None:
    """The law that a file says its noise follows."""
    if not picture.mr_magnitude or np.any((picture.data < 0) & ~picture.lacks(picture.data)):
        return None
    return "rician"


def _completed(given: Arguments, picture: Picture, channel_axis: int | None) -> Arguments:
    """The file supplies what the arguments leave open."""
    open_noise = given.noise is None and given.sigma is None and not sets_own_equation(given)
    return replace(
        given,
        spacing=picture.spacing if given.spacing is None else given.spacing,
        channel_axis=channel_axis if given.channel_axis is None else given.channel_axis,
        mesh=picture.mesh if given.mesh is None else given.mesh,
        noise=law_of(picture) if open_noise else given.noise,
    )


def _whole(comm: MPI.Comm, picture: Picture, target: Path, given: Arguments) -> list[Result]:
    series, shape = Series(picture, given.channel_axis), picture.data.shape
    asked, given = given, _completed(given, picture, series.channel_axis)
    if given.psf is not None and given.mesh is not None:
        raise InputError("a field on a mesh cannot be deblurred")
    layout = collective.together(comm, partial(series.layout, given.spacing))
    missing = collective.together(comm, partial(series.marks, given.missing))
    guesses = collective.together(comm, partial(_guesses, given.guess, series, shape))
    maps = None
    if isinstance(given.sigma, np.ndarray) and given.sigma.shape == shape:
        maps = series.by_frame(given.sigma)
    restored, results, to_advise = np.empty(shape), {}, []
    for group in series.groups():
        survey, notable = None, None
        if len(group) > 1:
            survey = collective.together(comm, partial(series.survey, group, given, missing))
        for frame in group:
            samples = collective.together(comm, partial(series.frame, frame, layout, missing))
            if samples is None:
                series.by_frame(restored)[frame] = series.by_frame(picture.data)[frame]
                continue
            samples.series = survey
            one = replace(
                given,
                image=samples,
                guess=None if guesses is None else guesses[frame],
                sigma=given.sigma if maps is None else maps[frame],
            )
            results[frame], screened = restore_quietly(one)
            series.by_frame(restored)[frame] = results[frame].image
            if notable is None or (notable[0].flaws is None and screened.flaws is not None):
                notable = screened, results[frame]
        to_advise += [notable] if notable else []
    if not results or (
        given.task is Task.INPAINT and len(results) < sum(map(len, series.groups()))
    ):
        raise InputError("nothing is known of a whole frame or signal, so it cannot be restored")
    files.write(target, restored, like=picture, comm=comm)
    for screened, result in to_advise:
        advise(asked, screened, result)
    return [results[frame] for frame in sorted(results)]


def _guesses(guess: ArrayLike | None, series: Series, shape: tuple[int, ...]) -> np.ndarray | None:
    if guess is None:
        return None
    values = checks.unmasked(guess, "guess")[0]
    if values.shape != shape:
        raise InputError(f"guess has shape {values.shape}, but the image has {shape}")
    return series.by_frame(values)


def _in_blocks(comm: MPI.Comm, stored: StoredArray, target: Path, given: Arguments) -> Result:
    picture = stored.picture
    given = _completed(given, picture, picture.channel_axis)
    checks.real_array(picture.data[(slice(1),) * picture.data.ndim], stored.path.name)
    layout = checks.layout(picture.data.shape, given.channel_axis, given.spacing)
    missing = collective.together(
        comm, partial(Series(picture, given.channel_axis).marks, given.missing)
    )
    with ExitStack() as stack:
        scratch = comm.bcast(on_root(lambda: stack.enter_context(replacing(target)), comm))
        samples = StoredSamples(comm, stored, layout, scratch, missing)
        result, screened = restore_quietly(replace(given, image=samples))
        on_root(stack.close, comm)
    assert isinstance(screened, StoredSamples)
    result = replace(result, image=comm.bcast(screened.placement).mapped(target))
    advise(given, screened, result)
    return result
