"""Tables 4.1 to 4.3 and Figures 4.1 to 4.3 of the TV homotopy paper (Yang, Chen and Yu 2012).

A triangle with noise of sigma 20 is denoised at alpha = 20, to a relative residual of 1e-5. Every
method gets the same linear solver: CG with a diagonal preconditioner, cut off at 500 iterations as
the paper's counts show its own to be. The paper's figures are in brackets; a star marks a failure.
"""

from dataclasses import replace

import fvcurv
from fvcurv.api.halves import CATALOGUE
from fvcurv.io.figures import figure
from fvcurv.metrics import snr
from fvcurv.studies.findings import Experiment, Findings, spread, verdict
from fvcurv.studies.images import add_noise, triangle
from fvcurv.studies.runs import attempt

EXPONENTS = [6, 8, 9, 10, 12, 14, 16]
# For each beta: steps / stages / CG iterations.
PAPER = {
    "newton": "* * - * * * *",
    "czc": "119/33/19005 153/40/36000 - 224/46/71500 336/53/127500 557/60/238486 750/66/336000",
    "melara": "216/8/48466 284/10/82466 - 563/12/222466 869/14/375966 1469/16/677466"
    " 2069/18/978966",
    "homotopy-constant": "115/33/17784 142/39/31254 - 186/47/54257 268/66/95757 372/91/148257"
    " 489/118/207257",
    "homotopy-linear": "83/34/11344 101/38/20286 - 141/46/41289 176/57/58789 220/69/82289"
    " 245/77/95789",
    "homotopy": "77/33/9644 90/36/16144 106/39/24644 119/43/31144 144/49/43644 169/56/57144"
    " 183/61/64644",
    "homotopy-cubic": "76/33/9128 89/36/15628 - 117/42/30628 136/48/40128 158/55/52128"
    " 188/61/69128",
    "primal-dual": "- 28/1/13266 56/1/27266 148/1/73266 - - -",
    "lagged": "- 1324/1/603438 1578/1/788088 1937/1/967608 - - -",
    "homotopy-lagged": "- 812/86/165335 895/95/197335 1042/104/265066 - - -",
}
LINEAR = "-ksp_type cg -pc_type jacobi -ksp_max_it 500 -ksp_rtol 1e-4"

parser = Experiment(__doc__)
parser.add_argument("--size", type=int, default=128)
parser.add_argument("--solvers", nargs="+", choices=PAPER, default=list(PAPER))
parser.add_argument(
    "--exponents", type=int, nargs="+", choices=EXPONENTS, default=EXPONENTS, help="of 1 / beta"
)
args = parser.arguments()
findings = Findings(args)


def unhurried(name):
    """Steps that are cut off are less use, so every method may take many.

    Newton's stages are solved to the final tolerance. At a tiny beta, such steps cannot make up
    for what a looser stage has left.
    """
    method = CATALOGUE["tv"]["forward"].solvers[name]
    if method.homotopy is None or "lagged" in name:
        return replace(method, max_steps=max(method.max_steps, 500))
    patience = max(method.homotopy.patience, 30)
    plan = replace(method.homotopy, patience=patience, tolerance=1e-5)
    return replace(method, max_steps=patience, homotopy=plan)


clean = triangle(args.size)
noisy = add_noise(clean, 20)
results, steps, iterations = {}, [], []
for solver in args.solvers:
    steps.append([solver])
    iterations.append([solver])
    for exponent in args.exponents:
        paper = PAPER[solver].split()[EXPONENTS.index(exponent)]
        if paper == "-":
            steps[-1].append(None)
            iterations[-1].append(None)
            continue
        how = {"alpha": 20, "beta": 0.1**exponent, "tol": 1e-5, "petsc_options": LINEAR}
        run = attempt(fvcurv.denoise, noisy, "tv", solver=unhurried(solver), **how)
        results[solver, exponent] = run.result
        counts, _, products = paper.rpartition("/") if "/" in paper else (paper, "", paper)
        steps[-1].append(run.counts + ("" if paper == "-" else f" ({counts})"))
        iterations[-1].append(
            f"{run.result.linear_iterations}" + ("" if paper == "-" else f" ({products})")
        )
