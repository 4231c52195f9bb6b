"""Bare arrays: NumPy's .npy, HDF5 and MATLAB's .mat. Nothing is ever unpickled."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fvcurv.errors import InputError
from fvcurv.io.picture import Picture, Query, no_data_values, usable_spacing

_SPACING_NAMES = "spacing", "element_size_um"  # ours, and that of Fiji's HDF5 plugin
_NO_DATA_NAMES = "_FillValue", "missing_value"  # those of netCDF


def _kind(path: Path) -> str:
    return {".npy": "npy", ".mat": "mat"}.get(path.suffix.lower(), "hdf5")


def _real(dtype: np.dtype) -> None:
    if dtype.kind not in "biuf":
        raise InputError(f"it holds {dtype}, not real numbers")


@contextmanager
def opened(path: Path, query: Query) -> Iterator[Picture]:
    """A .npy or HDF5 file, with a ``data`` that is read only where it is sliced."""
    if _kind(path) == "npy":
        with path.open("rb") as file:
            version = np.lib.format.read_magic(file)
            header = (
                np.lib.format.read_array_header_1_0
                if version == (1, 0)
                else np.lib.format.read_array_header_2_0
            )
            shape, _, dtype = header(file)
        _real(dtype)
        query.admit(shape)
        yield Picture(np.load(path, "r", allow_pickle=False), extras={"kind": "npy"})
        return

    import h5py

    with h5py.File(path, "r") as file:
        names: list[str] = []
        file.visititems(lambda name, item: names.append(name) if getattr(item, "ndim", 0) else None)
        arrays = [name for name in names if file[name].dtype.kind in "biufc" and name[0] != "#"]
        name = Query(query.field and query.field.lstrip("/")).choose(arrays, "datasets")
        dataset = file[name]
        _real(dataset.dtype)
        query.admit(dataset.shape)
        steps: Any = next(
            (dataset.attrs[key] for key in _SPACING_NAMES if key in dataset.attrs), None
        )
        axis = dataset.attrs.get("channel_axis")
        frames = tuple(map(int, dataset.attrs.get("frame_axes", ())))
        spatial = dataset.ndim - len({*frames, axis} - {None})
        yield Picture(
            dataset,
            usable_spacing(steps) if np.shape(steps) == (spatial,) else None,
            None if axis is None else int(axis),
            frame_axes=frames,
            no_data=no_data_values(map(dataset.attrs.get, _NO_DATA_NAMES), dataset.dtype),
            extras={"kind": "hdf5", "name": name, "source": path.resolve()},
        )


def read(path: Path, query: Query) -> Picture:
    if _kind(path) == "mat":
        return _read_matlab(path, query)
    with opened(path, query) as lazy:
        data = np.array(lazy.data[...], dtype=lazy.data.dtype.newbyteorder("="))
        return replace(lazy, data=data)


def _read_matlab(path: Path, query: Query) -> Picture:
    import scipy.io

    if scipy.io.matlab.matfile_version(path, appendmat=False)[0] == 2:  # 7.3 is HDF5, transposed
        with opened(path, query) as lazy:
            return Picture(lazy.data[...].T, extras={"kind": "mat", "name": lazy.extras["name"]})
    listed = scipy.io.whosmat(path, appendmat=False)
    query.admit([sum(np.prod(shape, dtype=object) for _, shape, _ in listed)])
    variables = scipy.io.loadmat(path, appendmat=False)
    variables = {name: variables[name] for name, _, _ in listed}
    numeric = [
        n for n, v in variables.items() if isinstance(v, np.ndarray) and v.dtype.kind in "biufc"
    ]
    name = query.choose([n for n in numeric if variables[n].size > 1] or numeric, "arrays")
    _real(variables[name].dtype)
    # MATLAB stores whole doubles as small integers.
    declared = next(kind for n, _, kind in listed if n == name)
    data = variables[name].astype("bool" if declared == "logical" else declared)
    return Picture(data, extras={"kind": "mat", "name": name, "variables": variables})


def stored_type(path: Path, like: Picture, data: np.dtype) -> np.dtype:
    """A file of the same kind keeps its type. From any other kind, nothing is rounded."""
    same = like.extras_for("arrays").get("kind") == _kind(path)
    return like.data.dtype.newbyteorder("=") if same else data


def storage(path: Path, like: Picture) -> np.dtype:
    return like.data.dtype


def create(path: Path, like: Picture, shape: tuple[int, ...], dtype: np.dtype) -> int:
    """Make a .npy or HDF5 file with room for the values in C order; return where they start."""
    if _kind(path) == "npy":
        header = {
            "descr": np.lib.format.dtype_to_descr(dtype),
            "fortran_order": False,
            "shape": shape,
        }
        buffer = io.BytesIO()
        np.lib.format.write_array_header_1_0(buffer, header)
        return path.write_bytes(buffer.getvalue())

    import h5py

    with h5py.File(path, "w") as file:
        eager = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        eager.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        carried = like.extras_for("arrays")
        dataset = file.create_dataset(
            carried.get("name", "data"), shape, dtype, dcpl=eager, fill_time="never"
        )
        if "source" in carried and carried["source"].exists():
            with h5py.File(carried["source"], "r") as source:
                _copy_the_rest(source, file)
        described = {
            "spacing": like.spacing,
            "channel_axis": like.channel_axis,
            "frame_axes": like.frame_axes or None,
        }
        if like.no_data and not set(_NO_DATA_NAMES) & set(dataset.attrs):
            described["missing_value"] = like.no_data
        dataset.attrs.update({key: value for key, value in described.items() if value is not None})
        return int(dataset.id.get_offset())


def _copy_the_rest(source: Any, target: Any) -> None:
    """Every attribute, and every member that the target lacks."""
    target.attrs.update(source.attrs)
    for name in source if hasattr(source, "keys") else ():
        if name in target:
            _copy_the_rest(source[name], target[name])
        else:
            source.copy(name, target)


def write(path: Path, data: np.ndarray, like: Picture) -> None:
    data = like.with_alpha(like.as_stored(data, stored_type(path, like, data.dtype)))[0]
    if _kind(path) == "mat":
        import scipy.io

        carried = like.extras_for("arrays") if like.extras.get("kind") == "mat" else {}
        variables = {**carried.get("variables", {}), carried.get("name", "data"): data}
        scipy.io.savemat(path, variables, appendmat=False)
        return
    offset = create(path, like, data.shape, data.dtype)
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(np.ascontiguousarray(data).data)
