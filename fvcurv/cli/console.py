"""What the commands share: their statuses, their output, and reading on all ranks."""

import os
import sys
from argparse import Namespace
from pathlib import Path

from fvcurv.core import MPI, collective
from fvcurv.errors import InputError
from fvcurv.io.files import read_as_asked
from fvcurv.io.picture import Picture
from fvcurv.io.query import Query

BAD_INPUT, NO_CONVERGENCE, INTERRUPTED, CLOSED_PIPE = 2, 3, 130, 141
WORLD = MPI.COMM_WORLD


def tell(message: object) -> None:
    """Print an error or a warning, once for all ranks."""
    if WORLD.rank == 0:
        print(f"fvcurv: {message}", file=sys.stderr, flush=True)


def say(text: str) -> None:
    """Print a result."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"  # an ASCII terminal has no µ
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except BrokenPipeError:  # a reader such as head has seen enough; the work goes on in silence
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def check_plot_name(name: str) -> None:
    if Path(name).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError("--plot needs a name that ends in .png, .pdf or .svg")


def query_of(arguments: Namespace) -> Query:
    return Query(
        field=arguments.field,
        decimal=arguments.decimal,
        columns=arguments.columns,
        axis_column=arguments.axis_column,
        max_values=arguments.max_values,
    )


def read_input(path: str, arguments: Namespace) -> Picture:
    return collective.together(WORLD, lambda: read_as_asked(Path(path), query_of(arguments)))