header = ["Solver", *(f"1e-{exponent}" for exponent in args.exponents)]
findings.table("steps", header, steps)
findings.table("iterations", header, iterations)


def work(solver, rival, exponents):
    """The solver's CG iterations over its rival's. A failure counts as endless work."""
    pairs = [
        (results[solver, e], results[rival, e])
        for e in exponents
        if {(solver, e), (rival, e)} <= set(results)
    ]
    return [
        float("inf") if not a.converged else b.converged * a.linear_iterations / b.linear_iterations
        for a, b in pairs
    ]


def compare(where, theirs, least, most, solver, rival, exponents=EXPONENTS):
    """``theirs`` has a place for the paper's range of ratios, from ``least`` to ``most``."""
    if ratios := work(solver, rival, exponents):
        judgement = verdict([r < 1 for r in ratios], sizes=[r <= most for r in ratios])
        findings.claim(where, theirs.format(spread([least, most], 2)), spread(ratios, 2), judgement)


if failures := [not r.converged for (solver, _), r in results.items() if solver == "newton"]:
    ours = f"It fails in {sum(failures)} of {len(failures)}"
    findings.claim("Table 4.1", "Newton's method fails", ours, verdict(failures))
compare("Table 4.1", "Method 2b takes {} of CZC's CG iterations", 0.19, 0.51, "homotopy", "czc")
compare("Table 4.1", "And {} of Melara's", 0.07, 0.20, "homotopy", "melara")
compare("Table 4.1", "Method 1 takes {} of CZC's", 0.62, 0.94, "homotopy-constant", "czc")
compare(
    "Table 4.2",
    "Below beta = 1e-8, Method 2b takes {} of PD's",
    0.43,
    0.90,
    "homotopy",
    "primal-dual",
    [9, 10],
)
if "primal-dual" in args.solvers:
    direct = {"alpha": 20, "tol": 1e-5, "petsc_options": "-ksp_type preonly -pc_type cholesky"}
    pairs = [
        [
            attempt(
                fvcurv.denoise, noisy, "tv", solver=name, beta=0.1**e, **direct
            ).result.iterations
            for e in args.exponents
        ]
        for name in ("homotopy", "primal-dual")
    ]
    ours = f"Method 2b takes {spread(pairs[0], 0)} steps, and PD {spread(pairs[1], 0)}"
    findings.claim("Beyond Table 4.2", "", f"With exact linear solves, {ours}", "")
compare("Table 4.3", "Method 3 takes {} of FP's", 0.25, 0.27, "homotopy-lagged", "lagged")
if ratios := work("homotopy", "homotopy-constant", [10, 16]):
    findings.claim(
        "Figures 4.1, 4.2",
        "With a predictor, t nears 1 sooner",
        f"Method 2b takes {spread(ratios, 2)} of Method 1's CG iterations",
        verdict(r < 1 for r in ratios),
    )
if ("homotopy", 10) in results:
    gain = snr(clean, results["homotopy", 10].image) - snr(clean, noisy)
    findings.claim(
        "Figure 4.3", "The triangle is restored", f"It gains {gain:.1f} dB", verdict([gain > 6])
    )

hardest = {
    solver: r.history
    for (solver, _), r in results.items()
    if r.stages > 1 and "lagged" not in solver
}
if hardest:
    canvas, (remainders, *panels) = figure(2, len(hardest) // 2 + 1, size=2.8, aspect=1.2)
    for (solver, history), residuals in zip(hardest.items(), panels, strict=False):
        counts = [step.iteration for step in history]
        (line,) = remainders.semilogy(counts, [1 / (1 + step.beta**-0.5) for step in history])
        residuals.semilogy(counts, [step.residual for step in history], c=line.get_color(), lw=0.7)
        residuals.set(title=solver, xlabel="Newton step", ylabel="residual of the stage")
    for unused in panels[len(hardest) :]:
        unused.remove()
    remainders.set(xlabel="Newton step", ylabel="1 - t")
    findings.figure(canvas)
findings.close()
