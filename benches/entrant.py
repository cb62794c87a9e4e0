"""The jobs that qsrank and its baseline both do, so that one piece of code times both.

Each gives its time and its outcome as plain data. They use only what the baseline has too.
"""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import qsrank
from answers import K, Lists, joined, plain
from qsrank.hashing import HashIndex
from timing import Cost, built, clocked, once


class Entrant:
    """One index on the CPU. A `radius` of None asks for the nearest rows."""

    def __init__(self) -> None:
        self.index: Any = None
        self.plans: dict[tuple[float | None, float], qsrank.Plan] = {}

    def build(self, path: Path, count: int, metric: str) -> Cost:
        """Indexes the first rows of a file. The cost has the index's `size` over theirs too."""
        self.index, self.plans = None, {}
        rows = np.array(np.load(path, mmap_mode="r")[:count])
        cost, self.index = built(qsrank.Index, rows, metric, "cpu")
        return {**cost, "size": self.index.nbytes / rows.nbytes}

    def search(
        self, queries: np.ndarray, radius: float | None, recall: float, **options: Any
    ) -> tuple[float, Lists]:
        seconds, hits = once(self.index.search, queries, **self._goal(radius, recall), **options)
        return seconds, plain(hits)

    def _goal(self, radius: float | None, recall: float) -> dict[str, Any]:
        """A recall target uses a plan, which is made once and not timed."""
        goal: dict[str, Any] = {"k": K} if radius is None else {"radius": radius}
        if recall < 1:
            if (radius, recall) not in self.plans:
                self.plans[radius, recall] = self.index.plan(recall, **goal)
            goal = {"plan": self.plans[radius, recall]}
        return goal

    def in_batches(
        self,
        queries: np.ndarray,
        radius: float | None,
        size: int,
        recall: float = 1,
        **options: Any,
    ) -> tuple[float, Lists]:
        """Searches of `size` queries at a time."""
        batches = np.split(queries, len(queries) // size)
        search = partial(self.index.search, **self._goal(radius, recall), **options)
        seconds, found = once(lambda: [search(batch) for batch in batches])
        return seconds, joined([plain(hits) for hits in found])

    def graph(self, path: Path, k: int, recall: float, step: int) -> tuple[float, np.ndarray]:
        """The ids of the `k` nearest others of every `step`th row, perhaps beside its own."""
        if hasattr(self.index, "knn_graph"):
            seconds, hits = once(self.index.knn_graph, k, recall=recall)
        else:
            rows = np.array(np.load(path, mmap_mode="r")[: len(self.index)])
            seconds, hits = once(self.index.search, rows, k=k + 1, recall=recall)
        return seconds, hits.ids.reshape(len(self.index), -1)[::step].astype(np.int64)

    def join(self, radius: float, recall: float, step: int) -> tuple[Cost, dict[str, Any]]:
        """The number of pairs, a digest of them with their distances, and every `step`th row's."""
        cost, parts = clocked(lambda: list(self.index.stream_self_join(radius, recall)))
        count, digest, sample = 0, 0, []
        for ids, hits in parts:
            lower = ids[hits.queries]
            keys = lower << np.uint64(32) | hits.ids
            count, digest = count + len(keys), digest ^ _digest(keys, hits.distances)
            sample.append(keys[lower % np.uint64(step) == 0].astype(np.int64))
        return cost, {"count": count, "digest": digest, "sample": np.sort(np.concatenate(sample))}

    def dedup(
        self, path: Path, count: int, metric: str, radius: float, recall: float
    ) -> tuple[Cost, dict[str, Any]]:
        """`qsrank.dedup` on the first rows of a file, in their own type.

        It gives each row's group, a digest of those with their distances, and any estimated recall.
        """
        self.index, rows = None, np.array(np.load(path, mmap_mode="r")[:count])
        is_half = rows.dtype == np.float16

        def in_one_call() -> tuple[np.ndarray, np.ndarray, float | None]:
            # With a budget, however large, the kept rows are not copied.
            settings = {"metric": metric, "recall": recall, "device": "cpu", "memory": "1TB"}
            found = qsrank.dedup(rows, radius, **settings)
            return found.groups, found.distances, found.estimated_recall

        def through_an_index() -> tuple[np.ndarray, np.ndarray, float | None]:
            index = qsrank.Index(rows, metric, "cpu", storage="f16" if is_half else "f32")
            found = index.groups(radius, recall)
            return found.groups.view(np.int64), found.distances, None

        way = in_one_call if hasattr(qsrank.Deduplicated, "write_kept") else through_an_index
        cost, (groups, distances, estimate) = clocked(way)
        digest = _digest((np.arange(count) << 32 | groups).view(np.uint64), distances)
        return cost, {"groups": groups, "digest": digest, "estimate": estimate}

    def min_hash(self, texts: list[str], radius: float, job: str) -> tuple[Cost, Lists]:
        """Pairs of rows and their distances, from a new index. A quarter are searched for."""
        index = HashIndex(texts, "minhash", radius=radius, device="cpu")
        if job == "groups":
            cost, found = clocked(index.groups, radius)
            return cost, (found.ids.astype(int), found.groups.astype(int), found.distances)
        if job == "search":
            cost, hits = clocked(index.radius_search, texts[: len(texts) // 4], radius)
        else:
            cost, hits = clocked(index.self_join, radius)
        return cost, (hits.queries, hits.ids.astype(int), hits.distances)


def _digest(keys: np.ndarray, distances: np.ndarray) -> int:
    """It does not depend on the order, and those of parts combine by exclusive or."""
    mixed = keys
    for added in (np.uint64(1), distances.view(np.uint32)):
        mixed = (mixed + added) * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(32)
    return int(np.bitwise_xor.reduce(mixed))
