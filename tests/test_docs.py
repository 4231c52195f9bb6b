"""The manual's examples run, and its tables and links are true."""

import re

import pytest
from support import ROOT, run_example, write_example_files

import fvcurv
from fvcurv.catalogue import CATALOGUE

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@every_page
def test_examples_run(page, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    write_example_files()
    names = {}
    for language, block in re.findall(r"```(\w+)\n(.*?)```", page.read_text(), re.DOTALL):
        if language == "python":
            exec(block, names)
        else:
            for line in block.splitlines():
                run_example(line)
    assert "warning" not in capfd.readouterr().err  # such as of an option that had no effect


@every_page
def test_links_and_file_names_exist(page):
    text = page.read_text()
    for link in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / link).exists(), link
    for name in re.findall(r"\b(?:fvcurv|demos|convergence|benchmarks|tests)/[\w/]+\.py", text):
        assert (ROOT / name).exists(), name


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
