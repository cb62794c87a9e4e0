"""Brings to the client what rounding to float32 does to rows and queries, so that it can warn."""

from __future__ import annotations

import functools
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats
from .._rounding import Rounding, warn_of_search
from ._graph import Graph, Key
from ._sources import Chunk, Source

# The values that are measured together. The more, the better crowding is seen.
_MEASURED = 1 << 21
# About this many queries show how far all are moved.
_EXCERPT = 128


class Survey(NamedTuple):
    """Some of a chunk's vectors as the user has them, and the measure of all."""

    sample: NDArray[Any]
    rounding: Rounding


def survey(parts: list[Any], *, chunk: Chunk, count: int, seed: int) -> Survey:
    """Checks every vector of a chunk, and draws `count` of them."""
    drawn = np.sort(np.random.default_rng(seed).choice(chunk.size, count, replace=False))
    sample, rounding, done = (
        [np.empty((0, chunk.encoding.dimensions or 0), np.float32)],
        Rounding(),
        0,
    )
    for _, values in chunk.read(parts, _MEASURED):
        start, end = np.searchsorted(drawn, [done, done + len(values)])
        sample.append(values[drawn[start:end] - done])
        rounding |= Rounding.of(values, chunk.metric)
        done += len(values)
    return Survey(np.concatenate(sample), rounding)


def surveys(graph: Graph, source: Source, wanted: int, seed: int) -> list[Key]:
    """The tasks that draw `wanted` vectors evenly from all chunks."""
    random, rows = np.random.default_rng(seed), max(1, sum(source.sizes))
    ends = [int(end) * min(wanted, rows) // rows for end in np.cumsum((0, *source.sizes))]
    return [
        graph.add(survey, parts, chunk=chunk, count=count, seed=int(random.integers(2**63)))
        for (parts, chunk), count in zip(source.put(graph), np.diff(ends).tolist(), strict=True)
    ]


def merged(parts: Sequence[Survey]) -> Survey:
    rounding = functools.reduce(operator.or_, (part.rounding for part in parts))
    return Survey(np.concatenate([part.sample for part in parts]), rounding)


class Caution:
    """Warns of one search: at once where the rows suffice to tell, or else when it has run.

    Attributes:
        tasks: Those of `graph` whose results `warn` needs.
    """

    def __init__(
        self, graph: Graph, rows: Rounding, queries: Source, radius: float | None, k: int | None
    ) -> None:
        self._rows, self._radius, self._k = rows, radius, k
        self._metric = queries.chunks[0].metric
        self.tasks = [] if rows.warn(radius) else surveys(graph, queries, _EXCERPT, 0)

    def warn(self, results: Sequence[Survey], found: Floats) -> None:
        """`found` are the distances that the search gave, or an even share of them."""
        sample, queries = merged(results)
        if self._k is None:
            (self._rows | queries).warn(self._radius, found)
        else:
            warn_of_search(self._rows, sample, self._metric, None, self._k, found)
