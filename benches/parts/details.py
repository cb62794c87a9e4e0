"""What is measured of qsrank alone on a real set."""

import contextlib
import json
import pickle
import subprocess
from collections import Counter
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import qsrank
from answers import K, is_exact, plain, require, require_recall, same
from entrant import Entrant
from peers.sweep import RECALL
from timing import Point, final, once
from truth import Goal, Join

BATCHES = (1, 10, 100, 1000, 10_000)
# A device is not given a batch that would take it longer than this.
LONGEST = 2


def first_calls(
    index: qsrank.Index, goals: list[Goal], queries: np.ndarray, is_large: bool
) -> dict[str, dict[str, float]]:
    """The first call with a target on a new copy, for `queries` that start with the goals' own."""
    unused = pickle.dumps(index)

    def first(goal: Goal) -> dict[str, float]:
        wanted = {"k": K} if goal.radius is None else {"radius": goal.radius}
        seconds, hits = once(pickle.loads(unused).search, queries, recall=RECALL, **wanted)
        offsets = hits.offsets[: len(goal.queries) + 1]
        call = {"speed": len(hits) / seconds, **goal.judge((offsets, hits.ids[: offsets[-1]]))}
        require_recall(call, RECALL)
        return call

    def best(goal: Goal) -> dict[str, float]:
        calls = (first(goal) for _ in range(1 if is_large else 3))
        return max(calls, key=lambda call: call["speed"])

    return {goal.name: best(goal) for goal in goals}


def stages(index: qsrank.Index, goal: Goal) -> dict[str, Any]:
    """The stages of the fastest of ten exact searches, or of fewer long ones."""
    calls: list[tuple[float, qsrank.Monitor]] = []
    while len(calls) < 10 and sum(seconds for seconds, _ in calls) < LONGEST:
        monitor = qsrank.Monitor(stats=True)
        seconds, _ = once(index.search, goal.queries, radius=goal.radius, monitor=monitor)
        calls.append((seconds, monitor))
    return asdict(min(calls, key=lambda call: call[0])[1].stats)["stages"]


def peak(work: Path) -> dict[str, float]:
    return json.loads(subprocess.check_output([work / "peak"]))


def self_join(ours: Entrant, join: Join) -> dict[str, float]:
    cost, found = ours.join(join.radius, 1, join.step)
    require(np.array_equal(found["sample"], join.sample), "the self-join")
    print(f"  self-join: {cost['seconds']:.1f} s")
    return {"seconds": cost["seconds"], "pairs": found["count"]}


def _thread_times() -> Counter[str]:
    """The processor time of each thread so far, on Linux."""
    times: Counter[str] = Counter()
    for task in Path("/proc/self/task").glob("*"):
        with contextlib.suppress(OSError):
            times[task.name] = int((task / "schedstat").read_text().split()[0])
    return times


def on_gpu(index: qsrank.Index, goal: Goal) -> dict[str, Any]:
    """The fastest call on all queries, or on as many as a slow device answers in time."""
    # The host's threads are those that work in a search on the CPU. Others may be a driver's.
    before = _thread_times()
    index.radius_search(goal.queries, goal.radius)
    host_threads = list(_thread_times() - before)

    def call(count: int) -> dict[str, Any]:
        search = partial(index.radius_search, goal.queries[:count], goal.radius)
        monitor, before = qsrank.Monitor(stats=True), _thread_times()
        seconds, hits = once(search, device="gpu", monitor=monitor)
        spent = _thread_times() - before
        on_cpu, expected = once(search)
        require(same(plain(hits), plain(expected)), "the GPU and the CPU differ")
        return {
            "queries": count,
            "seconds": seconds,
            "cpu": on_cpu,
            "stages": asdict(monitor.stats)["stages"],
            "host": sum(spent[thread] for thread in host_threads) / 1e9,
        }

    # The first call compiles the shaders and uploads the rows.
    call(1)
    calls = [call(16)]
    while calls[0]["seconds"] < LONGEST / 3 and calls[0]["queries"] < len(goal.queries):
        calls = [call(min(4 * calls[0]["queries"], len(goal.queries)))]
    while len(calls) < 10 and sum(at["seconds"] for at in calls) < LONGEST / 2:
        calls.append(call(calls[0]["queries"]))
    fastest = min(calls, key=lambda at: at["seconds"])
    print(f"  {goal.name} on the GPU: {fastest['queries'] / fastest['seconds']:,.0f} a second")
    return {**fastest, "cpu": min(at["cpu"] for at in calls)}


def batches(ours: Entrant, goal: Goal, device: str) -> list[float]:
    """Queries a second at each batch size."""
    speeds: list[float] = []
    for size in BATCHES:
        if speeds and size / speeds[-1] > LONGEST * (3 if device == "cpu" else 1):
            break
        queries = goal.queries[: max(size, 20 if device == "cpu" else 10)]
        run = partial(ours.in_batches, queries, goal.radius, size, device=device)
        point = Point(len(queries), run)
        require(is_exact(point.outcome, goal.pairs), f"batches of {size} on {device}")
        final([point], rounds=2 if point.spent < LONGEST / 4 else 0)
        speeds.append(point["speed"])
    return speeds
