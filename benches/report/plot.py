"""Recall against speed."""

from pathlib import Path

from matplotlib.figure import Figure

from parts.sets import TARGETS
from tools import WIDTHS

from .cells import Data

PLOT = "recall-speed.svg"


def draw(sets: dict[str, Data], path: Path) -> None:
    figure = Figure(figsize=(max(7, 3 * len(sets)), 6.5), layout="constrained")
    grid = figure.subplots(2, len(sets), sharex=True, squeeze=False)
    libraries = dict.fromkeys(peer["library"] for data in sets.values() for peer in data["peers"])
    for column, (name, data) in zip(grid.T, sets.items(), strict=True):
        for axes, width in zip(column, WIDTHS, strict=True):
            lines = {"qsrank": [data[width][key] for key in (*map(str, TARGETS), "exact")]}
            for library in libraries:
                peers = (peer for peer in data["peers"] if peer["library"] == library)
                trials = [at for peer in peers for at in peer["sweeps"].get(width, ())]
                lines[library] = _frontier(trials)
            for label, points in lines.items():
                style = {"color": "black", "linewidth": 2} if label == "qsrank" else {}
                axes.plot(
                    *([at[key] for at in points] for key in ("recall", "speed")),
                    "o-",
                    markersize=3,
                    label=label,
                    **style,
                )
            axes.set(title=f"{name}, {width}", yscale="log", xlim=(0.75, 1.01))
            axes.grid(alpha=0.3)
    figure.supxlabel("recall")
    figure.supylabel("queries a second")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=7)
    figure.savefig(path, metadata={"Date": None, "Creator": None})


def _frontier(trials: list[Data]) -> list[Data]:
    """The trials that no other beats in both recall and speed, down to the plot's left edge."""
    kept: list[Data] = []
    for trial in sorted(trials, key=lambda at: (-at["recall"], -at["speed"])):
        if not kept or (trial["speed"] > kept[-1]["speed"] and kept[-1]["recall"] > 0.75):
            kept.append(trial)
    return kept
