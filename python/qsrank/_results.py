"""What searches return."""

from __future__ import annotations

import operator
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, SupportsIndex

import numpy as np

from ._arrays import Floats, Ids, Offsets, as_count

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix


class Neighbors(NamedTuple):
    """The hits of one query, nearest first."""

    ids: Ids
    distances: Floats


class _Lists:
    """One list for each query, in flat arrays."""

    def __init__(self, offsets: Offsets, ids: Ids) -> None:
        self.offsets = offsets
        self.ids = ids

    def __len__(self) -> int:
        """The number of queries."""
        return len(self.offsets) - 1

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self.ids)} hits of {len(self)} queries>"

    @property
    def counts(self) -> Offsets:
        """The number of hits of each query."""
        return np.diff(self.offsets)

    @property
    def queries(self) -> Offsets:
        """For each entry of `ids`, the position of its query."""
        return np.repeat(np.arange(len(self), dtype=np.int64), self.counts)

    def _span(self, query: SupportsIndex) -> slice:
        at = operator.index(query)
        if not -len(self) <= at < len(self):
            raise IndexError(f"there is no query {at} among {len(self)}")
        at %= len(self)
        return slice(self.offsets[at], self.offsets[at + 1])


class IdLists(_Lists):
    """Hits without distances; `lists[i]` are the ids of query `i`.

    They rise, except in a nearest-neighbour search, where they come nearest first.

    Attributes:
        offsets: Where each query's ids start, followed by the number of all ids (int64).
        ids: The ids of all hits (uint64).
    """

    def __getitem__(self, query: SupportsIndex) -> Ids:
        return self.ids[self._span(query)]

    def __iter__(self) -> Iterator[Ids]:
        return (self[query] for query in range(len(self)))


class Hits(_Lists):
    """The hits of a batch; `hits[i]` are those of query `i`, sorted by distance, then id.

    Attributes:
        offsets: Where each query's hits start, followed by the number of all hits (int64).
        ids: The ids of all hits (uint64).
        distances: Their distances (float32).
    """

    def __init__(self, offsets: Offsets, ids: Ids, distances: Floats, *, _rows: int = 0) -> None:
        super().__init__(offsets, ids)
        self.distances = distances
        self._rows = _rows

    def __getitem__(self, query: SupportsIndex) -> Neighbors:
        span = self._span(query)
        return Neighbors(self.ids[span], self.distances[span])

    def __iter__(self) -> Iterator[Neighbors]:
        return (self[query] for query in range(len(self)))

    def to_csr(self, *, columns: int | None = None) -> csr_matrix:
        """A SciPy matrix of the distances, with a row for each query and a column for each id.

        Hits at distance 0 are stored zeros, and each row stays sorted by distance. By default
        there are as many columns as the index has rows, or more if a hit's id needs them.
        """
        from scipy.sparse import csr_matrix

        needed = int(self.ids.max()) + 1 if len(self.ids) else 0
        width = max(needed, self._rows) if columns is None else as_count(columns, "columns")
        if needed > width:
            raise ValueError(f"the id {needed - 1} does not fit a matrix of {width} columns")
        if width >= 2**63:
            raise ValueError(f"a SciPy matrix has fewer than 2**63 columns, not {width}")
        # SciPy sorts rows in place, so it gets copies.
        arrays = (self.distances.copy(), self.ids.astype(np.int64), self.offsets.copy())
        return csr_matrix(arrays, shape=(len(self), width))


@dataclass(frozen=True, eq=False, kw_only=True)
class Groups:
    """Every row with its group of duplicates, in order of rising id.

    Attributes:
        ids: The id of each row.
        groups: The id of the row that its group keeps, which is the group's lowest.
        distances: The distance to that row.
    """

    ids: Ids
    groups: Ids
    distances: Floats

    @property
    def kept(self) -> Ids:
        """The ids of the kept rows, one for each group."""
        kept: Ids = self.ids[self.ids == self.groups]
        return kept
