"""Runs the jobs into which the library cuts a deduplication. All rules are the library's."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._arrays import Floats
from .._encoding import Encoding
from .._engine import Engine
from ._graph import Graph
from ._shuffle import Partition, Words, shuffle
from ._sources import Block

# A wave has at least this many jobs, so that a few shards keep a cluster busy.
_LEAST_WAVE = 64


class Dropped(NamedTuple):
    """The rising positions of the dropped rows, and for each its rival and the distance to that."""

    rows: Words
    rivals: Words
    distances: Floats
    estimated_recall: float | None


@dataclass(frozen=True)
class Terms:
    """What all jobs of a run are told."""

    metric: str
    radius: float
    rule: str
    seed: int
    engine: Engine

    def decide(
        self, outline: _native.Outline, recall: float, partitions: Sequence[Partition]
    ) -> Dropped:
        """Runs all jobs. The `partitions` of any other set come first."""
        # The client only keeps the books, so it opens no GPU.
        native = self.native(Engine(self.engine.device))
        return Dropped(*native.drive(outline, recall, partial(Phase, self, partitions)))

    def native(self, engine: Engine) -> _native.Terms:
        return _native.Terms(self.metric, self.radius, self.rule, self.seed, engine._open())


class Phase:
    """Jobs of one `name`, each of which `needs` some of the `selections` of rows.

    Attributes:
        wave: The jobs that run together. An exact run has jobs for all pairs of selections, and
            what they are told would not fit the client at once.
    """

    def __init__(
        self,
        terms: Terms,
        partitions: Sequence[Partition],
        name: str,
        selections: list[Words],
        needs: list[list[int]],
    ) -> None:
        self.wave, graph = max(len(selections), _LEAST_WAVE), Graph()
        self._terms, self._name, self._needs = terms, name, iter(needs)
        self._blocks = graph.lazy(shuffle(graph, partitions, selections))
        if len(needs) > self.wave:
            with _large_graphs():
                self._blocks = list(dask.persist(*self._blocks))

    def run(self, jobs: list[Words]) -> Iterator[Words]:
        """The notes of the next jobs, in any order."""
        graph = Graph()
        blocks, tasks = [graph.put(block) for block in self._blocks], []
        for words in jobs:
            task = partial(work, words=words, terms=self._terms)
            tasks.append(graph.call(self._name, task, [blocks[at] for at in next(self._needs)]))
        with _large_graphs():
            results = graph.as_completed(tasks)
        return (np.require(notes, requirements=["C", "A"]) for notes in results)


def _large_graphs() -> Any:
    """Positions travel in the graph. Scattered instead, they would be lost with their worker."""
    return dask.config.set({"distributed.admin.large-graph-warning-threshold": "1PB"})


def work(blocks: list[Block], *, words: Words, terms: Terms) -> Words:
    encoding = Encoding(terms.metric)
    selections = [(block.ids.astype(np.uint32), encoding.rows(block.vectors)) for block in blocks]
    return terms.native(terms.engine).work(np.require(words, requirements=["C", "A"]), selections)


def spread(
    sizes: Sequence[int], rows: Words, values: NDArray[Any], rest: float | None, dtype: Any
) -> da.Array:
    """An array in chunks of these `sizes`, with `values` at the rising `rows`.

    The others hold `rest`, or without that their own position.
    """
    graph, firsts, chunks = Graph(), np.cumsum([0, *sizes]), []
    cuts = np.searchsorted(rows, firsts)
    for at in range(len(sizes)):
        own, span = slice(cuts[at], cuts[at + 1]), range(firsts[at], firsts[at + 1])
        given = rows[own], values[own]
        chunks.append(graph.add(_filled, span=span, given=given, rest=rest, dtype=dtype))
    return graph.array(chunks, [(size,) for size in sizes], dtype)


def _filled(
    *, span: range, given: tuple[Words, NDArray[Any]], rest: float | None, dtype: Any
) -> NDArray[Any]:
    chunk: NDArray[Any] = np.arange(span.start, span.stop, dtype=np.int64).astype(dtype)
    if rest is not None:
        chunk[:] = rest
    chunk[given[0] - np.uint32(span.start)] = given[1]
    return chunk
