"""Brings selections of rows together from the partitions that hold them.

Dask moves whole results, so each share that travels is a task. Where most partitions have a share
for most selections, those would be too many. The rows then travel twice, in bundles:

    partition --split--> a bundle for each team of selections
    the bundles of a team from some partitions --regroup--> a share for each selection --gather
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._graph import Graph, Key
from ._sources import Block

Words: TypeAlias = NDArray[np.uint32]
_Counts: TypeAlias = NDArray[np.int64]

# Rows go straight while that takes up to this many tasks a partition and selection. It is the
# fan-out at which Dask's own shuffle by tasks adds a stage.
_FAN = 32


class Partition(NamedTuple):
    """`read` takes the results of the lazy `parts`, and some rising places among the `rows`."""

    rows: int
    parts: list[Any]
    read: Callable[[list[Any], Words], NDArray[Any]]


def shuffle(graph: Graph, partitions: Sequence[Partition], selections: list[Words]) -> list[Key]:
    """For each selection of rising positions, the task that gives its `Block`.

    Positions count through the partitions. Each is read once, if any of its rows is needed.
    """
    firsts = np.cumsum([0, *(partition.rows for partition in partitions)]).astype(np.uint32)
    cuts = np.stack([np.searchsorted(rows, firsts) for rows in selections], axis=1)
    counts = np.diff(cuts, axis=0)

    def bundles(at: int, sizes: _Counts) -> list[Key | None]:
        """The rows that partition `at` has for all selections, in bundles of these sizes."""
        if not sizes.any():
            return [None] * len(sizes)
        own, wanted = partitions[at], np.flatnonzero(counts[at])
        rows = np.concatenate([selections[to][cuts[at, to] : cuts[at + 1, to]] for to in wanted])
        parts, settings = [graph.put(part) for part in own.parts], (own.read, int(firsts[at]))
        task = graph.add(split, parts, rows=rows, sizes=sizes[sizes > 0], source=settings)
        return _items(graph, task, sizes)

    if np.count_nonzero(counts) <= _FAN * sum(counts.shape):
        shares = [bundles(at, sizes) for at, sizes in enumerate(counts)]
    else:
        teams, shares = _teams(len(selections)), []
        for sources in _teams(len(partitions)):
            sizes = np.add.reduceat(counts[sources], [team.start for team in teams], axis=1)
            sent = [bundles(at, own) for at, own in enumerate(sizes, sources.start)]
            shares.append([])
            for team, keys in zip(teams, zip(*sent, strict=True), strict=True):
                some = counts[sources, team]
                task = graph.add(regroup, _present(keys), counts=some[some.any(axis=1)])
                shares[-1] += _items(graph, task, some.sum(axis=0))
    return [graph.add(gather, _present(keys)) for keys in zip(*shares, strict=True)]


def split(
    parts: list[Any],
    *,
    rows: Words,
    sizes: _Counts,
    source: tuple[Callable[[list[Any], Words], NDArray[Any]], int],
) -> list[Block]:
    """Some `rows` of a partition in bundles. `source` is how it is read, and its first position."""
    read, first = source
    places, where = np.unique(rows - np.uint32(first), return_inverse=True)
    vectors, ends = read(parts, places), np.cumsum(sizes)[:-1]
    # Each bundle is a copy, so that it can be freed before the others.
    bundles = zip(np.split(rows, ends), np.split(where, ends), strict=True)
    return [Block(ids.astype(np.uint64), vectors[at]) for ids, at in bundles]


def regroup(bundles: list[Block], *, counts: _Counts) -> list[Block]:
    """`counts` has for each bundle its rows for each selection. Those without any get no share."""
    ends = np.cumsum(counts, axis=1)
    shares = []
    for to in np.flatnonzero(counts.any(axis=0)):
        spans = map(slice, ends[:, to] - counts[:, to], ends[:, to])
        shares.append(Block.joined(list(map(Block.take, bundles, spans))))
    return shares


def gather(shares: list[Block]) -> Block:
    return Block.joined(shares)


def _teams(count: int) -> list[slice]:
    """About as many as each has members."""
    size = math.isqrt(count)
    return [slice(start, start + size) for start in range(0, count, size)]


def _items(graph: Graph, task: Key, sizes: _Counts) -> list[Key | None]:
    """For each size but 0, the next item of the result of `task`."""
    items = iter(graph.items(task, int(np.count_nonzero(sizes))))
    return [next(items) if size else None for size in sizes.tolist()]


def _present(keys: Sequence[Key | None]) -> list[Key]:
    return [key for key in keys if key is not None]
