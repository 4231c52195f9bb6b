"""How files were understood when a report was stored, so that it repeats with its own result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import prod
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fvcurv.api.request.record import Record
from fvcurv.errors import warn
from fvcurv.io import axes
from fvcurv.io.picture import Picture
from fvcurv.io.query import AxisRule


class Reading(NamedTuple):
    """What a run made of a file: how many results, and the layout of each."""

    results: int
    channel_axis: int | None
    spacing: tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class Conventions:
    """The defaults are the present ones."""

    names_axes: bool = True
    """Whether outputs, masks and maps go by the names of axes. If not, they keep their order."""
    turns_pictures: bool = True
    """Whether a kernel does too, and whether FITS is turned upside down for other formats."""
    shares_noise: bool = True
    """Whether the frames of a series have one noise model."""
    options_choose: bool = True
    """Whether the run's PETSc options were its own, and so had a say in its model."""
    axis_rule: AxisRule = AxisRule.HEADING
    readings: Mapping[Path, Reading] = field(default_factory=dict)
    records: Mapping[Path, Sequence[Record]] = field(default_factory=dict)
    """For each input, what the stored run found in each of its frames or signals."""

    def for_matching(self, picture: Picture) -> Picture:
        """The picture with only the names by which another was matched to it, or it was written."""
        if not self.turns_pictures:
            picture = replace(picture, first_row=None)
        if self.names_axes or picture.axes is None:
            return picture
        order = [axes.SPACE.index(letter) for letter in picture.axes if letter in axes.SPACE]
        columns = [*order, *range(len(order), 4)]
        affine = None if picture.affine is None else picture.affine[:, columns]
        return replace(picture, axes=None, affine=affine)

    def aligned(self, name: str, other: Picture, image: Picture) -> np.ndarray:
        """The values of a file that was given for this argument, in the order of the image's."""
        other, image = self.for_matching(other), self.for_matching(image)
        if not self.turns_pictures and (name == "psf" or "text" in (other.format, image.format)):
            return other.data
        if axes.is_upside_down(other, image.first_row):
            warn(
                f"the file for {name} is matched to the image as both are shown, with the first row"
                " of FITS at the bottom; a .npy or .tif file is matched as it is stored"
            )
        return (axes.aligned_kernel if name == "psf" else axes.aligned)(other, image)

    def as_solved(self, source: Path, picture: Picture) -> Picture:
        """The picture with the frames, the channels and the spacing that the stored run saw."""
        then = self.readings.get(source)
        if then is None or picture.mesh is not None or picture.format == "text":
            return picture
        frames = prod(picture.data.shape[k] for k in picture.frame_axes)
        axis = picture.channel_axis
        if len(then.spacing) + (then.channel_axis is not None) == picture.data.ndim:
            picture = replace(picture, frame_axes=(), channel_axis=then.channel_axis)
        elif frames == 1 and picture.axes and then.results > 1 and axis is None:
            # The axis that is now a part of the image, such as time beside frequency.
            sizes = [k for k, size in enumerate(picture.data.shape) if size == then.results]
            picture = replace(picture, frame_axes=tuple(sizes[:1]))
        if len(then.spacing) != len(picture.spatial_axes):
            return picture
        return replace(picture, spacing=then.spacing)
