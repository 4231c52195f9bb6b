"""Examples 5.1, 5.3 and 5.5 of Fairag, Chen and Ahmad (2021), at the paper's parameters.

The domain is the unit interval or square, values run to 1, and the tolerance is 1e-3. The paper's
beta is the root of ours, and its wall is "zero-curvature". "Algorithm 1" is its own fixed point
method. A star marks a solve that did not converge.
"""

from itertools import pairwise, product

import numpy as np
from skimage.measure import block_reduce

import fvcurv
from fvcurv.io.figures import figure, show
from fvcurv.metrics import snr
from fvcurv.studies import images
from fvcurv.studies.findings import Experiment, Findings, spread, verdict
from fvcurv.studies.refinement import root_mean_square
from fvcurv.studies.runs import attempt

PAPERS_WALL, ALPHAS = "zero-curvature", [1e-7, 1e-6, 1e-5, 1e-4, 1e-3]
DIAGONAL, EARLY_STOP = "-ksp_type gmres -pc_type jacobi", 9

parser = Experiment(__doc__)
parser.add_argument("--sizes", type=int, nargs="+", default=[64, 128, 256, 512], help="doubling")
parser.add_argument("--seeds", type=int, default=10)
parser.add_argument("--steps", type=int, default=50, help="for Algorithm 1 and multigrid in 2-D")
args = parser.arguments()
findings = Findings(args)


def solve(z, alpha=1e-3, beta=1.0, boundary=PAPERS_WALL, **how):
    how = {"spacing": 1 / len(z), "tol": 1e-3, **how}
    return attempt(fvcurv.denoise, z, "mc", alpha=alpha, beta=beta, boundary=boundary, **how)


def sine(n):
    return np.sin(2 * np.pi * (np.arange(n) + 0.5) / n)


def picture(name, n):
    image = images.brain(n) if name == "brain" else images.photograph(name, n)
    return image / image.max()


def rates(errors):
    return ", ".join(f"{np.log2(a / b):.2f}" for a, b in pairwise(errors))


def signals():
    rows, least_errors, gains, papers_own = [], [], [], []
    for n in args.sizes:
        clean, errors = sine(n), []
        noisy = [images.noisy_at(clean, 13, seed) for seed in range(args.seeds)]
        for alpha in ALPHAS:
            walls = [
                [solve(z, alpha, boundary=wall).result for z in noisy]
                for wall in (PAPERS_WALL, "no-flux")
            ]
            own = [solve(z, alpha, solver="picard").result for z in noisy[:3]]
            quality = [np.mean([snr(clean, result.image) for result in wall]) for wall in walls]
            ratios = [ours.energy / least.energy for ours, least in zip(*walls, strict=True)]
            solved = [result.converged for wall in walls for result in wall]
            papers_own += own
            errors.append(root_mean_square(clean) * 10 ** (-quality[0] / 20))
            gains.append(quality[0] - 13)
            rows.append(
                [
                    n,
                    f"{alpha:.0e}",
                    f"{sum(solved)} of {len(solved)}",
                    *(f"{q:.1f}" for q in quality),
                    spread(ratios, 2),
                    f"{sum(r.converged for r in own)} of {len(own)}",
                    spread([result.iterations for result in own], 0),
                ]
            )
        least_errors.append(min(errors))
    header = [
        "n",
        "alpha",
        "Converged",
        "SNR, paper's wall",
        "SNR, no flux",
        "Ratio of their energies",
        "Algorithm 1 converged",
        "Its steps",
    ]
    findings.table("example-5-1", header, rows)
    best = np.max(np.reshape(gains, (-1, len(ALPHAS))), axis=1)
    findings.claim(
        "Figure 5.1",
        "The noise is removed",
        f"The best alpha gains {spread(best)} dB",
        verdict(best > 3),
    )
    findings.claim(
        "Table 5.1",
        "Rates 0.90, 1.06, 1.23 of an error that it does not define",
        f"RMS distance to the clean sine, at the best alpha: {rates(least_errors)}",
        "Not comparable",
    )
    solved = [result.converged for result in papers_own]
    findings.claim(
        "Algorithm 1, in 1-D",
        "It solves Example 5.1",
        f"With exact linear solves it converges in {sum(solved)} of {len(solved)} runs",
        verdict(solved),
    )


def stopped_early(z):
    """Algorithm 1 from the data, with the paper's preconditioner. No step is nearly solved."""
    options = f"{DIAGONAL} -snes_max_it {EARLY_STOP}"
    return solve(z, solver="lagged", petsc_options=options).result.image


