"""One MPI job that runs many tests, since starting a rank takes longer than most of them.

Run as a script, this file is the job. It reads a test's name and file from each line of its input.
"""

import faulthandler
import runpy
import sys
import warnings
from subprocess import PIPE, STDOUT, Popen

from support import job, once

from fvcurv.core import MPI

PASSED = "passed on every rank"
SECONDS = 90  # then a test counts as hung, and each rank says where it is


class SharedRanks:
    """Starts the job when a test needs it, and again after a failure or an ``end``."""

    def __init__(self):
        self._job = None

    def run(self, test, ranks):
        if self._job is None:
            start = job([__file__], ranks)
            self._job = Popen(**start, stdin=PIPE, stdout=PIPE, stderr=STDOUT, text=True)
        print(test.__name__, test.__code__.co_filename, file=self._job.stdin, flush=True)
        output = ""
        for line in self._job.stdout:
            if PASSED in line:
                return
            output += line
        failed, self._job = self._job, None
        failed.communicate()
        raise AssertionError(f"on {ranks} ranks:\n{output}")

    def end(self):
        if self._job is not None:
            ending, self._job = self._job, None
            output = ending.communicate()[0]
            assert ending.returncode == 0, output


def serve():
    """An exception on any rank ends the job, as in every program that imports fvcurv."""
    warnings.simplefilter("error", UserWarning)
    while line := once(sys.stdin.readline):
        name, path = line.rstrip("\n").split(" ", 1)
        faulthandler.dump_traceback_later(SECONDS, exit=True)
        runpy.run_path(path)[name]()
        once(lambda: None)  # waits for every rank
        faulthandler.cancel_dump_traceback_later()
        if MPI.COMM_WORLD.rank == 0:
            print(PASSED, flush=True)
    faulthandler.dump_traceback_later(SECONDS, exit=True)


if __name__ == "__main__":
    serve()
