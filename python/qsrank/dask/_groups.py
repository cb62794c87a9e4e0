"""Duplicate groups from the work of many shards. No vectors are needed for that, only ids."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from dask import delayed
from dask.delayed import Delayed
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from .._arrays import Ids
from .._index import Index
from ._pairs import Table
from ._sources import Block

Links = Ids
"""Two rows of ids: those that do not head their group, rising, and below each its group."""

# How many sets of links one task merges.
_FAN_IN = 8


def links_within(shard: Index, radius: float, recall: float) -> Links:
    found = shard.groups(radius, recall, rule="components")
    return np.stack([found.ids, found.groups])[:, found.ids != found.groups]


def links_across(shard: Index, rows: Block, radius: float, recall: float) -> Links:
    """The components of the pairs between `rows` and `shard`, without holding all of those."""
    links = np.empty((2, 0), np.uint64)
    for first, lists in shard.stream_ids(rows.vectors, radius=radius, recall=recall):
        links = components([links, np.stack([rows.ids[first + lists.queries], lists.ids])])
    return links


def components(edges: Sequence[Ids]) -> Links:
    ids, ends = np.unique(np.concatenate(edges, axis=1).ravel(), return_inverse=True)
    ends = ends.reshape(2, -1)
    graph = coo_matrix((np.ones(ends.shape[1], bool), tuple(ends)), shape=(len(ids), len(ids)))
    labels = connected_components(graph, directed=False)[1]
    groups = ids[np.unique(labels, return_index=True)[1]][labels]
    links: Links = np.stack([ids, groups])[:, ids != groups]
    return links


def merge_components(links: list[Delayed]) -> Delayed:
    while len(links) > 1:
        starts = range(0, len(links), _FAN_IN)
        links = [delayed(components)(links[start : start + _FAN_IN]) for start in starts]
    return links[0]


def edges(pairs: Table) -> Ids:
    return np.stack([pairs["query"], pairs["id"]])


def keep_first(parts: Sequence[Ids]) -> Links:
    """Whether a row is kept depends on all rows before it, so one task goes through the pairs."""
    ids, ends = np.unique(np.concatenate(parts, axis=1).ravel(), return_inverse=True)
    ends = ends.reshape(2, -1)
    lower, higher = ends[:, np.argsort(ends[0])]
    rows, starts = np.unique(lower, return_index=True)
    groups = np.arange(len(ids))
    for row, start, end in zip(rows, starts, np.append(starts, len(lower))[1:], strict=True):
        if groups[row] == row:
            later = higher[start:end]
            groups[later[groups[later] == later]] = row
    links: Links = np.stack([ids, ids[groups]])[:, ids != ids[groups]]
    return links


def links_of(links: Links, first: int, size: int) -> Links:
    start, end = np.searchsorted(links[0], np.array([first, first + size], np.uint64))
    return links[:, start:end].copy()


def spread(links: Links, first: int, size: int) -> Ids:
    """The group of each of `size` rows from `first` on."""
    groups = np.arange(first, first + size, dtype=np.uint64)
    groups[links[0] - np.uint64(first)] = links[1]
    return groups
