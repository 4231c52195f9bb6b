"""Put the planes of a series in order: by time, by echo and by place."""

from typing import NamedTuple

import numpy as np

from fvcurv.errors import InputError, warn
from fvcurv.io.axes import affine_from_lps
from fvcurv.io.medical.dicom.planes import Plane
from fvcurv.io.query import FieldNeeded, Query

_SAME_PLACE = 1e-4  # mm
_ONE_PLACE = "two of its slices lie at one place"


class Stack(NamedTuple):
    """``planes`` has an axis for each of ``letters``."""

    planes: np.ndarray
    letters: str
    gap: float | None = None
    """The distance between slices, if their places give it."""
    affine: np.ndarray | None = None


def _difference(a: Plane, b: Plane) -> str | None:
    turn = 0 if a.cosines is None or b.cosines is None else np.abs(a.cosines - b.cosines).max()
    if turn > 1e-3:
        return "orientation"
    if a.shape != b.shape or not np.allclose(a.pixel or 0, b.pixel or 0, rtol=1e-3):
        return "size"
    return "the part of the complex signal" if a.component != b.component else None


def one_volume(planes: list[Plane], series: str, query: Query) -> tuple[list[Plane], list[str]]:
    """The planes of the part that is meant, and the parts' names if there are several."""
    parts: list[list[Plane]] = []
    for plane in planes:
        if alike := next((part for part in parts if not _difference(part[0], plane)), None):
            alike.append(plane)
        else:
            parts.append([plane])
    if len(parts) == 1:
        return planes, []
    names = [f"{series}:part{k + 1}" for k in range(len(parts))]
    for name, part in zip(names, parts, strict=True):
        if (query.field or "").endswith(name.removeprefix(series)):
            return part, names
    raise FieldNeeded(
        f"its slices differ in {_difference(parts[0][0], parts[1][0])}, and so are not one volume;"
        f" --field (field= in Python) picks a part: {', '.join(names)}",
        names,
    )


def stacked(planes: list[Plane], cine: bool) -> Stack:
    """Sort the planes into a stack. With ``cine``, those without a place are a series in time."""
    first = planes[0]
    if first.cosines is None or any(plane.corner is None for plane in planes):
        in_order = sorted(planes, key=lambda plane: (plane.instance, plane.file, plane.frame))
        return _squeezed(Stack(np.array(in_order), "T" if cine else "Z"))
    normal = np.cross(*first.cosines)
    corners = np.array([plane.corner for plane in planes])
    order = np.argsort(corners @ normal, kind="stable")
    starts = np.flatnonzero(np.diff(corners[order] @ normal) > _SAME_PLACE) + 1
    groups = np.split(order, starts)
    places = [[planes[k] for k in group] for group in groups]
    grids = [_by_time_and_echo(group) for group in places]
    if len({grid.shape for grid in grids}) > 1:
        raise InputError(f"{_ONE_PLACE}, but not every place has as many; are files missing?")
    if any(np.ptp(corners[group], axis=0).max() > 0.01 for group in groups):
        raise InputError("its slices lie side by side in one plane, and so are not one volume")

    path = np.array([group[0].corner for group in places])
    gaps = np.diff(path @ normal)
    if gaps.size and np.ptp(gaps) > 0.05 * gaps.mean():
        warn("the slices are unevenly spaced, and the mean spacing is used")
    rows, columns = first.pixel or (1.0, 1.0)
    steps = [columns * first.cosines[0], rows * first.cosines[1]]
    steps += [(path[-1] - path[0]) / gaps.size] if gaps.size else []
    gap = float(np.linalg.norm(steps[2])) if gaps.size else None
    affine = affine_from_lps(np.transpose(steps), path[0].tolist())
    return _squeezed(Stack(np.stack(grids, axis=-1), "TEZ", gap, affine))


def _by_time_and_echo(planes: list[Plane]) -> np.ndarray:
    echoes: dict[float, list[Plane]] = {}
    for plane in sorted(planes, key=lambda plane: (plane.echo, plane.moment)):
        echoes.setdefault(plane.echo, []).append(plane)
    if len({(plane.echo, plane.moment) for plane in planes}) < len(planes):
        raise InputError(f"{_ONE_PLACE} and time; is a file there twice?")
    if len({len(times) for times in echoes.values()}) > 1:
        return np.array(sorted(planes, key=lambda plane: plane.moment))[:, None]
    return np.array(list(echoes.values())).T


def _squeezed(stack: Stack) -> Stack:
    letters = "".join(a for a, n in zip(stack.letters, stack.planes.shape, strict=True) if n > 1)
    return stack._replace(planes=stack.planes.squeeze(), letters=letters)
