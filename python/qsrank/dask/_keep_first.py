"""The keep-first rule over many shards, without listing the pairs of dropped rows.

Whether a row is kept depends on the rows before it, but only on those of its component. So the
rows that have any neighbour are dealt out again, into stretches of ids, which are settled in turn.
The rows that a stretch keeps are indexed, and drop their neighbours in the later stretches.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Ids
from .._index import Index
from ._components import Links, as_links, components, follow
from ._graph import Graph, Key
from ._layout import Layout
from ._shard import Shard
from ._sources import Block

# A stretch has as many ids as a shard has rows, but at least this many, to repay its tasks.
_LEAST_STRETCH = 1 << 16
# A pair can be missed in both steps. The second searches few rows, so it may miss this share.
_SECOND_STEP = 0.1


class Linked:
    """Rows that have a neighbour, each with the label of its component."""

    def __init__(self, rows: Block, labels: Ids) -> None:
        self.rows, self.labels = rows, labels

    def __sizeof__(self) -> int:
        return self.rows.__sizeof__() + self.labels.nbytes


class Settled:
    """What a stretch keeps, the components of those rows, and the links of what it drops."""

    def __init__(self, kept: Index, labels: Ids, links: Links) -> None:
        self.kept, self.labels, self.links = kept, labels, links

    def __sizeof__(self) -> int:
        return self.kept.nbytes + self.labels.nbytes + self.links.nbytes


def keep_first(
    graph: Graph,
    shards: list[Key],
    layout: Layout,
    rows: int,
    settings: dict[str, Any],
    *,
    radius: float,
    recall: float,
) -> Key:
    """The task that gives the `Links` of all `rows`. `settings` are those of an `Index`."""
    if len(shards) == 1:
        return graph.add(settle_shard, shards[0], radius=radius, recall=recall)
    links = components(graph, shards, layout, radius=radius, recall=recall ** (1 - _SECOND_STEP))
    goal, heads = {"radius": radius, "recall": recall**_SECOND_STEP}, graph.add(with_heads, links)
    step = max(_LEAST_STRETCH, -(-rows // len(shards)))
    ends = range(step, rows, step)
    dealt = [graph.add(deal_linked, shard, heads, ends=ends) for shard in shards]
    settled: list[Key] = []
    for shares in zip(*(graph.items(key, len(ends) + 1) for key in dealt), strict=True):
        stretch = graph.add(gather, list(shares))
        groups = graph.add(own_ids, stretch)
        for earlier in settled:
            groups = graph.add(drop, earlier, stretch, groups, **goal)
        settled.append(graph.add(settle, stretch, groups, settings=settings, **goal))
    return graph.add(np.hstack, [graph.add(dropped, stretch) for stretch in settled])


def settle_shard(shard: Shard, **goal: Any) -> Links:
    return as_links(shard.ids, shard.ids[shard.index.groups(**goal).groups])


def with_heads(links: Links) -> Links:
    """Adds a link from each group's head to itself."""
    both = np.hstack([links, np.tile(np.unique(links[1]), (2, 1))])
    return both.take(np.argsort(both[0]), axis=1)


def deal_linked(shard: Shard, links: Links, *, ends: range) -> list[Linked]:
    """The rows of `shard` that are in `links`, for each stretch."""
    starts, stops = (np.searchsorted(links[0], shard.ids, side) for side in ("left", "right"))
    at = np.flatnonzero(starts < stops)
    shares = np.split(at, np.searchsorted(shard.ids[at], np.array(ends, np.uint64)))
    return [Linked(shard.take(share), follow(links, shard.ids[share])) for share in shares]


def gather(shares: Sequence[Linked]) -> Linked:
    rows = Block.joined([share.rows for share in shares])
    order = np.argsort(rows.ids)
    return Linked(rows.take(order), np.concatenate([share.labels for share in shares])[order])


def own_ids(stretch: Linked) -> Ids:
    return stretch.rows.ids


def drop(earlier: Settled, stretch: Linked, groups: Ids, **goal: Any) -> Ids:
    """`groups`, in which the rows that were still their own have joined their first neighbour."""
    at = np.flatnonzero((groups == stretch.rows.ids) & np.isin(stretch.labels, earlier.labels))
    if len(at):
        groups = groups.copy()
        for first, lists in earlier.kept.stream_ids(stretch.rows.vectors[at], **goal):
            found = np.flatnonzero(lists.counts)
            groups[at[first + found]] = lists.ids[lists.offsets[found]]
    return groups


def settle(stretch: Linked, groups: Ids, *, settings: dict[str, Any], **goal: Any) -> Settled:
    """Groups the rows that no earlier stretch has dropped."""
    ids, groups = stretch.rows.ids, groups.copy()
    left = groups == ids
    index = Index(stretch.rows.vectors[left], ids=ids[left], **settings)
    groups[left] = index.groups(**goal).groups
    index.remove(ids[left & (groups != ids)])
    return Settled(index, np.unique(stretch.labels[groups == ids]), as_links(ids, groups))


def dropped(stretch: Settled) -> Links:
    return stretch.links
