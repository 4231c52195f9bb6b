"""From file to file."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fvcurv.api import calls as api
from fvcurv.domains.stored import StoredDomain
from fvcurv.errors import InputError
from fvcurv.inputs import checks
from fvcurv.io import files
from fvcurv.io.atomic import check_writable, replacing
from fvcurv.io.blocks import StoredArray, in_blocks
from fvcurv.io.files import PathLike, on_root
from fvcurv.io.picture import MAX_VALUES, Picture, Query
from fvcurv.result import Result
from fvcurv.runtime import MPI, collective

_BYTES_PER_VALUE = 100  # what the leanest models need


def restore_file(
    source: PathLike,
    target: PathLike,
    *,
    field: str | None = None,
    decimal: str | None = None,
    max_values: float = MAX_VALUES,
    overwrite: bool = False,
    **arguments: Any,
) -> list[Result]:
    """Read a file, denoise it, or deblur it if ``psf`` is given, and write one of the same kind.

    ``field``, ``decimal`` and ``max_values`` are those of ``read``, and ``arguments`` those of
    ``denoise`` or ``deblur``; the file supplies the spacing, channel axis and mesh that they leave
    open. ``overwrite`` allows the target to be the source. The call is collective.

    Between .npy and HDF5 files each rank reads and writes only its own block, ``max_values`` counts
    for each rank, and the result's image is a read-only map of the target.

    Returns:
        One result for each frame of a time series or signal of a table; otherwise just one.
    """
    source, target = Path(source), Path(target)
    comm = collective.communicator(arguments.get("comm"))
    on_root(lambda: check_target(target, [] if overwrite else [source]), comm)
    query = Query(field, max_values, decimal, _BYTES_PER_VALUE)
    with collective.no_lone_failure(comm):
        if in_blocks(source) and in_blocks(target) and arguments.get("scheme") != "fem":
            shared = replace(
                query,
                max_values=max_values * comm.size,
                bytes_per_value=_BYTES_PER_VALUE / comm.size,
            )
            stored = collective.together(comm, lambda: StoredArray(source, shared))
            if not stored.picture.frame_axes and stored.picture.data.size:
                return [_in_blocks(comm, stored, target, arguments)]
        picture = collective.together(comm, lambda: files.read_as_asked(source, query))
        files.check_fits(target, picture)
        return _whole(comm, picture, target, arguments)


def check_target(target: Path, inputs: list[Path]) -> None:
    """Raise InputError if the file cannot be written, or is one of the inputs."""
    check_writable(target)
    for source in inputs:
        if target.exists() and source.exists() and target.samefile(source):
            raise InputError(f"{target} is the input; --overwrite (overwrite=True) allows that")


def _completed(arguments: dict[str, Any], **from_file: Any) -> dict[str, Any]:
    given = {name: value for name, value in arguments.items() if value is not None}
    return {name: value for name, value in from_file.items() if value is not None} | given


def _solver(arguments: dict[str, Any]) -> Callable[..., Result]:
    return api.deblur if "psf" in arguments else api.denoise


def _whole(
    comm: MPI.Comm, picture: Picture, target: Path, arguments: dict[str, Any]
) -> list[Result]:
    axes, axis = picture.frame_axes, picture.channel_axis
    if axis is not None:
        axis = None if axis in axes else axis - sum(k < axis for k in axes)
    arguments = _completed(arguments, spacing=picture.spacing, channel_axis=axis, mesh=picture.mesh)
    if "psf" in arguments and "mesh" in arguments:
        raise InputError("a field on a mesh cannot be deblurred")
    restored, results = np.empty(picture.data.shape), []
    before, after = (
        np.moveaxis(array, axes, range(len(axes))) for array in (picture.data, restored)
    )
    for frame in np.ndindex(before.shape[: len(axes)]):
        results.append(_solver(arguments)(before[frame], **arguments))
        after[frame] = results[-1].image
    files.write(target, restored, like=picture, comm=comm)
    return results


def _in_blocks(
    comm: MPI.Comm, stored: StoredArray, target: Path, arguments: dict[str, Any]
) -> Result:
    picture = stored.picture
    arguments = _completed(arguments, spacing=picture.spacing, channel_axis=picture.channel_axis)
    checks.real_array(picture.data[(slice(1),) * picture.data.ndim], stored.path.name)
    layout = checks.layout(
        picture.data.shape, arguments.get("channel_axis"), arguments.get("spacing")
    )
    with ExitStack() as stack:
        scratch = comm.bcast(on_root(lambda: stack.enter_context(replacing(target)), comm))
        domain = StoredDomain(comm, stored, layout, scratch)
        result = _solver(arguments)(domain, **arguments)
        on_root(stack.close, comm)
    return replace(result, image=comm.bcast(domain.placement).mapped(target))
