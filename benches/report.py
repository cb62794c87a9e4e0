"""The results of the race as Markdown tables and a plot."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from parts.sets import BATCHES, TARGETS
from tools import SETS, WIDTHS

Data = dict[str, Any]
PLOT = "recall-speed.svg"


def table(title: str, header: str, rows: Iterable[Iterable[object]], note: str = "") -> str:
    def line(cells: Iterable[object]) -> str:
        return "| " + " | ".join("-" if cell is None else str(cell) for cell in cells) + " |\n"

    columns = header.split(" | ")
    body = line(columns) + "|---" * len(columns) + "|\n" + "".join(map(line, rows))
    return f"## {title}\n\n" + (f"{note}\n\n" if note else "") + body


def whole(value: float) -> str:
    """Three significant digits, which is more than repeated runs agree on."""
    return f"{float(f'{value:.3g}'):,.0f}"


def times(ours: float, theirs: float) -> str:
    return f"**{ours / theirs:.1f}**"


def cost(build: Data) -> list[str | None]:
    return [f"{build['seconds']:.1f}", build["peak"] and whole(build["peak"] / 1e6)]


def fastest(peers: list[Data], goal: str, recall: float | None = None, name: str = "") -> Any:
    """The speed and the name of the fastest exact peer, or of the fastest to reach `recall`."""
    return max(
        (point["speed"], f"{peer['peer']} {point.get('setting', '')}".strip())
        for peer in peers
        for point in peer.get(goal, ())
        if name in peer["peer"] and (peer["exact"] if recall is None else point["recall"] >= recall)
    )


def searches(sets: dict[str, Data]) -> Iterator[str]:
    cells = [(f"{name} {at}", data[at], data, at) for name, data in sets.items() for at in WIDTHS]
    exact, approximate = (
        [fastest(data["peers"], at, p) for *_, data, at in cells] for p in (None, 0.95)
    )
    rows = list(zip(cells, exact, approximate, strict=True))
    yield table(
        "Exact search",
        "Set | qsrank | Best exact peer | Its speed | Ratio | Ratio to the best "
        "peer at recall 0.95",
        (
            [
                label,
                whole(own["exact"]["speed"]),
                a[1],
                whole(a[0]),
                times(own["exact"]["speed"], a[0]),
                times(own["exact"]["speed"], b[0]),
            ]
            for (label, own, *_), a, b in rows
        ),
    )
    yield (
        table(
            "Recall 0.95",
            "Set | qsrank | Its recall | Best peer | Its speed | Ratio",
            (
                [
                    label,
                    whole(own["0.95"]["speed"]),
                    f"{own['0.95']['recall']:.3f}",
                    b[1],
                    whole(b[0]),
                    times(own["0.95"]["speed"], b[0]),
                ]
                for (label, own, *_), _, b in rows
            ),
        )
        + f"\n![Recall against speed]({PLOT})\n"
    )
    yield table(
        "Recall measured for each target",
        " | ".join(["Set", *map(str, TARGETS)]),
        ([label, *(f"{own[str(p)]['recall']:.3f}" for p in TARGETS)] for label, own, *_ in cells),
    )
    yield table(
        "AVX2 forced",
        "Set | Exact | Ratio to the best exact peer | Recall 0.95 | Ratio to the best peer",
        (
            [
                label,
                whole(own["avx2"][0]["speed"]),
                times(own["avx2"][0]["speed"], a[0]),
                whole(own["avx2"][1]["speed"]),
                times(own["avx2"][1]["speed"], b[0]),
            ]
            for (label, own, *_), a, b in rows
            if "avx2" in own
        ),
        "The peers keep all their instructions.",
    )
    yield table(
        "First calls and single queries",
        "Set | First exact call | First call at recall 0.95 | Its recall | One "
        "query (ms) | FAISS Flat (ms) | Ratio",
        (
            [
                label,
                *(whole(call["speed"]) for call in own["first"]),
                f"{own['first'][1]['recall']:.3f}",
                f"{own['single'] * 1e3:.2f}",
                f"{data['peers'][0]['single'][at] * 1e3:.1f}",
                times(data["peers"][0]["single"][at], own["single"]),
            ]
            for label, own, data, at in cells
        ),
        "A first call goes to a new index, and includes its planning and any calibration.",
    )
    yield table(
        "Kernels on the CPU",
        "Set | project | score | scan | refine | collect",
        ([label, *kernels(own["stages"], data["peak"])] for label, own, data, _ in cells),
        "Milliseconds in an exact search, and the share of a measured peak: of "
        "int8 multiply-adds for\n"
        "scan, of f32 ones for project and score, and of reading memory for "
        "refine and collect, whose\n"
        "rows often come from a cache. Peaks, in billions a second: "
        + ", ".join(f"{name} {value}" for name, value in cells[0][2]["peak"].items())
        + ".",
    )


def kernels(stages: Data, peak: Data) -> Iterator[str]:
    rates = {"project": "f32", "score": "f32", "scan": "int8"}
    for name, stage in stages.items():
        most = peak.get(rates[name]) if name in rates else peak["memory"] / 4
        share = f" ({stage['operations'] / stage['seconds'] / most / 1e9:.0%})" if most else ""
        yield f"{stage['seconds'] * 1e3:.1f}{share}"


def others(sets: dict[str, Data]) -> Iterator[str]:
    def nearest(data: Data) -> Iterator[object]:
        own, flat = data["10-NN"], data["peers"][0]["10-NN"][0]["speed"]
        yield from (whole(own["exact"]), whole(flat), times(own["exact"], flat))
        yield f"{whole(own['0.95']['speed'])} ({own['0.95']['recall']:.3f})"
        for name in ("IVF", "HNSW"):
            points = [
                at for peer in data["peers"] if name in peer["peer"] for at in peer.get("10-NN", ())
            ]
            point = next((at for at in points if at["recall"] >= 0.95), points[-1])
            yield f"{whole(point['speed'])} ({point['recall']:.3f})"

    yield table(
        "Ten nearest neighbours",
        "Set | Exact | FAISS Flat | Ratio | Target 0.95 (recall) | FAISS IVF "
        "(recall) | FAISS HNSW (recall)",
        ([name, *nearest(data)] for name, data in sets.items()),
    )
    yield table(
        "Building and joining",
        "Set | Build (s) | Peak memory (MB) | Index over raw vectors | "
        "Self-join, tight (s) | Pairs",
        (
            [
                name,
                *cost(at["build"]),
                f"{at['size']:.2f}",
                f"{at['join']['seconds']:.1f}",
                f"{at['join']['pairs']:,}",
            ]
            for name, at in sets.items()
        ),
    )
    yield table(
        "The peers' builds",
        "Set | Peer | Build (s) | Peak memory (MB)",
        (
            [name, peer["peer"], *cost(peer["build"])]
            for name, at in sets.items()
            for peer in at["peers"]
            if "build" in peer
        ),
    )
    yield table(
        "Batch sizes",
        " | ".join(["Set, tight", *(f"{size:,}" for size in BATCHES)]),
        (
            [f"{name}, {device}", *map(whole, speeds), *[None] * (len(BATCHES) - len(speeds))]
            for name, at in sets.items()
            for device, speeds in at["batches"].items()
        ),
    )
    yield table(
        "The GPU path",
        "Set | Speed | Ratio to FAISS Flat | Ratio to the CPU path | project | "
        "score | scan | refine | collect | Host",
        (
            [
                f"{name} {width}",
                whole(gpu["speed"]),
                times(gpu["speed"], at["peers"][0][width][0]["speed"]),
                f"{gpu['speed'] / at[width]['exact']['speed']:.3f}",
                *(whole(stage["seconds"] * 1e3) for stage in gpu["stages"].values()),
                whole(gpu["host"] * 1e3),
            ]
            for name, at in sets.items()
            for width, gpu in at.get("gpu", {}).items()
        ),
        "Exact search, with the same bytes as on the CPU. Stages are in "
        "milliseconds, and score, scan and\n"
        "refine are timed by the device. Host is the processor time, summed over "
        "all threads, that is not\n"
        "spent running shaders.",
    )


def isotropic(results: list[Data]) -> Iterator[str]:
    peers = [fastest(at["peers"], "tight") for at in results]
    yield table(
        "Isotropic Gaussian rows",
        "Rows | Dimensions | qsrank | Best exact peer | Its speed | Ratio",
        (
            [
                f"{at['shape'][0]:,}",
                at["shape"][1],
                whole(at["speed"]),
                name,
                whole(speed),
                times(at["speed"], speed),
            ]
            for at, (speed, name) in zip(results, peers, strict=True)
        ),
    )


def scale(results: list[Data]) -> Iterator[str]:
    rows = ([f"{at['rows']:,}", *cost(at["build"]), whole(at["speed"])] for at in results)
    yield table("Ten times sift", "Rows | Build (s) | Peak memory (MB) | Exact, tight", rows)


def claims(sets: dict[str, Data]) -> Iterator[str]:
    yield table(
        "Ranking 64-bit PCA codes",
        "Set | Radius | MAP, QsRank | MAP, Hamming | Rows with a score above 0",
        (
            [
                name,
                at["radius"],
                *(f"{at[rule]['map']:.2f}" for rule in ("qsrank", "hamming")),
                f"{at['qsrank']['scored']:.1%}",
            ]
            for name, data in sets.items()
            for at in data["ranking"]
        ),
        "All rows are ranked, for the first 100 queries that have a neighbour.",
    )
    yield table(
        "PCH against p-stable LSH",
        "Set | PCH | A-PCH | p-stable",
        (
            [
                name,
                *(
                    at and f"{whole(at['speed'])} ({whole(at['examined'])})"
                    for at in data["nearest"].values()
                ),
            ]
            for name, data in sets.items()
        ),
        "The speed, and the rows examined, at which 90% of 300 queries get their "
        "true nearest row. PCH has\n"
        "16 axes of 16 buckets or 48 of 8, whichever is faster, and LSH 64 "
        "tables without multi-probe.",
    )
    yield table(
        "Bucket balance",
        "Set | RMMH | Random, through the mean | Random, through the origin",
        (
            [
                name,
                *(
                    f"{at['gini']:.3f} / {whole(at['largest'])} / {whole(at['non_empty'])}"
                    for at in data["balance"].values()
                ),
            ]
            for name, data in sets.items()
        ),
        "Gini coefficient / largest bucket / non-empty buckets, for tables of 14 hyperplanes.",
    )
    yield table(
        "Multi-probe",
        "Set, wide | 1 probe | 8 probes | 64 probes",
        ([name, *data["tables"]] for name, data in sets.items()),
        "The p-stable tables of 14 functions that it takes to reach recall 0.9.",
    )


def hashes(results: Data) -> Iterator[str]:
    tasks = {
        "minhash": "MinHash, 128 functions: sets of 100 words a second",
        "encode": "256-bit sign codes: rows of sift a second",
        "rank": "The ten nearest of a million such codes: queries a second",
    }
    yield table(
        "Hashing speed",
        "Task | qsrank | Peer | Its speed | Ratio",
        (
            [
                task,
                whole(results[key]["qsrank"]),
                peer,
                whole(speed),
                times(results[key]["qsrank"], speed),
            ]
            for key, task in tasks.items()
            for peer, speed in results[key].items()
            if peer != "qsrank"
        ),
    )


def python(results: Data) -> Iterator[str]:
    yield table(
        "Python against Rust",
        "Set, tight | Rust (ms) | Python (ms) | Overhead",
        (
            [name, f"{rust * 1e3:.1f}", f"{ours * 1e3:.1f}", f"{ratio - 1:+.1%}"]
            for name, (rust, ours, ratio) in results["overhead"].items()
        ),
        "Medians of 60 turns each on one index file. The overhead is the median "
        "of the turns' ratios.",
    )
    ours, theirs, clusters = results["dbscan"].values()
    yield table(
        "DBSCAN on fashion",
        "With qsrank (s) | scikit-learn alone (s) | Ratio | Clusters, the same in both",
        [[f"{ours:.1f}", f"{theirs:.1f}", times(theirs, ours), clusters]],
    )
    yield table(
        "Dask's shards on sift",
        "Shards | (query, shard) pairs skipped, tight | Wide",
        ([count, *(f"{share:.1%}" for share in shares)] for count, *shares in results["shards"]),
    )


def plot(sets: dict[str, Data], path: Path) -> None:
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


def write(results: Data, folder: Path) -> Path:
    machine, sets = results["machine"], {name: results[name] for name in SETS if name in results}
    sections = [
        "# Figures\n\n"
        "`benches/run` writes this page; [benchmarks](benchmarks.md) has the "
        "method. Speeds are in queries\n"
        "a second unless a table says otherwise.\n\n"
        f"- CPU: {machine['cpu']}\n- GPU: {machine['gpu'] or 'none'}\n- Peers: {machine['peers']}\n"
    ]
    folder.mkdir(parents=True, exist_ok=True)
    if sets:
        plot(sets, folder / PLOT)
        sections += [*searches(sets), *others(sets)]
    for part in (isotropic, scale, python, hashes, claims):
        sections += part(results[part.__name__]) if part.__name__ in results else ()
    (folder / "figures.md").write_text("\n".join(sections))
    return folder / "figures.md"
