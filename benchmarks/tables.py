"""Peak memory and time of ``fvcurv denoise`` on a long table, beside the same signal as .npy."""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from fvcurv.studies.script import Parser, say, table

TABLES = {
    "time and a signal": ("time,u", "{k}.5,{u:.6f}"),
    "dates, a signal and a word": ("when,u,state", "{date},{u:.6f},ok"),
    "uneven times and a signal": ("time,u", "{uneven:.3f},{u:.6f}"),
    "time and three signals": ("time,u,v,w", "{k}.5,{u:.6f},{u:.5f},{u:.4f}"),
}


def cost(source: Path) -> tuple[float, float]:
    """Megabytes and seconds, in a process of its own."""
    words = ["-m", "fvcurv", "denoise", str(source), str(source.with_stem("out")), "--quiet"]
    start = time.perf_counter()
    _, status, usage = os.wait4(os.spawnv(os.P_NOWAIT, sys.executable, [sys.executable, *words]), 0)
    if status:
        raise SystemExit(f"the command failed on {source.name}")
    return usage.ru_maxrss * 1024 / 1e6, time.perf_counter() - start


def write_table(path: Path, signal: np.ndarray, heading: str, row: str) -> None:
    first = np.datetime64("2024-01-01T00:00:00")
    with path.open("w") as file:
        print(heading, file=file)
        for k, u in enumerate(signal):
            print(
                row.format(
                    k=k, u=u, date=first + np.timedelta64(k, "s"), uneven=k + 0.4 * np.sin(k)
                ),
                file=file,
            )


if __name__ == "__main__":
    parser = Parser(__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--tables", type=int, default=len(TABLES), help="how many of the kinds")
    arguments = parser.arguments()
    noise = np.random.default_rng(0).normal(0, 0.1, arguments.rows)
    signal = np.sin(np.arange(arguments.rows) / 5000) + noise
    with tempfile.TemporaryDirectory() as name:
        np.save(bare := Path(name, "in.npy"), signal)
        peer, seconds = cost(bare)
        rows = [["the signal as .npy", round(peer), 1.0, round(seconds)]]
        for title, form in list(TABLES.items())[: arguments.tables]:
            write_table(path := Path(name, "in.csv"), signal, *form)
            memory, seconds = cost(path)
            rows.append([title, round(memory), round(memory / peer, 2), round(seconds)])
    say(table(["Input", "Peak MB", "Beside .npy", "Seconds"], rows))
