"""Timing calls, alone and in turns."""

import contextlib
import ctypes
import os
import time
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
# The rounds of a final, and the least seconds of each turn.
ROUNDS, TURN = 5, 0.15
# A contestant that has run for this many seconds sits out the remaining rounds.
PATIENCE = 3
T = TypeVar("T")
# Wall `seconds`, `processor` seconds summed over all threads, and the `peak` rise of memory.
Cost = dict[str, Any]


def once(work: Callable[..., T], *arguments: Any, **options: Any) -> tuple[float, T]:
    start = time.perf_counter()
    outcome = work(*arguments, **options)
    return time.perf_counter() - start, outcome


def clocked(work: Callable[..., T], *arguments: Any, **options: Any) -> tuple[Cost, T]:
    start = time.process_time()
    seconds, outcome = once(work, *arguments, **options)
    return {"seconds": seconds, "processor": time.process_time() - start}, outcome


def _status(field: str) -> int:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) * 1024 for line in lines if line.startswith(field))


def built(work: Callable[..., T], *arguments: Any, **options: Any) -> tuple[Cost, T]:
    """The times that `work` takes and, on Linux, how far it raises the memory in use."""
    before = None
    with contextlib.suppress(OSError, AttributeError, TypeError):
        # Memory that was freed but is still resident would hide as much of the rise.
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
        before = _status("VmRSS")
    cost, outcome = clocked(work, *arguments, **options)
    return {**cost, "peak": before and _status("VmHWM") - before}, outcome


def least_seconds(cost: Cost) -> float:
    """The time of a rival's call that may have shared the machine: as if it had kept all cores."""
    return min(cost["seconds"], cost["processor"] / CORES)


class Point(dict[str, Any]):
    """The figures of one contestant. `run` gives the seconds and the outcome of `count` queries."""

    def __init__(self, count: int, run: Callable[[], tuple[float, Any]], **figures: Any) -> None:
        self.count, self.run = count, run
        self.spent, self.outcome = run()
        super().__init__(figures, speed=count / self.spent)

    def turn(self) -> None:
        end = self.spent + TURN
        while self.spent < end:
            seconds, _ = self.run()
            self["speed"] = max(self["speed"], self.count / seconds)
            self.spent += seconds


def timed(count: int, work: Callable[..., Any], *arguments: Any, **options: Any) -> Point:
    return Point(count, partial(once, work, *arguments, **options))


def final(points: Iterable[Point], rounds: int = ROUNDS) -> None:
    """Times `points` again in turns, so that a slow spell of the machine favours none of them."""
    contestants = list(points)
    for _ in range(rounds):
        for point in contestants:
            if point.spent < PATIENCE:
                point.turn()


def fastest_in_turns(jobs: list[Callable[[], Cost]], seconds: float = 4 * PATIENCE) -> list[Cost]:
    """For jobs of seconds: the best of three rounds, or of fewer once they have taken `seconds`."""
    rounds: list[list[Cost]] = []
    while len(rounds) < 3 and sum(at["seconds"] for costs in rounds for at in costs) < seconds:
        rounds.append([job() for job in jobs])
    return [min(costs, key=lambda at: at["seconds"]) for costs in zip(*rounds, strict=True)]
