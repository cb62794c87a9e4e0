"""The tables of the real sets."""

from collections.abc import Iterator

from parts.sets import BATCHES, TARGETS
from tools import WIDTHS

from .cells import Data, cost, fastest, table, times, whole
from .plot import PLOT


def against_peers(sets: dict[str, Data]) -> Iterator[str]:
    exact, approximate, avx2, single = [], [], [], []
    for name, data in sets.items():
        for width in WIDTHS:
            label, own = f"{name} {width}", data[width]
            (slow, who), (fast, which) = (fastest(data["peers"], width, p) for p in (None, 0.95))
            speed, sooner = own["exact"]["speed"], own["0.95"]["speed"]
            ratios = times(speed, slow), times(speed, fast)
            exact.append([label, whole(speed), who, whole(slow), *ratios])
            recall = f"{own['0.95']['recall']:.3f}"
            approximate.append(
                [label, whole(sooner), recall, which, whole(fast), times(sooner, fast)]
            )
            if "avx2" in own:
                a, b = (point["speed"] for point in own["avx2"])
                avx2.append([label, whole(a), times(a, slow), whole(b), times(b, fast)])
            one, flat = own["single"]["speed"], data["peers"][0]["single"][width]["speed"]
            single.append([label, f"{1e3 / one:.2f}", f"{1e3 / flat:.1f}", times(one, flat)])
    peer = "Best exact peer | Its speed | Ratio | Ratio to the best peer at recall 0.95"
    yield table("Exact search", f"Set | qsrank | {peer}", exact)
    header = "Set | qsrank | Its recall | Best peer | Its speed | Ratio"
    yield table("Recall 0.95", header, approximate)
    yield f"![Recall against speed]({PLOT})\n"
    header = "Set | Exact | Ratio to the best exact peer | Recall 0.95 | Ratio to the best peer"
    yield table("AVX2 forced", header, avx2, "The peers keep all their instructions.")
    yield table("One query at a time", "Set | Exact (ms) | FAISS Flat (ms) | Ratio", single)


def details(sets: dict[str, Data]) -> Iterator[str]:
    cells = [(f"{name} {at}", data[at], data, at) for name, data in sets.items() for at in WIDTHS]
    yield table(
        "Recall measured for each target",
        " | ".join(["Set", *map(str, TARGETS)]),
        ([label, *(f"{own[str(p)]['recall']:.3f}" for p in TARGETS)] for label, own, *_ in cells),
    )
    yield table(
        "First calls",
        "Set | Exact | Recall 0.95 | Its recall",
        (
            [
                label,
                *(whole(at["speed"]) for at in own["first"]),
                f"{own['first'][1]['recall']:.3f}",
            ]
            for label, own, *_ in cells
        ),
        "The first call on a new index, with its planning and any calibration: the best of three.",
    )
    peaks = [data["peak"] for data in sets.values()]
    peak = {unit: max(at[unit] for at in peaks) for unit in peaks[0]}
    yield table(
        "Kernels on the CPU",
        "Set | project | score | scan | refine | collect",
        ([label, *kernels(own["stages"], peak)] for label, own, *_ in cells),
        "Milliseconds in an exact search, and the share of a measured peak: of int8 multiply-adds "
        "for scan, of f32 ones for project and score, and of reading memory for refine and "
        "collect, which pass 100% where their rows come from a cache. Peaks, in billions a second: "
        + ", ".join(f"{name} {value}" for name, value in peak.items())
        + ".",
    )
    yield table(
        "The GPU path",
        "Set | Speed | Ratio to FAISS Flat | Ratio to the CPU path | project | score | scan | "
        "refine | collect | Host",
        (
            [
                label,
                whole(gpu["speed"]),
                times(gpu["speed"], data["peers"][0][width][0]["speed"]),
                f"{gpu['speed'] / own['exact']['speed']:.3f}",
                *(whole(stage["seconds"] * 1e3) for stage in gpu["fastest"]["stages"].values()),
                whole(gpu["fastest"]["host"] * 1e3),
            ]
            for label, own, data, width in cells
            if (gpu := own.get("gpu"))
        ),
        "Exact search, with the same bytes as on the CPU. Stages are in milliseconds of the "
        "fastest call, and score, scan and refine are timed by the device. Host is the processor "
        "time of qsrank's own threads in that call, summed.",
    )


def kernels(stages: Data, peak: Data) -> Iterator[str]:
    rates = {"project": "f32", "score": "f32", "scan": "int8"}
    for name, stage in stages.items():
        most = peak.get(rates[name]) if name in rates else peak["memory"] / 4
        share = f" ({stage['operations'] / stage['seconds'] / most / 1e9:.0%})" if most else ""
        yield f"{stage['seconds'] * 1e3:.1f}{share}"


def more(sets: dict[str, Data]) -> Iterator[str]:
    def nearest(data: Data) -> Iterator[object]:
        own, flat = data["10-NN"], data["peers"][0]["10-NN"][0]["speed"]
        yield from (whole(own["exact"]["speed"]), whole(flat), times(own["exact"]["speed"], flat))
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
