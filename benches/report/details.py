"""The tables of qsrank alone on the real sets."""

from collections.abc import Iterator

from parts.details import BATCHES
from parts.sets import TARGETS
from tools import WIDTHS
from truth import NEAREST

from .cells import TARGET, Data, fastest, heats, over, table, times, whole, with_recall


def tables(sets: dict[str, Data]) -> Iterator[str]:
    yield table(
        "Batch sizes",
        " | ".join(["Set, tight", *(f"{size:,}" for size in BATCHES)]),
        (
            [f"{name}, {device}", *map(whole, speeds), *[None] * (len(BATCHES) - len(speeds))]
            for name, data in sets.items()
            for device, speeds in data.get("batches", {}).items()
        ),
    )
    yield table(
        "Recall measured for each target",
        " | ".join(["Set", *map(str, TARGETS)]),
        ([label, *(f"{at[str(p)]['recall']:.3f}" for p in TARGETS)] for label, at in heats(sets)),
    )
    yield table(
        "First calls",
        "Set | Recall 0.95 (recall) | Over the speed with a plan",
        (
            [label, with_recall(heat["first"]), over(heat["first"], heat[TARGET])]
            for label, heat in heats(sets, (*WIDTHS, NEAREST))
        ),
        "The first call of 10,000 queries on a new index, with its calibration.",
    )
    peaks = [data["peak"] for data in sets.values()]
    peak = {unit: max(at[unit] for at in peaks) for unit in peaks[0]}
    stages = " | ".join(next(heats(sets))[1]["stages"])
    yield table(
        "Kernels on the CPU",
        f"Set | {stages}",
        ([label, *_kernels(heat["stages"], peak)] for label, heat in heats(sets)),
        "Milliseconds in an exact search, and the share of a measured peak: of int8 multiply-adds "
        "for scan, of f32 ones for project, and of reading memory for refine and collect, which "
        "pass 100% where their rows come from a cache. Score mixes kinds of work, so it has no one "
        "peak. Peaks, in billions a second: "
        + ", ".join(f"{name} {value}" for name, value in peak.items())
        + ".",
    )
    yield table(
        "The GPU path",
        "Set | Queries | Speed | Ratio to the best exact peer | Ratio to the CPU path | "
        f"{stages} | Host",
        ([label, *_gpu(heat)] for label, heat in heats(sets) if "gpu" in heat),
        "Exact search, with the same bytes as on the CPU. A slow device gets fewer queries, and so "
        "does the CPU path beside it, but not the peer. Stages are in milliseconds of the "
        "fastest call, and score, scan and refine are timed by the device. Host is the processor "
        "time of qsrank's own threads in that call, summed.",
    )


def _kernels(stages: Data, peak: Data) -> Iterator[str]:
    rates = {"project": peak.get("f32"), "score": None, "scan": peak.get("int8")}
    for name, stage in stages.items():
        possible = stage["seconds"] * (rates.get(name, peak["memory"] / 4) or 0) * 1e9
        share = f" ({stage['operations'] / possible:.0%})" if possible else ""
        yield f"{stage['seconds'] * 1e3:.1f}{share}"


def _gpu(heat: Data) -> list[str]:
    gpu = heat["gpu"]
    speed = gpu["queries"] / gpu["seconds"]
    return [
        f"{gpu['queries']:,}",
        whole(speed),
        times(speed, fastest(heat["peers"], exact=True)["speed"]),
        f"{gpu['cpu'] / gpu['seconds']:.3f}",
        *(whole(stage["seconds"] * 1e3) for stage in gpu["stages"].values()),
        whole(gpu["host"] * 1e3),
    ]
