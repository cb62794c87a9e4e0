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
from tools import (
    QUERIES,
    ROUNDS,
    SINGLES,
    Point,
    best,
    built,
    final,
    is_exact,
    judged,
    load,
    once,
    pair_keys,
    reaches,
    require,
    require_recall,
    same,
)

TARGETS = (0.8, 0.9, 0.95, 0.99)
BATCHES = (1, 10, 100, 1000, 10_000)
# A device is not given a batch that would take it longer than this.
PATIENCE = 5


def race(work: Path, name: str) -> dict[str, Any]:
    rows, all_queries, radii = load(work, name)
    queries = all_queries[:QUERIES]
    tight, wide = radii["tight"], radii["wide"]
    # The largest batches need the truth of all queries.
    all_truth = peers.truth(rows, all_queries, tight)
    goals = {
        "tight": (tight, all_truth[all_truth >> 32 < QUERIES]),
        "wide": (wide, peers.truth(rows, queries, wide)),
    }
    cost, index = built(qsrank.Index, rows, device="cpu")
    results: dict[str, Any] = {"build": cost, "size": index.nbytes / rows.nbytes}
    for width, (radius, truth) in goals.items():
        results[width] = on_cpu(index, queries, radius, truth)
        results[width]["first"] = first_calls(rows, queries, radius, truth)
    results["10-NN"], tenth = nearest(index, rows, queries)
    results["join"] = join(index, rows, tight)
    results["peers"] = raced = peers.race(rows, queries, goals, tenth)
    devices = ("cpu", "gpu") if qsrank.adapters() else ("cpu",)
    flat, peaks = raced[0], []
    for width, radius in radii.items():
        own = results[width]
        points = [own["exact"], own["0.95"], *own.get("avx2", ()), own["single"]]
        points += [*peers.finalists(raced, width), *peers.finalists(raced, width, 0.95)]
        if "gpu" in devices:
            own["gpu"] = on_gpu(index, queries, radius)
            if len(queries) / own["gpu"]["speed"] < PATIENCE:
                points += [own["gpu"], flat[width][0]]
        final([*points, flat["single"][width]])
        own["stages"] = stages(index, queries, radius)
        peaks.append(json.loads(subprocess.check_output([work / "peak"])))
    results["peak"] = {unit: max(at[unit] for at in peaks) for unit in peaks[0]}
    final([*results["10-NN"].values(), flat["10-NN"][0], *peers.finalists(raced, "10-NN", 0.95)])
    results["batches"] = {at: batches(index, all_queries, tight, all_truth, at) for at in devices}
    return results


def on_cpu(
    index: qsrank.Index, queries: np.ndarray, radius: float, truth: np.ndarray
) -> dict[str, Any]:
    def measure(**options: Any) -> Point:
        point = Point(len(queries), index.search, queries, **options).judged(truth)
        require_recall(point, options["plan"].recall if "plan" in options else 1)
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
    single = Point(SINGLES, lambda: [index.radius_search(at, radius) for at in queries[:SINGLES]])
    require(is_exact(single.outcome, truth), "single queries")
    return {**results, "single": single}


def first_calls(rows: np.ndarray, queries: np.ndarray, radius: float, truth: np.ndarray) -> Any:
    """The first exact call and the first at recall 0.95, each the best on three new indexes."""

    def first(recall: float) -> dict[str, float]:
        index = qsrank.Index(rows, device="cpu")
        call = judged(*once(index.radius_search, queries, radius, recall), truth)
        require_recall(call, recall)
        return call

    rounds = [(first(1), first(0.95)) for _ in range(ROUNDS)]
    return [max(calls, key=lambda call: call["speed"]) for calls in zip(*rounds, strict=True)]


def stages(index: qsrank.Index, queries: np.ndarray, radius: float) -> dict[str, Any]:
    """The stages of the fastest of ten exact searches."""
    monitors = [qsrank.Monitor(stats=True) for _ in range(10)]
    timed = [once(index.search, queries, radius=radius, monitor=at)[0] for at in monitors]
    return asdict(monitors[int(np.argmin(timed))].stats)["stages"]


