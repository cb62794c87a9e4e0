"""The report. It needs neither NumPy nor the library, so it can also say that those failed."""

import os
import platform
from collections import Counter, defaultdict
from dataclasses import dataclass, field

from .sizes import DIMENSIONS, NEIGHBORS, RADIUS, ROWS_A_QUERY, SAMPLE

TASKS = {
    "join": f"Exact self-join at radius {RADIUS}",
    "radius": f"Radius search at {RADIUS}",
    "nearest": f"The {NEIGHBORS} nearest rows",
    "build": "Building the index; for PyTorch, uploading the rows",
}
SHOWN_FAULTS, SHOWN_LINES = 30, 25
NO_CARD = (
    "A card needs a Vulkan, Metal or Direct3D 12 driver. On Linux that takes the Vulkan loader "
    "(libvulkan1), and in a container with an NVIDIA card also NVIDIA_DRIVER_CAPABILITIES=all."
)


@dataclass
class Outcome:
    """What one process has left. It has no `status` if it was stopped when its time ran out."""

    step: str
    name: str
    records: list[dict]
    status: int | None
    said: str

    def merged(self) -> dict:
        return {key: value for record in self.records for key, value in record.items()}

    def timings(self) -> list[dict]:
        return [record for record in self.records if "task" in record]


@dataclass
class Run:
    cards: list[list[str]]
    seed: int
    commit: str = ""
    seconds: float = 0.0
    is_over: bool = False
    environment: dict[str, str] = field(default_factory=dict)
    outcomes: list[Outcome] = field(default_factory=list)

    def of(self, step: str) -> list[Outcome]:
        return [outcome for outcome in self.outcomes if outcome.step == step]

    def machine(self) -> dict:
        return self.outcomes[0].merged()


def faults(run: Run) -> list[str]:
    found, digests = [], defaultdict(dict)
    for outcome in run.outcomes:
        place = f"{outcome.step}, {outcome.name}"
        found += [f"{place}: {how}" for at in outcome.records for how in at.get("wrong", ())]
        # PyTorch is only a yardstick, so its failure is shown but is none of ours.
        if outcome.status and outcome.name != "PyTorch":
            found.append(f"{place}: the process failed with status {outcome.status}")
        for record in outcome.records:
            if "digest" in record:
                digests[record["task"], record["rows"]][outcome.name] = record["digest"]
    for (task, rows), each in digests.items():
        if len(set(each.values())) > 1:
            answers = ", ".join(f"{name} {digest[:8]}" for name, digest in each.items())
            found.append(f"race, {task} on {rows} rows: the whole answers differ ({answers})")
    return found


def verdict(run: Run) -> tuple[bool, str]:
    adapter, found = run.machine().get("adapter"), faults(run)
    if found:
        return False, f"FAILED: {found[0]}" + (f", and {len(found) - 1} more" if found[1:] else "")
    if not adapter:
        return False, f"NO GPU was opened, so none was tested. {NO_CARD}"
    short = [at for at in run.of("differential") if len(at.records) < at.merged().get("kinds", 1)]
    short += [
        at for at in run.of("race") if at.name != "PyTorch" and len(at.timings()) < len(TASKS)
    ]
    if short or not run.is_over:
        steps = "".join(
            f" No time was left for the smallest {at.step} of {at.name}." for at in short
        )
        return False, f"INCOMPLETE, with no wrong answer so far.{steps}"
    if adapter["software"]:
        return True, f"PASSED on a SOFTWARE driver, whose times say nothing of any card. {NO_CARD}"
    return True, "PASSED on a hardware GPU."


def table(head: list[str], rows: list[list]) -> str:
    return "\n".join(
        f"| {' | '.join(map(str, row))} |" for row in [head, ["---"] * len(head), *rows]
    )


def described(adapter: dict) -> str:
    kind = "software" if adapter["software"] else "hardware"
    return f"{adapter['name']}, {adapter['api']}, {kind}"


