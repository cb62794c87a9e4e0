"""Results that stay on the workers until they are asked for."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from dask.delayed import Delayed
from numpy.typing import NDArray

from .._arrays import Floats
from .._results import Hits
from ._files import new_folder
from ._graph import Graph, Key

Table = NDArray[np.void]
"""Pairs, as records of the type `PAIR`."""

PAIR = np.dtype([("query", np.uint64), ("id", np.uint64), ("distance", np.float32)])

Check = tuple[list[Delayed], Callable[[list[Any], Floats], None]]
"""Lazy values, and a function that gets them and the distances that a search has found."""

# A part that is written gives the check at most so many of its distances.
_SOME = 1000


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

    def __init__(
        self, parts: list[Delayed], queries: int, rows: int, *, _check: Check | None = None
    ) -> None:
        self._parts, self._queries, self._rows, self._check = parts, queries, rows, _check

    def __repr__(self) -> str:
        return f"<Pairs: {len(self._parts)} parts, of {self._queries} queries>"

    def compute(self, **options: Any) -> Hits:
        """Brings all pairs here, as one `Index` would return them. `options` go to Dask."""
        graph = Graph()
        pairs = merge(self._run(graph, [graph.put(part) for part in self._parts], options))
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
        system, root = new_folder(folder, "results")
        graph = Graph()
        writes = [
            graph.add(_write, graph.put(part), system=system, root=root, name=f"part-{at:06}")
            for at, part in enumerate(self._parts)
        ]
        return sum(written["count"] for written in self._run(graph, writes, options))

    def _run(self, graph: Graph, tasks: list[Key], options: dict[str, Any]) -> list[Any]:
        """The results of `tasks`, whose distances are checked."""
        lazy, warn = self._check or ([], None)
        results = graph.compute([*tasks, *map(graph.put, lazy)], **options)
        results, needed = results[: len(tasks)], results[len(tasks) :]
        if warn:
            warn(needed, np.concatenate([result["distance"] for result in results]))
        return results


def _write(pairs: Table, *, system: Any, root: str, name: str) -> dict[str, Any]:
    """A worker that dies leaves only a hidden file, which its replacement overwrites."""
    unfinished = f"{root}/.{name}.parquet.tmp"
    with system.open(unfinished, "wb") as handle:
        columns = {column: pairs[column].copy() for column in ("query", "id", "distance")}
        pq.write_table(pa.table(columns), handle)
    system.mv(unfinished, f"{root}/{name}.parquet")
    return {"count": len(pairs), "distance": pairs["distance"][:: len(pairs) // _SOME + 1].copy()}
