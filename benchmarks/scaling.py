"""Time, memory and parallel scaling of the default denoisers."""

import importlib.util
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numba
import numpy as np
from measure import Benchmark, best_time, grey_image, in_process, peak_growth, side
from skimage.restoration import denoise_nl_means

import fvcurv
from fvcurv.core import MPI
from fvcurv.core.compiled.packs import LANES, load, store
from fvcurv.core.grid import BlockGrid
from fvcurv.filters.guided.links import Links
from fvcurv.filters.trained.constants import CELL, LEVELS, STEPS, read_constants
from fvcurv.filters.trained.model import Trained
from fvcurv.problem.equation import Equation
from fvcurv.studies.images import add_noise
from fvcurv.studies.script import table

WORLD = MPI.COMM_WORLD
MODELS = "trained", "guided"


def sample(shape):
    """The cameraman, mirrored out to any size, and sheared through a volume."""
    shape = tuple(map(side, shape))
    plane = np.pad(grey_image(), [(0, max(shape) + shape[0])] * 2, "symmetric")
    if len(shape) == 2:
        return add_noise(plane[: shape[0], : shape[1]], 25)
    return add_noise(
        np.array([plane[k // 2 :, k // 3 :][: shape[1], : shape[2]] for k in range(shape[0])]), 25
    )


def in_memory(shape, repeats, model=None):
    """Seconds, and peak bytes a cell."""
    noisy = sample(shape)
    fvcurv.denoise(noisy[(slice(16),) * len(shape)], model)
    memory = peak_growth(lambda: fvcurv.denoise(noisy, model)) / noisy.size
    return best_time(lambda: fvcurv.denoise(noisy, model), repeats)[0], memory


def beside_peers():
    """At 512^2: our seconds for each model, and those of NL-means and, if it is there, of bm3d."""
    noisy = sample((512, 512))
    ours = [best_time(partial(fvcurv.denoise, noisy, model), 15)[0] for model in MODELS]
    peers = {"NL-means (5, 6)": best_time(lambda: denoise_nl_means(noisy, 5, 6, 15, sigma=25))[0]}
    if importlib.util.find_spec("bm3d"):
        import bm3d

        peers["bm3d"] = best_time(lambda: bm3d.bm3d(noisy, 25), 1)[0]
    return ours, peers


@numba.njit
def multiply_and_add(values, rounds):
    """Twelve independent chains, which keep any processor's multipliers busy."""
    x = load(values, 0)
    a, b, c, d, e, f = x + 1, x + 2, x + 3, x + 4, x + 5, x + 6
    g, h, i, j, k, m = x + 7, x + 8, x + 9, x + 10, x + 11, x + 12
    for _ in range(rounds):
        a, b, c, d, e, f = a * x + x, b * x + x, c * x + x, d * x + x, e * x + x, f * x + x
        g, h, i, j, k, m = g * x + x, h * x + x, i * x + x, j * x + x, k * x + x, m * x + x
    store(values, 0, a + b + c + d + e + f + g + h + i + j + k + m)


def multiply_rates(rounds=40_000_000):
    """Multiplications a second: in the trained model's steps at 1024^2, and at the peak.

    Only those by the constants count, and none that padding or a tile's ring adds.
    """
    rounds = side(rounds)
    layer = read_constants().at(step=0, level=0)
    matrices = layer.filters, layer.divergences, layer.stencil, layer.mixing
    at_a_site = sum(matrix.size for matrix in (*matrices, layer.sensing[0], layer.gating[0]))
    count = STEPS * at_a_site * sum(1024**2 // 4 ** (level + 1) for level in range(LEVELS))
    grid = BlockGrid(WORLD, (side(1024),) * 2, (1.0, 1.0), granule=CELL)
    equation = Equation(alpha=1.0, noise_levels=(25.0,), noise_colour=(0.0,) * 7)
    model = Trained(grid, sample(grid.shape), equation)
    steps = best_time(lambda: (model.begin(), *map(model.advance, range(STEPS))), 7)[0]
    peak = best_time(lambda: multiply_and_add(np.full(LANES, 0.5, "f4"), rounds), 7)[0]
    return count / steps, 12 * LANES * rounds / peak


def file_to_file(folder, model):
    """Seconds, and a rank's peak bytes for each cell of the whole."""
    source, target = Path(folder, "in.npy"), Path(folder, "out.npy")
    fvcurv.denoise(sample((16, 16, 16)), model)
    results, start = [], time.perf_counter()
    memory = peak_growth(lambda: results.extend(fvcurv.restore_file(source, target, model=model)))
    return time.perf_counter() - start, memory / results[0].image.size


def bandwidths():
    """GB/s of an explicit step and of a plain vector sum, over arrays too large for any cache."""
    links = Links(BlockGrid(WORLD, (side(4096),) * 2, (1.0, 1.0)))
    weights, u = links.field(5) + 1, links.field() + 1
    step = best_time(lambda: links.diffuse(weights, u, 8))[0]
    a, b = np.ones((2, 4 * links.size), np.float32)
    plain = best_time(lambda: np.add(a, b, out=b))[0]
    # A step reads five fields of weights and two of values, and writes one; one copy comes first.
    return (8 * 8 + 2) * u.nbytes / step / 1e9, 3 * a.nbytes / plain / 1e9


def start_up(model, lacking=()):
    """Seconds for a new process, in which the modules in ``lacking`` cannot be imported."""
    if Benchmark.quick:
        return None
    code = f"import sys; sys.modules.update(dict.fromkeys({lacking!r})); import fvcurv, numpy;"
    code += f"fvcurv.denoise(numpy.random.rand(64, 64), {model!r})"
    return best_time(lambda: subprocess.run([sys.executable, "-c", code], check=True), 5)[0]


def on_images(model):
    """What is measured for each of the two models."""
    medium, large = (in_process(in_memory, (n, n), 3, model) for n in (1024, 4096))
    one, two, threads = (
        in_process(in_memory, (2048, 2048), 5, model, ranks=ranks, cores=cores)[0]
        for ranks, cores in ((1, 1), (2, 2), (1, 2))
    )
    weak = in_process(in_memory, (4096, 2048), 2, model, ranks=2)[0]
    return {
        "time a pixel at 4096^2 over that at 1024^2": large[0] / 16 / medium[0],
        "peak bytes a pixel at 4096^2": large[1],
        "2048^2, speed-up on 2 ranks": one / two,
        "2048^2, speed-up on 2 threads": one / threads,
        "2048^2 for each of 2 ranks, weak efficiency": one / weak,
        "import and first call, seconds": start_up(model),
        "the same without PETSc and MPI": start_up(model, lacking=("mpi4py", "petsc4py")),
    }


if __name__ == "__main__":
    Benchmark(__doc__).arguments()
    ours, peers = in_process(beside_peers)
    trained, guided = map(on_images, MODELS)
    rate, peak = in_process(multiply_rates)
    rows = [
        ["512^2, seconds on one core", *ours],
        *([f"512^2, times faster than {k}", *np.divide(peer, ours)] for k, peer in peers.items()),
        *([name, value, guided[name]] for name, value in trained.items()),
        ["10^9 multiplications a second in the steps", rate / 1e9, None],
        ["that over the processor's peak", rate / peak, None],
    ]
    print(table(["images", *MODELS], rows), flush=True)
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "in.npy"), sample((256, 256, 256)).astype("f4"))
        runs = [[in_process(file_to_file, folder, m, ranks=n) for m in MODELS] for n in (1, 2)]
    alone, shared = np.swapaxes(runs, 1, 2)
    step, plain = in_process(bandwidths)
    rows = [
        ["peak bytes a voxel at 256^3, from file to file", *alone[1]],
        ["the same for one of 2 ranks", *shared[1]],
        ["256^3 from file to file, seconds on 1 rank", *alone[0]],
        ["the same on 2 ranks", *shared[0]],
        ["explicit step, GB/s", None, step],
        ["that over the bandwidth of a vector sum", None, step / plain],
    ]
    print(table(["volumes", *MODELS], rows))
