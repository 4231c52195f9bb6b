"""Examples 5.1 and 5.3 of Fairag, Chen and Ahmad (2021) in kind: a noisy sine, a noisy MRI slice.

White noise has no limit as h falls, so the protocol fixes one continuous problem. The noisy data
are drawn once on 32 cells a side, and z is their cosine interpolant. Each grid samples z, with the
same alpha and beta. The error on n cells is the RMS distance to the solution on 2n, averaged over
each coarse cell ("discrete") or not ("L2").
"""

import sys

import numpy as np
from scipy.fft import dctn, idctn
from skimage.measure import block_reduce

import fvcurv
from fvcurv.studies import images
from fvcurv.studies.findings import Experiment, Findings
from fvcurv.studies.refinement import Study, root_mean_square

CELLS = 32

parser = Experiment(__doc__)
parser.add_argument("--sizes", type=int, nargs="+", default=[64, 128, 256, 512])
args = parser.arguments()

sine = np.sin(2 * np.pi * (np.arange(CELLS) + 0.5) / CELLS)
brain = block_reduce(images.brain() / 255, 256 // CELLS, np.mean)
study = Study()
for case, clean, snr in ("sine", sine, 13.0), ("brain", brain, 3.5):
    z = images.noisy_at(clean, snr)
    spectrum = dctn(z, norm="forward")
    solutions = {}
    for n in sorted({*args.sizes, *(2 * n for n in args.sizes)}):
        data = idctn(spectrum, s=(n,) * z.ndim, norm="forward")
        how = {"alpha": 1e-3, "beta": 400.0, "boundary": "zero-curvature", "tol": 1e-6}
        solutions[n] = fvcurv.denoise(data, "mc", spacing=1 / n, **how).image
    for n in args.sizes:
        coarse, fine = solutions[n], solutions[2 * n]
        study.add(
            case, "u discrete", n, root_mean_square(coarse - block_reduce(fine, 2, np.mean)), 1
        )
        study.add(
            case, "u L2", n, root_mean_square(np.kron(coarse, np.ones((2,) * z.ndim)) - fine), 1
        )
status = study.report(args.output / "noisy")
findings = Findings(args)
findings.table("orders", *study.summary("u discrete", "u L2"))
findings.close()
sys.exit(status)
