"""The order of the finite elements, and their distance from the cell-centred scheme.

The exit status is 1 if a rate falls below the theory's.
"""

import sys

from fvcurv.studies.findings import Experiment, Findings
from fvcurv.studies.manufactured import Manufactured, named_solution
from fvcurv.studies.refinement import Study
from fvcurv.studies.verification import measure_continuous, measure_elements

CASES = [
    ("mc", "intervals", "bump", "zero-curvature"),
    ("mc", "quadrilaterals", "bump", "zero-curvature"),
    ("mc", "quadrilaterals", "slope", "zero-curvature"),
    ("mc", "quadrilaterals", "leak", "zero-curvature"),
    ("mc", "quadrilaterals", "slope", "no-flux"),
    ("mc", "triangles", "bump", "zero-curvature"),
    ("mc", "triangles", "slope", "no-flux"),
    ("tv", "quadrilaterals", "slope", "no-flux"),
]

parser = Experiment(__doc__)
parser.add_argument("--sizes", type=int, nargs="+", default=[12, 24, 48], help="cells a side")
args = parser.arguments()

study = Study()
for model, cells, name, boundary in CASES:
    ndim = 1 if cells == "intervals" else 2
    exact = Manufactured(named_solution(name, ndim, boundary), ndim)
    case = f"{model}, {cells}, {name}, {boundary}"
    for n in args.sizes:
        n *= 8 if ndim == 1 else 1
        measure_elements(
            study, case, exact, n, cells == "triangles", model=model, boundary=boundary
        )
for name, boundary in ("bump", "zero-curvature"), ("slope", "no-flux"):
    exact = Manufactured(named_solution(name, 2, boundary), 2)
    for n in args.sizes:
        measure_continuous(
            study, f"mc, continuous, {name}, {boundary}", exact, n, boundary=boundary
        )
status, findings = study.report(args.output / "fem"), Findings(args)
findings.table("orders", *study.summary("u L2", "w L2", "u to CCFD"))
findings.close()
sys.exit(status)
