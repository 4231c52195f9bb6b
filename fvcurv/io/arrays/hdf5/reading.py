"""From one dataset to a picture."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fvcurv.io import kinds, units
from fvcurv.io.arrays import attributes, pairs
from fvcurv.io.parts.lazy import converted, lazily
from fvcurv.io.picture import Picture, require_numbers, usable_spacing
from fvcurv.io.query import Query


def datasets(file: h5py.File) -> list[str]:
    """The arrays of numbers, each under one name."""
    names: list[str] = []
    file.visititems(lambda name, item: names.append(name) if getattr(item, "ndim", 0) else None)
    types = {name: file[name].dtype for name in names if name[0] != "#"}
    return [name for name, dtype in types.items() if dtype.kind in "biufc" or pairs.is_pair(dtype)]


def _by_default(file: h5py.File, names: list[str]) -> list[str]:
    """Those to choose from. Programs rely on getting the only array that is not one of pairs."""
    others = [name for name in names if not pairs.is_pair(file[name].dtype)]
    return others if len(others) == 1 else names


def links(file: h5py.File) -> dict[str, Any]:
    """Every name in a file, with its kind of link."""
    names: list[str] = []
    file.visit_links(names.append)
    return {name: file.get(name, getlink=True) for name in names}


def inputs(path: Path) -> list[Path]:
    """The files that its links and its datasets point into."""
    names = []
    with h5py.File(path, "r") as file:
        for name, link in links(file).items():
            if isinstance(link, h5py.ExternalLink):
                names.append(link.filename)
            elif isinstance(link, h5py.HardLink) and isinstance(item := file[name], h5py.Dataset):
                if item.is_virtual:
                    names += [one.file_name for one in item.virtual_sources()]
                names += [piece[0] for piece in item.external or []]
    return [path.parent / name for name in names if name != "."]


def _label(dimension: Any) -> str:
    """An axis's own label, or else the kind that the name of its dimension scale suggests."""
    with suppress(RuntimeError, KeyError, IndexError, ValueError):
        return str(dimension.label or kinds.kind_of(dimension[0].name.rpartition("/")[2]))
    return str(dimension.label)


@contextmanager
def opened(path: Path, query: Query) -> Iterator[Picture]:
    with h5py.File(path, "r") as file:
        names, asked = datasets(file), query.field and query.field.lstrip("/")
        likely = [name for name in names if not file[name].is_scale]
        linked = [asked] if asked and isinstance(file.get(asked), h5py.Dataset) else []
        offered = _by_default(file, likely or names)
        name = replace(query, field=asked).choose([*names, *linked], "datasets", offered)
        values = dataset = file[name]
        if pairs.is_pair(dataset.dtype):
            values = converted(lazily(dataset), pairs.joined)
        require_numbers(values.dtype)
        query.admit_whole(dataset.shape)
        picture = attributes.described(values, dataset.attrs, list(map(_label, dataset.dims)))
        if picture.spacing is None:
            picture = _with_scales(picture, dataset)
        yield replace(picture, extras={"name": name}, fields=tuple(likely or names))


def _with_scales(picture: Picture, dataset: h5py.Dataset) -> Picture:
    """Dimension scales give the spacing if all are even, and all are lengths of one kind."""
    try:
        scales = [dataset.dims[k][0] for k in picture.spatial_axes]
        stated = [units.unit_from(scale.attrs["units"]) for scale in scales]
    except (RuntimeError, KeyError, IndexError, ValueError):
        return picture
    factors = kinds.to_one_unit([_label(dataset.dims[k]) for k in picture.spatial_axes], stated)
    if not (factors and all(map(units.is_length, stated))) or any(
        scale.ndim != 1 or not 1 < len(scale) <= max(dataset.shape) for scale in scales
    ):
        return picture
    gaps = [np.abs(np.diff(scale[...].astype(float))) for scale in scales]
    if any(np.ptp(gap) > 0.01 * gap.mean() for gap in gaps):
        return picture
    steps = [
        gap.mean() * units.ratio(unit, stated[-1]) for gap, unit in zip(gaps, stated, strict=True)
    ]
    return replace(picture, spacing=usable_spacing(steps), unit=stated[-1])
