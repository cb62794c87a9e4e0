"""Loading the sets, timing, and comparing answers."""

import contextlib
import ctypes
import json
import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

import qsrank

SETS = ("fashion", "sift", "gloss")
WIDTHS = ("tight", "wide")
QUERIES = 2000
# The queries of a timing of one query at a time.
SINGLES = 40
# The rounds of a final, and the least seconds of each turn.
ROUNDS, TURN = 3, 0.5
T = TypeVar("T")
Lists = tuple[np.ndarray, np.ndarray]  # offsets and row numbers


def load(work: Path, name: str) -> tuple[np.ndarray, np.ndarray, dict[str, float]]:
    """The rows, all queries, and the radii by name. A set is built when it is first needed."""
    builder = Path(__file__).with_name("datasets.py")
    subprocess.run([sys.executable, builder, work / "sets", name], check=True)
    facts = json.loads((work / "sets" / f"{name}.json").read_text())
    rows, queries = (np.load(work / "sets" / f"{name}.{part}.npy") for part in ("base", "query"))
    return rows, queries, {width: facts[width] for width in WIDTHS}


def once(work: Callable[..., T], *arguments: Any, **options: Any) -> tuple[float, T]:
    start = time.perf_counter()
    outcome = work(*arguments, **options)
    return time.perf_counter() - start, outcome


def best(work: Callable[..., T], *arguments: Any, **options: Any) -> tuple[float, T]:
    """The best time of three runs, or of those in one second. Two seconds end it in any case."""
    times: list[float] = []
    while sum(times) < 2 and (len(times) < 3 or sum(times) < 1):
        seconds, outcome = once(work, *arguments, **options)
        times.append(seconds)
    return min(times), outcome


class Point(dict[str, Any]):
    """The figures of one contestant. It keeps the call behind its speed, for `final`."""

    def __init__(self, count: int, work: Callable[..., Any], *arguments: Any, **options: Any):
        self.count, self.call = count, partial(work, *arguments, **options)
        seconds, self.outcome = best(self.call)
        self["speed"] = count / seconds

    def judged(self, truth: np.ndarray) -> "Point":
        self.update(judged(self.count / self["speed"], self.outcome, truth))
        self.outcome = None
        return self


def final(points: Iterable[Point]) -> None:
    """Times `points` again in turns, so that a slow spell of the machine favours none of them."""
    contestants = {id(point): point for point in points}.values()
    for _ in range(ROUNDS):
        for point in contestants:
            spent = 0.0
            while spent < TURN:
                seconds, _ = once(point.call)
                point["speed"], spent = max(point["speed"], point.count / seconds), spent + seconds


def _status(field: str) -> int:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) * 1024 for line in lines if line.startswith(field))


def built(work: Callable[..., T], *arguments: Any, **options: Any) -> tuple[dict[str, Any], T]:
    """The seconds that `work` takes and, on Linux, how far it raises the memory in use."""
    before = None
    with contextlib.suppress(OSError, AttributeError, TypeError):
        # Memory that was freed but is still resident would hide as much of the rise.
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
        before = _status("VmRSS")
    seconds, outcome = once(work, *arguments, **options)
    return {"seconds": seconds, "peak": before and _status("VmHWM") - before}, outcome


def pair_keys(hits: Lists | qsrank.Hits) -> np.ndarray:
    offsets, rows = (hits.offsets, hits.ids) if isinstance(hits, qsrank.Hits) else hits
    owners = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets.astype(np.int64)))
    return owners << 32 | rows.astype(np.int64)


def judged(seconds: float, hits: Lists | qsrank.Hits, truth: np.ndarray) -> dict[str, float]:
    """Queries a second, the share of the true pairs found, and the number of false ones."""
    keys = pair_keys(hits)
    found = int(np.isin(keys, truth).sum())
    queries = len(hits) if isinstance(hits, qsrank.Hits) else len(hits[0]) - 1
    return {"speed": queries / seconds, "recall": found / len(truth), "extra": len(keys) - found}


def require(holds: object, what: str) -> None:
    if not holds:
        raise SystemExit(f"wrong answer: {what}")


def reaches(recall: float, target: float) -> bool:
    return recall >= (target - 0.01 if target < 1 else 1)


def require_recall(figures: dict[str, Any], target: float) -> None:
    holds = reaches(figures["recall"], target) and not figures["extra"]
    require(holds, f"{figures} at recall {target}")


def is_exact(batches: list[qsrank.Hits], truth: np.ndarray) -> bool:
    """Whether `batches` of the first queries, in their order, hold just the true pairs."""
    *starts, end = np.cumsum([0, *map(len, batches)])
    keys = [pair_keys(hits) + (start << 32) for start, hits in zip(starts, batches, strict=True)]
    return np.array_equal(np.sort(np.concatenate(keys)), truth[truth >> 32 < end])


def same(a: qsrank.Hits, b: qsrank.Hits) -> bool:
    parts = ("offsets", "ids", "distances")
    return all(getattr(a, part).tobytes() == getattr(b, part).tobytes() for part in parts)


def machine() -> dict[str, Any]:
    name = platform.processor()
    with contextlib.suppress(OSError, KeyError):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        facts = {
            key.strip(): value.strip() for key, _, value in (at.partition(":") for at in lines)
        }
        name = f"{facts['model name']} (family {facts['cpu family']})"
    adapter = next(iter(qsrank.adapters()), None)
    packages = ("faiss-cpu", "numpy", "scikit-learn", "datasketch", "rensa")
    return {
        "cpu": f"{os.cpu_count()} cores of {name} with {qsrank.instruction_sets()[0]}",
        "gpu": adapter and f"{adapter.name}, {'software' if adapter.software else 'hardware'}",
        "peers": ", ".join(f"{package} {version(package)}" for package in packages),
    }
