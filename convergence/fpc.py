"""Tables 1 to 3 and Figure 1 of the FPC paper (Yang et al.), with the paper's parameters.

Entries are SNR in dB / SSIM / seconds. All use forward differences and beta = 1. The paper gives
no step counts, so rivals get the same: 10 steps for RFP and FPC1, 7 for OSV and FPC2, each solved
to two digits. Nor does it give OSV's alpha, which is the best on a ladder for each picture.
"""

import time

from skimage.restoration import denoise_nl_means
from skimage.transform import resize

import fvcurv
from fvcurv.io.figures import figure
from fvcurv.metrics import snr, ssim
from fvcurv.studies import images
from fvcurv.studies.findings import Experiment, Findings, spread, verdict
from fvcurv.studies.runs import attempt, best_of

parser = Experiment(__doc__)
parser.add_argument("folder", nargs="?", help="images; by default two drawings, two photographs")
parser.add_argument("--sizes", type=int, nargs="+", default=[256, 512, 1024])
args = parser.arguments()
findings = Findings(args)

# Each picture has the alphas of the paper's nearest one, in its three tables.
PICTURES = {
    "circle and box": (images.circle_and_box, (150, None, 500)),
    "ramp and dome": (images.ramp_and_dome, (200, 750, None)),
    "astronaut": (lambda n: images.photograph("astronaut", n), (100, 400, 140)),
    "camera": (lambda n: images.photograph("camera", n), (100, 400, 140)),
}
if args.folder is not None:
    PICTURES = {
        name: (lambda n, image=image: resize(image, (n, n)), (100, 400, 140))
        for name, image in images.photographs(args.folder).items()
    }
PRINTED_PENALTIES = {"alm_r1": 0.2, "alm_r2": 42, "alm_r3": 4e3, "alm_r4": 4.5e4}


def restore(z, model, alpha, **how):
    how |= {"scheme": "forward", "alpha": alpha, "beta": 1}
    if model == "mc":  # its solvers here stop by their papers' rules, short of a solution
        return attempt(fvcurv.denoise, z, model, **how).result.image
    return fvcurv.denoise(z, model, petsc_options="-ksp_rtol 1e-2", progress=False, **how).image


def tuned(method, clean, sigma, weight):
    """The method, with the weight that is best on a small version of the picture."""
    small = clean(min(128, args.sizes[0]))
    z = images.add_noise(small, sigma)
    best = best_of(lambda alpha: method(z, alpha), small, weight)[0]
    return lambda z: method(z, best)


def mild_noise(_, alpha):
    return {
        "HMTP": lambda z: restore(z, "mc", alpha, solver="curvature-homotopy"),
        "RFP": lambda z: restore(z, "rfp", alpha, steps=10),
        "FPC1": lambda z: restore(z, "fpc", alpha, smoothing=1.2, steps=10),
    }


def heavy_noise(clean, alpha):
    return {
        "OSV": tuned(lambda z, a: restore(z, "osv", a, steps=7), clean, 30, 80),
        "NL-means": lambda z: denoise_nl_means(z, patch_size=7, patch_distance=10, h=30),
        "FPC2": lambda z: restore(z, "fpc", alpha, smoothing=(10, 2), steps=3),
    }


def absolute_curvature(_, alpha):
    how = {"penalty": "absolute", "petsc_options": PRINTED_PENALTIES}
    return {
        "FFTALM": lambda z: restore(z, "mc", 0.45, solver="augmented", **how),
        "GSALM": lambda z: restore(z, "mc", 0.45, solver="augmented-gauss-seidel", **how),
        "FPC2": lambda z: restore(z, "fpc", alpha, smoothing=(6, 2), penalty="absolute"),
    }


