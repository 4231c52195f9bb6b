"""Denoise an MRI slice by mean curvature: Newton's method on five fields, inside a homotopy.

    mpirun -n 4 python demos/brain.py -snes_monitor -ksp_monitor
    mpirun -n 4 python demos/brain.py slice.png --sigma 25 -fieldsplit_u_pc_type gamg
    mpirun -n 4 python demos/brain.py --noise rician

The restored image u solves

    u + alpha div(p - t) = z        v = grad u / s        t = (grad w . v) v / s
    w = div v                       p = grad w / s        s^2 = |grad u|^2 + beta

where z is the noisy image. Each stage of the homotopy lowers beta, and each Newton step solves with
the assembled Jacobian of all five fields. A scanner's noise is Rician: it lifts the dark parts, and
with --noise rician that bias is taken off u as well.
"""

import time

import numpy as np

import fvcurv
from fvcurv.io.figures import figure, show
from fvcurv.metrics import psnr, snr, ssim
from fvcurv.studies import images, noises
from fvcurv.studies.script import ROOT, Parser, save, say, table
from fvcurv.studies.stages import stages_of

parser = Parser(__doc__)
parser.add_argument("image", nargs="?", help="an image file; by default Matplotlib's MRI slice")
parser.add_argument("--sigma", type=float, default=15.0, help="noise to add, out of 255")
parser.add_argument("--noise", choices=["gaussian", "rician"], default="gaussian")
parser.add_argument(
    "--solver",
    default="mixed",
    help="mixed (the default); homotopy, which is for u alone; explicit-start; newton; or picard",
)
parser.add_argument("--alpha", type=float)
parser.add_argument("--beta", type=float)
args = parser.arguments()

if args.image:
    picture = fvcurv.read(args.image)
    clean = picture.data.astype(float)
    if picture.channel_axis is not None:
        clean = clean.mean(picture.channel_axis)
    while clean.ndim > 2:  # the middle slice across the shortest axis
        clean = clean.take(min(clean.shape) // 2, np.argmin(clean.shape))
    clean = 255 * (clean - clean.min()) / np.ptp(clean)
else:
    clean = images.brain()
add_noise = noises.add_rician_noise if args.noise == "rician" else images.add_noise
noisy = add_noise(clean, args.sigma)

# Every rank makes the same call, solves for its own block, and gets the whole result.
start = time.perf_counter()
result = fvcurv.denoise(
    noisy, "mc", noise=args.noise, solver=args.solver, alpha=args.alpha, beta=args.beta
)
seconds = time.perf_counter() - start

stages = stages_of(result)
say(table(["stage", "beta", "kind", "steps", "Krylov iterations", "residual"], stages))
say(f"{result}\nnoise: {result.noise}")
for name, image in ("noisy", noisy), ("restored", result.image):
    quality = snr(clean, image), psnr(clean, image), ssim(clean, image)
    say("{:9} SNR {:.2f} dB, PSNR {:.2f} dB, SSIM {:.3f}".format(name, *quality))
say(f"time {seconds:.2f} s")
if args.solver != "explicit-start":
    say('for the fast path pass --solver explicit-start, which is what denoise(z, "mc") runs')

if ROOT:
    canvas, axes = figure(2, 3)
    show(axes[0], clean, "clean")
    show(axes[1], noisy, f"noisy, {psnr(clean, noisy):.2f} dB")
    show(axes[2], result.image, f"restored, {psnr(clean, result.image):.2f} dB")
    signed = {"difference z - u": noisy - result.image, "curvature w": result.fields().w}
    for panel, (title, field) in zip(axes[3:5], signed.items(), strict=True):
        limit = np.quantile(np.abs(field), 0.999)
        canvas.colorbar(show(panel, field, title, (-limit, limit), "RdBu_r"), shrink=0.7)
    for stage in stages:
        numbered = enumerate(result.history)
        curve = [(place, step.residual) for place, step in numbered if step.stage == stage.number]
        axes[5].semilogy(*np.transpose(curve), "o-", label=f"{stage.kind}, beta {stage.beta:.4g}")
    axes[5].set(title="relative residual", xlabel="iterate")
    axes[5].legend()
    save(canvas, args.output / "brain.png")
