"""What makes a report of an earlier version repeat with its own result."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from fvcurv.api.files.conventions import Conventions, Reading
from fvcurv.api.request.record import Record
from fvcurv.io.query import AxisRule
from fvcurv.noise.model import NoiseModel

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
        _rename(arguments, _parameters(report))
    if version < 8:
        arguments.together, arguments.mosaic = False, "none"


def _parameters(report: dict[str, Any]) -> list[dict[str, Any]]:
    return [result["parameters"] for run in report.get("runs", []) for result in run["results"]]


def conventions_of(report: dict[str, Any], arguments: Namespace) -> Conventions:
    """``arguments`` are the report's, once they are migrated."""
    records = _records(report, arguments)
    # A report lists the options that acted, a host's too. The results show if those chose nothing.
    chose_nothing = any(
        one["model"] == "trained" or ("psf" in one and (one.get("noise") or {}).get("gain"))
        for one in _parameters(report)
    )
    if report["version"] >= 6:
        return Conventions(options_choose=not chose_nothing, records=records)
    # Axes got their names, and tables the flag --columns, while the version was 4.
    names_axes, readings = "columns" in report["arguments"], {}
    for source, run in zip(report["arguments"]["inputs"], report.get("runs", []), strict=False):
        used = run["results"][0]["parameters"] if run["results"] else {}
        if used.get("spacing"):
            layout = used["channel_axis"], tuple(used["spacing"])
            readings[Path(source)] = Reading(len(run["results"]), *layout)
    return Conventions(
        options_choose=not chose_nothing,
        names_axes=names_axes,
        turns_pictures=False,
        shares_noise=report["version"] >= 2,
        axis_rule=AxisRule.ANY if names_axes else AxisRule.RISING,
        readings=readings,
        records=records,
    )


def _records(report: dict[str, Any], arguments: Namespace) -> dict[Path, list[Record]]:
    """A run that failed has none. Nor has one whose arguments rule out the noise that it stores."""
    found = {}
    for source, run in zip(arguments.inputs, report.get("runs", []), strict=False):
        records = [_record(result, report["version"]) for result in run["results"]]
        laws = {record.noise.law for record in records if record.noise is not None}
        if not run.get("status") and (arguments.noise != "gaussian" or laws <= {"gaussian"}):
            found[Path(source)] = records
    return found


def _record(result: dict[str, Any], version: int) -> Record:
    used, noise = result["parameters"], None
    if used.get("noise") is not None:
        noise = NoiseModel.from_dict(used["noise"])
    elif used.get("sigma") is not None:  # version 1
        noise = NoiseModel(sigma=used["sigma"])
    return Record(
        parameters=used, noise=noise, signature=result.get("signature"), clips_counts=version >= 7
    )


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
