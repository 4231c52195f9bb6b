"""Table II of Brito-Loeza and Chen (2010): multigrid against its smoother alone.

Globally coupled mean curvature on the minmod scheme, to a relative residual of 1e-4. For values
to 255 the paper's alpha, beta and gamma are 372, 650 and 10200. It takes 10 smoothing steps of 2
sweeps, with omega = 1.5. A star marks a failure. The paper does not define its SNR; here it is the
ratio of the picture's RMS to the noise's.

Its coupling divides by the root of sum Q, and ours by that of sum Q^2, where Q is a channel's sum
of kappa^2. So its alpha acts as a larger one of ours, by a factor that depends on the solution.
"""

import numpy as np

import fvcurv
from fvcurv.metrics import psnr
from fvcurv.problem.five_fields import five_fields
from fvcurv.studies import images
from fvcurv.studies.findings import Experiment, Findings, spread, verdict
from fvcurv.studies.runs import attempt

ALPHA, BETA, GAMMA = 372.0, 650.0, 10200.0
PICTURES = "astronaut", "chelsea", "coffee"
SMOOTHER = {"smoother_omega": 1.5, "smoother_sweeps": 2}

parser = Experiment(__doc__)
parser.add_argument("--sizes", type=int, nargs="+", default=[128, 256, 512])
parser.add_argument(
    "--alphas", type=float, nargs="+", default=[2e3, 1e5, 1e6], help="for our cycle"
)
parser.add_argument(
    "--betas", type=float, nargs="+", default=[1.4e3, 1e3, 1e4], help="one an alpha"
)
parser.add_argument("--limit", type=int, default=100, help="the most cycles of a solve")
parser.add_argument("--cycles-only", action="store_true", help="leave out the smoother alone")
args = parser.arguments()
findings = Findings(args)
COLUMNS = ["n", "Cycles", "Seconds", "PSNR", "Smoother's steps", "Seconds", "Ratio of times"]
COLUMNS = COLUMNS[:4] if args.cycles_only else COLUMNS


def solve(z, solver, alpha, beta, options):
    how = {"alpha": alpha, "beta": beta, "channel_axis": -1, "petsc_options": options}
    return attempt(fvcurv.denoise, z, "mc", scheme="minmod", solver=solver, **how)


def compare(clean, z, alpha=ALPHA, beta=BETA, smoother=SMOOTHER, steps=10):
    """The entries under ``COLUMNS``."""
    cycle = {**smoother, "fas_levels_snes_max_it": steps, "snes_max_it": args.limit}
    cycles = solve(z, "multigrid", alpha, beta, cycle)
    row = [len(z), cycles.steps, round(cycles.seconds, 2), psnr(clean, cycles.result.image)]
    if args.cycles_only:
        return row
    alone = solve(z, "smoother", alpha, beta, {**smoother, "snes_max_it": 5000})
    ratio = round(alone.seconds / cycles.seconds, 1) if cycles.result.converged else None
    return [*row, alone.steps, round(alone.seconds, 2), ratio]


def papers_factor(u):
    sizes = np.sum(five_fields(u, (1, 1), BETA, scheme="minmod").w ** 2, axis=(0, 1))
    return np.linalg.norm(sizes) / np.sqrt(sizes.sum())


def case(name, n, level):
    clean = images.photograph(name, n, colour=True)
    return clean, images.noisy_at(clean, snr=20 * np.log10(level))


def table_two():
    rows = [
        [name, level, *compare(*case(name, n, level))]
        for name in PICTURES
        for level, sizes in ((20, args.sizes[:2][-1:]), (7, args.sizes))
        for n in sizes
    ]
    findings.table("table-2", ["Picture", "SNR", *COLUMNS], rows)
    mild = [row[3] for row in rows if row[1] == 20]
    findings.claim(
        "Figure 11",
        "At an SNR of 20 it converges quickly",
        f"{', '.join(mild)} cycles",
        verdict("*" not in cycles for cycles in mild),
    )
    if ratios := [row[8] or 0 for row in rows if row[1] == 7 and not args.cycles_only]:
        findings.claim(
            "Table II",
            "Multigrid is 5 to 6 times as fast as its smoother",
            f"{spread(ratios)} times",
            verdict([r > 1 for r in ratios], sizes=[r >= 5 for r in ratios]),
        )


def papers_coupling():
    """Find the factor on alpha that the solution reproduces, and then solve with it."""
    rows, changes = [], []
    for name in PICTURES:
        (clean, z), factor = case(name, args.sizes[0], 7), 30.0
        for _ in range(6):
            u = solve(z, "smoother", factor * ALPHA, BETA, {"snes_max_it": 300}).result.image
            factor = np.sqrt(factor * papers_factor(u))
        changes.append(papers_factor(z) / factor)
        for gamma in None, GAMMA:
            smoother = SMOOTHER | ({"smoother_gamma": gamma} if gamma else {})
            rows.append(
                [
                    name,
                    round(factor),
                    f"{gamma:.0f}" if gamma else "ours",
                    *compare(clean, z, factor * ALPHA, smoother=smoother),
                ]
            )
    findings.table("coupling", ["Picture", "Factor", "gamma", *COLUMNS], rows)
    ours = f"They fall {spread(changes, 0)} times from the data to the solution"
    findings.claim(
        "Figure 9",
        "The weights of global MC change strongly",
        ours,
        verdict(c > 2 for c in changes),
    )
    if not args.cycles_only:
        ratios, every = [row[9] for row in rows if row[9]], [row[9] or 0 for row in rows]
        ours = f"It converges in {len(ratios)} of {len(rows)} runs" + (
            f", {spread(ratios)} times as fast" if ratios else ""
        )
        findings.claim(
            "Table II",
            "The same, with the paper's form of the coupling",
            ours,
            verdict([r > 1 for r in every], sizes=[r >= 5 for r in every]),
        )


def other_weights():
    clean = images.photograph("astronaut", args.sizes[:2][-1], colour=True)
    z, weights = images.add_noise(clean, 25), zip(args.alphas, args.betas, strict=True)
    rows = [
        [alpha, beta, *compare(clean, z, alpha, beta, smoother={}, steps=2)]
        for alpha, beta in weights
    ]
    findings.table("weights", ["alpha", "beta", *COLUMNS], rows)


compare(*case("astronaut", 16, 20))  # loads the kernels
table_two()
papers_coupling()
other_weights()
findings.close()
