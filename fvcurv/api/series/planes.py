"""A raw mosaic, or complex values, as the real channels that the models take: their *planes*."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from fvcurv.api.request.arguments import Arguments
from fvcurv.api.series.phase import smooth_phase
from fvcurv.api.sigma import with_nan_for_masked
from fvcurv.errors import InputError
from fvcurv.inputs import checks
from fvcurv.inputs.layout import Layout
from fvcurv.result import Iterate, Result


class Planes(ABC):
    """``frame`` is the layout that the user has, and ``layout`` that of the planes."""

    frame: Layout
    layout: Layout

    @abstractmethod
    def split(self, values: np.ndarray) -> np.ndarray:
        """The planes of the data, or of a guess."""

    @abstractmethod
    def join(self, planes: np.ndarray) -> np.ndarray:
        """The inverse of ``split``."""

    @abstractmethod
    def spread(self, entries: np.ndarray) -> np.ndarray:
        """Marks or noise levels for the planes, from one for each of the frame's values."""

    @abstractmethod
    def marked(self, marks: np.ndarray) -> np.ndarray:
        """The frame's values that have a mark in any plane."""

    def arguments(self, given: Arguments) -> Arguments:
        """Those for the planes, from those for the frame."""
        callback, guess, sigma = given.callback, given.guess, given.sigma
        if guess is not None:
            values = checks.unmasked(guess, "guess", complex_too=True)[0]
            guess = self.split(checks.of_shape(values, "guess", self.frame.shape))
        if self._is_map(sigma):
            sigma = self.spread(checks.in_all_channels(with_nan_for_masked(sigma), self.frame))

        def show(iterate: Iterate) -> object:
            return callback and callback(Iterate.of(iterate, self.join(iterate.image)))

        return replace(
            given, guess=guess, sigma=sigma, callback=show if callable(callback) else callback
        )

    def result(self, result: Result, given: Arguments) -> Result:
        """The frame's, from that of the planes. The noise keeps an entry for each plane."""
        used: dict[str, Any] = result.parameters | {
            "spacing": self.frame.spacing,
            "channel_axis": self.frame.channel_axis,
        }
        if "missing" in used:
            used["missing"] = self.marked(used["missing"])
        if self._is_map(given.sigma):
            used["sigma"] = given.sigma
        outliers = None if result.outliers is None else self.marked(result.outliers)
        return replace(result, image=self.join(result.image), outliers=outliers, parameters=used)

    def _is_map(self, sigma: Any) -> bool:
        return checks.shape_of(sigma) in (self.frame.shape, self.frame.spatial_shape)


class MosaicPlanes(Planes):
    """Red, the two greens, and blue. An odd side gets one more line of the right colours."""

    def __init__(self, frame: Layout, pattern: str) -> None:
        if frame.channels > 1 or len(frame.cell_shape) != 2:
            raise InputError(
                f"a mosaic is an image without channels, and these data have shape {frame.shape};"
                " for a series of mosaics, pass frame_axis (--frame-axis)"
            )
        self.frame, self._pattern = frame, pattern
        self._places = sorted(np.ndindex(2, 2), key=lambda at: "RGB".index(self._colour(*at)))
        shape = tuple((n + 1) // 2 for n in frame.cell_shape)
        self.layout = Layout((*shape, 4), 2, frame.cell_spacing)

    def _colour(self, row: int, column: int) -> str:
        return self._pattern[2 * row + column]

    def split(self, values: np.ndarray) -> np.ndarray:
        shape = self.frame.cell_shape
        even = np.pad(values.reshape(shape), [(0, n % 2) for n in shape], "reflect")
        return np.stack([even[row::2, column::2] for row, column in self._places], axis=-1)

    def join(self, planes: np.ndarray) -> np.ndarray:
        even = np.empty(np.multiply(planes.shape[:2], 2), planes.dtype)
        for plane, (row, column) in enumerate(self._places):
            even[row::2, column::2] = planes[..., plane]
        return even[*map(slice, self.frame.cell_shape)].reshape(self.frame.shape)

    def spread(self, entries: np.ndarray) -> np.ndarray:
        return self.split(entries)

    def marked(self, marks: np.ndarray) -> np.ndarray:
        return self.join(marks)

    def result(self, result: Result, given: Arguments) -> Result:
        result = super().result(result, given)
        return replace(result, parameters=result.parameters | {"mosaic": self._pattern})


class ComplexPlanes(Planes):
    """For each channel, the real and the imaginary part once its smooth phase is divided out."""

    def __init__(self, frame: Layout, values: np.ndarray, gaps: np.ndarray | None) -> None:
        known = np.where(np.isnan(values) | (False if gaps is None else gaps), 0j, values)
        checks.real_array(np.abs(known))
        channels = np.moveaxis(frame.to_cells(known.astype(complex)), -1, 0)
        self._phase = np.stack([smooth_phase(one.copy()) for one in channels], axis=-1)
        self.frame, self._values, ndim = frame, values, len(frame.cell_shape)
        self.layout = Layout((*frame.cell_shape, 2 * frame.channels), ndim, frame.cell_spacing)

    def split(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore", over="ignore"):  # a gap may hold anything
            turned = self.frame.to_cells(values) * self._phase.conj()
        return np.ascontiguousarray(turned, complex).view(float)

    def join(self, planes: np.ndarray) -> np.ndarray:
        """Turning there and back rounds, so a value that was left alone is taken from the data."""
        is_new = self.marked((planes != self.split(self._values)) & np.isfinite(planes))
        with np.errstate(invalid="ignore", over="ignore"):
            turned = np.ascontiguousarray(planes).view(complex) * self._phase
        return np.where(is_new, self.frame.from_cells(turned), self._values)

    def spread(self, entries: np.ndarray) -> np.ndarray:
        return np.repeat(self.frame.to_cells(entries), 2, axis=-1)

    def marked(self, marks: np.ndarray) -> np.ndarray:
        return self.frame.from_cells(marks[..., ::2] | marks[..., 1::2])

    def arguments(self, given: Arguments) -> Arguments:
        if isinstance(given.noise, str) and given.noise in ("poisson", "rician"):
            raise InputError(f"complex values have gaussian or correlated noise, not {given.noise}")
        for_planes = super().arguments(given)
        if checks.shape_of(given.sigma) == (self.frame.channels,):
            return replace(for_planes, sigma=np.repeat(np.asarray(given.sigma), 2))
        return for_planes


def planes_of(
    values: np.ndarray, gaps: np.ndarray | None, frame: Layout, mosaic: str | None
) -> Planes | None:
    """None for a frame that the models take as it is."""
    if not np.iscomplexobj(values):
        return None if mosaic is None else MosaicPlanes(frame, mosaic)
    if mosaic is not None:
        raise InputError("a mosaic holds real values, and these are complex")
    return ComplexPlanes(frame, values, gaps)
