"""Scaling under MPI: speed-up, iterations, memory and messages, and a model for a cluster."""

import os
import sys
import time
from collections import Counter
from contextlib import contextmanager
from math import log2
from unittest.mock import patch

import numpy as np
from measure import Benchmark, grey_image, in_process, peak_growth, side

import fvcurv
from fvcurv.core import MPI, halos
from fvcurv.pde.petsc import PETSc
from fvcurv.studies.five_fields import PROBLEMS
from fvcurv.studies.images import add_noise
from fvcurv.studies.runs import attempt
from fvcurv.studies.script import table

WORLD = MPI.COMM_WORLD
IMAGES = "mc", "Example 5.3", "tv"
VOLUMES = "guided", "tv", "mc", "multigrid"
# The cluster of the model: the cells along a side, its ranks, and what its network is taken to do.
SIDE, RANKS, LATENCY, BYTES_A_SECOND = 2048, 4096, 2e-6, 1e9
COLLECTIVES = "allreduce allgather alltoall alltoallw bcast ibarrier".split()
PETSCS_REDUCTIONS = "VecNorm VecDot VecTDot VecMDot VecDotNorm2 VecMax VecMin VecSum".split()


def image(name, n):
    """The data and the arguments."""
    n = side(n, quick=16)
    if name == "Example 5.3":
        z, how = PROBLEMS["Example 5.3, no flux"](n)
        return z, {"model": "mc", **how}
    return add_noise(np.pad(grey_image(), (0, n), "symmetric")[:n, :n], 25), {"model": name}


def volume(name, n):
    """A ball on a DMDA, and the arguments. The stiff problem has Example 5.3's."""
    n = side(n, quick=8)
    dmda = PETSc.DMDA().create(sizes=(n,) * 3, stencil_width=0)
    x = np.ix_(*((np.arange(*ends) + 0.5) / n for ends in dmda.getRanges()[::-1]))
    ball = sum((along - 0.48) ** 2 for along in x) < 0.12
    (z := dmda.createGlobalVec()).setArray(add_noise(1.0 * ball, 0.2, seed=WORLD.rank).ravel())
    stiff = {"model": "mc", "spacing": 1 / n, "alpha": 1e-3, "beta": 1, "tol": 1e-3}
    if name == "multigrid":  # one Newton step of that problem
        step = fvcurv.Method(line_search="none", max_steps=1, zero_start=True)
        return z, stiff | {"solver": step, "petsc_options": "-ksp_max_it 10 -ksp_rtol 0"}
    return z, stiff if name == "stiff mc" else {"model": name}


def timed(z, how):
    WORLD.Barrier()
    start, result = time.perf_counter(), fvcurv.denoise(z, **how)
    return WORLD.allreduce(time.perf_counter() - start, MPI.MAX), result


def seconds(name, repeats, apart=False):
    """With ``apart``, each rank solves the whole problem by itself."""
    z, how = image(name, 128)
    fvcurv.denoise(z, **how)
    z, how = image(name, 1024)
    how["comm"] = MPI.COMM_SELF if apart else WORLD
    return float(np.median([timed(z, how)[0] for _ in range(repeats)]))


def iterations(name):
    result = timed(*image(name, 512))[1]
    return f"{result.iterations} / {result.linear_iterations} / {result.explicit_steps}"


def footprint(name, n, options=""):
    """Seconds, and the most bytes by which a rank's memory grows."""
    timed(*volume(name, 32))
    (z, how), runs = volume(name, n), []
    growth = peak_growth(lambda: runs.append(timed(z, how | {"petsc_options": options})))
    return runs[0][0], WORLD.allreduce(growth, MPI.MAX)


@contextmanager
def counting_ours(counts):
    """Count fvcurv's own collective calls, and the messages of its halos."""
    exchange, tool, calls = (
        halos._Layers.exchange,
        sys.monitoring.PROFILER_ID,
        sys.monitoring.events.CALL,
    )

    def counted(layers, flat, adjoint):
        for _, sent in layers._sources:
            counts.update(messages=1, bytes=flat.reshape(layers._shape)[:, sent].nbytes)
        exchange(layers, flat, adjoint)

    def on_call(code, offset, function, argument):
        if (
            isinstance(argument, MPI.Comm)
            and getattr(function, "__name__", "").lower() in COLLECTIVES
        ):
            counts.update(reductions=1)

    sys.monitoring.use_tool_id(tool, "traffic")
    sys.monitoring.register_callback(tool, calls, on_call)
    sys.monitoring.set_events(tool, calls)
    with patch.object(halos._Layers, "exchange", counted):
        yield
    sys.monitoring.set_events(tool, 0)
    sys.monitoring.free_tool_id(tool)