def machine(run: Run) -> str:
    known = defaultdict(lambda: "unknown", run.machine())
    taken, adapters = known.get("adapter"), known.get("adapters", ())
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    ours = sorted(name for name in run.environment if name.startswith(("QSRANK_", "WGPU_")))
    rows = [
        ["Adapter", described(taken) if taken else "none"],
        ["All adapters", "; ".join(map(described, adapters))],
        ["nvidia-smi", "; ".join("{}, driver {}, {} MiB free".format(*at) for at in run.cards)],
        ["CPU", f"{cores} threads, {known['instructions']}"],
        ["System", f"{platform.platform()}, Python {platform.python_version()}"],
        ["Versions", f"qsrank {known['version']} packed at {run.commit}, NumPy {known['numpy']}"],
        ["Variables", " ".join(f"{name}={run.environment[name]}" for name in ours)],
        ["Run", f"{run.seconds:.0f} s, seed {run.seed}"],
    ]
    return table(["Machine", ""], [row for row in rows if row[1]])


def differential(run: Run) -> list[str]:
    rows = []
    for outcome in run.of("differential"):
        records, sizes = outcome.records, Counter(at["rows"] for at in outcome.records)
        cases = ", ".join(f"{cases} of {size:,} rows" for size, cases in sizes.items())
        compared, wrong = (
            sum(at["compared"] for at in records),
            sum(len(at["wrong"]) for at in records),
        )
        rows.append([outcome.name, cases or "none", compared, wrong])
    about = (
        "A case is one metric and storage, with every kind of search, against the CPU and NumPy."
    )
    head = ["Scan", "Cases", "Comparisons", "Wrong"]
    return ["## Differential test", about, table(head, rows)] if rows else []


def cell(record: dict | None) -> str:
    if record is None:
        return ""
    text = f"{record['seconds']:.3f}"
    if "true" in record and not record["true"] == record["shared"] == record["given"]:
        missed, false = (record[key] - record["shared"] for key in ("true", "given"))
        return f"{text} ({missed} missed and {false} false of {record['true']})"
    return f"{text} WRONG" if record.get("wrong") else text


def race(run: Run) -> list[str]:
    entrants = run.of("race")
    if not entrants:
        return []
    about = (
        f"Seconds for one run, on made-up rows of {DIMENSIONS} dimensions under cosine, with one "
        f"query for every {ROWS_A_QUERY} rows. An empty cell had no time or memory left. Uploads "
        "count, and so does compiling a shader at the first size that needs it. NumPy checks "
        f"{SAMPLE} queries of each answer in f64, and qsrank's whole answers must equal each other."
    )
    notes = [outcome.merged().get("about") for outcome in entrants]
    notes += [] if run.machine()["torch"] else ["PyTorch is not installed."]
    parts = ["## Race", " ".join(filter(None, [about, *notes]))]
    for task, title in TASKS.items():
        columns = [
            {at["rows"]: at for at in one.timings() if at["task"] == task} for one in entrants
        ]
        rows = []
        for size in sorted(set().union(*columns)):
            records = [column.get(size) for column in columns]
            hits = next((f"{at['hits']:,}" for at in records if at and "digest" in at), "")
            rows.append([f"{size:,}", *map(cell, records), hits])
        parts += [f"### {title}", table(["Rows", *(at.name for at in entrants), "Hits"], rows)]
    return parts


def logs(run: Run) -> list[str]:
    parts = []
    for outcome in run.outcomes:
        lines = outcome.said.splitlines()[-SHOWN_LINES:]
        if lines or outcome.status != 0:
            is_cut = outcome.status is None
            end = "was stopped at its deadline" if is_cut else f"ended with status {outcome.status}"
            parts.append(f"The {outcome.step} of {outcome.name} {end}.")
            parts += ["\n".join(f"    {line}" for line in lines)] if lines else []
    return ["## Messages", *parts] if parts else []


def page(run: Run) -> str:
    parts = ["# qsrank on this machine's GPU", f"**{verdict(run)[1]}**", machine(run)]
    if found := faults(run):
        parts += ["## Faults", "\n".join(f"- {fault}" for fault in found[:SHOWN_FAULTS])]
    return "\n\n".join([*parts, *differential(run), *race(run), *logs(run)]) + "\n"
