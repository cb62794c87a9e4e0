"""What workers do to build and search shards. Each task can be run again, with the same result.

Picking the vectors for a shard is a task apart from searching it, so that Dask runs the first
where the vectors are and the second where the shard is.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._arrays import Floats, Ids
from .._engine import Engine
from .._index import Index
from ._layout import Layout, Reach
from ._pairs import Table, table
from ._sources import Block

# The rows of a shard are copied out this many at a time.
_STRETCH = 1 << 16


class Routed:
    """A block of queries, each with its radius, and the shards that they must visit."""

    def __init__(self, block: Block, layout: Layout, radii: Floats) -> None:
        self.block, self.radii = block, radii
        self.reach = layout.reach(block.vectors, radii)

    def __sizeof__(self) -> int:
        return self.block.__sizeof__() + self.radii.nbytes + self.reach.__sizeof__()


def sample(block: Block, count: int, seed: int) -> Floats:
    return block.vectors[np.random.default_rng(seed).choice(len(block.ids), count, replace=False)]


def deal(block: Block, layout: Layout) -> list[Block]:
    """The vectors of `block`, for each shard those that belong to it."""
    homes = layout.homes(block.vectors, block.ids)
    order = np.argsort(homes, kind="stable")
    ends = np.searchsorted(homes[order], np.arange(1, len(layout)))
    return [block.take(at) for at in np.split(order, ends)]


def build(pieces: Sequence[Block], metric: str, engine: Engine, seed: int) -> Index:
    ids = np.concatenate([piece.ids for piece in pieces])
    rows = np.concatenate([piece.vectors for piece in pieces])
    return Index(rows, metric, engine, ids, seed=seed)


def route(block: Block, layout: Layout, radius: float) -> Routed:
    return Routed(block, layout, np.full(len(block.ids), radius, np.float32))


def visits(routed: Routed, shards: int) -> int:
    return sum(len(routed.reach.of(shard)) for shard in range(shards))


def pick(routed: Routed, shard: int) -> Block:
    return routed.block.take(routed.reach.of(shard))


def search(
    shard: Index,
    queries: Block,
    radius: float | None,
    k: int | None,
    recall: float,
    max_hits: int | None,
) -> Table:
    hits = shard.search(queries.vectors, radius=radius, k=k, recall=recall, max_hits=max_hits)
    return table(queries.ids, hits)


def route_nearest(block: Block, layout: Layout, at_home: Table, k: int) -> Routed:
    """A query's k-th nearest row in its home shard bounds the search of the others."""
    radii = np.full(len(block.ids), np.inf, np.float32)
    queries = np.ascontiguousarray(at_home["query"])
    starts, ends = (np.searchsorted(queries, block.ids, side) for side in ("left", "right"))
    full = ends - starts == max(k, 1)
    radii[full] = at_home["distance"][ends[full] - 1]
    return Routed(block, layout, radii)


def pick_away(routed: Routed, at_home: Block, shard: int) -> tuple[Block, Floats]:
    """The queries that reach `shard` and have not searched it as their home, with their radii."""
    at = routed.reach.of(shard)
    at = at[~np.isin(routed.block.ids[at], at_home.ids)]
    return routed.block.take(at), routed.radii[at]


def search_away(
    shard: Index, picked: tuple[Block, Floats], k: int, recall: float, max_hits: int | None
) -> Table:
    queries, radii = picked
    hits = shard.search(queries.vectors, radius=radii, k=k, recall=recall, max_hits=max_hits)
    return table(queries.ids, hits)


def route_rows(shard: Index, layout: Layout, radius: float) -> list[tuple[Ids, Reach]]:
    """The ids of a shard's rows, in stretches, with the shards that they reach."""
    routes, all_ids = [], shard.ids
    for ids in np.split(all_ids, range(_STRETCH, len(all_ids), _STRETCH)):
        reach = layout.reach(shard.get(ids), np.full(len(ids), radius, np.float32))
        routes.append((ids, reach))
    return routes


def pick_rows(shard: Index, routes: Sequence[tuple[Ids, Reach]], other: int) -> Block:
    ids = np.concatenate([ids[reach.of(other)] for ids, reach in routes])
    return Block(ids, shard.get(ids))


def join_within(shard: Index, radius: float, recall: float, max_hits: int | None) -> Table:
    return table(shard.ids, shard.self_join(radius, recall, max_hits=max_hits))


def join_across(
    shard: Index, rows: Block, radius: float, recall: float, max_hits: int | None
) -> Table:
    pairs = search(shard, rows, radius, None, recall, max_hits)
    ends = pairs["query"], pairs["id"]
    pairs["query"], pairs["id"] = np.minimum(*ends), np.maximum(*ends)
    return pairs
