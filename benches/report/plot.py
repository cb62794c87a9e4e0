"""Recall against speed."""

import re
from pathlib import Path

from matplotlib.figure import Figure

from parts.sets import TARGETS
from tools import WIDTHS

from .cells import Data

PLOT = "recall-speed.svg"


def draw(sets: dict[str, Data], path: Path) -> None:
    figure = Figure(figsize=(11, 6.5), layout="constrained")
    grid = figure.subplots(2, len(sets), sharex=True, squeeze=False)
    for column, (name, data) in zip(grid.T, sets.items(), strict=True):
        for axes, width in zip(column, WIDTHS, strict=True):
            lines = {"qsrank": [data[width][key] for key in (*map(str, TARGETS), "exact")]}
            for peer in data["peers"]:
                label = re.sub(r"L2|\d", "", peer["peer"])
                lines[label.replace(",", " ")] = peer[width]
            for label, points in lines.items():
                style = {"color": "black", "linewidth": 2} if label == "qsrank" else {}
                axes.plot(
                    *([at[key] for at in points] for key in ("recall", "speed")),
                    "o-",
                    markersize=4,
                    label=label,
                    **style,
                )
            axes.set(title=f"{name}, {width}", yscale="log", xlim=(0.75, 1.01))
            axes.grid(alpha=0.3)
    figure.supxlabel("recall")
    figure.supylabel("queries a second")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.savefig(path, metadata={"Date": None, "Creator": None})
