import signal

import numpy as np
import pytest
from hypothesis import settings
from shared_ranks import SharedRanks

from fvcurv.api.halves import HAS_PETSC, NEED_PETSC
from fvcurv.cli.main import main

settings.register_profile("quick", derandomize=True, max_examples=20, deadline=None, database=None)
settings.load_profile("quick")

# A shell starts a background job with Ctrl-C ignored, and several tests press it.
signal.signal(signal.SIGINT, signal.default_int_handler)

SHARED = SharedRanks()


def ranks_of(item):
    mark = item and item.get_closest_marker("ranks")
    return mark.args[0] if mark else 0


def pytest_collection_modifyitems(items):
    """Tests with the same number of ranks follow each other, so that one job serves them all."""
    items.sort(key=ranks_of, reverse=True)


def pytest_runtest_setup(item):
    values = item.callspec.params.values() if hasattr(item, "callspec") else ()
    names_an_equation = any(isinstance(value, str) and value in NEED_PETSC for value in values)
    if not HAS_PETSC and (names_an_equation or ranks_of(item) or item.get_closest_marker("petsc")):
        pytest.skip("it needs PETSc or MPI")


def pytest_pyfunc_call(pyfuncitem):
    if mark := pyfuncitem.get_closest_marker("ranks"):
        if mark.kwargs.get("and_alone"):
            pyfuncitem.function()
        SHARED.run(pyfuncitem.function, *mark.args)
        return True


def pytest_runtest_teardown(item, nextitem):
    if ranks_of(nextitem) != ranks_of(item):
        SHARED.end()


@pytest.fixture(autouse=True)
def _same_draws(request):
    """What earlier tests drew from a file's generator depends on how the workers shared them."""
    if isinstance(generator := getattr(request.module, "RANDOM", None), np.random.Generator):
        generator.bit_generator.state = np.random.default_rng(1).bit_generator.state


@pytest.fixture
def scope():
    from fvcurv.pde.petsc.scope import Scope

    with Scope() as owner:
        yield owner


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder, and returns its output or its error."""
    monkeypatch.chdir(tmp_path)

    def command(line, status=0):
        code, printed = main(line.split()), capsys.readouterr()
        assert code == status, printed.err
        return printed.err if status else printed.out

    return command


@pytest.fixture
def database():
    """PETSc's options, emptied after the test."""
    from fvcurv.pde.petsc import PETSc

    yield PETSc.Options()
    for name in PETSc.Options().getAll():
        del PETSc.Options()[name]
