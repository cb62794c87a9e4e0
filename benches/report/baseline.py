"""qsrank against an earlier commit of its own. These tables are not for the manual."""

from collections.abc import Iterator

from tools import WIDTHS
from truth import NEAREST

from . import dedup, joins
from .cells import TARGET, Data, heats, over, rival_seconds, table, times, whole, with_recall

# What else a job's side may have measured.
FACTS = {
    "recall": "recall {:.4f}".format,
    "size": "index {:.2f} of the vectors".format,
    "peak": lambda peak: f"{peak / 1e6:,.0f} MB",
}


def tables(results: Data, sets: dict[str, Data]) -> Iterator[str]:
    parts = (part for part in results.values() if isinstance(part, dict) and part.get("commit"))
    commits = " and ".join(sorted({part["commit"] for part in parts}))
    note = "Below 1, qsrank has become slower." + (commits and f" The baseline is {commits}.")
    if sets := {name: data for name, data in sets.items() if data["commit"]}:
        yield table(
            "Searches over the baseline",
            "Set | Exact | Recall 0.95 | One query at a time | The baseline, exact | "
            "At 0.95 (recall)",
            ([label, *_searches(heat)] for label, heat in heats(sets, (*WIDTHS, NEAREST))),
            note,
        )
    if jobs := [(name, at) for name, at in _jobs(results, sets) if "baseline" in at]:
        yield table(
            "Other jobs over the baseline",
            "Job | qsrank | The baseline | Ratio",
            ([name, *_sides(at["qsrank"], at["baseline"])] for name, at in jobs),
            f"{note} A cached time is from an earlier run: its processor time over the cores.",
        )


def _searches(heat: Data) -> list[str | None]:
    base = heat["baseline"]
    ratios = (over(heat.get(key), base.get(key)) for key in ("exact", TARGET, "single"))
    return [*ratios, whole(base["exact"]["speed"]), with_recall(base[TARGET])]


def _sides(own: Data, base: Data) -> list[str]:
    return [_side(own), _side(base), times(rival_seconds(base), own["seconds"])]


def _side(cost: Data) -> str:
    seconds = f"{rival_seconds(cost):.2f} s" + (" (cached)" if cost.get("cached") else "")
    return ", ".join([seconds, *(show(cost[key]) for key, show in FACTS.items() if cost.get(key))])


def _jobs(results: Data, sets: dict[str, Data]) -> Iterator[tuple[str, Data]]:
    for name, data in sets.items():
        yield f"building {name}", data["build"]
    for job in dedup.jobs(results):
        name = f"deduplicating {job['rows']:,} rows of {job['set']} at recall {job['target']}"
        yield name, job
    for part in joins.sizes(results):
        for name, sides in part["jobs"].items():
            yield f"{name}, in {part['rows']:,} rows", sides
    for runs in (results[part]["runs"] for part in ("budgets", "texts") if part in results):
        for base in (run for run in runs if run["side"] == "baseline"):
            own = next(run for run in runs if run["job"] == base["job"])
            name = f"files to files: {base['job']}, budget {own['memory'] or 'none'}"
            yield name, {"qsrank": own, "baseline": base}
    for name, sides in results.get("graphs", {}).items():
        yield f"the graph of {name}, against a search of all rows", sides
    for at in results.get("headers", ()):
        yield f"MinHash with a header: {', '.join(map(str, at['shape']))}", at
