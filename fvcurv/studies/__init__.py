"""Refinement studies, test images and script helpers. docs/study.md shows how to use them."""

import importlib
from typing import Any

_HOMES = {
    "Manufactured": "manufactured",
    "cell_centres": "manufactured",
    "Study": "refinement",
    "grid_errors": "refinement",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    """Import on first use, so that a script that only wants an image does not wait for SymPy."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
