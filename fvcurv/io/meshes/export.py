"""The five fields of a result, as a mesh file for ParaView."""

from pathlib import Path
from typing import Any, NamedTuple

import meshio
import numpy as np

from fvcurv.errors import InputError
from fvcurv.inputs.layout import Layout
from fvcurv.inputs.mesh import box_mesh, cell_kind
from fvcurv.io.meshes.loading import kinds_of
from fvcurv.io.meshes.writing import in_three_dimensions, save

# meshio's cell names, and its order of corners in terms of the tensor-product order.
_BOXES = {
    1: ("line", [0, 1]),
    2: ("quad", [0, 1, 3, 2]),
    3: ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6]),
}


def _arrays(fields: dict[str, Any], channels: int) -> dict[str, np.ndarray]:
    """One row for each cell; a face field becomes the mean over the cell's two faces."""

    def at_cells(component: np.ndarray, k: int) -> np.ndarray:
        if component.shape == fields["u"].shape:
            return component
        return (np.delete(component, 0, k) + np.delete(component, -1, k)) / 2

    arrays = {}
    for name, field in fields.items():
        parts = [field] if name in "uw" else [at_cells(part, k) for k, part in enumerate(field)]
        rows = np.stack([part.reshape(-1, channels) for part in parts], axis=-1)
        for channel in range(channels):
            label = name if channels == 1 else f"{name}{channel}"
            block = rows[:, channel]
            arrays[label] = block[:, 0] if name in "uw" else in_three_dimensions(block)
    return arrays


def write_fields(path: Path, fields: NamedTuple, layout: Layout, mesh: meshio.Mesh | None) -> None:
    """``fields`` has the arrays u and w, and the vectors v, p and t with an array for each axis.

    Array axes 0, 1 and 2 become x, y and z.
    """
    if not kinds_of(path):
        raise InputError(f"{path.name} is not the name of a mesh file, such as .vtu or .xdmf")
    arrays = _arrays(fields._asdict(), layout.channels)
    if mesh is None:
        box = box_mesh(layout.cell_shape, layout.cell_spacing, on_cells=True)
        kind, order = _BOXES[box.ndim]
        points, cells = box.points, box.cells[:, order]
    else:
        kind = cell_kind(mesh)
        points, cells = mesh.points, mesh.get_cells_type(kind)
    out = meshio.Mesh(in_three_dimensions(points), [(kind, cells)])
    if mesh is not None and fields._asdict()["u"].size == len(points):
        out.point_data = arrays
    else:
        out.cell_data = {name: [values] for name, values in arrays.items()}
    save(path, out, *arrays)
