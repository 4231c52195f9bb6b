"""``fvcurv denoise``, ``deblur`` and ``inpaint``, over one input or many."""

import contextlib
import math
import os
from argparse import Namespace
from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from pathlib import Path

import numpy as np

from fvcurv import psf
from fvcurv.api.files.conventions import Conventions
from fvcurv.api.files.restoring import long_series, restore_as_asked
from fvcurv.api.request.arguments import Arguments, OwnOptions
from fvcurv.api.series.frames import Series, as_given
from fvcurv.cli import report
from fvcurv.cli.console import (
    BAD_INPUT,
    NO_CONVERGENCE,
    WORLD,
    check_plot_name,
    query_of,
    read_input,
    say,
    tell,
)
from fvcurv.core import collective
from fvcurv.core.options import OptionValues
from fvcurv.errors import ConvergenceError, InputError
from fvcurv.inputs import checks
from fvcurv.io import formats
from fvcurv.io.blame import blaming
from fvcurv.io.files import on_root, read
from fvcurv.io.picture import Picture
from fvcurv.io.writing.plan import Plan
from fvcurv.problem.description import Task
from fvcurv.result import Result

_ARGUMENTS = {field.name for field in fields(Arguments)}


def _targets(arguments: Namespace) -> list[Path]:
    output, sources = Path(arguments.output), [Path(source) for source in arguments.inputs]
    is_folder = arguments.output.endswith(("/", os.sep)) or output.is_dir()
    if len(sources) == 1 and (not is_folder or formats.names_a_store(output)):
        return [output]
    if not output.is_dir():
        with blaming("make the folder", output):
            if output.suffix and not is_folder:
                raise InputError(
                    "several inputs go to a folder; end its name with / if this is one, or put a"
                    " pattern in quotes if they are the slices of one volume"
                )
            output.mkdir(parents=True)
    if len(sources) == 1 and _format(sources[0]) == "slices":
        return [output]
    return [output / _name_in_folder(source) for source in sources]


def _format(source: Path) -> str | None:
    """The name of its module; or "ome" for a folder of OME-TIFF files, which become one."""
    with contextlib.suppress(InputError, OSError):  # a bad file gets its message when it is read
        name = formats.for_reading(source).key
        files = formats.members(source) if name == "slices" else []
        return "ome" if any(".ome.tif" in file.name.lower() for file in files) else name
    return None


def _name_in_folder(source: Path) -> str:
    if suffix := {"dicom": ".nii.gz", "ome": ".ome.tif"}.get(_format(source) or ""):
        named = source.parent if formats.is_pattern(source) else source
        return named.resolve().name.removesuffix(".dcm") + suffix
    if source.suffix.lower() in (".pvd", ".pvtu"):
        return f"{source.stem}.vtu"
    return source.resolve().name if source.is_dir() else source.name


def _side_inputs(arguments: Namespace) -> list[Path]:
    named = arguments.psf, arguments.guess, arguments.sigma, arguments.missing
    return [Path(path) for path in named if isinstance(path, str)]


def _prepare(arguments: Namespace, plan: Plan) -> list[Path]:
    """Find every file that will be read, and check every name that was given, before any solve."""
    plan.find_inputs()
    targets = _targets(arguments)
    taken = {path.resolve() for path in targets}
    for path in map(Path, filter(None, (arguments.report, arguments.plot))):
        plan.reserve(path)
        if path.resolve() in taken:
            raise InputError(f"{path} is named for two different outputs")
    if arguments.plot:
        check_plot_name(arguments.plot)
    return targets


def _is_formula(text: str) -> bool:
    """Whether a PSF is given by its name and its size, and not as a file."""
    return text.split(":")[0] in psf.NAMED or (":" in text and not Path(text).exists())


def _kernel(arguments: Namespace) -> Picture:
    """A file holds the kernel's shape in whatever units its format has, so it is normalised."""
    picture = collective.together(WORLD, lambda: read(arguments.psf, decimal=arguments.decimal))
    kernel = checks.real_array(picture.data, "psf").astype(float)
    if picture.channel_axis is not None and not picture.frame_axes:
        kernel = kernel.mean(picture.channel_axis)
        picture = _without_channels(picture, kernel)
    has_a_sum = abs(kernel.sum()) > 1e-8 * np.abs(kernel).sum()
    return replace(picture, data=kernel / kernel.sum() if has_a_sum else kernel)


def _without_channels(picture: Picture, data: np.ndarray) -> Picture:
    axes = picture.axes and picture.axes.replace("C", "")
    return Picture(data, axes=axes, first_row=picture.first_row)


def _mask(arguments: Namespace) -> Picture:
    """A mask that was painted in colour marks whole pixels. --field is not for it."""
    path, limit = arguments.missing, arguments.max_values
    picture = collective.together(
        WORLD, lambda: read(path, decimal=arguments.decimal, max_values=limit)
    )
    if picture.colours is None:
        return replace(picture, data=picture.data != 0)
    return _without_channels(picture, (picture.data != 0).any(axis=picture.channel_axis))


