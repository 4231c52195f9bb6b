"""The samples of a field that the user has shared among the ranks."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from fvcurv.core import MPI, collective
from fvcurv.core.distributed import Cells, DistributedArray, Field, fetched, sides_of
from fvcurv.core.grid import BlockGrid, Cuts, block_of
from fvcurv.errors import InputError
from fvcurv.inputs import checks
from fvcurv.inputs.layout import Layout
from fvcurv.inputs.mesh import Mesh
from fvcurv.problem.samples.in_blocks import SamplesInBlocks


class Distribution(ABC):
    """How a kind of object, such as the vectors of one DMDA, holds an array's values."""

    comm: MPI.Comm
    shape: tuple[int, ...]
    """That of the array, without the axis of its channels. That axis is the last."""
    channels: int
    cuts: Cuts
    """For each axis of ``shape``."""
    mesh: Mesh | None = None
    remark: str | None = None
    """What the user has to be told of how the object is read."""

    @property
    def array_shape(self) -> tuple[int, ...]:
        return self.shape if self.channels == 1 else (*self.shape, self.channels)

    def gathered(self, users: Any, name: str = "image") -> np.ndarray:
        """The whole array on every rank. Collective."""
        cells, mine = block_of(self.cuts, self.comm.rank), self.read(users, name)
        mine = mine.reshape(*sides_of(cells), self.channels)
        return (
            DistributedArray(self.comm, self.shape, cells, mine).fetch(()).reshape(self.array_shape)
        )

    @abstractmethod
    def is_like(self, users: object) -> bool:
        """Whether this is an object of the same type. It may still not fit."""

    @abstractmethod
    def read(self, users: Any, name: str) -> np.ndarray:
        """A copy of this rank's block of it, as (cell, channel). Collective."""

    @abstractmethod
    def write(self, block: np.ndarray) -> Any:
        """A new object that holds each rank's block. Collective."""


class DistributedSamples(SamplesInBlocks):
    """Making one is collective."""

    def __init__(
        self, distribution: Distribution, image: Any, layout: Layout, missing: Any = None
    ) -> None:
        self.distribution, self.comm, self.layout = distribution, distribution.comm, layout
        cuts = [counts for counts in distribution.cuts if counts.sum() > 1]
        self.cuts = cuts or distribution.cuts[:1]
        self.own = block_of(self.cuts, self.comm.rank)
        self._values = self.taken(image, "image")
        if missing is not None:
            marks = self.taken(missing, "missing", may_lack_channels=True).values
            self.refuse_unless_finite(marks := self.in_all_channels(marks), "missing")
            self.missing = self.field(marks != 0) if self.anywhere(marks) else None
        self._restored = (
            (slice(0, 0),) * len(self.own),
            np.empty((*[0] * len(self.own), layout.channels)),
        )
        self._measure()

    def taken(self, users: Any, name: str, may_lack_channels: bool = False) -> DistributedArray:
        """An argument that is like the image, or else a whole array. Collective."""
        is_like = self.distribution.is_like(users)
        collective.require_equal(self.comm, {f"the type of {name}": is_like})
        if is_like:
            mine = self.distribution.read(users, name)
        else:
            mine = collective.together(self.comm, lambda: self._own_part(users, name))
        if mine.shape[-1] not in (self.layout.channels, may_lack_channels):
            raise InputError(
                f"{name} has {mine.shape[-1]} values in a cell, but the image has"
                f" {self.layout.channels}"
            )
        return self.field(mine.reshape(*sides_of(self.own), mine.shape[-1]))

    def _own_part(self, users: Any, name: str) -> np.ndarray:
        if self.distribution.mesh is not None:
            raise InputError(f"{name} has to be a Function too, since the image is one")
        whole, layout = checks.real_array(users, name, finite=False), self.layout
        if whole.shape != layout.spatial_shape:
            checks.of_shape(whole, name, layout.shape)
        return whole.reshape(*layout.cell_shape, -1)[self.own].astype(float)

    def in_all_channels(self, mine: np.ndarray) -> np.ndarray:
        return np.broadcast_to(mine, self._values.values.shape)

    def checksum(self) -> object:
        return self.layout.shape

    def values(self, cells: Cells) -> np.ndarray:
        return self._values[cells]

    def known(self, cells: Cells) -> np.ndarray:
        return self._blanked(self._values[cells], lambda marks: marks[cells])

    def fetch(self, cells: Cells) -> np.ndarray:
        return self._blanked(self._values.fetch(cells), lambda marks: fetched(marks, cells))

    def hold(self, cells: Cells) -> None:
        for field in self._values, self.missing, self.flaws:
            if isinstance(field, DistributedArray):
                field.hold(cells)

    def field(self, mine: np.ndarray, cells: Cells | None = None) -> DistributedArray:
        return DistributedArray(self.comm, self.layout.cell_shape, cells or self.own, mine)

    def as_field(self, users: Any) -> DistributedArray:
        return self.taken(users, "image")

    def for_user(self, field: Field) -> Any:
        return self.distribution.write(fetched(field, self.own))

    def image(self, grid: BlockGrid, block: np.ndarray) -> Any:
        return self.for_user(self.field(block, grid.owned))

    def deliver(self, grid: BlockGrid, restored: np.ndarray) -> None:
        """The ranks that were idle have to get their blocks too, so this only keeps it."""
        self._restored = grid.owned, restored

    def collect(self, delivered: Any) -> Any:
        if delivered is not None:  # a mesh has no idle ranks, and needs no such wait
            return delivered
        return self.for_user(self.field(self._restored[1], self._restored[0]))