def measure(number, methods_for, sigma, sizes):
    """Print one of the paper's tables. Return each method's scores, in the same order of cases."""
    rows, scores = [], {}
    for name, (picture, alphas) in PICTURES.items():
        if alphas[number - 1] is None:
            continue
        for label, method in methods_for(picture, alphas[number - 1]).items():
            method(images.add_noise(picture(16), sigma))  # loads the kernels
            rows.append([name, label])
            for clean in map(picture, sizes):
                z, start = images.add_noise(clean, sigma), time.perf_counter()
                try:
                    u = method(z)
                except fvcurv.ConvergenceError:
                    scores.setdefault(label, []).append(None)
                    rows[-1].append("*")
                    continue
                seconds = time.perf_counter() - start
                scores.setdefault(label, []).append((snr(clean, u), ssim(clean, u), seconds))
                rows[-1].append("{:.1f} / {:.3f} / {:.2f}".format(*scores[label][-1]))
    findings.table(f"table-{number}", ["Picture", "Method", *(f"n = {n}" for n in sizes)], rows)
    return scores


def compare(where, scores, method, rival, decibels, times, comparable=True):
    """Judge the paper's ranges for the method's lead, and for the rival's time over the method's.

    Where a range begins below parity, the claim is only that the method is not further behind.
    """
    pairs = [pair for pair in zip(scores[method], scores[rival], strict=True) if all(pair)]
    leads, ratios = [a[0] - b[0] for a, b in pairs], [b[2] / a[2] for a, b in pairs]

    def judged(ours, theirs, parity):
        least = theirs[0]
        return verdict([x >= min(least, parity) for x in ours], sizes=[x >= least for x in ours])

    findings.claim(
        where,
        f"{method} less {rival} is {spread(decibels)} dB",
        f"{spread(leads)} dB",
        judged(leads, decibels, parity=0),
    )
    findings.claim(
        where,
        f"{rival} takes {times[0]} to {times[1]} times as long",
        spread(ratios),
        judged(ratios, times, parity=1) if comparable else "Not comparable",
    )


scores = measure(1, mild_noise, 10, args.sizes)
compare("Table 1", scores, "FPC1", "HMTP", (1.0, 3.5), (6, 18))
compare("Table 1", scores, "FPC1", "RFP", (-0.1, 0.8), (3, 7))
scores = measure(2, heavy_noise, 30, args.sizes)
compare("Table 2, Figure 2", scores, "FPC2", "OSV", (-0.3, 2.7), (0.4, 1.2))
# The paper's NL-means takes 270 to 332 s at n = 512. The one here is compiled, and far quicker.
compare("Table 2, Figure 2", scores, "FPC2", "NL-means", (0.0, 3.3), (7, 12), comparable=False)
scores = measure(3, absolute_curvature, 20, args.sizes[:2][-1:])
compare("Table 3, Figure 3", scores, "FPC2", "FFTALM", (0.2, 0.9), (6, 8))
compare("Table 3, Figure 3", scores, "FPC2", "GSALM", (0.3, 1.4), (7, 9))

canvas, (quality, residual) = figure(1, 2, aspect=1.3)
shares = []
for name, (picture, (alpha, _, _)) in PICTURES.items():
    clean, seen = picture(args.sizes[0]), []
    z = images.add_noise(clean, 10)
    how = {"scheme": "forward", "smoothing": 1.2, "alpha": alpha, "beta": 1, "steps": 10}
    fvcurv.denoise(z, "fpc", callback=seen.append, **how)
    gains = [snr(clean, iterate.image) - snr(clean, z) for iterate in seen]
    shares.append(gains[5] / gains[-1])
    quality.plot(gains, "o-", label=name)
    residual.semilogy([iterate.residual for iterate in seen], "o-")
quality.set(xlabel="step", ylabel="gain in SNR, dB")
residual.set(xlabel="step", ylabel="relative residual")
quality.legend()
findings.figure(canvas)
ours = f"Five steps give {spread(shares, 2)} of the gain of ten"
findings.claim(
    "Figure 1", "The SNR levels off after five steps", ours, verdict(s > 0.9 for s in shares)
)
findings.close()
