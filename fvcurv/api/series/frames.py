"""A picture as a series of frames, and a call's arrays as those of each frame."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from fvcurv.api.request.arguments import Arguments
from fvcurv.api.request.checking import sets_own_weight
from fvcurv.api.request.flaws import screened
from fvcurv.api.series.planes import Planes, planes_of
from fvcurv.api.sigma import with_nan_for_masked
from fvcurv.errors import InputError
from fvcurv.inputs import checks
from fvcurv.inputs.layout import Layout
from fvcurv.io.frames import StoredFrames
from fvcurv.io.picture import MOSAICS, Picture
from fvcurv.noise.sampling.sample import PatchSample
from fvcurv.problem.description import Task
from fvcurv.problem.samples import NOTHING_KNOWN, SamplesInMemory

Index = tuple[int, ...]


class Frame(NamedTuple):
    """``samples`` are those of the ``planes``, if it has any."""

    samples: SamplesInMemory
    planes: Planes | None


def route_of(given: Arguments) -> dict[str, object]:
    """The arguments that decide which way a call takes. The ranks have to agree on them first."""
    return {name: str(getattr(given, name)) for name in ("frame_axis", "mosaic", "together")}


def as_given(picture: Picture, given: Arguments) -> tuple[Picture, Arguments]:
    """The picture with the call's frame axis and mosaic, and the arguments for one of its frames.

    Beside a ``frame_axis``, the call's channel axis and spacing count all the picture's axes.
    """
    if given.mosaic is not None:
        named = given.mosaic.upper() if str(given.mosaic).upper() in MOSAICS else given.mosaic
        pattern = checks.choice(named, "mosaic", [*MOSAICS, "none"])
        picture = replace(picture, mosaic=None if pattern == "none" else pattern)
    if given.frame_axis is None:
        return picture, given
    shape, channel, spacing = picture.data.shape, given.channel_axis, given.spacing
    axis = checks.axis(given.frame_axis, "frame_axis", shape)
    frames = tuple(sorted({*picture.frame_axes, axis}))
    if len(frames) == len(shape):
        raise InputError("frame_axis leaves no spatial axis")
    if channel is not None:
        if (channel := checks.axis(channel, "channel_axis", shape)) in frames:
            raise InputError(f"axis {channel} cannot hold both the frames and the channels")
        channel -= sum(k < channel for k in frames)
    if np.iterable(spacing) and len(steps := list(spacing)) == len(shape):
        spacing = [step for k, step in enumerate(steps) if k not in frames]
    own = zip(picture.spatial_axes, picture.spacing or (), strict=False)
    picture = replace(
        picture,
        frame_axes=frames,
        channel_axis=None if picture.channel_axis == axis else picture.channel_axis,
        spacing=tuple(step for k, step in own if k != axis) or None,
    )
    return picture, replace(given, frame_axis=None, channel_axis=channel, spacing=spacing)


class Series:
    """Frames that differ only in time are measured together, so that they do not flicker.

    They get one noise model and one set of parameters. Separate signals, such as a table's columns,
    have their own. ``channel_axis`` is the user's, for one frame, and overrides the file's.
    With ``stored``, the values stay in that file, and the picture has none.
    """

    def __init__(
        self, picture: Picture, channel_axis: int | None, stored: StoredFrames | None = None
    ) -> None:
        axes, axis = picture.frame_axes, picture.channel_axis
        self.frame_axes, self._picture, self._stored = axes, picture, stored
        self.mosaic, self.is_complex = picture.mosaic, picture.data.dtype.kind == "c"
        self._separate = axes.index(axis) if axis in axes else None
        own = None if axis is None or axis in axes else axis - sum(k < axis for k in axes)
        self.channel_axis = own if channel_axis is None else channel_axis

    def by_frame(self, array: np.ndarray) -> np.ndarray:
        """A view of an array in the picture's shape, with the frames' axes first."""
        return np.moveaxis(array, self.frame_axes, range(len(self.frame_axes)))

    def zeros(self, dtype: DTypeLike | None = None) -> np.ndarray:
        """An array in the picture's shape and order; by default, one for the restored values."""
        return np.zeros_like(self._picture.data, dtype or (complex if self.is_complex else float))

    def values(self, index: Index) -> np.ndarray:
        """Those of one frame, as they came."""
        if self._stored is None:
            return np.asarray(self.by_frame(self._picture.data)[index])
        places = dict(zip(self.frame_axes, index, strict=True))
        return self._stored[*(places.get(k, slice(None)) for k in range(self._picture.data.ndim))]

    def layout(self, spacing: object = None) -> Layout:
        """The layout of one frame."""
        shape = self.by_frame(self._picture.data).shape[len(self.frame_axes) :]
        return checks.layout(shape, self.channel_axis, spacing)

    def frames(self) -> Iterator[Index]:
        """The indices of all frames, in the order of their results."""
        return np.ndindex(self.by_frame(self._picture.data).shape[: len(self.frame_axes)])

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

    def frame(self, index: Index, layout: Layout, missing: np.ndarray | None) -> Frame | None:
        """None for a frame that is lost altogether. ``missing`` has the picture's shape."""
        values = checks.real_array(self.values(index), finite=False, complex_too=True)
        gaps = self._picture.lacks(values) if self._picture.no_data else None
        if missing is not None:
            marks = self.by_frame(missing)[index]
            gaps = marks if gaps is None else gaps | marks
        if index and np.all(np.isnan(values) | (False if gaps is None else gaps)):
            return None
        if (planes := planes_of(values, gaps, layout, self.mosaic)) is not None:
            values, layout = planes.split(values), planes.layout
            gaps = None if gaps is None else planes.spread(gaps)
        return Frame(SamplesInMemory(values, layout, gaps), planes)

    def patch_sample(
        self, group: list[Index], given: Arguments, missing: np.ndarray | None = None
    ) -> PatchSample:
        """One sample for a group of frames, less their flaws.

        Raises InputError if a frame is no image.
        """
        layout = self.layout()
        known = filter(None, (self.frame(index, layout, missing) for index in group))
        frames: Iterator[SamplesInMemory] = (frame.samples for frame in known)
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

        ``missing`` may be for the whole picture or for one frame, and may leave out the channels.
        """
        if missing is None:
            return None
        layout = self.layout()
        if self._is_for_all_frames(missing):
            return checks.marks(missing, "missing", self._whole())
        frames = self.by_frame(self._picture.data).shape
        marks = np.broadcast_to(checks.marks(missing, "missing", layout), frames)
        return np.moveaxis(marks, range(len(self.frame_axes)), self.frame_axes)

    def maps(self, sigma: Any) -> np.ndarray | None:
        """With the frames' axes first; None unless ``sigma`` has a map for each frame."""
        if not self.frame_axes or not self._is_for_all_frames(sigma):
            return None
        return self.by_frame(checks.in_all_channels(with_nan_for_masked(sigma), self._whole()))

    def guesses(self, guess: ArrayLike | None) -> np.ndarray | None:
        """With the frames' axes first."""
        if guess is None:
            return None
        values = checks.unmasked(guess, "guess", complex_too=self.is_complex)[0]
        return self.by_frame(checks.of_shape(values, "guess", self._picture.data.shape))

    def _whole(self) -> Layout:
        """The layout of the picture, as if its frames' axes were spatial."""
        shape, axis = self._picture.data.shape, self.layout().channel_axis
        others = [k for k in range(len(shape)) if k not in self.frame_axes]
        return Layout(shape, None if axis is None else others[axis], ())

    def _is_for_all_frames(self, entries: Any) -> bool:
        shape, whole = checks.shape_of(entries), self._whole()
        return shape == whole.shape or (shape == whole.spatial_shape != self.layout().shape)
