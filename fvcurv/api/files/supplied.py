"""A file and a call each supply what the other leaves open."""

from dataclasses import replace
from typing import Any

import numpy as np

from fvcurv.api.halves import ELEMENT_SCHEMES
from fvcurv.api.request.arguments import Arguments
from fvcurv.api.request.checking import sets_own_equation
from fvcurv.api.series.frames import Series, as_given
from fvcurv.io.picture import Picture


def as_framed(picture: Picture, given: Arguments) -> tuple[Picture, Arguments]:
    """As ``as_given``. Deblurring and finite elements take no mosaic, and pass over the file's."""
    if given.psf is not None or given.scheme in ELEMENT_SCHEMES:
        picture = replace(picture, mosaic=None)
    return as_given(picture, given)


def as_told(picture: Picture, given: Arguments) -> Picture:
    """The picture with the call's channel axis, and with its spacing if the file has none."""
    if (given.spacing is None and given.channel_axis is None) or picture.mesh is not None:
        return picture
    frame = [k for k in range(picture.data.ndim) if k not in picture.frame_axes]
    spacing = picture.spacing if given.spacing is None else given.spacing
    layout, told = Series(picture, given.channel_axis).layout(spacing), {}
    axis = None if layout.channel_axis is None else frame[layout.channel_axis]
    if axis is not None and picture.channel_axis is None and picture.alpha is None:
        steps = dict(zip(picture.spatial_axes, picture.spacing or (), strict=False))
        told["channel_axis"] = axis
        picture = replace(
            picture,
            axes=None,
            affine=None,
            colours="rgb" if picture.data.shape[axis:] == (3,) else None,
            spacing=tuple(step for k, step in steps.items() if k != axis) or None,
        )
    changes: Any = told
    if picture.spacing is None and set(layout.spacing) != {1.0}:
        changes["spacing"] = layout.spacing
    return replace(picture, **changes, extras=picture.extras | {"told": tuple(changes)})


def law_of(picture: Picture, series: Series) -> str | None:
    """The law that a file says its noise follows."""
    if not picture.mr_magnitude or series.is_complex:
        return None
    frames = map(series.values, series.frames())
    return None if any(np.any((one < 0) & ~picture.lacks(one)) for one in frames) else "rician"


def completed(given: Arguments, picture: Picture, series: Series) -> Arguments:
    """The file supplies what the arguments leave open."""
    open_noise = given.noise is None and given.sigma is None and not sets_own_equation(given)
    return replace(
        given,
        spacing=picture.spacing if given.spacing is None else given.spacing,
        channel_axis=series.channel_axis,
        mesh=picture.mesh if given.mesh is None else given.mesh,
        noise=law_of(picture, series) if open_noise else given.noise,
    )