def traffic(name, n):
    """The steps of a call; and the busiest rank's reductions, messages and bytes, with PETSc's.

    A step is an explicit or a first-order one, or a Krylov iteration.
    """
    (z, how), ours = volume(name, n), Counter()
    PETSc.Log.begin()
    with counting_ours(ours), PETSc.Log.Event("call") as call:
        result = attempt(fvcurv.denoise, z, **how).result
    petscs, stage = call.getPerfInfo(0), PETSc.Log.Stage("fvcurv solve").id
    of_vectors = (PETSc.Log.Event(event).getPerfInfo(stage)["count"] for event in PETSCS_REDUCTIONS)
    mine = [
        ours["reductions"] + petscs["numReductions"] + sum(of_vectors),
        ours["messages"] + petscs["numMessages"],
        ours["bytes"] + petscs["messageLength"],
    ]
    steps = max(result.iterations, result.linear_iterations) + result.explicit_steps
    return steps, *np.max(WORLD.allgather(mine), axis=0).tolist()


def on_ranks(counts, function, *arguments):
    """Its value for each number of ranks. A quick run has only one."""
    if Benchmark.quick:
        return [function(*arguments)] * len(counts)
    return [in_process(function, *arguments, ranks=count) for count in counts]


def speed_ups(rounds):
    """The ceiling is what the second core gains if the two ranks never wait for each other."""
    rows = []
    for name in IMAGES:
        job = seconds, name, 1 if name == "Example 5.3" or Benchmark.quick else 5
        runs = [on_ranks((1, 2), *job) + on_ranks((2,), *job, True) for _ in range(rounds)]
        one, two, apart = np.median(runs, axis=0)
        rows.append([name, one, two, one / two, 2 * one / apart])
    return table(["1024^2", "seconds on 1 rank", "on 2", "speed-up", "ceiling"], rows)


def iteration_counts(_):
    rows = [[name, *on_ranks((1, 2, 4, 8), iterations, name)] for name in IMAGES]
    return table(
        ["512^2: steps / linear iterations / explicit steps", "1 rank", "2", "4", "8"], rows
    )


def stiff_volume(_):
    ours, galerkin = (
        in_process(footprint, "stiff mc", 64, options)
        for options in ("", "-pc_type mg -pc_mg_galerkin both")
    )
    rows = [["the default", ours[0], ours[1] / 1e6], ["Galerkin", galerkin[0], galerkin[1] / 1e6]]
    return table(["The stiff 64^3", "seconds", "MB"], rows)


def volumes(_):
    """The model scales a call on 8 ranks, where each block has 3 neighbours, to one that has 6."""
    costs, counts, model, n = [], [], [], side(48, quick=8)
    for name in VOLUMES:
        found = on_ranks((1, 2, 4, 8, 16), traffic, name, n)
        for label, column in ("reductions", 1), ("messages", 2), ("bytes", 3):
            counts.append([name, label, *(float(row[column] / row[0]) for row in found)])
        if name == "multigrid":  # its iterations depend on the size
            continue
        (alone, one), (_, four) = on_ranks((1, 4), footprint, name, 256)
        costs.append([name, alone, one / 1e6, four / 1e6, one / max(four, 1)])
        block, (_, reductions, messages, sent) = SIDE / RANKS ** (1 / 3), found[3]
        network = LATENCY * (2 * messages + reductions * log2(RANKS))
        network += 2 * sent * (block / (n / 2)) ** 2 / BYTES_A_SECOND
        model.append(
            [name, four / 1e6 * 4 * (block / 256) ** 3, alone * (block / 256) ** 3, network]
        )
    return "\n\n".join(
        [
            table(["256^3", "seconds on 1 rank", "its MB", "MB of one of 4", "ratio"], costs),
            table([f"{n}^3", "in a step", "1 rank", "2", "4", "8", "16"], counts),
            table(
                [f"MODEL: {SIDE}^3 on {RANKS}", "MB a rank", "seconds of work", "of messages"],
                model,
            ),
        ]
    )


PARTS = {
    "speed": speed_ups,
    "iterations": iteration_counts,
    "stiff": stiff_volume,
    "volumes": volumes,
}

if __name__ == "__main__":
    parser = Benchmark(__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--rounds", type=int, default=3, help="of 1 rank and then 2")
    args = parser.arguments()
    for part in args.only:
        if part in ("iterations", "volumes") and not args.quick:  # more ranks than cores
            os.environ["MPIR_CVAR_CH4_PROGRESS_THROTTLE"] = "1"
            os.environ["MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT"] = "10"
        print(PARTS[part](1 if args.quick else args.rounds), end="\n\n", flush=True)
