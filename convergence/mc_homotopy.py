"""Section 5 of the MC homotopy paper (Yang, Chen and Yu 2012).

Section 5.1 has a triangle with noise of sigma 20. alpha is ours, twice the paper's. Only our
default solver drives the equation's residual down; the others stop by rules of their own. The
paper gives no parameters for Sections 5.2 and 5.3, so there every method gets its best weight.
"""

from dataclasses import replace

from skimage.restoration import denoise_nl_means

import fvcurv
from fvcurv.api.halves import CATALOGUE
from fvcurv.io.figures import figure
from fvcurv.metrics import psnr
from fvcurv.studies import images
from fvcurv.studies.findings import Experiment, Findings, spread, verdict
from fvcurv.studies.runs import attempt, best_of

SOLVERS = "curvature", "curvature-homotopy", "curvature-tracking", "homotopy"

parser = Experiment(__doc__)
parser.add_argument("--size", type=int, default=128)
parser.add_argument("--alphas", type=float, nargs="+", default=[100, 200, 300, 400])
parser.add_argument("--betas", type=float, nargs="+", default=[1e-2, 1e-4, 1e-6, 1e-8])
args = parser.arguments()
findings = Findings(args)


def mean_curvature(z, solver, alpha, beta):
    how = {"scheme": "forward", "solver": solver, "alpha": alpha, "beta": beta}
    return attempt(fvcurv.denoise, z, "mc", **how).result


def dependence_on_parameters():
    clean = images.triangle(args.size)
    z = images.add_noise(clean, 20)
    by_alpha, by_beta = [(alpha, 1.0) for alpha in args.alphas], [(300.0, b) for b in args.betas]
    rows, gains, energies = [], {}, {}
    for solver in SOLVERS:
        rows.append([solver])
        for case in by_alpha + by_beta:
            if solver == "homotopy" and case[1] < 1e-2:
                rows[-1].append(None)
                continue
            result = mean_curvature(z, solver, *case)
            gains[solver, case] = psnr(clean, result.image) - psnr(clean, z)
            energies[solver, case] = result.energy
            flag = "!" if "the homotopy stopped" in result.reason else ""
            rows[-1].append(
                f"{result.iterations}{flag} / {gains[solver, case]:.1f} / {result.residual:.0e}"
            )
    findings.table(
        "by-alpha",
        ["beta = 1", *(f"alpha = {a:g}" for a in args.alphas)],
        [row[: 1 + len(by_alpha)] for row in rows],
    )
    findings.table(
        "by-beta",
        ["alpha = 300", *(f"beta = {b:g}" for b in args.betas)],
        [[row[0], *row[1 + len(by_alpha) :]] for row in rows],
    )

    printed = CATALOGUE["mc"]["forward"].solvers["curvature-tracking"]
    one, two = (
        psnr(clean, mean_curvature(z, replace(printed, sweeps=k), 300, min(args.betas[:3])).image)
        - psnr(clean, z)
        for k in (1, 2)
    )
    findings.claim(
        "Figures 1, 2",
        "One sweep at each beta is slightly better than two",
        f"They gain {one:.1f} and {two:.1f} dB",
        verdict([one > two]),
    )
    for where, theirs, cases in (
        ("Figures 3, 6, 7", "The homotopy is the better at each alpha", by_alpha),
        ("Figure 4", "And at each beta", by_beta),
    ):
        alone, tracked = ([gains[solver, case] for case in cases] for solver in SOLVERS[::2])
        ours = f"It gains {spread(tracked)} dB, and the fixed point method {spread(alone)}"
        findings.claim(
            where, theirs, ours, verdict(t > a for t, a in zip(tracked, alone, strict=True))
        )
    ratios = [energies[SOLVERS[2], case] / energies[SOLVERS[0], case] for case in by_beta]
    findings.claim(
        "Figure 5",
        "It reaches a lower energy",
        f"{spread(ratios, 2)} of the fixed point method's",
        verdict(r < 1 for r in ratios),
    )

    canvas, (left, right) = figure(1, 2, aspect=1.3)
    for solver in SOLVERS:
        left.plot(args.alphas, [gains[solver, case] for case in by_alpha], "o-")
        right.semilogx(
            args.betas, [gains.get((solver, case), float("nan")) for case in by_beta], "o-"
        )
    left.set(xlabel="alpha, at beta = 1", ylabel="gain in SNR, dB")
    right.set(xlabel="beta, at alpha = 300")
    left.legend(SOLVERS)
    findings.figure(canvas)


def rivals(z, sigma):
    """Each is a function of its weight, with a weight to start from."""
    return {
        "TV": (lambda a: fvcurv.denoise(z, "tv", alpha=a).image, 0.7 * sigma),
        "Surface fitting": (
            lambda a: fvcurv.denoise(z, "surface-fitting", alpha=a, sigma=sigma).image,
            sigma,
        ),
        "MC": (lambda a: mean_curvature(z, "curvature-homotopy", a, 1.0).image, sigma**2),
        "NL-means": (lambda h: denoise_nl_means(z, 7, 10, h, sigma=sigma), 0.6 * sigma),
        "TGV": (lambda a: fvcurv.denoise(z, "tgv", alpha=a, sigma=sigma).image, 0.7 * sigma),
    }


def against_other_models():
    n, scores = 2 * args.size, {}
    for name, clean, sigma in [
        ("lettering", images.lettering(n), 20),
        ("brick", images.photograph("brick", n), 20),
        ("camera", images.photograph("camera", n), 10),
        ("rocket", images.photograph("rocket", n), 17),
    ]:
        methods = rivals(images.add_noise(clean, sigma), sigma)
        scores[name, sigma] = {
            method: psnr(clean, best_of(restore, clean, weight)[1])
            for method, (restore, weight) in methods.items()
        }
    findings.table(
        "models",
        ["Picture", "sigma", *methods],
        [[*case, *row.values()] for case, row in scores.items()],
    )
    blocks, texture, *photographs = scores.values()
    three = "TV {TV:.1f} dB, surface fitting {Surface fitting:.1f}, MC {MC:.1f}".format_map
    findings.claim(
        "Figures 8 to 11",
        "On a blocky image TV is the clearest",
        three(blocks),
        verdict([blocks["TV"] > max(blocks["MC"], blocks["Surface fitting"])]),
    )
    findings.claim(
        "Figures 12 to 15",
        "On texture, to the eye, surface fitting beats TV and MC beats both",
        three(texture),
        verdict(
            [texture["Surface fitting"] > texture["TV"], texture["MC"] > texture["Surface fitting"]]
        ),
    )
    leads = [row["MC"] - row["NL-means"] for row in photographs]
    findings.claim(
        "Figures 16 to 23",
        "MC less NL-means is -0.3 to 0.0 dB",
        f"{spread(leads)} dB",
        verdict(lead >= -0.3 for lead in leads),
    )


dependence_on_parameters()
against_other_models()
findings.close()
