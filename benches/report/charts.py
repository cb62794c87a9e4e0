"""The plots of the short page of figures, from the appendix."""

from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from . import summary
from .page import number
from .summary import Appendix

# Text stays text, and the same figures give the same file.
STYLE = {"svg.fonttype": "none", "svg.hashsalt": "qsrank", "font.size": 9}
BLUE, DARK, GREY, RED = "#4c8fd6", "#16457a", "#777777", "#c8553d"


def draw(appendix: Appendix, folder: Path) -> None:
    charts = {summary.DEDUP_CHART: _dedup, summary.SEARCH_CHART: _search}
    charts |= {summary.DAYS_CHART: _days} if summary.DAYS in appendix else {}
    for name, chart in charts.items():
        with matplotlib.rc_context(STYLE):
            figure = Figure(figsize=(8, 3.2), layout="constrained")
            chart(figure, appendix)
            for axes in figure.axes:
                axes.spines[["top", "right"]].set_visible(False)
            figure.savefig(folder / name, metadata={"Date": None, "Creator": None})


def _dedup(figure: Figure, appendix: Appendix) -> None:
    def line(rows: list[dict[str, str]], column: str, label: str, color: str) -> None:
        points = [(number(row["Rows"]), number(row[column])) for row in rows]
        axes.plot(*zip(*points, strict=True), "o-", label=label, color=color)
        for at, point in enumerate(points):
            side = 1 if at else -1
            place = {"xytext": (8 * side, -5), "textcoords": "offset points"}
            ha = "left" if side > 0 else "right"
            axes.annotate(f"{point[1]:g} s", point, ha=ha, color=color, **place)

    axes, own = figure.subplots(), appendix[summary.DEDUP]
    line(own.where({"Set": "prose", "Target": "exact"}), "qsrank (s)", "qsrank, exact", DARK)
    peer = appendix[summary.SEMDEDUP].rows
    label = f"SemDeDup's method, recall {number(peer[-1]['Its recall']):.2f}"
    line(peer, "SemDeDup's way (s)", label, GREY)
    ladder = [row for row in own.where({"Target": "0.99"}) if row["Set"] in ("prose", "large")]
    line(ladder, "qsrank (s)", "qsrank, recall 0.99", BLUE)
    axes.set(xscale="log", yscale="log", xlabel="text embeddings", ylabel="seconds")
    axes.set_xticks([number(row["Rows"]) for row in ladder], [row["Rows"] for row in ladder])
    axes.yaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()
    axes.margins(0.1)
    axes.legend(frameon=False, loc="lower right")


def _search(figure: Figure, appendix: Appendix) -> None:
    titles = {
        summary.EXACT: "All within a radius, exactly",
        summary.NEAR: "95% of those",
        summary.NEAREST: "95% of the 10 nearest",
    }
    for axes, (section, title) in zip(figure.subplots(1, 3), titles.items(), strict=True):
        _bars(axes, {row["Set"]: number(row["Ratio"]) for row in appendix[section].rows})
        axes.set_title(title)
    figure.supxlabel("times as fast as the best peer; left of the line, the peer wins", size=9)


def _bars(axes: Axes, ratios: dict[str, float]) -> None:
    colors = [BLUE if ratio >= 1 else RED for ratio in ratios.values()]
    axes.barh([*ratios], [ratio - 1 for ratio in ratios.values()], left=1, color=colors)
    for place, ratio in enumerate(ratios.values()):
        axes.text(max(ratio, 1) * 1.15, place, f"{ratio:g}", va="center")
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set(xscale="log", xlim=(0.3, 400))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()
    axes.invert_yaxis()


def _days(figure: Figure, appendix: Appendix) -> None:
    axes = figure.subplots()
    rows = [row for row in appendix[summary.DAYS].rows if row["Day"].isdigit()]
    earlier = [number(row["Earlier rows"]) for row in rows]
    for method, color in (("exact", DARK), ("MinHash", BLUE)):
        seconds = [number(row[f"{method} (s)"]) for row in rows]
        axes.plot(earlier, seconds, "o-", label=method, color=color)
    axes.set(xlabel="rows of the days before", ylabel="seconds for a day", ylim=(0, None))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.legend(frameon=False)