def nearest(
    index: qsrank.Index, rows: np.ndarray, queries: np.ndarray
) -> tuple[dict[str, Any], np.ndarray]:
    """The figures of 10-NN, and the distance of each query's tenth neighbour."""
    exact = Point(len(queries), index.knn, queries, 10)
    hits = exact.outcome
    tenth = hits.distances[9::10]
    # Nothing is nearer than the tenth, but the nine before it.
    keys = pair_keys(peers.blas_range(rows, queries, tenth * 1.01))
    nearer = keys[peers.distances(rows, queries, keys) < tenth[keys >> 32]]
    require(np.isin(nearer, pair_keys(hits)).all(), "10-NN misses a row")
    require(peers.nearest_recall(rows, queries, hits.ids.reshape(-1, 10), tenth) == 1, "10-NN")
    sooner = Point(len(queries), index.search, queries, plan=index.plan(0.95, k=10))
    found = sooner.outcome.ids.reshape(-1, 10)
    sooner["recall"] = peers.nearest_recall(rows, queries, found, tenth)
    require(reaches(sooner["recall"], 0.95), f"{sooner} for 10-NN at recall 0.95")
    return {"exact": exact, "0.95": sooner}, tenth


def join(index: qsrank.Index, rows: np.ndarray, radius: float) -> dict[str, float]:
    """The self-join. Brute force checks the pairs of as many rows as there are queries."""
    seconds, parts = once(lambda: list(index.stream_self_join(radius)))
    lower = np.concatenate([ids[hits.queries] for ids, hits in parts]).astype(np.int64)
    keys = lower << 32 | np.concatenate([hits.ids for _, hits in parts]).astype(np.int64)
    step = len(rows) // QUERIES
    truth = peers.truth(rows, rows[::step], radius)
    owners, others = (truth >> 32) * step, truth & 0xFFFFFFFF
    expected = (owners << 32 | others)[owners < others]
    require(np.array_equal(np.sort(keys[lower % step == 0]), expected), "the self-join")
    return {"seconds": seconds, "pairs": len(keys)}


def thread_times() -> Counter[str]:
    """The processor time of each thread so far, on Linux."""
    times: Counter[str] = Counter()
    for task in Path("/proc/self/task").glob("*"):
        with contextlib.suppress(OSError):
            times[task.name] = int((task / "schedstat").read_text().split()[0])
    return times


def on_gpu(index: qsrank.Index, queries: np.ndarray, radius: float) -> Point:
    # The host's threads are those that work in a search on the CPU. Others may be a driver's.
    before = thread_times()
    expected = index.radius_search(queries, radius)
    host_threads = list(thread_times() - before)
    # The first call compiles the shaders and uploads the rows.
    index.radius_search(queries[:64], radius, device="gpu")

    fastest: dict[str, Any] = {"seconds": np.inf}

    def run() -> qsrank.Hits:
        monitor, before = qsrank.Monitor(stats=True), thread_times()
        seconds, hits = once(index.radius_search, queries, radius, device="gpu", monitor=monitor)
        spent = thread_times() - before
        if seconds < fastest["seconds"]:
            host = sum(spent[thread] for thread in host_threads) / 1e9
            fastest.update(seconds=seconds, stages=asdict(monitor.stats)["stages"], host=host)
        return hits

    point = Point(len(queries), run)
    require(same(point.outcome, expected), "the GPU and the CPU differ")
    point["fastest"] = fastest
    return point


def batches(
    index: qsrank.Index, queries: np.ndarray, radius: float, truth: np.ndarray, device: str
) -> list[float]:
    """Queries a second at each batch size."""
    speeds: list[float] = []
    for size in BATCHES:
        if speeds and size / speeds[-1] > PATIENCE:
            break
        parts = np.split(queries[: max(size, 20)], max(1, 20 // size))
        seconds, found = best(
            lambda parts: [index.radius_search(at, radius, device=device) for at in parts], parts
        )
        require(is_exact(found, truth), f"batches of {size} on {device}")
        speeds.append(sum(map(len, parts)) / seconds)
    return speeds
