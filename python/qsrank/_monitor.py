"""Watching and stopping long work. The extension calls the private methods."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass, field

_STAGES = ("project", "score", "scan", "refine", "collect")


@dataclass(kw_only=True)
class Stage:
    """One stage's time, the (query, row) pairs left after it, and its multiply-adds on the CPU."""

    seconds: float = 0.0
    survivors: int = 0
    operations: int = 0


@dataclass(kw_only=True)
class Stats:
    """Totals of searches. `print` shows them as a table.

    Attributes:
        device: The device that ran the last batch.
        planning: Seconds spent on plans and calibration.
        upload: Seconds spent copying rows to a GPU.
        stages: "project", "score", "scan", "refine" and "collect", whose survivors are the hits.
    """

    device: str = ""
    planning: float = 0.0
    upload: float = 0.0
    stages: dict[str, Stage] = field(default_factory=lambda: {name: Stage() for name in _STAGES})

    def __str__(self) -> str:
        lines = [f"device   {self.device}", f"{'stage':<8} {'time (ms)':>12} {'pairs left':>16}"]
        lines.append(f"{'plan':<8} {self.planning * 1e3:>12.2f}")
        if self.upload:
            lines.append(f"{'upload':<8} {self.upload * 1e3:>12.2f}")
        for name, stage in self.stages.items():
            lines.append(f"{name:<8} {stage.seconds * 1e3:>12.2f} {stage.survivors:>16}")
        return "\n".join(lines)


class Monitor:
    """Reports the progress of the calls that it is passed to, cancels them, and gathers stats.

    Args:
        progress: Called with `(done, total)` on the calling thread, up to 20 times a second and
            at the end. An exception from it stops the work.
        stats: Whether to fill in `self.stats`, which costs a few per cent of a search's time.
    """

    def __init__(
        self, *, progress: Callable[[int, int], object] | None = None, stats: bool = False
    ) -> None:
        self.stats = Stats()
        self._progress = progress
        self._wants_stats = stats
        self._cancelled = False

    def cancel(self) -> None:
        """Makes running and later calls raise `concurrent.futures.CancelledError`."""
        self._cancelled = True

    def _start(self) -> bool:
        self._poll(None)
        return self._wants_stats

    def _poll(self, news: tuple[int, int] | None) -> None:
        if news is not None and self._progress is not None:
            self._progress(*news)
        if self._cancelled:
            raise CancelledError("the monitor was cancelled")

    def _finish(
        self, device: str, planning: float, upload: float, stages: Sequence[tuple[float, int, int]]
    ) -> None:
        self.stats.device = device or self.stats.device
        self.stats.planning += planning
        self.stats.upload += upload
        for name, (seconds, survivors, operations) in zip(_STAGES, stages, strict=True):
            self.stats.stages[name].seconds += seconds
            self.stats.stages[name].survivors += survivors
            self.stats.stages[name].operations += operations


def as_monitor(monitor: Monitor | None) -> Monitor | None:
    if monitor is not None and not isinstance(monitor, Monitor):
        raise ValueError(f"monitor must be a qsrank.Monitor, not {monitor!r}")
    return monitor
