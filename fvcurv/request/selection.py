"""Pick a model, a scheme and a method from the catalogue, or say why they do not go together."""

import numbers
from types import SimpleNamespace
from typing import Any

from fvcurv.catalogue.models import CATALOGUE, Entry
from fvcurv.errors import InputError
from fvcurv.inputs import checks
from fvcurv.models.penalty import SHARES
from fvcurv.solvers.homotopy import PAPER_PATHS
from fvcurv.solvers.method import Method


def choose_entry(given: SimpleNamespace, deblurring: bool) -> tuple[str, str, Entry]:
    table = {
        model: fit
        for model, schemes in CATALOGUE.items()
        if (fit := {name: e for name, e in schemes.items() if e.deblurs or not deblurring})
    }
    purpose = " to deblur" if deblurring else ""
    model = checks.choice(given.model or ("tv" if deblurring else None), "model", table, purpose)
    scheme = given.scheme
    if scheme is None and given.mesh is not None:
        scheme = "fem"
    elif scheme is None and isinstance(given.solver, str):  # preferably one whose default it is
        able = {name: e for name, e in table[model].items() if given.solver in e.solvers}
        able.pop("fem", None)  # finite elements have to be asked for
        scheme = min(able, key=lambda n: next(iter(able[n].solvers)) != given.solver, default=None)
    scheme = checks.choice(scheme, "scheme", table[model], f"{purpose} with model {model}")
    return model, scheme, table[model][scheme]


def choose_coupling(given: SimpleNamespace, entry: Entry, channels: int, context: str) -> str:
    if channels == 1:  # there is nothing to couple
        checks.choice(given.coupling, "coupling", ("channel", "local", "global"))
        return "channel"
    if given.solver == "mixed" or getattr(given.solver, "mixed", False):
        return checks.choice(given.coupling, "coupling", ["channel"], " for solver mixed")
    return checks.choice(given.coupling, "coupling", entry.couplings, context)


def choose_method(
    solver: Any, entry: Entry, context: str, beta: float | None, coupling: str, deblurring: bool
) -> tuple[Any, Method]:
    smooth = beta or (beta is None and (deblurring or coupling == "global"))
    if solver is None and smooth and "exact" in entry.solvers:
        solver = "primal-dual"
    if isinstance(solver, Method):
        method = _custom(solver, entry, context)
    else:
        solver = checks.choice(solver, "solver", entry.solvers, context)
        method = entry.solvers[solver]
    if method.driver == "first-order" and (beta or coupling == "global"):
        raise InputError("solver exact is for beta = 0, and for channel or local coupling")
    if method.driver != "first-order" and beta == 0:
        raise InputError(f"beta must be positive for solver {solver}; solver exact takes beta = 0")
    return solver, method


def _form(method: Method) -> object:
    return method.mixed, method.driver, bool(method.sweeps)


def _custom(method: Method, entry: Entry, context: str) -> Method:
    alike = [named for named in entry.solvers.values() if _form(named) == _form(method)]
    if not alike:
        raise InputError(f"no method has this mixed, driver and sweeps{context}")
    kinds = dict.fromkeys(named.linearisation for named in alike)
    checks.choice(method.linearisation, "linearisation", kinds, context)
    if method.line_search == "energy" and all(named.line_search != "energy" for named in alike):
        raise InputError(f"there is no energy to search{context}")
    if (plan := method.homotopy) is not None:
        checks.choice(plan.path, "path", ("geometric", *PAPER_PATHS))
        if plan.predictor not in range(4):
            raise InputError(f"predictor must be 0, 1, 2 or 3, not {plan.predictor!r}")
        if not 0 < plan.step < 1:
            raise InputError(f"step must lie between 0 and 1, not {plan.step!r}")
    return method


def given_constants(given: Any, entry: Entry, method: Method, context: str) -> dict[str, Any]:
    """The arguments that only some models take."""
    constants = {}
    for name, check in _CONSTANTS.items():
        if (value := getattr(given, name)) is not None:
            if name not in entry.constants or method.mixed:
                raise InputError(f"there is no {name} to choose{context}, or in a mixed form")
            constants[name] = check(value)
    return constants


def _penalty(value: Any) -> float:
    share = SHARES[checks.choice(value, "penalty", SHARES)] if isinstance(value, str) else value
    if (checks.number(share, "penalty", zero=True) or 0) > 1:
        raise InputError(f"penalty is a share, from 0 to 1; not {value!r}")
    return float(share)


def _smoothing(value: Any) -> tuple[float, ...]:
    widths = checks.numbers_for(2, value, "smoothing", "widths, first and last")
    if widths[0] < widths[1]:
        raise InputError(f"smoothing shrinks from its first width to its last; not {value!r}")
    return widths


def _steps(value: Any) -> int:
    if not isinstance(value, numbers.Integral) or int(value) < 1:
        raise InputError(f"steps must be a positive whole number, not {value!r}")
    return int(value)


_CONSTANTS = {"penalty": _penalty, "smoothing": _smoothing, "steps": _steps}
