"""Run a command, and turn its errors into one line and an exit status."""

import contextlib
import io
import signal
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from fvcurv.api.files.conventions import Conventions
from fvcurv.api.halves import require_petsc
from fvcurv.api.request.arguments import OwnOptions
from fvcurv.cli import report
from fvcurv.cli.batch import restore_all
from fvcurv.cli.compare import compare
from fvcurv.cli.console import BAD_INPUT, CLOSED_PIPE, INTERRUPTED, WORLD, say, tell
from fvcurv.cli.info import show_info
from fvcurv.cli.noise import show_noise
from fvcurv.cli.parser import make_parser
from fvcurv.core import collective
from fvcurv.core.options import COMMAND_LINE, CallOptions, split_arguments
from fvcurv.errors import InputError, ModelChoiceWarning
from fvcurv.io.blame import blaming
from fvcurv.io.files import on_root
from fvcurv.io.writing import atomic


def _finish(folder: Path) -> int:
    def task() -> None:
        with blaming("finish", folder):
            places = atomic.finish(folder)
        say(f"{len(places)} more of the new files are in their places, and the set is whole")

    on_root(task, WORLD)
    return 0


def _show_warning(message: object, category: type[Warning], *_: object, **__: object) -> None:
    """The summary names the model, so the reason for its choice is only a note."""
    tell(f"{'note' if category is ModelChoiceWarning else 'warning'}: {message}")


def main(words: Sequence[str] | None = None) -> int:
    """Return the exit status. Only rank 0 prints."""
    own_options = OwnOptions.COMMAND_LINE if words is None else OwnOptions.ARGUMENT
    if words is None:
        words = sys.argv[1:]
        CallOptions.whole_command_line = True
        if WORLD.size > 1:  # a rank that waits in MPI would never run Python's handler
            signal.signal(signal.SIGINT, signal.SIG_DFL)
    options, own = split_arguments(words)
    extra = {name: value for name, value in options.items() if name not in COMMAND_LINE}
    silence = contextlib.redirect_stdout(io.StringIO()) if WORLD.rank else contextlib.nullcontext()
    with warnings.catch_warnings(), silence:
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = _show_warning
        try:
            if "help" in options and len(own) < 3:  # there is no solve for PETSc to describe
                own.append("--help")
            arguments = make_parser().parse_args(own)
            if arguments.command == "compare":
                return compare(arguments)
            if arguments.command == "info":
                return show_info(arguments)
            if arguments.command == "noise":
                return show_noise(arguments)
            if arguments.command == "finish":
                return _finish(Path(arguments.folder))
            if options:
                require_petsc(f"the option -{next(iter(options))}")
            if arguments.command == "repeat":
                arguments, stored, then = collective.together(WORLD, lambda: report.load(arguments))
                own_options = own_options if then.options_choose else OwnOptions.NONE
                return restore_all(arguments, {**stored, **options}, own_options, then)
            return restore_all(arguments, extra, own_options, Conventions())
        except InputError as error:
            tell(error)
            return BAD_INPUT
        except KeyboardInterrupt:
            return INTERRUPTED
        except BrokenPipeError:  # PETSc's own output could not be written, which ends a solve
            return CLOSED_PIPE
