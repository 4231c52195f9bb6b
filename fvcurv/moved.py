"""The paths that modules had in earlier releases, for the programs and pickles that name them.

An old path can be imported like any other. Nothing in the package uses one.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each old path is another name for the module itself. A package takes its modules along.
MOVED = {
    "catalogue.rows": "problem.rows",
    "io.dicom": "io.medical.dicom",
    "io.fits": "io.images.fits",
    "io.source": "io.writing.source",
    "io.text": "io.tables",
    "io.tiffs": "io.images.tiff",
    "models.equation": "problem.equation",
    "models.guided_constants": "filters.guided.constants",
    "models.regularised": "pde.models.regularised",
    "models.trained": "filters.trained.model",
    "models.trained_constants": "filters.trained.constants",
    "models.trained_kernels": "filters.trained.kernels",
    "noise.correlation": "noise.estimation.correlation",
    "noise.patches": "noise.estimation.patches",
    "noise.texture": "noise.estimation.texture",
    "problem.stored": "problem.samples.stored",
    "runtime.jit": "core.compiled.jit",
    "runtime.options": "pde.petsc.options",
    "runtime.packs": "core.compiled.packs",
    "runtime.products": "core.compiled.products",
    "runtime.scope": "pde.petsc.scope",
    "schemes.links": "filters.guided.links",
    "schemes.operators": "pde.schemes.operators",
    "schemes.reference": "problem.five_fields",
    "solvers.method": "problem.method",
    "solvers.trace": "problem.trace",
}
# Each old path is a package that has these names, which now lie in other modules.
DISSOLVED: dict[str, dict[str, str]] = {
    "catalogue": {"CATALOGUE": "api.halves.CATALOGUE"},
    "grid": {"Ghosts": "pde.grid.Ghosts", "Grid": "pde.grid.Grid"},
    "models": {},
    "noise.survey": {"Survey": "noise.sampling.sample.PatchSample"},
    "runtime": {"MPI": "core.MPI", "PETSc": "pde.petsc.PETSc"},
    "schemes": {},
    "solvers": {},
}


def _present_path(name: str) -> str | None:
    for old, new in MOVED.items():
        if f"{name}.".startswith(f"fvcurv.{old}."):
            return name.replace(old, new, 1)
    return None


def old_attribute(module: str, name: str) -> Any:
    """What ``module.name`` was. A module's ``__getattr__`` calls this."""
    if place := DISSOLVED.get(module.removeprefix("fvcurv."), {}).get(name):
        home, _, present_name = f"fvcurv.{place}".rpartition(".")
        return getattr(import_module(home), present_name)
    if _OldPaths.find_spec(f"{module}.{name}"):
        return import_module(f"{module}.{name}")
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


class _OldPaths:
    """The finder and the loader of those paths, as ``importlib`` defines them."""

    @classmethod
    def find_spec(cls, name: str, *_: object) -> ModuleSpec | None:
        dissolved = name in (f"fvcurv.{old}" for old in DISSOLVED)
        loader: Any = cls
        return (
            ModuleSpec(name, loader, is_package=True) if dissolved or _present_path(name) else None
        )

    @staticmethod
    def create_module(_: ModuleSpec) -> None:
        return None

    @staticmethod
    def exec_module(module: ModuleType) -> None:
        name = module.__name__
        if path := _present_path(name):
            sys.modules[name] = import_module(path)
        else:
            vars(module)["__getattr__"] = lambda attribute: old_attribute(name, attribute)
            vars(module)["__dir__"] = lambda: list(DISSOLVED[name.removeprefix("fvcurv.")])


_finder: Any = _OldPaths
sys.meta_path.insert(0, _finder)
