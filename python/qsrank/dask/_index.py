"""The sharded index, as graphs of tasks."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask import delayed
from dask.delayed import Delayed

from .._arrays import as_count, as_limit, as_radius
from .._engine import Engine, as_engine
from .._index import Index
from . import _groups, _tasks
from ._layout import Layout
from ._pairs import Pairs, merge
from ._sources import Source, as_source

# The sample has this many rows for each shard, so that a shard's size is known to about 6%...
_SAMPLE_A_SHARD = 256
# ...and at least this many in all, for the principal axes.
_LEAST_SAMPLE = 16_384


class ShardedIndex:
    """Rows spread over Dask's workers, in shards that are each a `qsrank.Index`.

    A row's id is its position in `data`. Exact answers equal those of one index over all rows.
    The data is read twice: to check and sample it, and to build the shards, which then stay with
    the workers. Dask rebuilds a lost shard from `data`, so that must not change.

    Args:
        data: A 2-D Dask array, or the path of a Parquet file or folder; see `read_parquet`.
        metric: "l2" or "cosine".
        device: What each worker uses: "auto", "cpu", "gpu" or a `qsrank.Engine`.
        shard_rows: A shard with more rows than about this is split.
        seed: Seeds the samples. Exact results do not depend on it.
    """

    def __init__(
        self,
        data: Any,
        *,
        metric: str = "l2",
        device: str | Engine = "auto",
        shard_rows: int = 1_000_000,
        seed: int = 0,
    ) -> None:
        if as_count(shard_rows, "shard_rows") == 0:
            raise ValueError("shard_rows must be 1 or more, not 0")
        engine, metric = as_engine(device), Index(np.empty((0, 1)), metric, "cpu").metric
        source = as_source(data, "row", metric)
        # An index without rows checks arguments at once, as the shards would later.
        self._blank = Index(np.empty((0, source.dimensions)), metric, "cpu", seed=seed)
        self._sizes = source.sizes
        if not len(self):
            raise ValueError("there are no rows to index")
        layout = Layout(_sample(source, shard_rows, seed), len(self), shard_rows, metric)
        self._layout = delayed(layout, traverse=False)
        dealt = [self._deal(block, len(layout)) for block in source.blocks]
        shards = [
            delayed(_tasks.build)(list(pieces), metric, engine, seed)
            for pieces in zip(*dealt, strict=True)
        ]
        self._shards: tuple[Delayed, ...] = dask.persist(*shards)

    def __len__(self) -> int:
        return sum(self._sizes)

    def __repr__(self) -> str:
        return f"<ShardedIndex: {len(self)} rows in {len(self._shards)} shards, {self.metric}>"

    @property
    def dimensions(self) -> int:
        """The length of each row."""
        return self._blank.dimensions

    @property
    def metric(self) -> str:
        """How distances are measured: "l2" or "cosine"."""
        return self._blank.metric

    def shard_sizes(self) -> list[int]:
        """Waits until the shards are built, and returns the number of rows in each."""
        return list(dask.compute(*(delayed(len)(shard) for shard in self._shards)))

    def radius_search(
        self, queries: Any, radius: float, recall: float = 1.0, *, max_hits: int | None = None
    ) -> Pairs:
        """Every row at `radius` or less from each query, in a part for each chunk of `queries`.

        `queries` are a Dask array, a Parquet path, or anything that `Index` takes. `max_hits`
        caps the hits of one chunk in one shard, at 50 million by default.
        """
        radius, source, parts = self._check(radius, recall, max_hits), self._queries(queries), []
        for block in source.blocks:
            routed, found = delayed(_tasks.route)(block, self._layout, radius), []
            for number, shard in enumerate(self._shards):
                picked = delayed(_tasks.pick)(routed, number)
                found.append(delayed(_tasks.search)(shard, picked, radius, None, recall, max_hits))
            parts.append(delayed(merge)(found))
        return Pairs(parts, sum(source.sizes), len(self))

    def knn(
        self, queries: Any, k: int, recall: float = 1.0, *, max_hits: int | None = None
    ) -> Pairs:
        """The `k` nearest rows of each query; the other arguments are those of `radius_search`.

        A query searches its own shard first, and then only those that can hold a nearer row.
        """
        self._check(0.0, recall, max_hits)
        k, source, parts = min(as_count(k, "k"), len(self)), self._queries(queries), []
        for block in source.blocks:
            homes = list(zip(self._shards, self._deal(block, len(self._shards)), strict=True))
            search = delayed(_tasks.search)
            at_home = delayed(merge)([search(*home, None, k, recall, max_hits) for home in homes])
            routed, found = delayed(_tasks.route_nearest)(block, self._layout, at_home, k), []
            for number, (shard, own) in enumerate(homes):
                picked = delayed(_tasks.pick_away)(routed, own, number)
                found.append(delayed(_tasks.search_away)(shard, picked, k, recall, max_hits))
            parts.append(delayed(merge)([at_home, *found], k))
        return Pairs(parts, sum(source.sizes), len(self))

    def self_join(
        self, radius: float, recall: float = 1.0, *, max_hits: int | None = None
    ) -> Pairs:
        """Every pair of rows within `radius`, once, in a part for each shard.

        `max_hits` caps the pairs between any two shards, at 50 million by default.
        """
        radius = self._check(radius, recall, max_hits)
        found = self._join(_tasks.join_within, _tasks.join_across, radius, recall, max_hits)
        return Pairs([delayed(merge)(tables) for tables in found], len(self), len(self))

    def groups(
        self,
        radius: float,
        recall: float = 1.0,
        *,
        rule: str = "keep-first",
        max_hits: int | None = None,
    ) -> da.Array:
        """For each row, the id of the row that its group keeps; see `Index.groups` for the rules.

        The lazy array is chunked like the data. "keep-first" brings the ids of all pairs to one
        worker, under the `max_hits` of `self_join`. "components" brings only one link for each
        duplicate row, and so suits data with crowds of copies.
        """
        radius = self._check(radius, recall, max_hits)
        self._blank.groups(radius, rule=rule)
        if rule == "components":
            found = self._join(_groups.links_within, _groups.links_across, radius, recall)
            links = _groups.merge_components([part for parts in found for part in parts])
        else:
            found = self._join(_tasks.join_within, _tasks.join_across, radius, recall, max_hits)
            edges = [delayed(_groups.edges)(part) for parts in found for part in parts]
            links = delayed(_groups.keep_first)(edges)
        chunks, first = [], 0
        for size in self._sizes:
            own = delayed(_groups.links_of)(links, first, size)
            chunks.append(da.from_delayed(delayed(_groups.spread)(own, first, size), (size,), "u8"))
            first += size
        return da.concatenate(chunks)

    def skipped(self, queries: Any, radius: float) -> float:
        """The share of (query, shard) pairs that a search within `radius` need not look at."""
        radius, source, shards = self._check(radius), self._queries(queries), len(self._shards)
        routes = (delayed(_tasks.route)(block, self._layout, radius) for block in source.blocks)
        visits = sum(dask.compute(*(delayed(_tasks.visits)(routed, shards) for routed in routes)))
        pairs = shards * sum(source.sizes)
        return float(1 - visits / pairs) if pairs else 0.0

    def _check(self, radius: float, recall: float = 1.0, max_hits: int | None = None) -> float:
        radius, limit = as_radius(radius), as_limit(max_hits, "max_hits")
        self._blank.radius_search(np.empty((0, self.dimensions)), radius, recall, max_hits=limit)
        return radius

    def _queries(self, queries: Any) -> Source:
        source = as_source(queries, "query", self.metric)
        self._blank.radius_search(np.empty((0, source.dimensions)), 0.0)
        return source

    def _deal(self, block: Delayed, shards: int) -> list[Delayed]:
        return list(delayed(_tasks.deal, nout=shards)(block, self._layout))

    def _join(
        self, within: Callable[..., Any], across: Callable[..., Any], radius: float, *options: Any
    ) -> list[list[Delayed]]:
        """For each shard, the task of joining it with itself, and those for half of the others."""
        shards, found = self._shards, []
        for number, shard in enumerate(shards):
            routes = delayed(_tasks.route_rows)(shard, self._layout, radius)
            parts = [delayed(within)(shard, radius, *options)]
            for other in range(len(shards)):
                # Of two shards one sends its rows to the other; parity spreads that duty evenly.
                if other != number and (number < other) == ((number + other) % 2 == 0):
                    rows = delayed(_tasks.pick_rows)(shard, routes, other)
                    parts.append(delayed(across)(shards[other], rows, radius, *options))
            found.append(parts)
        return found


def _sample(source: Source, shard_rows: int, seed: int) -> Any:
    """Rows drawn evenly from all blocks, each of which is checked on the way."""
    rows, random = sum(source.sizes), np.random.default_rng(seed)
    wanted = min(rows, max(_LEAST_SAMPLE, _SAMPLE_A_SHARD * rows // shard_rows))
    ends = [int(end) * wanted // rows for end in np.cumsum((0, *source.sizes))]
    draws = [
        delayed(_tasks.sample)(block, int(count), int(random.integers(2**63)))
        for block, count in zip(source.blocks, np.diff(ends), strict=True)
    ]
    return np.concatenate(dask.compute(*draws))
