"""Where qsrank loses, and how each peer does."""

from collections.abc import Iterator

from peers.sweep import qualified
from tools import WIDTHS
from truth import NEAREST

from .cells import TARGET, Data, fastest, heats, named, over, table, times, whole

GOALS = (*WIDTHS, NEAREST)


def tables(sets: dict[str, Data], jobs: list[Data]) -> Iterator[str]:
    wins = [*_search_wins(sets), *_dedup_wins(jobs)]
    yield table(
        "Where a peer wins",
        "Job | Peer | qsrank's speed over the peer's",
        wins or [["none", None, None]],
        "Every peer that was faster than qsrank on the CPU, at a search or a self-join of the real "
        "sets. Builds, hashing and single queries have their own tables.",
    )
    yield table(
        "Each peer at recall 0.95",
        " | ".join(["Set", "Peer", *GOALS]),
        (
            [name, peer["peer"], *(_best(peer, goal, data[goal]["peers"]) for goal in GOALS)]
            for name, data in sets.items()
            for peer in data["peers"]
        ),
        "A speed after ≤ was too far behind to be timed again. It is the most that the processor "
        "time of the peer's sweep allows, as are the peers' speeds in the plot. Where a sweep gave "
        "up, the table has the recall that it had reached.",
    )
    left_out = [[name, "; ".join(data["left out"]) or "none"] for name, data in sets.items()]
    yield table("Peers that were left out", "Set | Peers", left_out)


def _search_wins(sets: dict[str, Data]) -> Iterator[list[str | None]]:
    for label, heat in heats(sets, GOALS):
        for name in dict.fromkeys(point["peer"] for point in heat["peers"]):
            peer = fastest(heat["peers"], peer=name)
            own, job = (heat["exact"], "exact") if peer["exact"] else (heat[TARGET], f"at {TARGET}")
            if peer["speed"] > own["speed"]:
                yield [f"{label}, {job}", named(peer), over(own, peer)]


def _dedup_wins(jobs: list[Data]) -> Iterator[list[str]]:
    for job in jobs:
        if (peer := job.get("semdedup")) and peer["seconds"] < (ours := job["qsrank"]["seconds"]):
            name = f"SemDeDup's way, at recall {peer['recall']:.3f}"
            yield [f"deduplicating {job['rows']:,} rows", name, times(peer["seconds"], ours)]


def _best(peer: Data, goal: str, timed: list[Data]) -> str | None:
    if point := fastest(timed, peer=peer["peer"]):
        return whole(point["speed"])
    if not (trials := peer["sweeps"].get(goal)):
        return None
    if enough := qualified(trials):
        return f"≤ {whole(enough[0]['speed'])}"
    return f"gave up at {max(trial['recall'] for trial in trials):.2f}"
