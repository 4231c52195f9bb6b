"""Table I and the pictures of Brito-Loeza and Chen (2010), for all six models.

Each model gets the alpha, from a ladder with ratio sqrt(2), that gives the best PSNR over all
channels together. The curvature models run at the paper's beta, which is 650 for values to 255,
and at a beta of 9, which keeps edges better.
"""

from itertools import product

import fvcurv
from fvcurv.io.figures import figure
from fvcurv.metrics import psnr
from fvcurv.studies import images
from fvcurv.studies.findings import Experiment, Findings, spread, verdict
from fvcurv.studies.runs import attempt, best_of

COUPLINGS = "channel", "local", "global"
TV_BETA = 0.01  # global coupling needs a positive one, so all three get it

parser = Experiment(__doc__)
parser.add_argument("--size", type=int, default=128)
parser.add_argument("--sigma", type=float, default=15.0)
args = parser.arguments()
findings = Findings(args)


def restore(clean, model, beta, coupling, alpha):
    z = images.add_noise(clean, args.sigma)
    how = {"scheme": "forward", "channel_axis": -1, "coupling": coupling, "beta": beta, "tol": 1e-4}
    return attempt(fvcurv.denoise, z, model, alpha=alpha, **how).result.image


def best(clean, model, beta, coupling):
    start = args.sigma * (1.4 if model == "tv" else 4 * args.sigma)
    return best_of(lambda alpha: restore(clean, model, beta, coupling, alpha), clean, start)


def step_kept(clean, *how):
    """The share of the red channel's step that is left, a few cells to either side of it."""
    left, right = args.size // 2 - 1 - args.size // 32, args.size // 2 + args.size // 32
    before, after = ((u[:, right, 0] - u[:, left, 0]).mean() for u in (clean, restore(clean, *how)))
    return after / before


def weak_channel():
    clean, rows, scores = images.weak_channel(args.size), [], {}
    canvas, axes = figure(3, 3, size=2.6, aspect=1.3)
    models = product([("tv", TV_BETA), ("mc", 650.0), ("mc", 9.0)], COUPLINGS)
    for panel, ((model, beta), coupling) in zip(axes, models, strict=True):
        alpha, u = best(clean, model, beta, coupling)
        scores[beta, coupling] = [
            *(psnr(clean[..., c], u[..., c]) for c in range(3)),
            psnr(clean, u),
        ]
        rows.append([f"{model}, {coupling}", round(alpha), beta, *scores[beta, coupling]])
        panel.plot(clean[args.size // 2], "k:", linewidth=1)
        for line, colour in zip(u[args.size // 2].T, "rgb", strict=True):
            panel.plot(line, colour, linewidth=1)
        panel.set_title(rows[-1][0] + f", beta {beta:g}")
    findings.table("weak-channel", ["Model", "alpha", "beta", "Red", "Green", "Blue", "All"], rows)
    findings.figure(canvas)

    blue = [scores[TV_BETA, coupling][2] for coupling in ("local", "channel")]
    findings.claim(
        "Figures 3, 4",
        "Local TV smears one channel's edges into the others",
        f"Its blue has {blue[0]:.1f} dB, against {blue[1]:.1f} uncoupled",
        verdict([blue[0] < blue[1]]),
    )
    # The paper's pictures show a weight that is high enough to harm the weak channel's step.
    for where, model, beta, alpha in (
        ("Figures 1, 2, 5", "tv", TV_BETA, 255 / 5),
        ("Figures 6 to 8", "mc", 650.0, 1e4),
    ):
        alone, joint = (
            step_kept(clean, model, beta, coupling, alpha) for coupling in ("channel", "global")
        )
        theirs = f"Global {model.upper()} keeps a weak step that the uncoupled model wipes out"
        ours = f"At alpha = {alpha:g} it keeps {joint:.0%}, against {alone:.0%}"
        findings.claim(where, theirs, ours, verdict([joint > alone]))
    for beta in 650.0, 9.0:
        leads = [
            mc - tv
            for mc, tv in zip(scores[beta, "global"][:3], scores[TV_BETA, "global"], strict=False)
        ]
        findings.claim(
            "Table I, Figure 10",
            "Global MC beats global TV in each channel",
            f"By {spread(leads)} dB at beta = {beta:g}",
            verdict(lead > 0 for lead in leads),
        )


def photographs():
    models = list(product([("tv", TV_BETA), ("mc", 650.0)], COUPLINGS))
    scores = {}
    for name in "astronaut", "chelsea", "coffee":
        clean = images.photograph(name, args.size, colour=True)
        scores[name] = [psnr(clean, best(clean, *model, coupling)[1]) for model, coupling in models]
    header = ["Picture", *(f"{model}, {coupling}" for (model, _), coupling in models)]
    findings.table("photographs", header, [[name, *row] for name, row in scores.items()])
    leads = [row[5] - row[2] for row in scores.values()]
    findings.claim(
        "Figures 12 to 14",
        "And on photographs, to the eye",
        f"By {spread(leads)} dB at beta = 650",
        verdict(lead > 0 for lead in leads),
    )
    firsts = [COUPLINGS[row[3:].index(max(row[3:]))] for row in scores.values()]
    findings.claim(
        "Section V",
        "Global coupling is the best for MC",
        f"The best on the photographs: {', '.join(firsts)}",
        verdict(first == "global" for first in firsts),
    )


weak_channel()
photographs()
findings.close()
