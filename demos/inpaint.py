"""Fill scratches, a dead column and scattered pixels from what is round them.

The default interpolates along the edges. --model mc or tv minimises that energy over the gaps.
"""

import numpy as np
import skimage.data

import fvcurv
from fvcurv.io.figures import figure, show
from fvcurv.metrics import psnr
from fvcurv.studies.script import ROOT, Parser, save, say

parser = Parser(__doc__)
parser.add_argument("--model", default="guided")
parser.add_argument("--share", type=float, default=0.3, help="of the pixels, lost at random")
args = parser.arguments()

clean = skimage.data.camera()[40:296, 120:376].astype(float)
row, column = np.indices(clean.shape)
scratches = np.abs((row + 25 * np.sin(column / 40)) % 70 - 35) < 2.5
scattered = np.random.default_rng(0).random(clean.shape) < args.share
missing = scratches | (column == 60) | scattered
damaged = np.where(missing, 255, clean)

result = fvcurv.inpaint(damaged, missing, args.model)

say(result)
say(f"PSNR {psnr(clean, damaged):.2f} dB before, {psnr(clean, result.image):.2f} dB after")

if ROOT:
    canvas, axes = figure(1, 3)
    show(axes[0], clean, "clean")
    show(axes[1], damaged, f"{missing.mean():.0%} missing")
    show(axes[2], result.image, "filled")
    save(canvas, args.output / "inpaint.png")
