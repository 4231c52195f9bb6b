"""Run a command, and turn its errors into one line and an exit status."""

import contextlib
import io
import os
import signal
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fvcurv import metrics, psf
from fvcurv.api.files import check_target, restore_file
from fvcurv.cli import report
from fvcurv.cli.parser import make_parser
from fvcurv.errors import ConvergenceError, InputError
from fvcurv.inputs import checks
from fvcurv.io.atomic import check_writable
from fvcurv.io.files import blaming, format_of, on_root, read, read_as_asked
from fvcurv.io.picture import Picture, Query
from fvcurv.request.arguments import Keywords
from fvcurv.runtime import MPI, collective
from fvcurv.runtime.arguments import OptionValues, split_arguments
from fvcurv.runtime.options import Options
from fvcurv.runtime.startup import COMMAND_LINE

BAD_INPUT, NO_CONVERGENCE, INTERRUPTED, CLOSED_PIPE = 2, 3, 130, 141
_WORLD = MPI.COMM_WORLD


def _tell(message: object) -> None:
    if _WORLD.rank == 0:
        print(f"fvcurv: {message}", file=sys.stderr, flush=True)


def _say(text: str) -> None:
    try:
        print(text, flush=True)
    except BrokenPipeError:  # a reader such as head has seen enough; the work goes on in silence
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main(words: Sequence[str] | None = None) -> int:
    """Return the exit status. Only rank 0 prints."""
    if words is None:
        words = sys.argv[1:]
        Options.whole_command_line = True
        if _WORLD.size > 1:  # a rank that waits in MPI would never run Python's handler
            signal.signal(signal.SIGINT, signal.SIG_DFL)
    options, own = split_arguments(words)
    extra = {name: value for name, value in options.items() if name not in COMMAND_LINE}
    silence = contextlib.redirect_stdout(io.StringIO()) if _WORLD.rank else contextlib.nullcontext()
    with warnings.catch_warnings(), silence:
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_, **__: _tell(f"warning: {message}")
        try:
            if "help" in options and len(own) < 3:  # there is no solve for PETSc to describe
                own.append("--help")
            arguments = make_parser().parse_args(own)
            if arguments.command == "compare":
                return _compare(arguments)
            if arguments.command == "repeat":
                arguments, stored = collective.together(_WORLD, lambda: report.load(arguments))
                extra = {**stored, **options}
            return _restore(arguments, extra)
        except InputError as error:
            _tell(error)
            return BAD_INPUT
        except KeyboardInterrupt:
            return INTERRUPTED
        except BrokenPipeError:  # PETSc's own output could not be written, which ends a solve
            return CLOSED_PIPE


def _read(path: str, arguments: Namespace) -> Picture:
    query = Query(arguments.field, arguments.max_values, arguments.decimal)
    return collective.together(_WORLD, lambda: read_as_asked(Path(path), query))


def _compare(arguments: Namespace) -> int:
    clean, other = (_read(path, arguments) for path in (arguments.clean, arguments.other))
    a, b = (
        checks.real_array(clean.data, arguments.clean),
        checks.real_array(other.data, arguments.other),
    )
    if a.shape != b.shape:
        raise InputError(f"the shapes differ: {a.shape} and {b.shape}")
    peak = checks.number(arguments.peak, "peak") or _peak(clean)
    similarity = metrics.ssim(a, b, peak, clean.channel_axis)
    _say(f"SNR {metrics.snr(a, b):.2f} dB\nPSNR {metrics.psnr(a, b, peak):.2f} dB")
    _say(f"SSIM {similarity:.4f}")
    return 0


def _peak(picture: Picture) -> float:
    data = picture.data
    if data.dtype.kind == "u" and data.dtype.itemsize <= 2:
        return 2.0 ** (picture.bits or 8 * data.dtype.itemsize) - 1
    return float(data.max()) - float(data.min()) or 1.0


def _targets(arguments: Namespace) -> list[Path]:
    output = Path(arguments.output)
    if len(arguments.inputs) == 1 and not output.is_dir() and not arguments.output.endswith("/"):
        return [output]
    if not output.is_dir():
        with blaming("make the folder", output):
            if output.suffix and not arguments.output.endswith("/"):
                raise InputError(
                    "several inputs go to a folder; end its name with / if this is one"
                )
            output.mkdir(parents=True)
    return [output / _name_in_folder(Path(source)) for source in arguments.inputs]


