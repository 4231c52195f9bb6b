"""From a mesh file to a picture of one scalar field."""

from pathlib import Path

import meshio
import numpy as np

from fvcurv.inputs.mesh import cell_kind
from fvcurv.io.meshes import loading, remarks, vtu, xdmf
from fvcurv.io.picture import Picture
from fvcurv.io.query import Query

# Tags that mesh generators add, which nobody means to smooth.
_BOOKKEEPING = ("gmsh:", "medit:", "vtk", "cell_tags", "point_tags")


def _scalar_fields(mesh: meshio.Mesh) -> dict[str, np.ndarray]:
    kind = cell_kind(mesh)
    fields = {name: mesh.get_cell_data(name, kind) for name in mesh.cell_data} | mesh.point_data
    return {
        name: values.ravel()
        for name, values in fields.items()
        if values.size == len(values) and not name.startswith(_BOOKKEEPING)
    }


def inputs(path: Path) -> list[Path]:
    if loading.kinds_of(path) == ["xdmf"]:
        return xdmf.data_files(path)
    if loading.kinds_of(path) == ["tetgen"]:
        return [path.with_suffix(".node"), path.with_suffix(".ele")]
    is_dolfin = loading.kinds_of(path) == ["dolfin-xml"]
    return sorted(path.parent.glob(f"{path.stem}_*.xml")) if is_dolfin else vtu.pieces(path)


def read(path: Path, query: Query) -> Picture:
    files = list(dict.fromkeys([path, *vtu.pieces(path)]))
    for file in files:
        loading.check_size(file, query)
    document = None
    if loading.kinds_of(path) == ["xdmf"] and xdmf.has_several_grids(path):
        document = xdmf.Document(path, query)
    mesh = loading.load(path) if document is None else document.mesh()
    fields = _scalar_fields(mesh)
    name = query.choose(list(fields), "scalar fields")
    data = fields[name]
    if document is not None and len(document.fields[name]) > 1:
        data = np.array([document.values(one).ravel() for one in document.fields[name]])
    return Picture(
        data,
        mesh=mesh,
        frame_axes=(0,) * (data.ndim - 1),
        fields=tuple(fields),
        files=tuple(files if document is None else document.files),
        extras={"field": name, "document": document, "remarks": remarks.found_in(path)},
    )
