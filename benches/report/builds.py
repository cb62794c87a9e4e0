"""The tables of what the indexes cost."""

from collections.abc import Iterator

from .cells import Data, cost, rival_seconds, rival_time, table, times


def tables(sets: dict[str, Data]) -> Iterator[str]:
    yield table(
        "Building and joining",
        "Set | Build (s) | Ratio to SymphonyQG | Peak memory (MB) | "
        "Index over raw vectors | Self-join, tight (s) | Pairs",
        ([name, *_cells(data)] for name, data in sets.items()),
        "SymphonyQG has the quicker of its builds.",
    )
    yield table(
        "The peers' builds",
        "Set | Peer | Build (s) | Peak memory (MB)",
        (
            [name, peer["peer"], rival_time(peer["build"]), cost(peer["build"])[1]]
            for name, data in sets.items()
            for peer in data["peers"]
            if peer["library"] == "FAISS" or not peer["exact"]
        ),
        "A cached time is from an earlier run, which may have shared the machine. It is the "
        "processor time over the cores, which the peer cannot beat.",
    )


def _cells(data: Data) -> list[str | None]:
    own, join = data["build"]["qsrank"], data.get("join")
    graphs = [peer["build"] for peer in data["peers"] if peer["library"] == "SymphonyQG"]
    seconds, peak = cost(own)
    return [
        seconds,
        times(min(map(rival_seconds, graphs)), own["seconds"]) if graphs else None,
        peak,
        f"{own['size']:.2f}",
        join and f"{join['seconds']:.1f}",
        join and f"{join['pairs']:,}",
    ]