def pictures():
    canvas, axes = figure(2, 5, size=2.6)
    rows, panels, gains, early_gains, all_rates = [], iter(axes), [], [], []
    for name in "brain", "astronaut":
        finest = images.noisy_at(picture(name, args.sizes[-1]), 3.5)
        show(next(panels), finest, "noisy", (0, 1))
        early = stopped_early(finest)
        early_gains.append(snr(picture(name, args.sizes[-1]), early) - 3.5)
        show(next(panels), early, f"{EARLY_STOP} steps of Algorithm 1", (0, 1))
        for boundary, beta in (PAPERS_WALL, 1.0), (PAPERS_WALL, 0.01), ("no-flux", 1.0):
            cells = []
            for n in args.sizes:
                clean = picture(name, n)
                result, seconds = solve(images.noisy_at(clean, 3.5), beta=beta, boundary=boundary)
                star = "" if result.converged else "*"
                cells.append(f"{snr(clean, result.image):.1f}{star} / {seconds:.2f}")
            gains += [snr(clean, result.image) - 3.5] * (boundary == PAPERS_WALL)
            show(next(panels), result.image, f"{boundary}, beta {beta:g}", (0, 1))
            rows.append([name, boundary, beta, *cells])
        # One drawing of the noise, averaged, makes the grids solve one problem.
        fields = [
            solve(block_reduce(finest, len(finest) // n, np.mean), tol=1e-6).result.image
            for n in args.sizes
        ]
        errors = [root_mean_square(np.kron(a, np.ones((2, 2))) - b) for a, b in pairwise(fields)]
        all_rates += [np.log2(a / b) for a, b in pairwise(errors)]
    findings.table(
        "example-5-3", ["Picture", "Wall", "beta", *(f"n = {n}" for n in args.sizes)], rows
    )
    findings.figure(canvas)
    findings.claim(
        "Figures 5.2 and 5.3",
        "Pictures of high quality",
        f"The solution has only a few blobs, and gains {spread(gains)} dB."
        f" {EARLY_STOP} steps of Algorithm 1 keep the picture, and gain {spread(early_gains)}",
        f"For the solution: {verdict(g > 3 for g in gains)}."
        f" For an early stop: {verdict(g > 3 for g in early_gains)}",
    )
    if all_rates:
        findings.claim(
            "Table 5.2",
            "Rates 1.2 to 1.8",
            f"L2 distance to the next grid's solution: {spread(all_rates, 2)}",
            verdict(np.array(all_rates) > 0.9) + ", as order 1",
        )


def against_multigrid():
    """The paper runs multigrid at alpha = 1 / 200 and beta = 1e-2, presumably on unit cells."""
    limit = f"-snes_max_it {args.steps}"
    its_own = {
        "alpha": 2 / 200,
        "beta": 1e-2,
        "spacing": 1,
        "boundary": "no-flux",
        "scheme": "minmod",
    }
    methods = {
        "Our default": {},
        "Algorithm 1, diagonal": {"solver": "picard", "petsc_options": f"{DIAGONAL} {limit}"},
        "Algorithm 1, -pc_type mg": {"solver": "picard", "petsc_options": f"-pc_type mg {limit}"},
        "Multigrid": {"solver": "multigrid", "scheme": "ccfd", "petsc_options": limit},
        "Multigrid, its own parameters": {"solver": "multigrid", **its_own},
        "Our default, multigrid's parameters": {**its_own, "scheme": "ccfd"},
    }
    rows, runs = [], {method: [] for method in methods}
    for name, n in product(["brain", "astronaut"], args.sizes[-2:]):
        clean, row = picture(name, n), [name, n]
        for method, how in methods.items():
            runs[method].append(run := solve(images.noisy_at(clean, 3.5), **how))
            quality = f"{snr(clean, run.result.image):.1f}" if run.result.converged else "*"
            row.append(f"{quality} / {run.seconds:.2f}")
        rows.append(row)
    findings.table("table-5-3", ["Picture", "n", *methods], rows)
    for preconditioner in "diagonal", "-pc_type mg":
        solved = [run.result.converged for run in runs[f"Algorithm 1, {preconditioner}"]]
        findings.claim(
            f"Algorithm 1, in 2-D, {preconditioner}",
            "It solves Example 5.3",
            f"Within {args.steps} steps it converges in {sum(solved)} of {len(solved)} runs",
            verdict(solved),
        )
    ours = runs["Our default"]
    times = [spread([run.seconds for run in ours[k::2]]) for k in range(2)]
    findings.claim(
        "Table 5.3, times",
        "13 to 15 s at n = 256, and 75 to 81 s at 512",
        f"Our default solver, at beta = 1 and the paper's wall: {times[0]} s and {times[1]} s",
        "Not comparable: another method, on a newer machine",
    )
    findings.claim(
        "Table 5.3, ranking",
        "Algorithm 1 takes 40 to 60% of multigrid's time",
        "The two solve different problems",
        "Not comparable",
    )


solve(images.noisy_at(picture("brain", 32), 3.5), boundary="no-flux")  # loads the kernels
signals()
pictures()
against_multigrid()
findings.close()
