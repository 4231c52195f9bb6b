"""Solve a manufactured problem on one grid, and enter its errors in a study."""

from dataclasses import replace
from typing import Any

import numpy as np

from fvcurv.api.calls import denoise
from fvcurv.api.halves import CATALOGUE
from fvcurv.inputs.mesh import from_meshio
from fvcurv.result import Result
from fvcurv.studies.manufactured import Manufactured, cell_centres
from fvcurv.studies.meshes import triangulated_square
from fvcurv.studies.refinement import Study, grid_errors, root_mean_square, triangle_error


def promised_order(name: str, norm: str, ndim: int) -> int | None:
    """Theorem 4.1 of Fairag, Chen and Ahmad (2021) is for the maximum norm in one dimension."""
    if name in "uw":
        return 1
    return 2 if name in "vp" and norm == "max" and ndim == 1 else None


def solve_exactly(exact: Manufactured, n: int, model: str = "mc", **how: Any) -> Result:
    """Solve on n cells a side, so tightly that the discretisation error is all that is left."""
    if "mesh" in how:
        x = how["mesh"].points[how["mesh"].cells[0].data].mean(axis=1).T
    else:
        x, how["spacing"] = cell_centres(n, exact.ndim), 1 / n
    z = exact.data(*x) if model == "mc" else exact.tv_data(*x)
    scheme = how.get("scheme", "ccfd")
    method = CATALOGUE[model][scheme].solvers[how.get("solver", "homotopy")]
    how["solver"] = replace(method, tolerance=1e-9)  # unlike tol, rounding may relax this
    return denoise(z, model, alpha=exact.alpha, beta=exact.beta, progress=False, **how)


def measure_ccfd(study: Study, case: str, exact: Manufactured, n: int, boundary: str) -> None:
    """All five fields in all three norms."""
    fields = solve_exactly(exact, n, boundary=boundary).fields()
    for name, computed in fields._asdict().items():
        if name in "uw":
            parts = [grid_errors(computed, getattr(exact, name))]
        else:
            parts = [grid_errors(f, getattr(exact, name)[k], k) for k, f in enumerate(computed)]
        for norm in parts[0]:
            errors = [part[norm] for part in parts]
            total = max(errors) if norm == "max" else float(np.linalg.norm(errors))
            study.add(case, f"{name} {norm}", n, total, promised_order(name, norm, exact.ndim))


def measure_elements(
    study: Study, case: str, exact: Manufactured, n: int, triangles: bool = False, **how: Any
) -> None:
    """The mixed elements' u and w and, on the same cells, their distance from CCFD's."""
    if triangles:
        how["mesh"] = triangulated_square(n)
    fields = solve_exactly(exact, n, scheme="fem", solver="mixed", **how).fields()
    for name in "uw":
        computed, function = getattr(fields, name), getattr(exact, name)
        if triangles:
            error = triangle_error(computed, function, from_meshio(how["mesh"], computed.size))
        else:
            error = grid_errors(computed, function)["L2"]
        study.add(case, f"{name} L2", n, error, 1)
    if not triangles and how.get("model", "mc") == "mc":
        other = solve_exactly(exact, n, **how).fields()
        for name in "uw":
            distance = root_mean_square(getattr(fields, name) - getattr(other, name))
            study.add(case, f"{name} to CCFD", n, distance, 1)


def measure_continuous(study: Study, case: str, exact: Manufactured, n: int, **how: Any) -> None:
    """The continuous elements' u, at the cells' centres, and its distance from CCFD's."""
    u, other = (solve_exactly(exact, n, scheme=name, **how).image for name in ("fem", "ccfd"))
    study.add(case, "u L2", n, grid_errors(u, exact.u)["L2"], 1)
    study.add(case, "u to CCFD", n, root_mean_square(u - other), 2)
