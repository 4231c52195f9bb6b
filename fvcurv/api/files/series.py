"""A picture as the images in it that are restored one at a time."""

from collections.abc import Iterator
from functools import partial
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from fvcurv.api.request.arguments import Arguments
from fvcurv.api.request.checking import sets_own_weight
from fvcurv.api.request.flaws import screened
from fvcurv.errors import InputError
from fvcurv.inputs import checks
from fvcurv.inputs.layout import Layout
from fvcurv.io.picture import Picture
from fvcurv.noise.sampling.sample import PatchSample
from fvcurv.problem.description import Task
from fvcurv.problem.samples import NOTHING_KNOWN, SamplesInMemory

Index = tuple[int, ...]


class Series:
    """Frames that differ only in time are measured together, so that they do not flicker.

    They get one noise model and one set of parameters. Separate signals, such as a table's columns,
    have their own. ``channel_axis`` is the user's, for one frame, and overrides the file's.
    """

    def __init__(self, picture: Picture, channel_axis: int | None) -> None:
        axes, axis = picture.frame_axes, picture.channel_axis
        self._axes, self._picture = axes, picture
        self._separate = axes.index(axis) if axis in axes else None
        own = None if axis is None or axis in axes else axis - sum(k < axis for k in axes)
        self.channel_axis = own if channel_axis is None else channel_axis

    def by_frame(self, array: np.ndarray) -> np.ndarray:
        """A view of an array in the picture's shape, with the frames' axes first."""
        return np.moveaxis(array, self._axes, range(len(self._axes)))

    def layout(self, spacing: object = None) -> Layout:
        """The layout of one frame."""
        shape = self.by_frame(self._picture.data).shape[len(self._axes) :]
        return checks.layout(shape, self.channel_axis, spacing)

    def frames(self) -> Iterator[Index]:
        """The indices of all frames, in the order of their results."""
        return np.ndindex(self.by_frame(self._picture.data).shape[: len(self._axes)])

    def groups(self) -> Iterator[list[Index]]:
        """The indices of the frames that are measured together."""
        frames = self.frames()
        if self._picture.mesh is not None:  # patches need a grid
            return ([frame] for frame in frames)
        groups: dict[int, list[Index]] = {}
        for frame in frames:
            groups.setdefault(0 if self._separate is None else frame[self._separate], []).append(
                frame
            )
        return iter(groups.values())

    def frame(
        self, index: Index, layout: Layout, missing: np.ndarray | None
    ) -> SamplesInMemory | None:
        """None for a frame that is lost altogether. ``missing`` has the picture's shape."""
        values = checks.real_array(self.by_frame(self._picture.data)[index], finite=False)
        gaps = self._picture.lacks(values) if self._picture.no_data else None
        if missing is not None:
            marks = self.by_frame(missing)[index]
            gaps = marks if gaps is None else gaps | marks
        if index and np.all(np.isnan(values) | (False if gaps is None else gaps)):
            return None
        return SamplesInMemory(values, layout, gaps)

    def patch_sample(
        self, group: list[Index], given: Arguments, missing: np.ndarray | None = None
    ) -> PatchSample:
        """One sample for a group of frames, less their flaws.

        Raises InputError if a frame is no image.
        """
        layout = self.layout()
        frames = filter(None, (self.frame(index, layout, missing) for index in group))
        if given.task is not Task.INPAINT:
            frames = filter(lambda frame: not frame.lost_channels(), frames)
        screen = partial(
            screened,
            outliers=checks.flag(given.outliers, "outliers"),
            own_equation=sets_own_weight(given),
            spikes=given.task is not Task.INPAINT,
        )
        samples = (screen(frame).patch_sample for frame in frames)
        if (first := next(samples, None)) is None:
            raise InputError(f"{NOTHING_KNOWN}, in one channel or more of every frame")
        return PatchSample.of_series(chain([first], samples), len(group))

    def marks(self, missing: ArrayLike | None) -> np.ndarray | None:
        """The mask in the picture's shape.

        ``missing`` may be for the whole picture or for one frame.
        """
        if missing is None:
            return None
        shape, layout = self._picture.data.shape, self.layout()
        if np.shape(missing) == shape:
            return checks.marks(missing, "missing", Layout(shape, None, ()))
        frames = self.by_frame(self._picture.data).shape
        marks = np.broadcast_to(checks.marks(missing, "missing", layout), frames)
        return np.moveaxis(marks, range(len(self._axes)), self._axes)
