"""XDMF with a grid for each function and time, as DOLFINx writes it. meshio reads one grid only.

The output is the same XML tree with every array inline, so it needs no HDF5 file.
"""

from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import h5py
import meshio
import numpy as np

from fvcurv.errors import InputError
from fvcurv.io.query import Query

_CELLS = {
    "polyline": "line",
    "edge_3": "line3",
    "triangle": "triangle",
    "triangle_6": "triangle6",
    "quadrilateral": "quad",
    "quadrilateral_9": "quad9",
    "tetrahedron": "tetra",
    "tetrahedron_10": "tetra10",
    "hexahedron": "hexahedron",
}


class Document:
    """An XDMF tree with its arrays. Its mesh is the first grid that has a geometry of its own."""

    def __init__(self, path: Path, query: Query) -> None:
        self.root, self.files = ElementTree.parse(path).getroot(), [path]
        self.arrays = {item: self._array(item, query) for item in self.root.iter("DataItem")}
        grids = list(self.root.iter("Grid"))
        self._grid = next((grid for grid in grids if grid.find("Geometry") is not None), None)
        self.fields: dict[str, list[Element]] = {}
        for grid in grids:
            if grid is self._grid or grid.find("Topology") is None:
                for attribute in grid.iterfind("Attribute"):
                    self.fields.setdefault(attribute.attrib["Name"], []).append(attribute)

    @property
    def has_several_times(self) -> bool:
        return any(len(times) > 1 for times in self.fields.values())

    def _array(self, item: Element, query: Query) -> np.ndarray:
        text, kind = (item.text or "").strip(), item.get("Format", "XML")
        if kind == "XML":
            whole = "int" in item.get("NumberType", item.get("DataType", "")).lower()
            shape = [int(size) for size in item.attrib["Dimensions"].split()]
            return np.array(text.split(), int if whole else float).reshape(shape)
        if kind != "HDF":
            raise InputError(f"it has arrays of format {kind}, and only XML and HDF are read")
        name, _, inner = text.rpartition(":")
        self.files += {self.files[0].parent / name} - set(self.files)
        with h5py.File(self.files[0].parent / name, "r") as file:
            query.admit(file[inner].shape)
            return np.asarray(file[inner])

    def values(self, holder: Element | None) -> np.ndarray:
        if holder is None or (item := holder.find("DataItem")) is None:
            raise InputError("it holds no mesh")
        return self.arrays[item]

    def mesh(self) -> meshio.Mesh:
        """The mesh, with each field as it is at the first time."""
        if self._grid is None or (topology := self._grid.find("Topology")) is None:
            raise InputError("it holds no mesh")
        kind = topology.get("TopologyType", topology.get("Type", "")).lower()
        if kind not in _CELLS:
            raise InputError(f"its cells are of type {kind}, which is not read")
        mesh = meshio.Mesh(
            self.values(self._grid.find("Geometry")), [(_CELLS[kind], self.values(topology))]
        )
        for name, (first, *_) in self.fields.items():
            if first.get("Center", "Node") == "Node":
                mesh.point_data[name] = self.values(first)
            elif first.get("Center") == "Cell":
                mesh.cell_data[name] = [self.values(first)]
        return mesh

    def write(self, path: Path, name: str, frames: np.ndarray) -> None:
        new = {
            one.find("DataItem"): frame
            for one, frame in zip(self.fields[name], frames, strict=True)
        }
        root = ElementTree.fromstring(ElementTree.tostring(self.root))
        for old, item in zip(self.root.iter("DataItem"), root.iter("DataItem"), strict=True):
            values = new.get(old, self.arrays[old])
            kind = "Float" if values.dtype.kind == "f" else "Int"
            item.attrib.pop("DataType", None)
            item.attrib |= {"Format": "XML", "NumberType": kind, "Precision": str(values.itemsize)}
            rows = values.reshape(len(values), -1).tolist()
            item.text = "".join("\n" + " ".join(map(repr, row)) for row in rows) + "\n"
        ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def data_files(path: Path) -> list[Path]:
    items = ElementTree.parse(path).getroot().iter("DataItem")
    stated = [(item.get("Format"), (item.text or "").strip()) for item in items]
    names = [text.rpartition(":")[0] for kind, text in stated if kind == "HDF"]
    return [path.parent / name for name in names + [t for kind, t in stated if kind == "Binary"]]


def has_several_grids(path: Path) -> bool:
    return len(list(ElementTree.parse(path).getroot().iter("Grid"))) > 1
