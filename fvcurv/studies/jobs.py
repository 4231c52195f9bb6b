"""Call a function in an MPI job of its own, from a script that runs on one rank."""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any


def in_job(
    module: Path,
    function: str,
    arguments: Sequence[object],
    ranks: int,
    launcher: Sequence[str] = (),
) -> Any:
    """Rank 0's value of a function in the file ``module``. Arguments and value travel as JSON.

    ``launcher`` goes before mpirun on the command line, as ``taskset`` would.
    """
    code = (
        "import json, runpy, sys\n"
        f"sys.path.insert(0, {str(module.parent)!r})\n"
        f"function = runpy.run_path({str(module)!r})[{function!r}]\n"
        f"value = function(*json.loads({json.dumps(arguments)!r}))\n"
        "from fvcurv.studies.script import say; say(json.dumps(value))"
    )
    mpirun = shutil.which("mpirun", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    command = [*launcher, mpirun or "mpirun", "-n", str(ranks), sys.executable, "-c", code]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return json.loads(output.splitlines()[-1])
