"""An array of which each rank holds one box of cells, and the moves between such boxes."""

from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from fvcurv.core.startup import MPI

Cells = tuple[slice, ...]
"""A box of cells: slices of the leading axes, without steps."""
Keyed = tuple[np.ndarray, np.ndarray]


def clipped(cells: Cells, shape: tuple[int, ...]) -> Cells:
    """The same box, with a start and a stop inside the shape along every axis."""
    parts = (*cells, *[slice(None)] * (len(shape) - len(cells)))
    ranges = (range(n)[part] for n, part in zip(shape, parts, strict=True))
    return tuple(slice(one.start, one.start + len(one)) for one in ranges)


def grown(cells: Cells, shape: tuple[int, ...], margin: Any) -> Cells:
    """The box with a margin, which ends at the walls. It may be given for each axis."""
    pairs = zip(clipped(cells, shape), np.broadcast_to(margin, len(shape)).tolist(), strict=True)
    return clipped(tuple(slice(max(p.start - m, 0), p.stop + m) for p, m in pairs), shape)


def within(cells: Cells, outer: Cells) -> Cells:
    """Where a box lies in an array that holds the ``outer`` one."""
    pairs = zip(cells, outer, strict=True)
    return tuple(
        slice(part.start - origin.start, part.stop - origin.start) for part, origin in pairs
    )


def sides_of(cells: Cells) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in cells)


class DistributedArray:
    """``values`` are those of this rank's ``cells``, with the channels on a last axis.

    Together the ranks' boxes cover ``shape``. A box may be empty.
    """

    def __init__(
        self, comm: MPI.Comm, shape: tuple[int, ...], cells: Cells, values: np.ndarray
    ) -> None:
        self.comm, self.shape, self.cells, self.values = comm, shape, clipped(cells, shape), values
        self._held = self.cells, values

    def fetch(self, cells: Cells) -> np.ndarray:
        """The values of any box, which may differ from rank to rank. Collective.

        If every rank asks for cells of its own, it gets a view. Otherwise they all move in one
        exchange, straight to their places in a new array.
        """
        cells = clipped(cells, self.shape)
        wanted = self._of_all_ranks(cells)
        if (_overlap(wanted, self._boxes) == wanted).all():
            return self.values[within(cells, self.cells)]
        source, rank = np.ascontiguousarray(self.values), self.comm.rank
        target = np.empty((*sides_of(cells), source.shape[-1]), source.dtype)
        outgoing = _message(source, self._boxes[rank], partners=wanted)
        incoming = _message(target, wanted[rank], partners=self._boxes)
        self.comm.Alltoallw(outgoing, incoming)
        for _, counts, _, types in outgoing, incoming:
            for partner in np.flatnonzero(counts):
                types[partner].Free()
        return target

    def hold(self, cells: Cells) -> None:
        """Fetch a box and keep it, so that indexing needs no other rank. Collective."""
        self._held = clipped(cells, self.shape), self.fetch(cells)

    def __getitem__(self, cells: Cells) -> np.ndarray:
        """A part of the box that this rank holds."""
        box, values = self._held
        cells = clipped(cells, self.shape)
        part = values[within(cells, box)]
        assert part.shape[:-1] == sides_of(cells), f"{cells} are not in this rank's box, {box}"
        return part

    @cached_property
    def _boxes(self) -> np.ndarray:
        return self._of_all_ranks(self.cells)

    def _of_all_ranks(self, cells: Cells) -> np.ndarray:
        """As (rank, start or stop, axis)."""
        ends = [part.start for part in cells], [part.stop for part in cells]
        return np.array(self.comm.allgather(ends))


Field = np.ndarray | DistributedArray
"""A value for each cell and channel, whether every rank holds all of them or only its own."""


def fetched(field: Field, cells: Cells) -> np.ndarray:
    """Any box of a field. Collective if the field is distributed."""
    return field.fetch(cells) if isinstance(field, DistributedArray) else field[cells]


def smallest(comm: MPI.Comm, count: int, keys: np.ndarray, values: np.ndarray) -> Keyed:
    """The least keys of all ranks, in order, with the values that go with them. Collective."""

    def merged(*parts: Keyed) -> Keyed:
        keys, values = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(keys, kind="stable")[:count]
        return keys[order], values[order]

    found: Keyed = comm.allreduce(merged((keys, values)), merged)
    return found


def _overlap(boxes: np.ndarray, others: np.ndarray) -> np.ndarray:
    starts = np.maximum(boxes[..., 0, :], others[..., 0, :])
    return np.stack([starts, np.minimum(boxes[..., 1, :], others[..., 1, :])], axis=-2)


def _message(array: np.ndarray, box: np.ndarray, partners: np.ndarray) -> list[Any]:
    """The argument of Alltoallw for what an array of this box shares with each partner's box."""
    starts, stops = _overlap(box, partners).swapaxes(0, 1) - box[0]
    counts = (stops > starts).all(axis=1).astype(int)
    types = [MPI.BYTE] * len(partners)
    cell = MPI.BYTE.Create_contiguous(array.itemsize * array.shape[-1])
    for partner in np.flatnonzero(counts):
        sides, first = (stops - starts)[partner].tolist(), starts[partner].tolist()
        types[partner] = cell.Create_subarray(array.shape[:-1], sides, first).Commit()
    cell.Free()
    memory = array.reshape(prod(array.shape)).view(np.uint8)
    return [memory, counts.tolist(), [0] * len(partners), types]
