"""Between the user's axes and the grid's."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Layout:
    """The grid has the spatial axes longer than one, and then the channels.

    A 1 x N image is therefore a signal. ``spacing`` has one entry for each spatial axis.
    """

    shape: tuple[int, ...]
    channel_axis: int | None
    spacing: tuple[float, ...]

    @property
    def channels(self) -> int:
        return 1 if self.channel_axis is None else self.shape[self.channel_axis]

    @property
    def spatial_shape(self) -> tuple[int, ...]:
        return tuple(n for axis, n in enumerate(self.shape) if axis != self.channel_axis)

    @property
    def cell_shape(self) -> tuple[int, ...]:
        return tuple(n for n in self.spatial_shape if n > 1) or (1,)

    @property
    def cell_spacing(self) -> tuple[float, ...]:
        pairs = zip(self.spatial_shape, self.spacing, strict=True)
        return tuple(h for n, h in pairs if n > 1) or self.spacing[:1]

    def block(self, cells: tuple[slice, ...]) -> tuple[slice, ...]:
        """Slices of the user's axes, from slices of the grid's leading ones."""
        remaining = iter(cells)
        return tuple(
            slice(0, n) if axis == self.channel_axis or n == 1 else next(remaining, slice(0, n))
            for axis, n in enumerate(self.shape)
        )

    def part(self, cells: tuple[slice, ...]) -> tuple["Layout", tuple[int, ...]]:
        """A layout whose ``from_cells`` takes a block, and the index at which that starts."""
        block = self.block(cells)
        shape = tuple(part.stop - part.start for part in block)
        return Layout(shape, self.channel_axis, self.spacing), tuple(part.start for part in block)

    def to_cells(self, image: np.ndarray) -> np.ndarray:
        """``image`` with shape ``(*cell_shape, channels)``."""
        if self.channel_axis is not None:
            image = np.moveaxis(image, self.channel_axis, -1)
        return image.reshape(*self.cell_shape, self.channels)

    def from_cells(self, cells: np.ndarray) -> np.ndarray:
        """The inverse of ``to_cells``."""
        if self.channel_axis is None:
            return cells.reshape(self.shape)
        channels_last = cells.reshape(*self.spatial_shape, self.channels)
        return np.ascontiguousarray(np.moveaxis(channels_last, -1, self.channel_axis))
