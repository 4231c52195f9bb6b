"""The command line and the output of a script that runs on any number of ranks."""

import argparse
import csv
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fvcurv.core import MPI
from fvcurv.core.options import CallOptions, split_arguments

ROOT = MPI.COMM_WORLD.rank == 0


class Parser(argparse.ArgumentParser):
    """A parser with ``--output`` that leaves PETSc's options to PETSc."""

    def __init__(self, description: str | None) -> None:
        super().__init__(
            description=description,
            epilog="PETSc options such as -snes_monitor may follow.",
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        self.add_argument("--output", type=Path, default="output", help="folder for the files")

    def arguments(self) -> argparse.Namespace:
        """Parse the command line, and make the output folder."""
        CallOptions.whole_command_line = True
        arguments = self.parse_args(split_arguments(sys.argv[1:])[1])
        arguments.output.mkdir(parents=True, exist_ok=True)
        return arguments


def say(*values: object) -> None:
    """Print once, not once for each rank."""
    if ROOT:
        print(*values, flush=True)


def table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    """An aligned Markdown table."""
    lines = [[_cell(value) for value in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)


def _cell(value: Any) -> str:
    return "" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)


def write_csv(path: Path, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])


def save(canvas: Any, path: Path) -> None:
    """Save a figure and say where."""
    canvas.savefig(path, dpi=100)
    say(f"saved {path}")
