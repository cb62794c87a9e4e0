"""FAISS, NumPy and scikit-learn, each on every core, and the true answer.

IVF with FastScan and refinement is left out: its range search reached recall 0.95 on none of the
sets.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeVar

import faiss
import numpy as np
from sklearn.neighbors import NearestNeighbors

from tools import SINGLES, Lists, Point, built, pair_keys

# A sweep of a peer's parameter ends at this recall.
ENOUGH = 0.96
Result = dict[str, Any]
T = TypeVar("T")


def faiss_range(index: faiss.Index, queries: np.ndarray, radius: float) -> Lists:
    # FAISS 1.16.1 aborts on a large HNSW range batch at a high efSearch; small batches work.
    step = 16 if isinstance(index, faiss.IndexHNSW) else len(queries)
    starts = range(0, len(queries), step)
    parts = [index.range_search(queries[at : at + step], radius * radius) for at in starts]
    counts = np.concatenate([[0], *(np.diff(part[0].astype(np.int64)) for part in parts)])
    return np.cumsum(counts), np.concatenate([part[2] for part in parts])


def faiss_nearest(index: faiss.Index, queries: np.ndarray, k: int) -> np.ndarray:
    return index.search(queries, k)[1]


def blas_range(rows: np.ndarray, queries: np.ndarray, radius: float) -> Lists:
    """Brute force by NumPy's matrix product, in cache-sized blocks."""
    limit = ((queries * queries).sum(1) - radius * radius)[:, None] / 2
    left = np.hstack([queries, -limit, -np.ones_like(limit)])
    keys = []
    for at in range(0, len(rows), 1024):
        block = rows[at : at + 1024]
        half = np.einsum("ij,ij->i", block, block)[:, None] / 2
        inside = np.flatnonzero(left @ np.hstack([block, np.ones_like(half), half]).T >= 0)
        keys.append(inside // len(block) << 32 | inside % len(block) + at)
    pairs = np.sort(np.concatenate(keys))
    return np.searchsorted(pairs >> 32, np.arange(len(queries) + 1)), pairs & 0xFFFFFFFF


def sklearn_range(model: NearestNeighbors, queries: np.ndarray, radius: float) -> Lists:
    found = model.radius_neighbors(queries, radius, return_distance=False)
    return np.cumsum([0, *map(len, found)]), np.concatenate(found)


def distances(rows: np.ndarray, queries: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """The distances of pairs in float64, rounded to float32."""
    parts = np.array_split(keys, 1 + len(keys) // 5000)
    gaps = (queries[part >> 32].astype(np.float64) - rows[part & 0xFFFFFFFF] for part in parts)
    return np.concatenate([np.sqrt((gap * gap).sum(1)) for gap in gaps]).astype(np.float32)


def truth(rows: np.ndarray, queries: np.ndarray, radius: float) -> np.ndarray:
    """Every pair within the radius: a generous float32 search, then float64."""
    keys = pair_keys(blas_range(rows, queries, radius * 1.01))
    return keys[distances(rows, queries, keys) <= np.float32(radius)]


def nearest_recall(
    rows: np.ndarray, queries: np.ndarray, ids: np.ndarray, last: np.ndarray
) -> float:
    """The share of `ids` that are no further than each query's `last` true neighbour."""
    keys = np.arange(len(ids))[:, None] << 32 | np.maximum(ids.astype(np.int64), 0)
    found = distances(rows, queries, keys.ravel()).reshape(ids.shape)
    return float(np.mean((found <= last[:, None]) & (ids >= 0)))


def _factories(rows: int, dim: int, approximate: bool) -> Iterator[tuple[str, str, list[int]]]:
    """FAISS's name for an index, the parameter to sweep, and its values."""
    yield "Flat", "", [0]
    yield f"PCA{dim},FlatL2Panorama8", "", [0]
    if approximate:
        lists, probes = 1 << round(np.log2(2 * np.sqrt(rows))), [1 << step for step in range(10)]
        probes = sorted({*probes, *(3 * count for count in probes)})
        yield f"IVF{lists},Flat", "nprobe", probes
        yield f"PCA{dim},IVF{lists},FlatPanorama8", "nprobe", probes
        yield "HNSW32", "efSearch", [16, 24, 32, 48, 64, 96, 128, 192, 256, 512]


def _build(factory: str, rows: np.ndarray) -> faiss.Index:
    index = faiss.index_factory(rows.shape[1], factory)
    index.train(rows[:100_000])
    index.add(rows)
    return index


def _one_by_one(index: faiss.Index, queries: np.ndarray, radius: float) -> None:
    for query in queries:
        index.range_search(query[None], radius * radius)


def _set(index: faiss.Index, knob: str, value: int, search: Callable[..., T], *rest: Any) -> T:
    if knob:
        faiss.ParameterSpace().set_index_parameter(index, knob, value)
    return search(index, *rest)


def race(
    rows: np.ndarray,
    queries: np.ndarray,
    goals: dict[str, tuple[float, np.ndarray]],
    tenth: np.ndarray | None = None,
) -> list[Result]:
    """Each peer's figures for each goal, a radius with its true pairs. FAISS Flat comes first.

    With the distances of the `tenth` neighbours, approximate peers and 10-NN take part too.
    """
    results, count = [], len(queries)
    for factory, knob, values in _factories(*rows.shape, tenth is not None):
        cost, index = built(_build, factory, rows)
        peer: Result = {"peer": f"FAISS {factory}", "exact": not knob, "build": cost}
        nearest = tenth is not None and "Panorama" not in factory
        for goal in [*goals, *["10-NN"] * nearest]:
            peer[goal] = points = []
            for value in values:
                timed = partial(Point, count, _set, index, knob, value)
                if goal in goals:
                    radius, pairs = goals[goal]
                    point = timed(faiss_range, queries, radius).judged(pairs)
                else:
                    point = timed(faiss_nearest, queries, 10)
                    point["recall"] = nearest_recall(rows, queries, point.outcome, tenth)
                point["setting"] = f"{knob} {value}" if knob else ""
                points.append(point)
                if point["recall"] >= ENOUGH:
                    break
        if factory == "Flat":
            peer["single"] = {
                goal: Point(SINGLES, _one_by_one, index, queries[:SINGLES], radius)
                for goal, (radius, _) in goals.items()
            }
        results.append(peer)
    model = NearestNeighbors(algorithm="brute").fit(rows)
    brute = (("NumPy matmul", blas_range, rows), ("scikit-learn brute", sklearn_range, model))
    for name, search, held in brute:
        peer = {"peer": name, "exact": True}
        for goal, (radius, pairs) in goals.items():
            peer[goal] = [Point(count, search, held, queries, radius).judged(pairs)]
        results.append(peer)
    return results


def ranked(peers: list[Result], goal: str, recall: float | None = None) -> list[tuple[Any, str]]:
    """The points of exact peers, or all that reach `recall`, with their names; fastest first."""
    points = [
        (point, f"{peer['peer']} {point.get('setting', '')}".strip())
        for peer in peers
        for point in peer.get(goal, ())
        if (peer["exact"] if recall is None else point["recall"] >= recall)
    ]
    return sorted(points, key=lambda at: -at[0]["speed"])


def finalists(peers: list[Result], goal: str, recall: float | None = None) -> list[Point]:
    return [point for point, _ in ranked(peers, goal, recall)[:2]]
