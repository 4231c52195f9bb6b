"""Solver cost under refinement.

The first table is for u alone: Newton steps / Krylov iterations for each step / seconds. The
problem is the manufactured bump, and every linear solve gains two digits. The second is for the
five fields: Newton steps / Krylov iterations for each step, on the finest grid. A preconditioner is
dropped once it needs more than --limit iterations a step, or fails.
"""

import time
from pathlib import Path

import fvcurv
from fvcurv.core import MPI
from fvcurv.io.figures import figure
from fvcurv.studies import five_fields
from fvcurv.studies.findings import Experiment, Findings
from fvcurv.studies.jobs import in_job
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
parser.add_argument(
    "--ranks", type=int, nargs="+", default=[1, 4], help="for the five fields, if not under mpirun"
)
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


def five_field_row(problem, options, ranks):
    cells = []
    for n in args.sizes:
        arguments = problem, n, options
        if ranks == MPI.COMM_WORLD.size:
            counts = five_fields.counts(*arguments)
        else:
            counts = in_job(Path(five_fields.__file__), "counts", arguments, ranks)
        cells.append("fails" if counts is None else "{} / {:.1f}".format(*counts))
        if counts is None:
            break
    return [*cells, *[None] * (len(args.sizes) - len(cells))]


# The first linear solve that reaches the limit ends a stage, and so a hopeless case ends soon.
diagonal = f"-pc_type jacobi -ksp_max_it {args.limit} -snes_max_linear_solve_fail 1"
all_ranks = args.ranks if MPI.COMM_WORLD.size == 1 else [MPI.COMM_WORLD.size]
cases = [*(("field split", "", ranks) for ranks in all_ranks), ("diagonal", diagonal, all_ranks[0])]
rows = [
    [problem, name, ranks, *five_field_row(problem, options, ranks)]
    for problem in five_fields.PROBLEMS
    for name, options, ranks in cases
]
header = ["Problem", "Preconditioner", "Ranks", *(f"n = {n}" for n in args.sizes)]
findings.table("five-fields", header, rows)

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
