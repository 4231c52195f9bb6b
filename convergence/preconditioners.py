"""Solver cost under refinement: Newton steps / Krylov iterations for each step / seconds.

The problem is the manufactured bump, and every linear solve gains two digits. A preconditioner is
dropped once it needs more than --limit iterations a step, or fails.
"""

import time

import fvcurv
from fvcurv.io.figures import figure
from fvcurv.studies.findings import Experiment, Findings
from fvcurv.studies.manufactured import Manufactured, named_solution
from fvcurv.studies.script import ROOT, write_csv
from fvcurv.studies.verification import solve_exactly

PRECONDITIONERS = {
    "Jacobi": "-ksp_type bcgs -pc_type jacobi",
    "block ILU": "-ksp_type bcgs -pc_type bjacobi",
    "GAMG": "-ksp_type bcgs -pc_type gamg",
    "factored GAMG": "-pc_type python",
    "geometric multigrid": "-pc_type mg -ksp_type fgmres",
}

parser = Experiment(__doc__)
parser.add_argument("--sizes", type=int, nargs="+", default=[32, 64, 128, 256, 512])
parser.add_argument("--limit", type=int, default=200)
args = parser.arguments()

exact = Manufactured(named_solution("bump", 2, "zero-curvature"), 2)
records, rows = [], []
for name, options in PRECONDITIONERS.items():
    options += f" -ksp_rtol 1e-2 -ksp_max_it {10 * args.limit}"
    cells = []
    for n in args.sizes:
        start = time.perf_counter()
        try:
            how = {"boundary": "zero-curvature", "solver": "newton", "tol": 1e-6}
            result = solve_exactly(exact, n, petsc_options=options, **how)
        except fvcurv.ConvergenceError:
            cells.append("fails")
            break
        each, seconds = result.linear_iterations / result.iterations, time.perf_counter() - start
        records.append((name, n, result.iterations, each, seconds))
        cells.append(f"{result.iterations} / {each:.1f} / {seconds:.2f}")
        if each > args.limit:
            break
    rows.append([name, *cells, *[None] * (len(args.sizes) - len(cells))])
findings = Findings(args)
findings.table("cost", ["Preconditioner", *(f"n = {n}" for n in args.sizes)], rows)

if ROOT:
    header = ["preconditioner", "n", "newton steps", "krylov iterations a step", "seconds"]
    write_csv(args.output / "preconditioners.csv", header, records)
    canvas, (axes,) = figure(1, 1, aspect=1.4)
    for name in PRECONDITIONERS:
        mine = [record for record in records if record[0] == name]
        axes.loglog([r[1] for r in mine], [r[3] for r in mine], "o-", label=name)
    axes.loglog(args.sizes, [(n / args.sizes[0]) ** 2 for n in args.sizes], "k:", label="n squared")
    axes.set(xlabel="n", ylabel="Krylov iterations a Newton step")
    axes.set_xticks(args.sizes, map(str, args.sizes))
    axes.minorticks_off()
    axes.legend()
    findings.figure(canvas)
findings.close()
