"""qsrank and the peers on one real set."""

import contextlib
import json
import subprocess
from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

import peers
import qsrank
from tools import QUERIES, best, built, judged, load, once, pair_keys, require, same

TARGETS = (0.8, 0.9, 0.95, 0.99)
BATCHES = (1, 10, 100, 1000, 10_000)
# A device is not given a batch that would take it longer than this.
PATIENCE = 10


def race(work: Path, name: str) -> dict[str, Any]:
    rows, all_queries, radii = load(work, name)
    queries = all_queries[:QUERIES]
    goals = {width: (radius, peers.truth(rows, queries, radius)) for width, radius in radii.items()}
    cost, index = built(qsrank.Index, rows, device="cpu")
    results: dict[str, Any] = {"build": cost, "size": index.nbytes / rows.nbytes}
    fresh = qsrank.Index(rows, device="cpu")
    for width, (radius, truth) in goals.items():
        first = [
            once(at.radius_search, queries, radius, p) for at, p in ((index, 1), (fresh, 0.95))
        ]
        results[width] = on_cpu(index, queries, radius, truth)
        results[width]["first"] = [judged(*call, truth) for call in first]
    del fresh
    results["peak"] = json.loads(subprocess.check_output([work / "peak"]))
    results["10-NN"], tenth = nearest(index, rows, queries)
    seconds, pairs = once(
        lambda: sum(len(at.ids) for _, at in index.stream_self_join(radii["tight"]))
    )
    results["join"] = {"seconds": seconds, "pairs": pairs}
    results["peers"] = peers.race(rows, queries, goals, tenth)
    devices = ("cpu", "gpu") if qsrank.adapters() else ("cpu",)
    if "gpu" in devices:
        results["gpu"] = {width: on_gpu(index, queries, radius) for width, radius in radii.items()}
    results["batches"] = {at: batches(index, all_queries, radii["tight"], at) for at in devices}
    return results


def on_cpu(
    index: qsrank.Index, queries: np.ndarray, radius: float, truth: np.ndarray
) -> dict[str, Any]:
    def measure(**options: Any) -> dict[str, float]:
        point = judged(*best(index.search, queries, **options), truth)
        least = options["plan"].recall - 0.01 if "plan" in options else 1
        require(point["recall"] >= least and not point["extra"], f"{point} with {options}")
        return point

    plans = {p: index.plan(p, radius=radius) for p in TARGETS}
    results: dict[str, Any] = {str(p): measure(plan=plan) for p, plan in plans.items()}
    results["exact"] = measure(radius=radius)
    if "avx2" in qsrank.instruction_sets():
        avx2 = qsrank.Engine("cpu", instruction_set="avx2")
        results["avx2"] = [
            measure(radius=radius, device=avx2),
            measure(plan=plans[0.95], device=avx2),
        ]
    single = best(lambda: [index.radius_search(query, radius) for query in queries[:40]])
    require(sum(len(at.ids) for at in single[1]) == np.sum(truth >> 32 < 40), "single queries")
    results["single"] = single[0] / 40
    monitors = [qsrank.Monitor(stats=True) for _ in range(5)]
    timed = [once(index.search, queries, radius=radius, monitor=at)[0] for at in monitors]
    results["stages"] = asdict(monitors[int(np.argmin(timed))].stats)["stages"]
    return results


def nearest(
    index: qsrank.Index, rows: np.ndarray, queries: np.ndarray
) -> tuple[dict[str, Any], np.ndarray]:
    """The figures of 10-NN, and the distance of each query's tenth neighbour."""
    seconds, hits = best(index.knn, queries, 10)
    tenth = hits.distances[9::10]
    # Nothing is nearer than the tenth, but the nine before it.
    keys = pair_keys(peers.blas_range(rows, queries, tenth * 1.01))
    nearer = keys[peers.distances(rows, queries, keys) < tenth[keys >> 32]]
    require(np.isin(nearer, pair_keys(hits)).all(), "10-NN misses a row")
    require(peers.nearest_recall(rows, queries, hits.ids.reshape(-1, 10), tenth) == 1, "10-NN")
    sooner, found = best(index.search, queries, plan=index.plan(0.95, k=10))
    recall = peers.nearest_recall(rows, queries, found.ids.reshape(-1, 10), tenth)
    approximate = {"speed": len(queries) / sooner, "recall": recall}
    return {"exact": len(queries) / seconds, "0.95": approximate}, tenth


def thread_times() -> Counter[str]:
    """The processor time of each thread so far, on Linux."""
    times: Counter[str] = Counter()
    for task in Path("/proc/self/task").glob("*"):
        with contextlib.suppress(OSError):
            times[task.name] = int((task / "schedstat").read_text().split()[0])
    return times


def on_gpu(index: qsrank.Index, queries: np.ndarray, radius: float) -> dict[str, Any]:
    # The host's threads are those that work in a search on the CPU. Others may be a driver's.
    before = thread_times()
    expected = index.radius_search(queries, radius)
    host_threads = list(thread_times() - before)
    # The first call compiles the shaders and uploads the rows.
    first, _ = once(index.radius_search, queries[:64], radius, device="gpu")

    def run() -> tuple[qsrank.Hits, qsrank.Stats, float]:
        monitor, before = qsrank.Monitor(stats=True), thread_times()
        hits = index.radius_search(queries, radius, device="gpu", monitor=monitor)
        spent = thread_times() - before
        return hits, monitor.stats, sum(spent[thread] for thread in host_threads) / 1e9

    seconds, (hits, stats, host) = best(run)
    require(same(hits, expected), "the GPU and the CPU differ")
    stages = asdict(stats)["stages"]
    return {"speed": len(queries) / seconds, "first": first, "stages": stages, "host": host}


def batches(index: qsrank.Index, queries: np.ndarray, radius: float, device: str) -> list[float]:
    """Queries a second at each batch size."""
    speeds: list[float] = []
    for size in BATCHES:
        if speeds and size / speeds[-1] > PATIENCE:
            break
        parts = np.split(queries[: max(size, 20)], max(1, 20 // size))
        seconds, found = best(
            lambda parts: [index.radius_search(at, radius, device=device) for at in parts], parts
        )
        count = sum(map(len, parts))
        require(
            sum(len(at.ids) for at in found) == index.count(queries[:count], radius=radius).sum(),
            "batches",
        )
        speeds.append(count / seconds)
    return speeds
