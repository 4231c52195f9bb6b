"""Tables 4.4 to 4.6 and the heavy-noise runs of the TV homotopy paper (Yang, Chen and Yu 2012).

beta is 1e-8 and the relative residual 1e-5. As in the paper, deblurring allows 100 CG iterations a
step and 500 steps. The paper gives no tolerance for a homotopy's stages; they are solved to 1e-6,
in 20 steps at most. Counts are steps / stages; a star marks a solve that did not converge.
"""

from dataclasses import replace

from scipy.ndimage import convolve

import fvcurv
from fvcurv.api.halves import CATALOGUE
from fvcurv.metrics import psnr
from fvcurv.studies import images
from fvcurv.studies.findings import Experiment, Findings, spread, verdict
from fvcurv.studies.runs import attempt

SOLVERS = "lagged", "primal-dual", "homotopy"
# alpha, sigma, and the paper's counts and CG iterations for each solver
DEBLURRING = [
    (1.0, 0, ("500/1", 49500), ("500/1", 49500), ("212/53", 20774)),
    (0.1, 0, ("500/1", 49500), ("500/1", 49500), ("138/37", 14454)),
    (0.01, 0, ("247/1", 24453), ("271/1", 26829), ("85/35", 8811)),
    (1.0, 20, ("500/1", 49500), ("500/1", 49500), ("207/57", 21087)),
]

parser = Experiment(__doc__)
parser.add_argument("--size", type=int, default=128)
parser.add_argument("--beta", type=float, default=1e-8)
args = parser.arguments()
findings, psf = Findings(args), fvcurv.psf.gaussian(args.size / 64)


def blurred(clean, sigma):
    return images.add_noise(convolve(clean, psf, mode="reflect"), sigma)


def deblur(z, name, alpha, beta):
    method = CATALOGUE["tv"]["forward"].solvers[name]
    plan = method.homotopy and replace(method.homotopy, tolerance=1e-6, patience=20)
    options = {"ksp_max_it": 100, "ksp_rtol": 1e-2}
    method = replace(method, max_steps=500, options=options, homotopy=plan)
    return attempt(fvcurv.deblur, z, psf, solver=method, alpha=alpha, beta=beta, tol=1e-5)


def against_older_methods():
    clean, rows, cases = images.lettering(args.size), [], []
    for alpha, sigma, *papers in DEBLURRING:
        runs = [deblur(blurred(clean, sigma), name, alpha, args.beta) for name in SOLVERS]
        for name, run, (counts, products) in zip(SOLVERS, runs, papers, strict=True):
            cg = f"{run.result.linear_iterations} ({products})"
            rows.append(
                [
                    alpha,
                    sigma,
                    name,
                    f"{run.counts} ({counts})",
                    cg,
                    f"{run.result.residual:.0e}",
                    psnr(clean, run.result.image),
                ]
            )
        cases.append(runs)
    findings.table(
        "deblurring",
        ["alpha", "sigma", "Solver", "Counts", "CG iterations", "Residual", "PSNR"],
        rows,
    )
    for where, theirs, group in (
        ("Table 4.4, Figures 4.4, 4.5", "212, 138, 85", cases[:3]),
        ("Table 4.5", "207", cases[3:]),
    ):
        for k, rival in enumerate(["FP", "PD"]):
            wins = [
                case[2].result.converged
                and (
                    not case[k].result.converged
                    or case[2].result.iterations < case[k].result.iterations
                )
                for case in group
            ]
            ours, others = (", ".join(case[j].steps for case in group) for j in (2, k))
            findings.claim(
                where,
                f"Method 2b takes {theirs} steps, fewer than {rival}",
                f"{ours}, against {others}",
                verdict(wins),
            )


def against_fast_tv():
    """Its energy has no factors 1/2, so alpha_1 is our mu and alpha_2 is twice our alpha."""
    rows, leads = [], []
    for name, clean, sigma, alpha, mu in [
        ("lettering", images.lettering(args.size), 20, 1.0, 0.05),
        ("camera", images.photograph("camera", 2 * args.size), 2, 0.1, 0.02),
    ]:
        z, options = blurred(clean, sigma), {"fast_tv_mu": mu}
        runs = [
            attempt(
                fvcurv.deblur, z, psf, solver="fast-tv", alpha=alpha / 2, petsc_options=options
            ),
            *(deblur(z, "homotopy", alpha, beta) for beta in (0.1, max(args.beta, 1e-6))),
        ]
        quality = [psnr(clean, run.result.image) for run in runs]
        rows.append(
            [
                name,
                *(
                    f"{q:.2f} / {run.steps} / {run.seconds:.1f}"
                    for q, run in zip(quality, runs, strict=True)
                ),
            ]
        )
        leads.append(quality[2] - quality[0])
    findings.table("fast-tv", ["Picture", "Fast-TV", "Method 2b, beta = 0.1", "beta = 1e-6"], rows)
    findings.claim(
        "Table 4.6, Figures 4.6, 4.7",
        "Method 2b is 0.3 to 0.5 dB above Fast-TV",
        f"{spread(leads)} dB",
        verdict([lead > 0 for lead in leads], sizes=[lead >= 0.3 for lead in leads]),
    )


def heavy_noise():
    drawing, photograph = images.circle_and_box(args.size), images.photograph("rocket", args.size)
    rows, runs = [], []
    for name, clean, level, alpha, paper in [
        ("circle and box", drawing, 5, 20, "92/36"),
        ("rocket", photograph, 5, 40, "105/40"),
        ("circle and box", drawing, 1, 40, "121/44"),
        ("rocket", photograph, 1, 50, "110/40"),
    ]:
        z, how = images.noisy_at(clean, level), {"beta": args.beta, "tol": 1e-5}
        runs.append(run := attempt(fvcurv.denoise, z, "tv", solver="homotopy", alpha=alpha, **how))
        rows.append(
            [
                name,
                level,
                alpha,
                f"{run.counts} ({paper})",
                psnr(clean, z),
                psnr(clean, run.result.image),
            ]
        )
    findings.table(
        "heavy-noise", ["Picture", "SNR", "alpha", "Counts", "PSNR before", "After"], rows
    )
    ours = ", ".join(run.steps for run in runs)
    findings.claim(
        "Figures 4.8 to 4.12",
        "Under heavy noise, 92, 105, 121, 110 steps",
        ours,
        verdict(run.result.converged for run in runs),
    )


def reviewed_methods():
    clean = images.triangle(args.size)
    z, rows = images.add_noise(clean, 20), []
    for name, how in {
        "Primal-dual": {"solver": "primal-dual", "alpha": 20},
        "Explicit time marching": {"solver": "gradient", "alpha": 20},
        "AOS": {"solver": "aos", "alpha": 20},
        "Constrained form": {"alpha": "discrepancy"},
    }.items():
        run = attempt(fvcurv.denoise, z, "tv", beta=0.01, sigma=20, tol=1e-5, **how)
        result = run.result
        rows.append(
            [
                name,
                result.parameters["alpha"],
                run.steps,
                f"{result.residual:.0e}",
                psnr(clean, result.image),
            ]
        )
    findings.table("reviewed", ["Method", "alpha", "Steps", "Residual", "PSNR"], rows)


against_older_methods()
against_fast_tv()
heavy_noise()
reviewed_methods()
findings.close()
