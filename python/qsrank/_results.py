"""What searches return."""

from __future__ import annotations

import operator
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, SupportsIndex, TypeAlias, TypeVar

import numpy as np

from ._arrays import Floats, Ids, Offsets, as_count

if TYPE_CHECKING:
    from pandas import DataFrame
    from scipy.sparse import csr_matrix

Recall: TypeAlias = tuple[bool, float | None]
"""Whether a result is exact, and its estimated recall."""
Found: TypeAlias = tuple[Offsets, Ids, Floats, Recall]
"""Lists as the extension returns them."""

_L = TypeVar("_L", bound="_Lists")


class Neighbors(NamedTuple):
    """The hits of one query, nearest first."""

    ids: Ids
    distances: Floats


class _Lists:
    """One list for each query, in flat arrays."""

    # Nothing is known of lists that a user has made, or that come from an older pickle.
    is_exact: bool = False
    estimated_recall: float | None = None

    def __init__(self, offsets: Offsets, ids: Ids) -> None:
        self.offsets = offsets
        self.ids = ids

    def _with(self: _L, recall: Recall) -> _L:
        self.is_exact, self.estimated_recall = recall
        return self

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
        is_exact, estimated_recall: As for `Hits`.
    """

    @classmethod
    def _of(cls, found: Found) -> IdLists:
        return cls(*found[:2])._with(found[3])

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
        is_exact: Whether nothing can have been missed. That may be so at a recall target too.
        estimated_recall: About the share of the true pairs that were found. It is None for an
            exact result, under a hashing method, and for the runs of a streamed self-join.
    """

    def __init__(self, offsets: Offsets, ids: Ids, distances: Floats, *, _rows: int = 0) -> None:
        super().__init__(offsets, ids)
        self.distances = distances
        self._rows = _rows

    @classmethod
    def _of(cls, found: Found, rows: int) -> Hits:
        return cls(*found[:3], _rows=rows)._with(found[3])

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

    def to_pandas(self) -> DataFrame:
        """A data frame with a row for each hit, and the columns `query`, `id` and `distance`.

        `query` is a position in the batch. In a self-join or a graph, that is one in `index.ids`.
        """
        from pandas import DataFrame

        return DataFrame({"query": self.queries, "id": self.ids, "distance": self.distances})


@dataclass(frozen=True, eq=False, kw_only=True)
class Groups:
    """Every row with its group of duplicates, in order of rising id.

    Attributes:
        ids: The id of each row.
        groups: The id of the row that its group keeps, which is the group's lowest.
        distances: The distance to that row.
        is_exact: Whether no pair can have been missed.
        estimated_recall: About the share of the rows that an exact run drops which were dropped.
            It is None for an exact result, and under a hashing method.
    """

    ids: Ids
    groups: Ids
    distances: Floats
    is_exact: bool = False
    estimated_recall: float | None = None

    @classmethod
    def _of(cls, found: tuple[Ids, Ids, Floats, Recall]) -> Groups:
        ids, groups, distances, (exact, estimate) = found
        return cls(
            ids=ids, groups=groups, distances=distances, is_exact=exact, estimated_recall=estimate
        )

    @property
    def kept(self) -> Ids:
        """The ids of the kept rows, one for each group."""
        kept: Ids = self.ids[self.ids == self.groups]
        return kept
