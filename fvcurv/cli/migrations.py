"""What makes a report of an earlier version repeat with its own result."""

from argparse import Namespace
from typing import Any

# By model, scheme and name before version 5: the present name of the same method.
_RENAMED_SOLVERS = {
    ("mc", "ccfd", "homotopy"): "explicit-start",
    ("mc", "ccfd", "picard"): "lagged",
}


def migrate(arguments: Namespace, report: dict[str, Any]) -> None:
    """Change the report's arguments to those that now run what it ran."""
    version = report["version"]
    if version < 2:  # it knew no other noise
        arguments.noise = "gaussian"
    if version < 3 and arguments.command == "deblur":  # it was least squares
        arguments.noise, arguments.saturation = arguments.noise or "gaussian", "none"
    if version < 4 and arguments.command == "denoise":  # it was the only default
        arguments.model = arguments.model or "guided"
    if version < 5:
        runs = report.get("runs", [])
        _rename(arguments, [result["parameters"] for run in runs for result in run["results"]])


def _rename(arguments: Namespace, used: list[dict[str, Any]]) -> None:
    """``used`` has each result's parameters, which also name what was left to the defaults."""
    if not used:
        return
    model, scheme = used[0]["model"], used[0]["scheme"]
    arguments.solver = _RENAMED_SOLVERS.get((model, scheme, arguments.solver), arguments.solver)
    if model == "fpc" and used[0].get("penalty"):
        arguments.solver = "lagged-penalty"
    if all(parameters["scheme"] == "fem" for parameters in used):
        arguments.model, arguments.scheme = model, "fem-legacy"
