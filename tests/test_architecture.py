"""The code has the shape that docs/architecture.md gives it."""

import ast
import inspect
import re
from collections import Counter
from dataclasses import fields
from graphlib import TopologicalSorter

import pytest
from support import ROOT

import fvcurv
from fvcurv.api.request.arguments import Arguments, Keywords

MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.glob("fvcurv/**/*.py")
}


def imports(module):
    """Those inside functions, and those for type checking alone, count too."""
    found = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{alias.name}" for alias in node.names]
            found |= {name if name in MODULES else node.module for name in names}
    return found & set(MODULES)


def test_there_is_no_import_circle():
    order = list(TopologicalSorter({name: imports(name) for name in MODULES}).static_order())
    assert order.index("fvcurv.errors") < order.index("fvcurv.result") < order.index("fvcurv")


@pytest.mark.parametrize("folder", ["", "pde/"])
def test_imports_point_down_the_table_of_parts(folder):
    page = (ROOT / "docs/architecture.md").read_text()
    parts = re.findall(rf"^\| `{folder}(\w+)(?:/|\.py)` \|", page, re.MULTILINE)
    prefix = f"fvcurv.{folder}".replace("/", ".")
    place = {
        name: parts.index(name.removeprefix(prefix).split(".")[0])
        for name in set(MODULES) - {"fvcurv.__main__"}
        if name.startswith(prefix)
    }
    assert len(set(place.values())) == len(parts)
    for module in place:
        for other in imports(module) & set(place):
            assert place[module] <= place[other], f"{module} imports {other}"


def test_only_two_modules_reach_into_the_equations():
    outside = [name for name in MODULES if not name.startswith("fvcurv.pde")]
    users = {name for name in outside if any(".pde" in other for other in imports(name))}
    assert users == {"fvcurv.api.halves", "fvcurv.api.posed"}


def test_no_stage_after_the_check_sees_the_raw_arguments():
    users = {name for name in MODULES if "fvcurv.api.request.arguments" in imports(name)}
    later = re.compile(r"request\.(?!checking)|advice|effect")
    assert [name for name in users if later.search(name)] == []
    assert "fvcurv.api.request.checking" in users


def test_no_folder_is_crowded():
    sources = [
        path for top in ("fvcurv", "tests", "training") for path in ROOT.glob(f"{top}/**/*.py")
    ]
    assert max(Counter(path.parent for path in sources).values()) <= 15


def test_every_call_takes_the_same_arguments():
    names = {field.name for field in fields(Arguments)} - {"task", "own_options", "record"}
    denoise, deblur, inpaint = (
        set(inspect.signature(call).parameters)
        for call in (fvcurv.denoise, fvcurv.deblur, fvcurv.inpaint)
    )
    assert names == {"image", "model", *Keywords.__annotations__}
    assert names == {"psf", "bounds", "saturation", *denoise}
    assert names == {"mesh", "steps", "frame_axis", "together", "mosaic", *deblur}
    assert inpaint < denoise
