"""Fields on meshes: in any format that meshio knows, and as DOLFINx writes them."""

from fvcurv.io.meshes.loading import handles
from fvcurv.io.meshes.reading import inputs, read
from fvcurv.io.meshes.writing import outputs, save, storage, write

__all__ = ["handles", "inputs", "outputs", "read", "save", "storage", "write"]
