"""Dask: what a join of `prose` skips under each kind of shard, and groups of a crowd of copies."""

from functools import partial
from pathlib import Path
from typing import Any

import dask
import numpy as np

import qsrank
from answers import plain, require, same
from qsrank.dask import ShardedIndex, _fit, _metric
from qsrank.dask._layout import Layout
from timing import once
from tools import load

SET, METRIC, RADII = "prose", "cosine", (0.05, 0.1)
PARTS = (16, 64, 256)
# The rows on which a sharded join is run and checked.
CHECKED = 50_000
COPIES, COPIES_A_SHARD = 200_000, 30_000


def skipped(layout: Layout, rows: np.ndarray) -> dict[str, Any]:
    """For each radius, the share of shard pairs to which no row is sent, and that of the work.

    Work is a row that is sent to a shard, times that shard's rows. Nothing is searched to count it.
    """
    homes, shards = layout.homes(rows, np.arange(len(rows), dtype=np.uint64)), len(layout)
    spans = _metric.spans(np.array(RADII, np.float32), METRIC)
    order, sizes = np.argsort(homes), np.bincount(homes, minlength=shards)
    sent, joined = np.zeros((shards, len(RADII), shards)), np.zeros((shards, shards), bool)
    for shard, own in enumerate(np.split(order, np.cumsum(sizes)[:-1])):
        joined[shard, layout.targets(shard)] = True
        for _, gaps in layout.gaps(rows[own]):
            sent[shard] += [(gaps <= span).sum(axis=0) for span in spans]
    by_radius, whole = sent.swapaxes(0, 1), np.outer(sizes, sizes)[joined].sum()
    return {
        "kind": type(layout.regions).__name__.lower(),
        "shards": shards,
        "pairs": [float((counts[joined] == 0).mean()) for counts in by_radius],
        "work": [float(1 - (counts * sizes)[joined].sum() / whole) for counts in by_radius],
    }


def layouts(rows: np.ndarray) -> list[dict[str, Any]]:
    """The layout that is chosen, and orthants where that is another."""
    results = []
    for shard_rows in (len(rows) // parts for parts in PARTS):
        size = _fit.sample_size(len(rows), shard_rows)
        sample = rows[np.random.default_rng(0).choice(len(rows), size, replace=False)]
        chosen = _fit.fit_layout(sample, len(rows), shard_rows, METRIC)
        orthants = _fit.candidates(sample, len(rows), shard_rows, METRIC)[0]
        for layout in {type(at.regions): at for at in (chosen, orthants)}.values():
            results.append({"shard rows": shard_rows, **skipped(layout, rows)})
            print(" ", results[-1])
    return results


def crowd(spread: float, rule: str) -> dict[str, Any]:
    rows = 1 + spread * np.random.default_rng(0).standard_normal((COPIES, 64), np.float32)
    sharded = ShardedIndex(rows, device="cpu", shard_rows=COPIES_A_SHARD)
    ours, found = once(lambda: sharded.groups(0.01, rule=rule).compute())
    single, expected = once(partial(qsrank.Index(rows, device="cpu").groups, 0.01, rule=rule))
    require(not found.any() and not expected.groups.any(), "the groups of a crowd")
    facts = {"copies": "near" if spread else "exact", "rule": rule}
    return {**facts, "shards": len(sharded.shard_sizes()), "sharded": ours, "single": single}


def measure(work: Path) -> dict[str, Any]:
    rows = load(work, SET)[0]
    with dask.config.set(scheduler="synchronous"):
        sharded = ShardedIndex(
            rows[:CHECKED], metric=METRIC, device="cpu", shard_rows=CHECKED // 16
        )
        expected = qsrank.Index(rows[:CHECKED], METRIC, "cpu").self_join(RADII[-1])
        require(same(plain(sharded.self_join(RADII[-1]).compute()), plain(expected)), "the join")
        crowds = [crowd(at, rule) for at in (0, 1e-4) for rule in ("keep-first", "components")]
    return {"crowds": crowds, "layouts": layouts(rows)}
