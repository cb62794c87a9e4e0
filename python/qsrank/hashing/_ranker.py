"""The retrieval of the QsRank paper, and its stages one by one."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _native
from .._arrays import Floats, as_count, as_limit, as_radius, as_vectors
from .._index import Index
from .._monitor import Monitor, as_monitor
from .._results import Hits


class Ranker:
    """QsRank (Zhang, Zhang and Shum, CVPR 2012) over the rows that `index` has now.

    It scores the buckets, takes the best, ranks their rows by longer codes, and checks the best
    of those exactly. It shares the rows and the device with the index. Where there are fewer
    dimensions than bits, `rank_bits` and then `bucket_bits` are reduced.

    Args:
        bucket_bits: K1, the bits that name a row's bucket: 1 to 20.
        rank_bits: K2, the further bits that rank rows. K1 + K2 is at most 128.
    """

    def __init__(
        self,
        index: Index,
        *,
        bucket_bits: int = 16,
        rank_bits: int = 48,
        monitor: Monitor | None = None,
    ) -> None:
        if not isinstance(index, Index):
            raise ValueError(f"a Ranker takes a qsrank.Index, not {type(index).__name__}")
        self._index = copy.copy(index)
        bits = as_count(bucket_bits, "bucket_bits"), as_count(rank_bits, "rank_bits")
        self._native = _native.Ranker(self._index._state, *bits, as_monitor(monitor))

    def __repr__(self) -> str:
        return f"<Ranker: {self.bucket_bits} + {self.rank_bits} bits>"

    def __getstate__(self) -> dict[str, Any]:
        return {"index": self._index, "bits": self._native.bits()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._index, (bucket_bits, rank_bits) = state["index"], state["bits"]
        self._native = _native.Ranker(self._index._state, bucket_bits, rank_bits, None)

    @property
    def bucket_bits(self) -> int:
        """K1, after any reduction."""
        return self._native.bits()[0]

    @property
    def rank_bits(self) -> int:
        """K2, after any reduction."""
        return self._native.bits()[1]

    def radius_search(
        self,
        queries: ArrayLike,
        radius: float,
        *,
        ranking: str = "qsrank",
        buckets: int = 50,
        candidates: int = 1000,
        max_hits: int | None = None,
        monitor: Monitor | None = None,
    ) -> Hits:
        """The candidates that lie within `radius`, with their true distances.

        Args:
            ranking: "qsrank" or "hamming".
            buckets: L, how many of the best buckets that have rows are probed.
            candidates: How many of the best rows are checked for each query.
        """
        found = self._native.search(
            as_vectors(queries, "query"),
            as_radius(radius),
            str(ranking),
            as_count(buckets, "buckets"),
            as_count(candidates, "candidates"),
            as_limit(max_hits, "max_hits"),
            as_monitor(monitor),
        )
        return Hits(*found, _rows=len(self._index))

    def project(self, vectors: ArrayLike) -> Floats:
        """The first K1 + K2 principal coordinates of each vector, of unit length under cosine."""
        values = self._native.project(as_vectors(vectors, "query"))
        return values.reshape(-1, sum(self._native.bits()))

    def codes(self, vectors: ArrayLike) -> NDArray[np.bool_]:
        """The K1 + K2 bits of each vector, set where its coordinate is positive."""
        bits = sum(self._native.bits())
        words = self._native.codes(as_vectors(vectors, "query")).reshape(-1, (bits + 31) // 32)
        octets = words.astype("<u4", copy=False).view(np.uint8)
        return np.unpackbits(octets, axis=1, count=bits, bitorder="little").view(np.bool_)

    def log_scores(self, queries: ArrayLike, radius: float) -> Floats:
        """For each query, the natural logarithm of the QsRank of all 2**K1 buckets.

        Bit `i` of a column's number is bit `i` of the code. A score of zero is minus infinity.
        """
        scores = self._native.log_scores(as_vectors(queries, "query"), as_radius(radius))
        return scores.reshape(-1, 1 << self.bucket_bits)
