"""The tables of the README and of the short page of figures, from the appendix.

A page marks the place of each by `<!-- generated: NAME -->` and `<!-- end -->`.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from .page import Section, anchor, grid, number

APPENDIX, PAGES = "docs/appendix.md", ("README.md", "docs/figures.md")
DEDUP_CHART, SEARCH_CHART, DAYS_CHART = "dedup-time.svg", "search-ratios.svg", "daily-time.svg"
EXACT, NEAR, NEAREST = "Exact search", "Recall 0.95", "Ten nearest neighbours"
DEDUP, SEMDEDUP, SEMHASH = "Deduplicating", "Against SemDeDup's way", "Against SemHash"
WITHIN, DAYS = "Deduplicating within groups", "Daily batches"
BUDGET, MINHASH = "Within a budget of memory", "MinHash within a budget of memory"
# A setting of SemHash's that drops this share of the true duplicates counts as doing the job.
ENOUGH = 0.95

Appendix = dict[str, Section]


class Race(NamedTuple):
    """A row of a table of ratios, and the section that it comes from."""

    job: str
    peer: str
    ratios: list[float]
    section: str


def filled(page: str, appendix: Appendix) -> str:
    blocks = {block.__name__: block for block in (headline, dedup, memory, search, others)}
    return re.sub(
        r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)",
        lambda found: f"{found[1]}{blocks[found[2]](appendix)}{found[3]}",
        page,
        flags=re.DOTALL,
    )


def headline(appendix: Appendix) -> str:
    searches = [
        ("Finding all vectors within a distance", "brute force by FAISS or NumPy", EXACT),
        ("Finding 95% of them", "the fastest approximate library", NEAR),
        ("Finding 95% of the 10 nearest", "the fastest approximate library", NEAREST),
    ]
    races = [race for race in _dedups(appendix) if race.section != WITHIN]
    races += [Race(job, peer, _ratios(appendix[at].rows), at) for job, peer, at in searches]
    return _table(races, "docs/")


def dedup(appendix: Appendix) -> str:
    races = [*_dedups(appendix)]
    text = f"![The time of a deduplication against its rows]({DEDUP_CHART})\n\n{_table(races)}"
    titles = [DEDUP, *(race.section for race in races)]
    if DAYS in appendix:
        text += f"\n![The time of each daily batch as the index grows]({DAYS_CHART})\n"
        titles.append(DAYS)
    return text + _sources(appendix, titles)


def memory(appendix: Appendix) -> str:
    costs = ("Rows", "Budget", "Memory (MB)", "Time (s)")
    rows = [
        [row["Job"].partition(", ")[2].replace("0.99", "recall 0.99"), *(row[at] for at in costs)]
        for row in appendix[BUDGET].rows
    ]
    texts = appendix[MINHASH].where({"Run by": "qsrank", "Rows": appendix[MINHASH].rows[0]["Rows"]})
    rows += [["MinHash", *(row[at] for at in costs)] for row in texts]
    return grid(" | ".join(["Run", *costs]), rows) + _sources(appendix, [BUDGET, MINHASH])


def search(appendix: Appendix) -> str:
    chart = f"![qsrank's speed over that of the best peer, on five sets]({SEARCH_CHART})\n"
    return chart + _sources(appendix, [EXACT, NEAR, NEAREST])


def others(appendix: Appendix) -> str:
    def race(job: str, peer: str, title: str, column: str = "Ratio", start: str = "") -> Race:
        rows = [row for row in appendix[title].rows if start in " ".join(row.values())]
        return Race(job, peer, _ratios(rows, column), title)

    metrics, graph = "Inner products and Hamming distances", "The graph of 15 nearest neighbours"
    races = [
        race("A million points in 1 to 8 dimensions: 10-NN", "cKDTree", "Few dimensions", "10-NN"),
        race("Building their index", "cKDTree", "Few dimensions", "Build"),
        race("DBSCAN on 60,000 images", "scikit-learn", "DBSCAN on fashion"),
        race("The 15-NN graph of 200,000 embeddings", "pynndescent", graph),
        race("Exact inner products", "FAISS Flat", metrics, start="dot,"),
        race("Exact search of a million 256-bit codes", "FAISS Flat", metrics, start="256 bits"),
        race("Close pairs among 64-bit codes", "FAISS MultiHash", metrics, start="64 bits"),
        race("Exact search, one query a call", "FAISS Flat", "One query at a time"),
        race(
            "10-NN at recall 0.95, one query a call",
            "SymphonyQG",
            "Ten nearest neighbours, one query at a time",
            start="SymphonyQG",
        ),
        race("Building an index", "SymphonyQG", "Building and joining", "Ratio to SymphonyQG"),
    ]
    return _table(races) + _sources(appendix, [race.section for race in races])


def _dedups(appendix: Appendix) -> Iterator[Race]:
    row = appendix[SEMDEDUP].rows[-1]
    job = f"Dropping 99% of the duplicates of {row['Rows']} embeddings, in {row['qsrank (s)']} s"
    peer = f"SemDeDup's method, which drops {number(row['Its recall']):.0%}"
    yield Race(job, peer, _ratios([row]), SEMDEDUP)

    own, peer_row = appendix[MINHASH].rows[-2:]
    ratio = number(peer_row["Time (s)"]) / number(own["Time (s)"])
    job = f"Deduplicating {own['Rows']} texts by MinHash, in {own['Time (s)']} s"
    yield Race(job, "datatrove", [ratio], MINHASH)

    if SEMHASH in appendix:
        own, *rows = appendix[SEMHASH].rows
        ratios = _ratios([row for row in rows if number(row["Recall"]) >= ENOUGH])
        job = f"Embedding and deduplicating {own['Texts']} texts, in {own['Time (s)']} s"
        peer = "SemHash, at its best and at its default settings"
        yield Race(job, peer, [min(ratios), *_ratios(rows[:1])], SEMHASH)
    for row in appendix[WITHIN].rows if WITHIN in appendix else ():
        job = f"Deduplicating {row['Rows']} embeddings within {row['Groups']} groups"
        yield Race(job, "a loop in NumPy", _ratios([row]), WITHIN)


def _ratios(rows: list[dict[str, str]], column: str = "Ratio") -> list[float]:
    return [number(row[column]) for row in rows if row[column] != "-"]


def _table(races: list[Race], folder: str = "") -> str:
    def cells(race: Race) -> list[object]:
        ends = (f"{float(f'{end(race.ratios):.2g}'):g}" for end in (min, max))
        link = f"{folder}appendix.md#{anchor(race.section)}"
        return [race.job, race.peer, f"[{' to '.join(dict.fromkeys(ends))}]({link})"]

    return grid("Job | Compared with | Times as fast", [cells(at) for at in races if at.ratios])


def _sources(appendix: Appendix, titles: list[str]) -> str:
    """Which machines the sections were measured on."""
    machines: dict[str, list[str]] = {}
    for title in dict.fromkeys(titles):
        link = f"[{title}](appendix.md#{anchor(title)})"
        machines.setdefault(appendix[title].machine, []).append(link)
    if len(machines) == 1:
        return f"\nMeasured on {next(iter(machines))}.\n"
    lines = (f"On {machine}: {'; '.join(links)}." for machine, links in machines.items())
    return "\n" + "".join(f"{line}\n" for line in lines)
