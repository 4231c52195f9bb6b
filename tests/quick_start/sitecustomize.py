"""Spare a job that a test starts the garbage collector's sweeps: a fifth of a short job's time."""

import atexit
import gc

gc.set_threshold(50_000)
atexit.register(gc.freeze)
