import pytest
from hypothesis import settings

from fvcurv.cli.main import main
from fvcurv.runtime.scope import Scope

settings.register_profile("quick", derandomize=True, max_examples=20, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture
def scope():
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
