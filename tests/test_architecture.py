"""The code has the shape that docs/architecture.md gives it."""

import ast
import inspect
import re
from dataclasses import fields
from graphlib import TopologicalSorter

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


def test_imports_point_down_the_table_of_parts():
    page = (ROOT / "docs/architecture.md").read_text()
    parts = re.findall(r"^\| `(\w+)(?:/|\.py)` \|", page, re.MULTILINE)
    for module in set(MODULES) - {"fvcurv", "fvcurv.__main__"}:
        for other in imports(module) - {"fvcurv"}:
            above, below = (parts.index(name.split(".")[1]) for name in (module, other))
            assert above <= below, f"{module} imports {other}"


def test_every_call_takes_the_same_arguments():
    names = {field.name for field in fields(Arguments)} - {"task", "own_options"}
    denoise, deblur, inpaint = (
        set(inspect.signature(call).parameters)
        for call in (fvcurv.denoise, fvcurv.deblur, fvcurv.inpaint)
    )
    assert names == {"image", "model", *Keywords.__annotations__}
    assert names == {"psf", "bounds", "saturation", *denoise}
    assert names == {"mesh", "steps", *deblur}
    assert inpaint < denoise
