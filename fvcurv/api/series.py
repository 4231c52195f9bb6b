"""A picture as the images in it that are restored one at a time."""

from collections.abc import Iterator

import numpy as np

from fvcurv.inputs import checks
from fvcurv.inputs.layout import Layout
from fvcurv.io.picture import Picture
from fvcurv.noise.survey import Survey

Index = tuple[int, ...]


class Series:
    """Frames that differ only in time have one survey, and so one noise model and one set of
    parameters: they do not flicker. Separate signals, such as a table's columns, have their own.

    ``channel_axis`` is the user's, for one frame. It overrides the file's.
    """

    def __init__(self, picture: Picture, channel_axis: int | None) -> None:
        axes, axis = picture.frame_axes, picture.channel_axis
        self._axes, self._data = axes, picture.data
        self._separate = axes.index(axis) if axis in axes else None
        own = None if axis is None or axis in axes else axis - sum(k < axis for k in axes)
        self.channel_axis = own if channel_axis is None else channel_axis

    def by_frame(self, array: np.ndarray) -> np.ndarray:
        """A view of an array in the picture's shape, with the frames' axes first."""
        return np.moveaxis(array, self._axes, range(len(self._axes)))

    def layout(self, spacing: object = None) -> Layout:
        """That of one frame."""
        shape = self.by_frame(self._data).shape[len(self._axes) :]
        return checks.layout(shape, self.channel_axis, spacing)

    def groups(self) -> Iterator[list[Index]]:
        """The indices of the frames that are measured together."""
        groups: dict[int, list[Index]] = {}
        for frame in np.ndindex(self.by_frame(self._data).shape[: len(self._axes)]):
            groups.setdefault(0 if self._separate is None else frame[self._separate], []).append(
                frame
            )
        return iter(groups.values())

    def survey(self, group: list[Index]) -> Survey:
        """Raises InputError if a frame is no image."""
        frames = [checks.real_array(self.by_frame(self._data)[frame]) for frame in group]
        checks.value_range(
            max(float(f.max()) for f in frames) - min(float(f.min()) for f in frames)
        )
        return Survey.of_series([self.layout().to_cells(frame) for frame in frames])
