"""Restore a movie of flashing cells from few photons: frame by frame, and all frames together."""

import fvcurv
from fvcurv.io.figures import figure, show
from fvcurv.metrics import psnr
from fvcurv.studies.movies import flashing_cells
from fvcurv.studies.noises import add_photon_noise
from fvcurv.studies.script import ROOT, Parser, save, say

parser = Parser(__doc__)
parser.add_argument("--size", type=int, default=128, help="the pixels along each side")
parser.add_argument("--frames", type=int, default=48)
args = parser.arguments()

clean, cells = flashing_cells(args.size, args.frames)
noisy = add_photon_noise(clean, gain=10)
alone = fvcurv.denoise(noisy, frame_axis=0, together=False)
together = fvcurv.denoise(noisy, frame_axis=0)
say(f"{together}\nnoise: {together.noise}")
before, after = (psnr(clean, result.image) for result in (alone, together))
say(f"frame by frame {before:.1f} dB, together {after:.1f} dB")

if ROOT:
    canvas, (*panels, course) = figure(1, 4, size=3)
    movies = {"noisy": noisy, "frame by frame": alone.image, "together": together.image}
    pixel = cells[len(cells) // 2].nonzero()
    row, column = (int(along.mean()) for along in pixel)
    peak = clean[:, row, column].argmax()
    for panel, (name, movie), style in zip(panels, movies.items(), ".--", strict=True):
        show(panel, movie[peak], name, limits=(0, 200))
        panel.plot(column, row, "r+")
        course.plot(movie[:, row, column], style, label=name)
    course.plot(clean[:, row, column], "k:", label="truth")
    course.set(title="the marked pixel", xlabel="frame")
    course.legend(fontsize="small")
    save(canvas, args.output / "movie.png")
