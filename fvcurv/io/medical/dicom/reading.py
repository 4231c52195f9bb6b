"""From a series to a picture. Its axes are time, echo, slice, row and column, where it has them."""

from pathlib import Path
from typing import Any

import numpy as np

from fvcurv.errors import InputError
from fvcurv.io import axes, formats, units
from fvcurv.io.medical.dicom import datasets, marks, planes, stacking, values
from fvcurv.io.medical.dicom.codecs import stored_pixels
from fvcurv.io.medical.mri import is_magnitude
from fvcurv.io.picture import Picture
from fvcurv.io.query import Query


def inputs(path: Path) -> list[Path]:
    if path.is_file():
        return []
    scans = list(filter(formats.is_scan, formats.members(path)))
    return scans or list(filter(formats.is_scan, datasets.files_below(path)))


def read(path: Path, query: Query) -> Picture:
    with datasets.lenient():
        found, name, names = datasets.series_in(path, query)
        paths, headers = list(found), list(found.values())
        query.admit([sum(map(_size, headers))])
        if any(datasets.frame_count(found[file]) > file.stat().st_size for file in paths):
            raise InputError("it is cut short, and cannot hold as many frames as it declares")
        every = [plane for k, header in enumerate(headers) for plane in planes.planes_of(header, k)]
        chosen, parts = stacking.one_volume(every, name, query)
        first = headers[chosen[0].file]
        stack = stacking.stacked(chosen, planes.is_cine(first))
        used = {k: datasets.load(paths[k], pixels=True) for k in {plane.file for plane in chosen}}
        data, padding = _values(stack.planes, used, paths)

        letters = stack.letters + "YX" + "C" * (data.ndim > len(stack.letters) + 2)
        steps = dict(zip("YX", chosen[0].pixel or (), strict=False))
        steps["Z"] = stack.gap or abs(planes.slice_gap(first))
        named = axes.named(letters, [steps.get(letter) for letter in letters])
        step = first.get("FrameTime") or first.get("RepetitionTime")
        magnitudes = (_is_magnitude(headers[plane.file], plane) for plane in chosen)
        return Picture(
            data,
            **named,
            colours="rgb" if "C" in letters else None,
            unit="mm" if named["spacing"] or stack.affine is not None else None,
            affine=stack.affine,
            time_step=units.seconds(step, "ms") if "T" in letters else None,
            no_data=padding,
            mr_magnitude="C" not in letters and all(magnitudes),
            fields=(*(other for other in names if other != name or not parts), *parts),
            marks=marks.of(list(used.values())),
            files=tuple(paths[k] for k in sorted(used)),
            extras={"planes": stack.planes, "datasets": dict(sorted(used.items()))},
        )


def _size(header: Any) -> int:
    samples = 3 if values.has_table(header) else header.get("SamplesPerPixel") or 1
    return int(datasets.frame_count(header) * header.Rows * header.Columns * samples)


def _values(
    grid: np.ndarray, used: dict[int, Any], paths: list[Path]
) -> tuple[np.ndarray, tuple[float, ...]]:
    stored = {}
    for k, dataset in used.items():
        try:
            stored[k] = stored_pixels(dataset)
        except (ValueError, AttributeError) as error:
            raise InputError(f"{paths[k].name}: {error}" if len(used) > 1 else error) from None
    images, padding = [], set()
    for plane in grid.flat:
        dataset = used[plane.file]
        if plane.frame >= len(stored[plane.file]):
            raise InputError(f"{paths[plane.file].name} holds fewer frames than it declares")
        pixels = stored[plane.file][plane.frame][plane.window]
        images.append(values.values_of(dataset, pixels, plane.frame))
        padding.update(values.padding(dataset, pixels, images[-1]))
    return np.reshape(images, (*grid.shape, *images[0].shape)), tuple(sorted(padding))


def _is_magnitude(header: Any, plane: planes.Plane) -> bool:
    kinds = [word for word in datasets.listed(header.get("ImageType")) if word != "MIXED"]
    return is_magnitude(header.get("Modality"), [*kinds, plane.component])
