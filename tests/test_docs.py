"""The manual's examples run, and its tables and links are true."""

import doctest
import importlib
import inspect
import pkgutil
import re
import tempfile
from unittest import mock

import pytest
from support import ROOT, run_example, write_example_files

import fvcurv
from fvcurv.api.halves import CATALOGUE
from fvcurv.cli.parser import make_parser

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def without_figures(text):
    """The last digits differ from one processor to another."""
    return re.sub(r"\d[\d.e+-]*", "0", text)


@every_page
def test_examples_run(page, tmp_path, monkeypatch, capfd):
    """A block of text shows the start of what the block before it prints."""
    monkeypatch.chdir(tmp_path)
    write_example_files()
    names, printed = {}, ""
    with mock.patch.dict(CATALOGUE):
        for language, block in re.findall(r"```(\w+)\n(.*?)```", page.read_text(), re.DOTALL):
            if language == "python":
                exec(block, names)
            elif language == "sh":
                for line in block.splitlines():
                    run_example(line)
            elif language == "text":
                assert without_figures(printed).startswith(without_figures(block))
            else:
                assert language in ("math", "mermaid")
            printed, errors = capfd.readouterr()
            assert "warning" not in errors  # such as of an option that had no effect
    if "tutorial" in page.name:
        pictures = re.findall(r"\(figures/(.+?)\)", page.read_text())
        assert all((tmp_path / name).exists() for name in pictures)


def anchors(page):
    """As GitHub makes them from the headings."""
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@every_page
def test_links_and_file_names_exist(page):
    text = page.read_text()
    for link, anchor in re.findall(r"\]\(([^)#]*)(?:#([^)]*))?\)", text):
        target = page.parent / link if link else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), f"{link}#{anchor}"
    for name in re.findall(
        r"\b(?:fvcurv|demos|convergence|benchmarks|training|tests)/[\w/]+\.py", text
    ):
        assert (ROOT / name).exists(), name


def test_every_page_and_picture_is_linked():
    text = "".join(page.read_text() for page in PAGES)
    assert [page.name for page in PAGES[1:] if f"{page.name})" not in PAGES[0].read_text()] == []
    assert [one.name for one in ROOT.glob("docs/figures/*") if f"/{one.name}" not in text] == []


def test_the_table_of_solvers_is_the_catalogue():
    text = (ROOT / "docs/models.md").read_text().split("## Schemes and solvers")[1].split("##")[0]
    listed = set()
    for row in re.findall(r"^\|(.*)\|$", text, re.MULTILINE)[2:]:
        models, schemes, solvers = (re.findall(r"`(.+?)`", cell) for cell in row.split("|"))
        listed |= {(model, scheme, *solvers) for model in models for scheme in schemes}
    entries = [(m, s, entry) for m, schemes in CATALOGUE.items() for s, entry in schemes.items()]
    assert listed == {(model, scheme, *entry.solvers) for model, scheme, entry in entries}


def test_the_api_page_has_every_public_name():
    text = (ROOT / "docs/api.md").read_text()
    assert [name for name in fvcurv.__all__ if name.lower() not in text.lower()] == []


def public_objects():
    found = [getattr(fvcurv, name) for name in fvcurv.__all__]
    studies = importlib.import_module("fvcurv.studies")
    found += [getattr(studies, name) for name in studies.__all__]
    of_studies = (f"studies.{name}" for name in ("images", "noises", "meshes", "movies"))
    for name in "psf", "metrics", "io.figures", *of_studies:
        module = importlib.import_module(f"fvcurv.{name}")
        own = (one for _, one in inspect.getmembers(module, inspect.isfunction))
        found += [one for one in own if one.__module__ == module.__name__]
    # psf.checked is for the package's own use.
    return [one for one in found if callable(one) and not re.match("_|checked$", one.__name__)]


def test_every_public_name_has_an_example():
    assert [one.__name__ for one in public_objects() if ">>>" not in (one.__doc__ or "")] == []


MODULES = [
    module.name
    for module in pkgutil.walk_packages(fvcurv.__path__, "fvcurv.")
    if not module.ispkg and ">>>" in (ROOT / f"{module.name.replace('.', '/')}.py").read_text()
]


@pytest.mark.parametrize("name", MODULES)
def test_docstring_examples_run(name, tmp_path, monkeypatch):
    """Each starts with no names, as it would for a reader who pastes it."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(importlib.import_module(name), globs={}):
        runner.run(example)
    assert (runner.failures, runner.tries > 0) == (0, True)


def test_help_explains_every_flag():
    commands = make_parser()._subparsers._group_actions[0].choices
    for name, parser in commands.items():
        assert [action.dest for action in parser._actions if not action.help] == [], name
        assert name in parser.format_help()