def _beside(arguments: Namespace) -> dict[str, Picture]:
    """The arguments that were given as files."""
    named = {"sigma": arguments.sigma, "guess": arguments.guess}
    found = {
        key: read_input(path, arguments) for key, path in named.items() if isinstance(path, str)
    }
    if arguments.psf is not None and not _is_formula(arguments.psf):
        found["psf"] = _kernel(arguments)
    return found if arguments.missing is None else found | {"missing": _mask(arguments)}


def _given(arguments: Namespace, petsc_options: OptionValues, own_options: OwnOptions) -> Arguments:
    """The flags are named like the arguments. Those that name files are left to ``_beside``."""
    flags = {name: value for name, value in vars(arguments).items() if name in _ARGUMENTS}
    return replace(
        Arguments(image=(), petsc_options=petsc_options, own_options=own_options, **flags),
        task=Task.INPAINT if arguments.command == "inpaint" else Task.RESTORE,
        sigma=None if isinstance(arguments.sigma, str) else arguments.sigma,
        saturation=math.inf if arguments.saturation == "none" else arguments.saturation,
        missing=None,
        guess=None,
    )


def restore_all(
    arguments: Namespace,
    petsc_options: OptionValues,
    own_options: OwnOptions,
    conventions: Conventions,
) -> int:
    """Each output takes its place when it is done; the last with the report and the plot."""
    sources = [Path(path) for path in arguments.inputs]
    with Plan([*sources, *_side_inputs(arguments)], arguments.overwrite) as plan:
        targets = WORLD.bcast(on_root(lambda: _prepare(arguments, plan), WORLD))
        query = replace(query_of(arguments), axis_rule=conventions.axis_rule)
        restore = partial(
            restore_as_asked,
            query=query,
            given=_given(arguments, petsc_options, own_options),
            plan=plan,
            beside=_beside(arguments),
            conventions=conventions,
        )
        runs = [report.Run(*paths) for paths in zip(sources, targets, strict=True)]
        for index, run in enumerate(runs):
            if run is runs[-1] and (arguments.report or arguments.plot):
                plan.hold()
            if run.target in targets[:index]:
                run.status = BAD_INPUT
                run.error = f"an earlier input has the same name, and has taken {run.target}"
            else:
                _attempt(run, restore, arguments)
            summary = _summary(run, arguments)
            if not arguments.plot:
                run.forget_images()
            if run.error:
                tell(run.error if str(run.source) in run.error else f"{run.source}: {run.error}")
            if run is runs[-1]:
                on_root(lambda: _save_the_rest(arguments, runs, plan), WORLD)
            if summary:
                say(summary)
    return min((run.status for run in runs if run.status), default=0)


def _attempt(
    run: report.Run, restore: Callable[[Path, Path], list[Result]], arguments: Namespace
) -> None:
    try:
        if arguments.plot:
            run.before = _first_frame(run.source, arguments)
        run.results = restore(run.source, run.target)
    except InputError as error:
        run.status, run.error = BAD_INPUT, str(error)
    except ConvergenceError as error:
        run.status, run.error = NO_CONVERGENCE, f"no convergence: {error}"
        run.results = [error.result]


def _first_frame(source: Path, arguments: Namespace) -> Picture:
    """What a plot shows of the input. Of a series that streams, no more is read."""
    named = Arguments(image=(), frame_axis=arguments.frame_axis)
    with contextlib.ExitStack() as stack:
        opening = partial(long_series, source, query_of(arguments), named, stack)
        stored = collective.together(WORLD, opening)
        whole = stored.picture if stored else read_input(str(source), arguments)
        series = Series(picture := as_given(whole, named)[0], None, stored)
        return replace(picture, data=series.values(next(series.frames())), frame_axes=())


def _summary(run: report.Run, arguments: Namespace) -> str:
    if run.error or arguments.quiet:
        return ""
    count, last = len(run.results), run.results[-1]
    frames = f" ({count} frames or signals; the last of them)" if count > 1 else ""
    lines = [f"{run.source} -> {run.target}{frames}", str(last)]
    if last.noise is not None:
        lines.append(f"noise: {last.noise}")
    if arguments.outliers:
        marked = [result for result in run.results if result.outliers is not None]
        # A long series has them counted, since reading its marks again would fill the memory.
        found = [one._outlier_count or np.count_nonzero(one.outliers) for one in marked]
        lines.append(f"outliers replaced: {sum(found)}")
    return "\n".join(lines)


def _save_the_rest(arguments: Namespace, runs: list[report.Run], plan: Plan) -> None:
    if arguments.report:
        plan.write_reserved(Path(arguments.report), lambda path: report.save(path, arguments, runs))
    if arguments.plot and any(run.results for run in runs):
        from fvcurv.cli.plot import save_plot

        plan.write_reserved(Path(arguments.plot), lambda path: save_plot(path, runs))
    plan.commit()
