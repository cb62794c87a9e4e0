"""Markdown tables, the forms of their numbers, and picking results for them."""

from collections.abc import Iterable, Iterator
from typing import Any

from peers.field import label
from peers.sweep import RECALL
from timing import Cost, least_seconds
from tools import WIDTHS

from .page import fill, grid

Data = dict[str, Any]
# The key of the results at the recall that the peers must reach.
TARGET = str(RECALL)


def table(title: str, header: str, rows: Iterable[Iterable[object]], note: str = "") -> str:
    body = grid(header, [[*row] for row in rows])
    return f"## {title}\n\n" + (f"{fill(note)}\n\n" if note else "") + body


def whole(value: float) -> str:
    """Three significant digits, which is more than repeated runs agree on."""
    return f"{float(f'{value:.3g}'):,.0f}"


def times(ours: float, theirs: float) -> str:
    ratio = ours / theirs
    return f"**{ratio:.{2 if ratio < 2 else 1}f}**"


def over(ours: Data, theirs: Data | None) -> str | None:
    return theirs and times(ours["speed"], theirs["speed"])


def with_recall(point: Data) -> str:
    return f"{whole(point['speed'])} ({point['recall']:.3f})"


def named(point: Data) -> str:
    return label(point["peer"], point["setting"])


def cost(build: Cost) -> list[str | None]:
    return [f"{build['seconds']:.1f}", build["peak"] and whole(build["peak"] / 1e6)]


def rival_seconds(cost: Cost) -> float:
    """A cached time may have been taken on a busy machine, which must not flatter qsrank."""
    return least_seconds(cost) if cost.get("cached") else cost["seconds"]


def rival_time(cost: Cost) -> str:
    return f"{rival_seconds(cost):.1f}" + (" (cached)" if cost.get("cached") else "")


def fastest(points: list[Data], **facts: object) -> Data | None:
    """Of the peers that were timed, the fastest with these facts."""
    fitting = (point for point in points if facts.items() <= point.items())
    return max(fitting, key=lambda point: point["speed"], default=None)


def heats(sets: dict[str, Data], goals: Iterable[str] = WIDTHS) -> Iterator[tuple[str, Data]]:
    """A row's label, and the results of one goal on one set."""
    return ((f"{name} {goal}", data[goal]) for name, data in sets.items() for goal in goals)
