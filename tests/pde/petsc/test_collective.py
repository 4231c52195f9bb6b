import gc
import re

import numpy as np
import pytest
from support import launch, noisy, run_checks, same_as_one_rank, succeeds

import fvcurv
from fvcurv.core import MPI
from fvcurv.pde.petsc import PETSc


@pytest.mark.ranks(4)
def test_one_to_four_ranks_agree():
    for shape in (21,), (13, 17), (5, 6, 7), (1, 12), (3,), (3, 3), (5, 2):
        for boundary, counts in ("no-flux", (2, 3)), ("zero-curvature", (4,)):
            how = {"sigma": 20, "boundary": boundary, "tol": 1e-10, "within": 1e-6}
            same_as_one_rank(fvcurv.denoise, noisy(shape, 20), "mc", counts=counts, **how)
    for solver, pc in (None, "bjacobi"), (None, "lu"), ("mixed", "fieldsplit"), ("mixed", "lu"):
        how.update(solver=solver, petsc_options={"pc_type": pc})
        same_as_one_rank(fvcurv.denoise, noisy((11, 13), 20), "mc", **how)
    # The flat start's first matrix has fewer entries than its second.
    for pc in "lu", "gamg", "python":
        gentle = {"alpha": 1e5, "beta": 1e4, "tol": 1e-10, "petsc_options": {"pc_type": pc}}
        same_as_one_rank(fvcurv.denoise, noisy((12, 13)), "mc", within=1e-5, **gentle)


@pytest.mark.ranks(3)
def test_errors_reach_every_rank():
    z, odd_one = noisy((16, 16)), MPI.COMM_WORLD.rank == 1
    spoilt = z.copy()
    spoilt[3, 4] = np.inf
    for cause, image, keywords in [
        ("on rank 1: image holds infinity", spoilt if odd_one else z, {}),
        ("image differs", z + 1e-9 * odd_one, {}),
        ("image differs", z[: 16 - odd_one], {}),
        ("alpha differs", z, {"alpha": 1 + odd_one}),
        ("on rank 1: alpha", z, {"alpha": 1 - odd_one}),
        ("nonsense", z, {"petsc_options": "-pc_type nonsense"}),
        ("nonsense", z[0, :3], {"petsc_options": "-pc_type nonsense"}),
    ]:
        with pytest.raises(fvcurv.InputError, match=cause):
            fvcurv.denoise(image, "mc", **keywords)
    for image, steps in (z, 1), (z[0, :3], 0):  # one step a stage would solve three samples
        with pytest.raises(fvcurv.ConvergenceError):
            fvcurv.denoise(image, "mc", solver="newton", petsc_options={"snes_max_it": steps})
    assert fvcurv.denoise(z, "mc").converged


LONE_FAILURES = {
    "before the call": "if rank == 1: raise KeyError('lonely')\nfvcurv.denoise(z, 'mc')",
    "inside the solve, though caught": """
def fail(*_): raise KeyError('lonely')
fvcurv.core.collective._PATIENCE = 0.5
if rank == 1: fvcurv.pde.models.mc.primal.MeanCurvature.linearise = fail
try: fvcurv.denoise(z, 'mc')
except KeyError: pass""",
}


@pytest.mark.parametrize("body", LONE_FAILURES.values(), ids=LONE_FAILURES)
def test_exception_on_one_rank_ends_the_job(body):
    head = "import fvcurv, support\nrank, z = support.MPI.COMM_WORLD.rank, support.noisy((16, 16))"
    done = launch("-c", f"{head}\n{body}", ranks=3, timeout=60)
    assert done.returncode != 0
    assert "lonely" in done.stderr


def count_live_objects():
    gc.disable()
    for solver in None, "mixed":
        fvcurv.denoise(noisy((12, 12)), "mc", solver=solver)
    held = [item for item in gc.get_objects() if isinstance(item, PETSc.Object) and item.handle]
    assert not held


def test_petsc_objects_are_destroyed_without_the_garbage_collector():
    run_checks(count_live_objects, ranks=2)


def test_progress_is_drawn_by_rank_zero_only(tmp_path):
    code = f"""
import sys, fvcurv, support
sys.stderr = open(f"{tmp_path}/{{support.MPI.COMM_WORLD.rank}}", "w")
fvcurv.denoise(support.noisy((16, 16)), "mc", progress=True)"""
    succeeds("-c", code, ranks=2, TERM="xterm")
    assert re.search(r"step \d+, beta", (tmp_path / "0").read_text())
    assert "step" not in (tmp_path / "1").read_text()
