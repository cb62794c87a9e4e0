"""Connected components over many shards, without listing the pairs within a crowd of copies.

Each shard finds its own components, and labels a row with the lowest id in its component. Between
two shards, all that matters is which labels are linked.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from .._arrays import Ids
from ._graph import Graph, Key
from ._layout import Layout, Positions
from ._shard import Shard
from ._sources import Block
from ._tasks import Routes, reaching, route_rows

Links = Ids
"""Two rows of ids: those that do not head their group, rising, and below each its group."""

# How many sets of links one task merges.
_FAN_IN = 8
# Each turn of `links_across` searches this many times more of a component's rows.
_GROWTH = 16
# Indexing a row again costs about as much as listing so many hits.
_HITS_A_ROW = 16
# So many rows of a shard look for a crowd, which has this share of its rows, and this many.
_PROBES, _CROWD_SHARE, _LEAST_CROWD = 16, 0.25, 256


def components(graph: Graph, shards: list[Key], layout: Layout, **goal: Any) -> Key:
    """The task that gives the `Links` of all rows. `goal` is a radius and a recall."""
    regions = graph.put(layout)
    labels = [graph.add(label, shard, **goal) for shard in shards]
    links = []
    for number, shard in enumerate(shards):
        links.append(graph.add(links_within, shard, labels[number]))
        routes = graph.add(route_rows, shard, regions, radius=goal["radius"])
        for other in layout.targets(number):
            rows = graph.add(pick_labelled, shard, labels[number], routes, target=other)
            links.append(graph.add(links_across, shards[other], labels[other], rows, **goal))
    while len(links) > 1:
        starts = range(0, len(links), _FAN_IN)
        links = [graph.add(merge_links, links[start : start + _FAN_IN]) for start in starts]
    return links[0]


def label(shard: Shard, **goal: Any) -> Ids:
    """The component of each row, as if there were no other shards.

    A crowd that makes up much of a shard sets the scale of its sketches, which then rule out none
    of the other rows. So such a crowd is taken out, and searched against an index of the rest.
    """
    some = shard.vectors(np.random.default_rng(0).permutation(len(shard))[:_PROBES])
    counts = shard.index.count(some, radius=goal["radius"])
    if counts.max(initial=0) <= max(_LEAST_CROWD, _CROWD_SHARE * len(shard)):
        return shard.ids[shard.index.groups(rule="components", **goal).groups]
    crowd = shard.index.search_ids(some[counts.argmax()], radius=goal["radius"]).ids.astype(int)
    others = np.delete(np.arange(len(shard)), crowd)
    rest, labels = shard.part(others), np.full(len(shard), shard.ids[crowd[0]])
    labels[others] = label(rest, **goal)
    rows = Block(labels[crowd], shard.vectors(crowd))
    return follow(links_across(rest, labels[others], rows, **goal), labels)


def links_within(shard: Shard, labels: Ids) -> Links:
    return as_links(shard.ids, labels)


def pick_labelled(shard: Shard, labels: Ids, routes: Routes, *, target: int) -> Block:
    """The rows that reach `target`, with their labels for ids."""
    at = reaching(routes, target)
    return Block(labels[at], shard.vectors(at))


def links_across(shard: Shard, labels: Ids, rows: Block, **goal: Any) -> Links:
    """The links between the labels of `rows` and those of `shard`.

    One row of each component is searched first, and then ever more. Once a component is linked to
    many rows of the shard, it searches an index of the others.
    """
    links: Links = np.empty((2, 0), np.uint64)
    ranks, end = _ranks(rows.ids), 1
    left = np.arange(len(ranks))
    while len(left):
        due = ranks[left] < end
        links = _link(links, shard, labels, rows.take(left[due]), goal)
        left, end = left[~due], _GROWTH * end
        if links.size and len(left):
            own, theirs = follow(links, rows.ids[left]), follow(links, labels)
            names, counts = np.unique(own, return_counts=True)
            ranked = np.sort(theirs)
            linked = np.searchsorted(ranked, names, "right") - np.searchsorted(ranked, names)
            crowds = names[counts * linked > _HITS_A_ROW * (len(shard) - linked)]
            for crowd in crowds:
                if len(rest := np.flatnonzero(theirs != crowd)):
                    members = Block(own[own == crowd], rows.vectors[left[own == crowd]])
                    more = links_across(shard.part(rest), theirs[rest], members, **goal)
                    links = merge_links([links, more])
            left = left[~np.isin(own, crowds)]
    return links


def _link(links: Links, shard: Shard, labels: Ids, rows: Block, goal: Any) -> Links:
    """`links`, with those that a search for `rows` adds."""
    for first, lists in shard.index.stream_ids(rows.vectors, **goal):
        if len(lists.ids):
            ends = rows.ids[first + lists.queries], labels[lists.ids]
            is_new = np.append(True, (np.diff(ends[0]) != 0) | (np.diff(ends[1]) != 0))
            links = merge_links([links, np.stack([end[is_new] for end in ends])])
    return links


def _ranks(labels: Ids) -> Positions:
    """Numbers the places of each label from 0, in random order."""
    order = np.random.default_rng(0).permutation(len(labels))
    order = order[np.argsort(labels[order], kind="stable")]
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order)) - np.searchsorted(labels[order], labels[order])
    return ranks


def merge_links(edges: Sequence[Ids]) -> Links:
    """The components of any pairs of ids."""
    ids, ends = np.unique(np.concatenate(edges, axis=1).ravel(), return_inverse=True)
    ends = ends.reshape(2, -1)
    graph = coo_matrix((np.ones(ends.shape[1], bool), tuple(ends)), shape=(len(ids), len(ids)))
    labels = connected_components(graph, directed=False)[1]
    return as_links(ids, ids[np.unique(labels, return_index=True)[1]][labels])


def as_links(ids: Ids, groups: Ids) -> Links:
    links: Links = np.stack([ids, groups])[:, ids != groups]
    return links


def follow(links: Links, ids: Ids) -> Ids:
    """The group of each of `ids`."""
    if not links.size:
        return ids
    at = np.minimum(np.searchsorted(links[0], ids), links.shape[1] - 1)
    return np.where(links[0, at] == ids, links[1, at], ids)


def links_of(links: Links, *, first: int, size: int) -> Links:
    start, end = np.searchsorted(links[0], np.array([first, first + size], np.uint64))
    return links[:, start:end].copy()


def spread(links: Links, *, first: int, size: int) -> Ids:
    """The group of each of `size` rows from `first` on."""
    groups = np.arange(first, first + size, dtype=np.uint64)
    groups[links[0] - np.uint64(first)] = links[1]
    return groups
