"""Compile UFL forms through DOLFINx's disk cache, even if that is damaged or read-only.

``elements`` has to be imported first, since it loads DOLFINx in the right order.
"""

import atexit
import os
import re
import shutil
import tempfile
from contextlib import nullcontext, suppress
from functools import cache
from pathlib import Path
from typing import Any

from dolfinx import fem, jit

from fvcurv.core import MPI
from fvcurv.core.locks import locked


@cache
def _folder() -> Path:
    """DOLFINx's cache or, if that cannot be written to, a folder that lasts for this run."""
    usual = Path(jit.get_options()["cache_dir"])
    with suppress(OSError):
        usual.mkdir(parents=True, exist_ok=True)
    if os.access(usual, os.W_OK):
        return usual
    temporary = tempfile.mkdtemp(prefix="fvcurv-")
    atexit.register(shutil.rmtree, temporary, ignore_errors=True)
    return Path(temporary)


def compile_form(form: Any, comm: MPI.Comm) -> fem.Form:
    """Compile a form, collectively. Rank 0 does the work, and the other ranks load the result.

    FFCx claims a form by creating its C file, and other processes then wait for the result. If it
    is killed, the file stays and they time out. While we hold our lock no other process can be
    compiling, so such a file is stale, and is removed.
    """
    folder = comm.bcast(_folder() if comm.rank == 0 else None)
    with locked(folder / "fvcurv.lock") if comm.rank == 0 else nullcontext(False) as alone:
        # Without the lock, a claim may be that of a live process, so DOLFINx's own wait applies.
        options = {"cache_dir": folder, **({"timeout": 1} if alone else {})}
        try:
            return fem.form(form, jit_options=options)
        except (TimeoutError, RuntimeError) as error:  # under MPI, the first becomes the second
            claim = comm.bcast(re.findall(r"libffcx_\w+\.c", str(error)))
            if not claim:
                raise
        if comm.rank == 0:
            (folder / claim[0]).unlink(missing_ok=True)
        return fem.form(form, jit_options=options)
