"""Results that stay on the workers until they are asked for."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from dask.delayed import Delayed
from numpy.typing import NDArray

from .. import _native
from .._arrays import Floats
from .._results import Hits, Recall
from ._files import new_folder
from ._graph import Graph, Key

Table = NDArray[np.void]
"""Pairs, as records of the type `PAIR`."""

PAIR = np.dtype([("query", np.uint64), ("id", np.uint64), ("distance", np.float32)])

Check = tuple[list[Delayed], Callable[[list[Any], Floats], None]]
"""Lazy values, and a function that gets them and the distances that a search has found."""

# A part that is written gives the check at most this many of its distances.
_SOME = 1000


@dataclass(frozen=True)
class Answer:
    """What a search has found."""

    pairs: Table
    recall: Recall

    @property
    def distances(self) -> NDArray[Any]:
        return self.pairs["distance"]

    def __sizeof__(self) -> int:
        return self.pairs.nbytes


@dataclass(frozen=True)
class _Written:
    """The number of pairs in a file, and some of their distances."""

    count: int
    distances: Floats


def merge(answers: Sequence[Answer], k: int | None = None) -> Answer:
    """Answers as one, whose pairs are `_ordered`."""
    recall = _native.merged_recall([(*at.recall, len(at.pairs)) for at in answers])
    return Answer(_ordered([at.pairs for at in answers], k), recall)


def _answer_of(part: Answer | Table) -> Answer:
    """Nothing is known of the recall of a part that a user has given."""
    return part if isinstance(part, Answer) else Answer(part, (False, None))


def _pairs_of(part: Answer | Table) -> Table:
    return _answer_of(part).pairs


def _ordered(tables: Sequence[Table], k: int | None = None) -> Table:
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
        parts = [graph.add(_answer_of, graph.put(part)) for part in self._parts]
        whole = merge(self._run(graph, parts, options))
        pairs = whole.pairs
        offsets = np.searchsorted(pairs["query"], np.arange(self._queries + 1, dtype=np.uint64))
        ids, distances = pairs["id"].copy(), pairs["distance"].copy()
        return Hits._of((offsets.astype(np.int64), ids, distances, whole.recall), self._rows)

    def to_delayed(self) -> list[Delayed]:
        """The parts, as lazy NumPy record arrays that are each sorted by query, distance and id."""
        graph = Graph()
        return graph.lazy([graph.add(_pairs_of, graph.put(part)) for part in self._parts])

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
        return sum(written.count for written in self._run(graph, writes, options))

    def _run(self, graph: Graph, tasks: list[Key], options: dict[str, Any]) -> list[Any]:
        """The results of `tasks`, whose distances are checked."""
        lazy, warn = self._check or ([], None)
        results = graph.compute([*tasks, *map(graph.put, lazy)], **options)
        results, needed = results[: len(tasks)], results[len(tasks) :]
        if warn:
            warn(needed, np.concatenate([result.distances for result in results]))
        return results


def _write(part: Answer | Table, *, system: Any, root: str, name: str) -> _Written:
    """A worker that dies leaves only a hidden file, which its replacement overwrites."""
    pairs = _pairs_of(part)
    unfinished = f"{root}/.{name}.parquet.tmp"
    with system.open(unfinished, "wb") as handle:
        columns = {column: pairs[column].copy() for column in ("query", "id", "distance")}
        pq.write_table(pa.table(columns), handle)
    system.mv(unfinished, f"{root}/{name}.parquet")
    return _Written(len(pairs), pairs["distance"][:: len(pairs) // _SOME + 1].copy())
