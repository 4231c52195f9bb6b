"""The JSON report of a run, which ``fvcurv repeat`` can run again."""

import importlib.metadata
import json
import math
import platform
from argparse import Namespace
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from fvcurv import __version__
from fvcurv.api.files.conventions import Conventions
from fvcurv.api.halves import petsc_version
from fvcurv.cli.migrations import conventions_of, migrate
from fvcurv.cli.parser import make_parser
from fvcurv.core import MPI
from fvcurv.core.startup import HAS_MPI
from fvcurv.errors import InputError
from fvcurv.io.blame import blaming
from fvcurv.io.picture import Picture
from fvcurv.result import Result

FORMAT_VERSION = 8
_ACCOUNT = (
    "converged reason residual iterations linear_iterations explicit_steps stages gap energy"
    " path_dependent doubts parameters"
)
_NOT_REPEATED = "output", "report", "plot", "overwrite"


@dataclass
class Run:
    """What became of one input."""

    source: Path
    target: Path
    status: int = 0
    error: str | None = None
    results: list[Result] = field(default_factory=list)
    before: Picture | None = None

    def forget_images(self) -> None:
        """A long batch would otherwise fill the memory."""
        self.results = [
            replace(
                result,
                image=np.empty(0),
                parameters=result.parameters | {"missing": None},
                outliers=None,
                _fields=None,
                _mesh=None,
            )
            for result in self.results
        ]


def _plain(value: Any) -> Any:
    """JSON has no arrays of NumPy's, and no NaN."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _versions() -> dict[str, str | None]:
    return {
        "fvcurv": __version__,
        "python": platform.python_version(),
        "petsc": petsc_version(),
        "mpi": " ".join(MPI.Get_library_version().splitlines()[0].split()) if HAS_MPI else None,
        **{name: importlib.metadata.version(name) for name in ("numpy", "scipy", "numba")},
    }


def _account(result: Result, given: dict[str, Any]) -> dict[str, Any]:
    """A mask, and a map for sigma, stay in their files."""
    account = {name: getattr(result, name) for name in _ACCOUNT.split()}
    in_files = {name: given[name] for name in ("sigma", "missing") if isinstance(given[name], str)}
    used = {name: value for name, value in result.parameters.items() if name != "missing"}
    account["parameters"] = used | in_files
    account["signature"] = result._signature
    return account | {"history": [step._asdict() for step in result.history]}


def save(path: Path, arguments: Namespace, runs: list[Run]) -> None:
    given = {**vars(arguments), "inputs": [str(run.source.resolve()) for run in runs]}
    for name in "psf", "guess", "sigma", "missing":
        if isinstance(given[name], str) and Path(given[name]).exists():
            given[name] = str(Path(given[name]).resolve())
    results = [result for run in runs for result in run.results]
    content = {
        "version": FORMAT_VERSION,
        "arguments": given,
        "petsc_options": results[0].parameters["petsc_options"] if results else {},
        "ranks": MPI.COMM_WORLD.size,
        "versions": _versions(),
        "runs": [
            {
                "input": str(run.source),
                "output": str(run.target),
                "status": run.status,
                "error": run.error,
                "results": [_account(result, given) for result in run.results],
            }
            for run in runs
        ],
    }
    path.write_text(json.dumps(_plain(content), indent=1))


def load(repeat: Namespace) -> tuple[Namespace, dict[str, str | None], Conventions]:
    """The arguments, the PETSc options and the conventions of a report's run, with a new output."""
    with blaming("read", Path(repeat.report)):
        content = json.loads(Path(repeat.report).read_text())
        if not isinstance(content, dict) or not {"version", "arguments"} <= set(content):
            raise InputError("it is not a report of fvcurv's")
        if content["version"] > FORMAT_VERSION:
            raise InputError(f"its version, {content['version']}, needs a newer fvcurv")
        stored = content["arguments"]
        required = ["--psf", stored["psf"]] if stored["command"] == "deblur" else []
        # Parsing afresh gives a flag that the report predates its default.
        arguments = make_parser().parse_args([stored["command"], "IN", repeat.output, *required])
        for name in set(vars(arguments)) & set(stored) - set(_NOT_REPEATED):
            setattr(arguments, name, stored[name])
        migrate(arguments, content)
        return arguments, content["petsc_options"], conventions_of(content, arguments)
