"""What the papers say of their methods, checked on the real sets."""

from pathlib import Path
from typing import Any

import numpy as np

import qsrank
from qsrank.hashing import CodeIndex, HashIndex, Probing
from timing import once
from tools import BASIC_SETS, load

# Ranking is checked on all rows. The other claims need hundreds of indexes, and take so many.
ROWS = 60_000
QUERIES = 300
# The share of queries that must get their true nearest row, and of pairs that must be found.
ACCURACY = 0.9


def check(work: Path) -> dict[str, Any]:
    results = {}
    for name in BASIC_SETS:
        rows, queries, radii = load(work, name)
        codes, paper = CodeIndex(rows), (100, 200) if name == "sift" else radii.values()
        ranked = [ranking(codes, qsrank.Index(rows, device="cpu"), queries, at) for at in paper]
        rows, some = rows[:ROWS], queries[:QUERIES]
        exact = qsrank.Index(rows, device="cpu")
        results[name] = {
            "ranking": ranked,
            "nearest": nearest(rows, some, exact.knn(some, 1).distances),
            "balance": balance(rows),
            "tables": tables(rows, some, exact, radii["wide"]),
        }
    return results


def ranking(codes: CodeIndex, exact: qsrank.Index, queries: np.ndarray, radius: float) -> Any:
    """Mean average precision of ranking all rows by 64-bit codes, over 100 queries with hits."""
    truth = exact.radius_search(queries, radius)
    results: dict[str, Any] = {"radius": radius}
    for rule in ("qsrank", "hamming"):
        probing, precisions, scored = (
            Probing(ranking=rule, probes=1 << 16, candidates=len(codes)),
            [],
            0,
        )
        for some in np.array_split(np.flatnonzero(truth.counts)[:100], 10):
            ranked = codes.rank(queries[some], radius, probing=probing)
            scored += len(ranked.ids)
            for query, (ids, _) in zip(some, ranked, strict=True):
                true = np.zeros(len(codes), bool)
                true[truth[query].ids] = True
                places = np.flatnonzero(true[ids]) + 1
                precisions.append(np.sum(np.arange(1, len(places) + 1) / places) / true.sum())
        results[rule] = {
            "map": np.mean(precisions),
            "scored": scored / len(precisions) / len(codes),
        }
    return results


def nearest(rows: np.ndarray, queries: np.ndarray, least: np.ndarray) -> dict[str, Any]:
    """For each method, its fastest setting that finds enough true nearest rows."""

    def accurate(index: HashIndex, probing: Probing | None = None) -> dict[str, float] | None:
        monitor = qsrank.Monitor(stats=True)
        seconds, hits = once(index.search, queries, k=1, probing=probing, monitor=monitor)
        if np.sum(hits.distances <= least[hits.queries]) < ACCURACY * len(queries):
            return None
        examined = monitor.stats.stages["score"].survivors / len(queries)
        return {"speed": len(queries) / seconds, "examined": examined}

    def first(settings: Any) -> dict[str, float] | None:
        return next(filter(None, (accurate(*setting) for setting in settings)), None)

    def fastest(*points: dict[str, float] | None) -> dict[str, float] | None:
        return max(filter(None, points), key=lambda point: point["speed"], default=None)

    results, cutoffs = {}, (1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1)
    for method in ("pch", "a-pch"):
        indexes = (
            HashIndex(rows, method, tables=axes, buckets=b) for axes, b in ((16, 16), (48, 8))
        )
        results[method] = fastest(
            *(
                first((index, Probing(overlap=d, cutoff=c)) for c in cutoffs)
                for index in indexes
                for d in (0, 1)
            )
        )
    radius, failures = float(np.median(least)), (0.2, 0.1, 0.05, 0.02, 0.005)
    ladder = (HashIndex(rows, "p-stable", radius=radius, tables=64, failure=at) for at in failures)
    return {**results, "p-stable": first((index,) for index in ladder)}


def balance(rows: np.ndarray) -> dict[str, Any]:
    """Eight tables of 14 bits."""
    kinds = {"rmmh": ("rmmh", "l2"), "centred": ("sign", "l2"), "origin": ("sign", "cosine")}
    return {
        label: vars(HashIndex(rows, method, metric=metric, tables=8, functions=14).balance())
        for label, (method, metric) in kinds.items()
    }


def tables(rows: np.ndarray, queries: np.ndarray, exact: qsrank.Index, radius: float) -> Any:
    """The fewest p-stable tables of 14 functions that find enough pairs, by the probes in each."""
    wanted, fewest = ACCURACY * exact.count(queries, radius=radius).sum(), {}
    for count in (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96):
        index = HashIndex(rows, "p-stable", radius=radius, tables=count, functions=14)
        for probes in {1, 8, 64} - fewest.keys():
            if (
                len(index.radius_search(queries, radius, probing=Probing(probes=probes)).ids)
                >= wanted
            ):
                fewest[probes] = count
        if 1 in fewest:
            break
    return [fewest.get(probes) for probes in (1, 8, 64)]
