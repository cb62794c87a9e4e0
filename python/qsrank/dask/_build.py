"""The two passes over the data: one to check and sample it, and one to fill the shards."""

from __future__ import annotations

import numpy as np

from .._arrays import as_vectors
from .._engine import Engine
from .._index import Index
from .._rounding import Rounding
from . import _shard, _tasks
from ._fit import fit_layout, sample_size
from ._graph import Graph
from ._memory import released
from ._sources import Source
from ._store import Stored
from ._survey import merged, surveys

# With fewer values than this in all, 32 MB, the memory of a build is not worth a file.
_ON_DISK = 1 << 23


def build(source: Source, shard_rows: int, engine: Engine, seed: int) -> tuple[Stored, Rounding]:
    """Runs the first pass. The shards are lazy."""
    metric, dimensions, rows = source.chunks[0].metric, source.dimensions, sum(source.sizes)
    storage = source.chunks[0].encoding.storage or "f32"
    # This checks the dimensions and the seed before any work is done.
    Index(np.empty((0, dimensions)), metric, "cpu", seed=seed)
    if not rows:
        raise ValueError("there are no rows to index")
    graph, wanted = Graph(), sample_size(rows, shard_rows)
    drawn, rounding = merged(graph.compute(surveys(graph, source, wanted, seed)))
    sample = np.random.default_rng(seed).permutation(as_vectors(drawn, "row"))
    layout, graph = fit_layout(sample, rows, shard_rows, metric), Graph()
    regions, on_disk = graph.put(layout), rows * dimensions >= _ON_DISK
    dealt = [
        graph.items(graph.add(_tasks.deal, parts, regions, chunk=chunk), len(layout))
        for parts, chunk in source.put(graph)
    ]
    settings = {
        "dimensions": dimensions,
        "metric": metric,
        "storage": storage,
        "engine": engine,
        "seed": seed,
    }
    shards = [
        graph.add(_shard.build, list(shares), on_disk=on_disk, **settings)
        for shares in zip(*dealt, strict=True)
    ]
    if on_disk:
        shards = [graph.add(released, shard) for shard in shards]
    return Stored(layout, graph.lazy(shards), source.sizes, seed, storage), rounding
