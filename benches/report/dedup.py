"""The tables of deduplication."""

from collections.abc import Iterator
from itertools import pairwise

from parts.dedup import RADIUS, RECALL

from .cells import Data, table, times

COSTS = "Rows | Run by | Budget | Memory (MB) | Time (s)"


def jobs(results: Data) -> list[Data]:
    parts = (results[part] for part in ("dedup", "long-dedup") if part in results)
    return [job for part in parts for job in part["jobs"]]


def tables(results: Data) -> Iterator[str]:
    if not (found := jobs(results)):
        return
    yield table(
        "Deduplicating",
        "Set | Rows | Target | qsrank (s) | Its recall | Its estimate",
        ([job["set"], f"{job['rows']:,}", *_cells(**job)] for job in found),
        f"From rows in memory to their groups at cosine distance {RADIUS}, by the keep-first rule, "
        "with all builds and plans. A recall is a share of the rows that the exact run drops. "
        "`large` is `prose` five times over, which is easier than as many real sentences, since "
        "those would lie closer together.",
    )
    ladder = [job for job in found if job["set"] in ("prose", "large") and job["target"] == RECALL]
    if len(ladder) > 1:
        yield table(
            "Growth of deduplication",
            "From rows | To rows | qsrank",
            (
                [
                    *(f"{job['rows']:,}" for job in (a, b)),
                    f"{b['qsrank']['seconds'] / a['qsrank']['seconds']:.1f}",
                ]
                for a, b in pairwise(ladder)
            ),
            f"How many times as long the larger set takes, at recall {RECALL}.",
        )
    yield table(
        "Against SemDeDup's way",
        "Rows | SemDeDup's way (s) | Its recall | qsrank (s) | Its recall | Ratio",
        (
            [
                f"{job['rows']:,}",
                *_run(job["semdedup"]),
                *_run(job["qsrank"]),
                times(job["semdedup"]["seconds"], job["qsrank"]["seconds"]),
            ]
            for job in found
            if "semdedup" in job
        ),
        f"The same job on `prose`, with qsrank at recall {RECALL}. The peer stops at its pairs.",
    )


def semhash(part: Data) -> Iterator[str]:
    def side(setting: Data) -> str:
        chosen = ", ".join(f"{name}={value}" for name, value in setting.items())
        return f"SemHash {part['version']}, {chosen or 'its defaults'}"

    own, texts = part["qsrank"], f"{part['texts']:,}"
    peers = (
        [side(peer["setting"]), texts, *_run(peer), times(peer["seconds"], own["seconds"])]
        for peer in part["peers"]
    )
    yield table(
        "Against SemHash",
        "Run by | Texts | Time (s) | Recall | Ratio",
        [["qsrank", texts, *_run(own), None], *peers],
        "From a JSON Lines file of the first sentences of `prose` to a file of the kept ones, at a "
        "cosine similarity of 0.9. Both use one static encoder, which takes "
        f"{part['encoder']['seconds']:.2f} s of each time. Recall is a share of the "
        f"{part['dropped']:,} texts that brute force drops.",
    )


def within(heats: list[Data]) -> Iterator[str]:
    yield table(
        "Deduplicating within groups",
        "Rows | Groups | The largest | Dropped | qsrank (s) | NumPy (s) | Ratio",
        (
            [
                *(f"{heat[key]:,}" for key in ("rows", "groups", "largest", "dropped")),
                *(f"{heat[side]['seconds']:.2f}" for side in ("qsrank", "numpy")),
                times(heat["numpy"]["seconds"], heat["qsrank"]["seconds"]),
            ]
            for heat in heats
        ),
        f"From the first rows of `prose` in memory to the kept ones, at cosine distance {RADIUS}. "
        "NumPy loops over the groups, and multiplies each pair of a group once, in float32.",
    )


def seen(part: Data) -> Iterator[str]:
    methods = part["methods"].values()
    days = zip(*(method["days"] for method in methods), strict=True)
    rows = [
        [1 + day, f"{day * part['rows']:,}", *(f"{seconds:.2f}" for seconds in both)]
        for day, both in enumerate(days)
    ]
    rows.append(["all in one run", None, *(f"{method['one run']:.2f}" for method in methods)])
    ratios = (times(method["one run"], method["days"][-1]) for method in methods)
    yield table(
        "Daily batches",
        " | ".join(["Day", "Earlier rows", *(f"{name} (s)" for name in part["methods"])]),
        [*rows, ["the last day's ratio to that", None, *ratios]],
        f"Each day has {part['rows']:,} rows of `prose`, and goes from a file to a file of its new "
        f"rows under `seen=`. The exact run compares embeddings at cosine distance {RADIUS}, and "
        "MinHash their texts at a similarity of 0.8. Each time is of a single run.",
    )


def budgets(results: Data) -> Iterator[str]:
    note = (
        "`qsrank dedup --write-kept`, from files to files. Memory is the peak, with mapped pages."
    )
    if part := results.get("budgets"):
        yield table(
            "Within a budget of memory",
            f"Job | {COSTS} | Of it on files (s) | Recall",
            ([run["job"], *_costs(**run), *_outcome(run)] for run in _current(part)),
            f"{note} `prose` is a .npy file of {part['bytes'] / 1e6:,.0f} MB. `large` is 100 "
            f"Parquet shards of f16, which DuckDB copies in {part['duckdb']:.0f} s.",
        )
    if part := results.get("texts"):
        yield table(
            "MinHash within a budget of memory",
            f"{COSTS} | Dropped",
            ([*_costs(**run), f"{run['dropped']:,}"] for run in _current(part)),
            f"{note} The rows are the sentences of `prose` as JSON Lines, with shingles of three "
            "words and a similarity of 0.72. datatrove drops rows by their bands alone, without "
            "measuring them.",
        )


def _current(part: Data) -> list[Data]:
    return [run for run in part["runs"] if run["side"] != "baseline"]


def _costs(
    rows: int, side: str, memory: str, seconds: float, peak: int | None, **_: object
) -> list[object]:
    return [f"{rows:,}", side, memory or None, peak and f"{peak / 1e6:,.0f}", f"{seconds:.1f}"]


def _outcome(run: Data) -> list[object]:
    return [
        f"{run['reading'] + run['writing']:.1f}" if "reading" in run else None,
        f"{run['recall']:.4f}" if "recall" in run else None,
    ]


def _run(cost: Data) -> list[str]:
    return [f"{cost['seconds']:.{2 if cost['seconds'] < 10 else 1}f}", f"{cost['recall']:.4f}"]


def _cells(target: float, qsrank: Data, **_: object) -> list[object]:
    return [
        "exact" if target == 1 else target,
        *_run(qsrank),
        "exact" if qsrank["estimate"] is None else f"{qsrank['estimate']:.4f}",
    ]