def _name_in_folder(source: Path) -> str:
    with contextlib.suppress(InputError, OSError):  # a bad file gets its message when it is read
        if format_of(source, reading=True) == "dicom":
            return f"{source.resolve().name.removesuffix('.dcm')}.nii.gz"
    return source.name


def _side_inputs(arguments: Namespace) -> list[Path]:
    return [Path(path) for path in (arguments.psf, arguments.guess) if path]


def _prepare(arguments: Namespace) -> list[Path]:
    """Check every path that will be written, before any solve."""
    targets = _targets(arguments)
    inputs = [*map(Path, arguments.inputs), *_side_inputs(arguments)]
    taken = {path.resolve() for path in targets}
    for path in filter(None, (arguments.report, arguments.plot)):
        check_target(Path(path), inputs)
        if Path(path).resolve() in taken:
            raise InputError(f"{path} is named for two different outputs")
        taken.add(Path(path).resolve())
    if arguments.plot and Path(arguments.plot).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError("--plot needs a name that ends in .png, .pdf or .svg")
    if len(targets) == 1:
        check_writable(targets[0])
    return targets


def _kernel(arguments: Namespace) -> str | np.ndarray:
    """A file holds the kernel's shape in whatever units its format has, so it is normalised."""
    if arguments.psf.split(":")[0] in psf.NAMED or (
        ":" in arguments.psf and not Path(arguments.psf).exists()
    ):
        return arguments.psf
    picture = collective.together(_WORLD, lambda: read(arguments.psf, decimal=arguments.decimal))
    kernel = checks.real_array(picture.data, "psf").astype(float)
    if picture.channel_axis is not None and not picture.frame_axes:
        kernel = kernel.mean(picture.channel_axis)
    return kernel / kernel.sum() if abs(kernel.sum()) > 1e-8 * np.abs(kernel).sum() else kernel


def _keywords(arguments: Namespace, petsc_options: OptionValues) -> Keywords:
    return Keywords(
        psf=None if arguments.psf is None else _kernel(arguments),
        scheme=arguments.scheme,
        solver=arguments.solver,
        sigma=arguments.sigma,
        alpha=arguments.alpha,
        beta=arguments.beta,
        spacing=arguments.spacing,
        smoothing=arguments.smoothing,
        steps=arguments.steps,
        channel_axis=arguments.channel_axis,
        coupling=arguments.coupling,
        boundary=arguments.boundary,
        penalty=arguments.penalty,
        tol=arguments.tol,
        guess=None if arguments.guess is None else _read(arguments.guess, arguments).data,
        petsc_options=petsc_options,
        options_prefix=arguments.options_prefix,
        progress=arguments.progress,
    )


def _restore(arguments: Namespace, petsc_options: OptionValues) -> int:
    targets = _WORLD.bcast(on_root(lambda: _prepare(arguments), _WORLD))
    keywords = _keywords(arguments, petsc_options)
    sources, runs = [Path(path) for path in arguments.inputs], []
    for index, (source, target) in enumerate(zip(sources, targets, strict=True)):
        run = report.Run(source, target)
        runs.append(run)
        try:
            if target in targets[:index]:
                raise InputError(f"an earlier input has the same name, and has taken {target}")
            others = [*sources[:index], *sources[index + 1 :], *_side_inputs(arguments)]
            on_root(lambda: check_target(target, others), _WORLD)  # noqa: B023 - called at once
            if arguments.plot:
                run.before = _read(str(source), arguments)
            run.results = restore_file(
                source,
                target,
                field=arguments.field,
                decimal=arguments.decimal,
                max_values=arguments.max_values,
                overwrite=arguments.overwrite,
                model=arguments.model,
                **keywords,
            )
        except InputError as error:
            run.status, run.error = BAD_INPUT, str(error)
        except ConvergenceError as error:
            run.status, run.error, run.results = (
                NO_CONVERGENCE,
                f"no convergence: {error}",
                [error.result],
            )
        if run.error:
            _tell(run.error if str(source) in run.error else f"{source}: {run.error}")
        elif not arguments.quiet:
            frames = f" (the last of {len(run.results)})" if len(run.results) > 1 else ""
            _say(f"{source} -> {target}{frames}\n{run.results[-1]}")
        if not arguments.plot:
            run.forget_images()
    if arguments.report:
        on_root(lambda: report.save(Path(arguments.report), arguments, runs), _WORLD)
    if arguments.plot and any(run.results for run in runs):
        from fvcurv.cli.plot import save_plot

        on_root(lambda: save_plot(Path(arguments.plot), runs), _WORLD)
    return min((run.status for run in runs if run.status), default=0)
