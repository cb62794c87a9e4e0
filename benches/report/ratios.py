"""The searches of the real sets, against the peers."""

from collections.abc import Iterator

from truth import NEAREST

from .cells import TARGET, Data, fastest, heats, named, over, table, times, whole, with_recall
from .plot import PLOT

RIVALS = "Best peer | Its speed | Ratio | Ratio to SymphonyQG | Ratio to FAISS's best"


def tables(sets: dict[str, Data]) -> Iterator[str]:
    exact, approximate, avx2, single = [], [], [], []
    for label, heat in heats(sets):
        own, slow, fast = heat["exact"], fastest(heat["peers"], exact=True), fastest(heat["peers"])
        ratios = over(own, slow), over(own, fast)
        exact.append([label, whole(own["speed"]), named(slow), whole(slow["speed"]), *ratios])
        approximate.append([label, with_recall(heat[TARGET]), *_rivals(heat)])
        if "avx2 exact" in heat:
            a, b = heat["avx2 exact"], heat[f"avx2 {TARGET}"]
            avx2.append([label, whole(a["speed"]), over(a, slow), whole(b["speed"]), over(b, fast)])
        one, flat = heat["single"]["speed"], heat["single peers"][0]["speed"]
        single.append([label, f"{1e3 / one:.2f}", f"{1e3 / flat:.1f}", times(one, flat)])
    peer = "Best exact peer | Its speed | Ratio | Ratio to the best peer at recall 0.95"
    yield table("Exact search", f"Set | qsrank | {peer}", exact)
    note = "qsrank uses a plan. Each peer has its fastest setting that reaches the recall."
    at_target = table("Recall 0.95", f"Set | qsrank (recall) | {RIVALS}", approximate, note)
    yield f"{at_target}\n![Recall against speed]({PLOT})\n"
    header = "Set | Exact | Ratio to the best exact peer | Recall 0.95 | Ratio to the best peer"
    yield table("AVX2 forced", header, avx2, "The peers keep all their instructions.")
    yield table("One query at a time", "Set | Exact (ms) | FAISS Flat (ms) | Ratio", single)
    yield table(
        "Ten nearest neighbours",
        f"Set | Exact | Ratio to FAISS Flat | Target 0.95 (recall) | {RIVALS}",
        ([name, *_nearest(data[NEAREST])] for name, data in sets.items()),
    )
    yield table(
        "Ten nearest neighbours, one query at a time",
        "Set | qsrank (recall) | Peer | Its speed (recall) | Ratio",
        (
            [name, with_recall(own), named(peer), with_recall(peer), over(own, peer)]
            for name, data in sets.items()
            for own in [data[NEAREST]["single"]]
            for peer in data[NEAREST]["single peers"]
        ),
        "One call from Python for each query. qsrank uses a plan for recall 0.95.",
    )


def _rivals(heat: Data) -> list[str | None]:
    own, peers = heat[TARGET], heat["peers"]
    best = fastest(peers)
    libraries = (over(own, fastest(peers, library=name)) for name in ("SymphonyQG", "FAISS"))
    return [named(best), whole(best["speed"]), over(own, best), *libraries]


def _nearest(heat: Data) -> list[str | None]:
    exact, flat = heat["exact"], fastest(heat["peers"], exact=True)
    return [whole(exact["speed"]), over(exact, flat), with_recall(heat[TARGET]), *_rivals(heat)]
