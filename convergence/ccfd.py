"""The order of the cell-centred scheme, beside Theorem 4.1 of Fairag, Chen and Ahmad (2021).

    python convergence/ccfd.py
    python convergence/ccfd.py --dimensions 2 --sizes 64 128 256 512
    python convergence/ccfd.py --dimensions 1 --boundary no-flux --solution "cos(3*pi*x)/50"

The exit status is 1 if a rate falls below the theory's.
"""

import sys

from fvcurv.studies.findings import Experiment, Findings
from fvcurv.studies.manufactured import Manufactured, named_solution
from fvcurv.studies.refinement import Study
from fvcurv.studies.verification import measure_ccfd

SIZES = {1: [64, 128, 256, 512, 1024], 2: [16, 32, 64], 3: [12, 24]}
SOLUTIONS = {
    "zero-curvature": {1: ["bump", "leak"], 2: ["bump", "slope", "leak"], 3: ["bump"]},
    "no-flux": {1: ["slope"], 2: ["slope"], 3: ["slope"]},
}

parser = Experiment(__doc__)
parser.add_argument("--dimensions", type=int, nargs="+", choices=SIZES, default=list(SIZES))
parser.add_argument("--sizes", type=int, nargs="+", help="two or more numbers of cells a side")
parser.add_argument("--boundary", nargs="+", choices=SOLUTIONS, default=list(SOLUTIONS))
parser.add_argument("--solution", help="your own u, as a SymPy expression in x, y and z")
parser.add_argument("--alpha", type=float, default=1e-3)
parser.add_argument("--beta", type=float, default=1.0)
args = parser.arguments()

study = Study()
for ndim in args.dimensions:
    for boundary in args.boundary:
        for name in ["your u"] if args.solution else SOLUTIONS[boundary][ndim]:
            expression = args.solution or named_solution(name, ndim, boundary, args.beta)
            exact = Manufactured(expression, ndim, args.alpha, args.beta)
            exact.require(boundary)
            for n in args.sizes or SIZES[ndim]:
                measure_ccfd(study, f"{ndim}-D, {name}, {boundary}", exact, n, boundary)
status, findings = study.report(args.output / "ccfd"), Findings(args)
findings.table("orders", *study.summary("u discrete", "u L2", "w discrete", "w L2"))
findings.close()
sys.exit(status)
