"""Results that stay on the workers until they are asked for."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import dask
import fsspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from dask import delayed
from dask.delayed import Delayed
from numpy.typing import NDArray

from .._arrays import Ids
from .._results import Hits

Table = NDArray[np.void]
"""Pairs, as records of the type `PAIR`."""

PAIR = np.dtype([("query", np.uint64), ("id", np.uint64), ("distance", np.float32)])


def table(queries: Ids, hits: Hits) -> Table:
    """The pairs of `hits`, whose list `i` belongs to `queries[i]`."""
    pairs = np.empty(len(hits.ids), PAIR)
    pairs["query"] = np.repeat(queries, hits.counts)
    pairs["id"], pairs["distance"] = hits.ids, hits.distances
    return pairs


def merge(tables: Sequence[Table], k: int | None = None) -> Table:
    """All pairs by query, distance and id; with `k`, only the first `k` of each query."""
    pairs = np.concatenate([np.empty(0, PAIR), *tables])
    pairs = pairs[np.lexsort((pairs["id"], pairs["distance"], pairs["query"]))]
    if k is None:
        return pairs
    queries = np.ascontiguousarray(pairs["query"])
    nearest: Table = pairs[np.arange(len(pairs)) - np.searchsorted(queries, queries) < k]
    return nearest


class Pairs:
    """The lazy answer of a search, in parts. Nothing is searched until a method asks for it.

    A pair is a `query`, an `id` and their `distance`. In a self-join, `query` is the lower id.
    """

    def __init__(self, parts: list[Delayed], queries: int, rows: int) -> None:
        self._parts, self._queries, self._rows = parts, queries, rows

    def __repr__(self) -> str:
        return f"<Pairs: {len(self._parts)} parts, of {self._queries} queries>"

    def compute(self, **options: Any) -> Hits:
        """Brings all pairs here, as one `Index` would return them. `options` go to Dask."""
        pairs = merge(dask.compute(*self._parts, **options))
        offsets = np.searchsorted(pairs["query"], np.arange(self._queries + 1, dtype=np.uint64))
        ids, distances = pairs["id"].copy(), pairs["distance"].copy()
        return Hits(offsets.astype(np.int64), ids, distances, _rows=self._rows)

    def to_delayed(self) -> list[Delayed]:
        """The parts, as lazy NumPy record arrays that are each sorted by query, distance and id."""
        return list(self._parts)

    def to_parquet(self, folder: str | os.PathLike[str], **options: Any) -> int:
        """Has the workers write a file for each part, and returns the number of pairs.

        `folder` must be new or empty, and all workers must reach it. `options` go to Dask.
        """
        system, root = fsspec.core.url_to_fs(os.fspath(folder))
        if system.exists(root) and system.ls(root):
            raise FileExistsError(f"{os.fspath(folder)}: results need a new or empty folder")
        system.makedirs(root, exist_ok=True)
        writes = [
            delayed(_write)(part, system, root, f"part-{number:06}.parquet")
            for number, part in enumerate(self._parts)
        ]
        return int(sum(dask.compute(*writes, **options)))


def _write(pairs: Table, system: Any, root: str, name: str) -> int:
    """A worker that dies leaves only a hidden file, which its replacement overwrites."""
    unfinished = f"{root}/.{name}.tmp"
    with system.open(unfinished, "wb") as handle:
        columns = {column: pairs[column].copy() for column in ("query", "id", "distance")}
        pq.write_table(pa.table(columns), handle)
    system.mv(unfinished, f"{root}/{name}")
    return len(pairs)
