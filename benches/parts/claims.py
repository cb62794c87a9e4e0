"""What the papers say of their methods, checked on the real sets."""

from pathlib import Path
from typing import Any

import numpy as np

import qsrank
from answers import require
from qsrank.hashing import CodeIndex, Hasher, HashIndex, Probing, hamming_knn
from timing import final, timed
from tools import BASIC_SETS, load

from . import nearest

# Ranking is checked on all rows. The other claims need hundreds of indexes, and take this many.
ROWS = 60_000
QUERIES = 500
# The share of pairs that multi-probe must find.
RECALL = 0.9


def check(work: Path) -> dict[str, Any]:
    results: dict[str, Any] = {"sets": {}, "nearest": {}, "evenness": {}}
    some_sets = nearest.made_up(QUERIES)
    for name in BASIC_SETS:
        rows, queries, radii = load(work, name)
        codes, paper = CodeIndex(rows), (100, 200) if name == "sift" else radii.values()
        ranked = [ranking(codes, qsrank.Index(rows, device="cpu"), queries, at) for at in paper]
        rows, some = some_sets[name] = rows[:ROWS].copy(), queries[:QUERIES]
        exact = qsrank.Index(rows, device="cpu")
        results["sets"][name] = {
            "ranking": ranked,
            "balance": balance(rows),
            "samples": samples(rows, some, exact.knn(some, 10).ids.reshape(-1, 10)),
            "tables": tables(rows, some, exact, radii["wide"]),
        }
    for name, (rows, some) in some_sets.items():
        results["nearest"][name] = nearest.race(rows, some)
        results["evenness"][name] = [HashIndex(rows, at).balance().gini for at in ("pch", "a-pch")]
    return {**results, "threshold": threshold(*some_sets["sift"])}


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


def balance(rows: np.ndarray) -> dict[str, Any]:
    """Eight tables of 14 bits."""
    kinds = {"rmmh": ("rmmh", "l2"), "centred": ("sign", "l2"), "origin": ("sign", "cosine")}
    return {
        label: vars(HashIndex(rows, method, metric=metric, tables=8, functions=14).balance())
        for label, (method, metric) in kinds.items()
    }


def samples(rows: np.ndarray, queries: np.ndarray, true: np.ndarray) -> list[dict[str, Any]]:
    """RMMH's balance, and the share of the `true` nearest rows among the 100 nearest codes.

    Random hyperplanes through the mean come first, with a sample of None.
    """

    def measured(sample: int | None) -> dict[str, Any]:
        method = "sign" if sample is None else "rmmh"
        index = HashIndex(rows, method, metric="l2", sample=sample, tables=9, functions=14)
        found = hamming_knn(index.hasher.codes(rows), index.hasher.codes(queries), 100).ids
        share = (found.reshape(-1, 100, 1) == true[:, np.newaxis]).sum() / true.size
        return {"sample": sample, **vars(index.balance()), "recall": float(share)}

    return [measured(sample) for sample in (None, 2, 4, 8, 16, 32, 64, 128, 256)]


def threshold(rows: np.ndarray, queries: np.ndarray) -> dict[str, Any]:
    """The search between two distances, on long binary vectors: 8,192 sign bits of each row."""
    signs = Hasher(rows, "sign", metric="l2", tables=8, functions=1024)
    rows, queries = signs.codes(rows), signs.codes(queries)
    exact = qsrank.Index(rows, metric="hamming", device="cpu")
    near = int(np.quantile(exact.knn(queries, 1).distances, 0.25))
    far, probing = 2 * near, Probing(between=(near, 2 * near))

    def pairs(lists: Any) -> np.ndarray:
        return lists.queries.astype(np.uint64) * len(rows) + lists.ids

    peer = timed(len(queries), exact.radius_search, queries, near)
    inside, within_far = pairs(peer.outcome), pairs(exact.radius_search(queries, far))
    points = []
    for method in ("parity", "bit-sampling"):
        for bits in (64, 256, 1024):
            index = HashIndex(rows, method, radius=near, tables=1, functions=bits)
            accepted = pairs(index.rank(queries, probing=probing))
            point = timed(len(queries), index.radius_search, queries, near, probing=probing)
            found = np.sort(pairs(point.outcome))
            require(np.array_equal(found, np.intersect1d(inside, accepted)), "the threshold's hits")
            wrong = np.isin(accepted, within_far, invert=True).sum()
            law = index.hasher.collision
            point.update(
                method=method,
                bits=bits,
                threshold=law.threshold(near, far, bits),
                missed=1 - len(found) / len(inside),
                accepted=float(wrong / (len(rows) * len(queries) - len(within_far))),
                bound=float(
                    np.exp(-bits * (law.probability(near) - law.probability(far)) ** 2 / 2)
                ),
            )
            points.append(point)
    final([peer, *points])
    return {"near": near, "exact": peer["speed"], "points": [dict(at) for at in points]}


def tables(rows: np.ndarray, queries: np.ndarray, exact: qsrank.Index, radius: float) -> Any:
    """The fewest p-stable tables of 14 functions that find enough pairs, by the probes in each."""
    wanted, fewest = RECALL * exact.count(queries, radius=radius).sum(), {}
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
