"""Fields on meshes: in any format that meshio knows, and as DOLFINx writes them."""

from fvcurv.io.meshes.loading import kinds_of
from fvcurv.io.meshes.reading import inputs, read
from fvcurv.io.meshes.writing import outputs, storage, write

__all__ = ["inputs", "kinds_of", "outputs", "read", "storage", "write"]
