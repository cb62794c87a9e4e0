"""Markdown tables, and the forms of their numbers."""

import textwrap
from collections.abc import Iterable
from typing import Any

from peers import ranked

Data = dict[str, Any]


def table(title: str, header: str, rows: Iterable[Iterable[object]], note: str = "") -> str:
    def line(cells: Iterable[object]) -> str:
        return "| " + " | ".join("-" if cell is None else str(cell) for cell in cells) + " |\n"

    columns = header.split(" | ")
    body = line(columns) + "|---" * len(columns) + "|\n" + "".join(map(line, rows))
    return f"## {title}\n\n" + (f"{textwrap.fill(note, 100)}\n\n" if note else "") + body


def whole(value: float) -> str:
    """Three significant digits, which is more than repeated runs agree on."""
    return f"{float(f'{value:.3g}'):,.0f}"


def times(ours: float, theirs: float) -> str:
    return f"**{ours / theirs:.1f}**"


def cost(build: Data) -> list[str | None]:
    return [f"{build['seconds']:.1f}", build["peak"] and whole(build["peak"] / 1e6)]


def fastest(peers: list[Data], goal: str, recall: float | None = None) -> tuple[float, str]:
    point, name = ranked(peers, goal, recall)[0]
    return point["speed"], name
