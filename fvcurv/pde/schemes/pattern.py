"""An AIJ matrix whose pattern stays, and whose entries are written in place.

PETSc uses NumPy arrays as the matrix's storage, so each coefficient is added straight to its entry.
That is several times as fast as MatSetValues. It takes one extra byte for each entry, where PETSc's
COO interface takes 24.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fvcurv.core.log import event
from fvcurv.pde.petsc import PETSc


class Band(NamedTuple):
    """Rows that have equally many terms. Two terms of a row may be in the same column."""

    rows: np.ndarray
    """Their local numbers."""
    columns: np.ndarray
    """The global column of each row's terms, as (row, term). -1 leaves a term out."""


def _places(columns: np.ndarray, counted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each term's index among the distinct ``counted`` columns of its row, and each row's count.

    The index of a term that is not counted is meaningless.
    """
    order = np.argsort(columns, axis=1)
    ascending, new = (np.take_along_axis(array, order, 1) for array in (columns, counted))
    new[:, 1:] &= ascending[:, 1:] != ascending[:, :-1]
    totals = np.cumsum(new, axis=1, dtype=np.min_scalar_type(columns.shape[1]))
    places = np.empty_like(totals)
    np.put_along_axis(places, order, totals - 1, 1)
    return places, totals[:, -1]


class _Addresses(NamedTuple):
    """Where a band's terms go in the array of values."""

    starts: np.ndarray
    """The address of each row's first entry in this rank's own columns."""
    places: np.ndarray
    """The offset of each term from its row's start, as (term, row)."""
    border: np.ndarray
    """The few rows that have terms in other columns, or terms that are left out."""
    on_border: np.ndarray
    """The addresses of all their terms, as (term, row)."""

    def of(self, term: int) -> np.ndarray:
        addresses = self.starts + self.places[term]
        addresses[self.border] = self.on_border[term]
        return addresses


class FixedPattern:
    """A square matrix for vectors like ``like``. The caller destroys ``matrix``.

    The arrays hold the entries in this rank's own columns, row by row, and then all the others. The
    terms that are left out are added to one spare value at the end.
    """

    @event("fvAssemble")
    def __init__(self, like: PETSc.Vec, bands: Sequence[Band]) -> None:
        (first, last), size = like.getOwnershipRange(), like.getLocalSize()
        counts, found = np.zeros((2, size), PETSc.IntType), []
        for rows, columns in bands:
            own = (first <= columns) & (columns < last)
            border = np.flatnonzero(~own.all(axis=1))
            others = ~own[border] & (columns[border] >= 0)
            places, counts[0, rows] = _places(columns, own)
            other_places, counts[1, rows[border]] = _places(columns[border], others)
            found.append((places, border, own[border], others, other_places))
        starts = np.cumsum(np.r_[0, counts.ravel()], dtype=PETSc.IntType)
        middle, end = starts[size], starts[-1]
        indices, self._values = np.empty(end + 1, PETSc.IntType), np.zeros(end + 1)
        self._addresses = []
        for (rows, columns), (places, border, own, others, other_places) in zip(
            bands, found, strict=True
        ):
            outer = rows[border, None]
            on_border = np.select(
                [own, others],
                [starts[outer] + places[border], starts[size + outer] + other_places],
                default=end,
            )
            addresses = _Addresses(starts[rows], places.T.copy(), border, on_border.T.copy())
            for term in range(columns.shape[1]):
                indices[addresses.of(term)] = columns[:, term]
            self._addresses.append(addresses)
        indices[:middle] -= first
        own_part = starts[: size + 1], indices[:middle], self._values[:middle]
        other_part = starts[size:] - middle, indices[middle:end], self._values[middle:end]
        parts = own_part if like.comm.size == 1 else (own_part, other_part)
        self.matrix = PETSc.Mat().createAIJWithArrays((like.getSizes(),) * 2, parts, comm=like.comm)

    @event("fvAssemble")
    def fill(self, bands: Iterable[Iterable[np.ndarray | float]]) -> PETSc.Mat:
        """Overwrite the entries. For each band, each term has one value, or one for each row."""
        self.matrix.zeroEntries()  # which also tells PETSc that they change
        for addresses, terms in zip(self._addresses, bands, strict=True):
            for term, values in enumerate(terms):
                np.add.at(self._values, addresses.of(term), np.ravel(values))
        self.matrix.assemble()
        return self.matrix
