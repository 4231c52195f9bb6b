"""Time and memory, each measured in a fresh process pinned to as many cores as it has ranks."""

import os
import resource
import sys
import time
from pathlib import Path

import skimage.data

import fvcurv
from fvcurv.core import MPI
from fvcurv.studies import images
from fvcurv.studies.jobs import in_job
from fvcurv.studies.script import Parser

LADDER = 1.15  # ratio between neighbouring settings


class Benchmark(Parser):
    """A parser with ``--quick``, which shows that a script runs. Its figures then mean nothing."""

    quick = False

    def __init__(self, description):
        super().__init__(description)
        self.add_argument("--quick", action="store_true", help="tiny data, one process, no tuning")

    def arguments(self):
        arguments = super().arguments()
        Benchmark.quick = arguments.quick
        return arguments


def side(cells, quick=32):
    """The length of an axis."""
    return min(cells, quick) if Benchmark.quick else cells


def photographs(folder=None, colour=False):
    """Those in a folder, or scikit-image's; for a quick run, a piece of the first."""
    found = list(images.photographs(folder, colour).items())
    if Benchmark.quick:
        return {name: image[::4, ::4][:40, :40] for name, image in found[:1]}
    return dict(found)


def grey_image(path=None):
    """The named file, or scikit-image's 512 x 512 cameraman."""
    image = (fvcurv.read(path).data if path else skimage.data.camera()).astype(float)
    return (
        image[:: max(len(image) // 32, 1), :: max(len(image) // 32, 1)]
        if Benchmark.quick
        else image
    )


def best_time(call, repeats=3):
    """The shortest of several runs, after one that warms the caches. Also the call's value."""
    value, times = call(), []
    for _ in range(1 if Benchmark.quick else repeats):
        MPI.COMM_WORLD.Barrier()
        start = time.perf_counter()
        call()
        times.append(MPI.COMM_WORLD.allreduce(time.perf_counter() - start, MPI.MAX))
    return min(times), value


def tuned(score, start):
    """Step a setting in whichever direction raises the first value that ``score`` returns."""
    best = score(start)
    for ratio in () if start is None or Benchmark.quick else (LADDER, 1 / LADDER):
        setting = start * ratio
        while (candidate := score(setting))[0] > best[0]:
            best, setting = candidate, setting * ratio
        if setting != start * ratio:
            break
    return best


def peak_growth(call):
    """Bytes by which a call raises this process's resident memory, at its peak."""
    Path("/proc/self/clear_refs").write_text("5")  # resets the high-water mark
    before = int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()
    call()
    return peak_memory() - before


def peak_memory():
    """The most resident bytes that this process has had, its libraries included."""
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return 1024 * int(status["VmHWM"].split()[0])


def in_process(function, *arguments, ranks=1, cores=None):
    """Rank 0's value of a function of the running script, called in a new MPI job."""
    if Benchmark.quick:
        return function(*arguments)
    allowed = ",".join(map(str, sorted(os.sched_getaffinity(0))[: cores or ranks]))
    script = Path(sys.argv[0]).resolve()
    return in_job(script, function.__name__, arguments, ranks, launcher=["taskset", "-c", allowed])
