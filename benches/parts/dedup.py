"""Deduplication from rows in memory to groups, against the baseline and SemDeDup's way."""

from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from answers import among, require
from baseline import Baseline, by_side
from cache import Cache
from entrant import Entrant
from peers import semdedup
from timing import Cost, clocked, fastest_in_turns
from tools import load, rows_file
from truth import Join

METRIC, RADIUS, RECALL = "cosine", 0.1, 0.99
# `large` is `prose` this many times over.
COPIES = 5
# The dropped rows of an approximate run whose distances are checked.
CHECKED = 20_000
# The seconds after which a job gets no further round.
PATIENCE = 60


class Heat(NamedTuple):
    """The first rows of a set; all of them without a `count`."""

    name: str
    count: int | None = None


SHORT = (Heat("mpnet"), Heat("minilm"), Heat("prose", 200_000))
LONG = (Heat("prose"),)


def race(work: Path, baseline: Baseline, heats: tuple[Heat, ...]) -> dict[str, Any]:
    """Each heat exactly and at the target. The whole of `prose` is followed by `large`."""
    jobs = []
    for name, count in heats:
        rows, queries, _ = load(work, name)
        rows = rows[:count]
        truth = Join(Cache(work, name, rows, queries), rows, RADIUS, METRIC)
        both = partial(_both, baseline, name, rows_file(work, name), rows)
        exact, groups = both(1.0, None)
        require(truth.keeps_first(groups), f"the groups of {name} differ from brute force")
        is_dropped = groups != np.arange(len(rows))
        jobs += [exact, both(RECALL, is_dropped)[0]]
        if name == "prose":
            jobs[-1]["semdedup"] = _semdedup(rows, truth, is_dropped)
        if Heat(name, count) in LONG:
            path = large(work, rows)
            del rows, truth, both
            rows = np.load(path, mmap_mode="r")
            jobs.append(
                _both(baseline, "large", path, rows, RECALL, np.tile(is_dropped, COPIES))[0]
            )
    return {"commit": baseline.commit, "jobs": jobs}


def _both(
    baseline: Baseline,
    name: str,
    path: Path,
    rows: np.ndarray,
    recall: float,
    is_dropped: np.ndarray | None,
) -> tuple[dict[str, Any], np.ndarray]:
    """The figures of both sides, and qsrank's groups. `is_dropped` is the exact run's verdict."""

    def run(entrant: Entrant) -> Cost:
        cost, found = entrant.dedup(path, len(rows), METRIC, RADIUS, recall)
        dropped = np.flatnonzero(found["groups"] != np.arange(len(rows)))
        some = dropped[:: len(dropped) // CHECKED + 1]
        a, b = (rows[at].astype(np.float64) for at in (some, found["groups"][some]))
        cosines = (a * b).sum(1) / np.sqrt((a * a).sum(1) * (b * b).sum(1))
        require((1 - cosines <= RADIUS + 1e-7).all(), f"{name} has a rival beyond the radius")
        reached = 1 if is_dropped is None else is_dropped[dropped].sum() / is_dropped.sum()
        return {**cost, **found, "count": len(dropped), "recall": float(reached)}

    with baseline.entrants() as entrants:
        sides = by_side(fastest_in_turns([partial(run, at) for at in entrants], PATIENCE))
    own, (groups, *_) = sides["qsrank"], [cost.pop("groups") for cost in sides.values()]
    said = (f"{side} {at['seconds']:.2f} s at {at['recall']:.4f}" for side, at in sides.items())
    print(f"  {name}, {len(rows):,} rows, recall {recall}:", "; ".join(said))
    require(own["recall"] >= recall, f"{name} has recall {own['recall']}")
    agree = all(cost["digest"] == own["digest"] for cost in sides.values())
    require(recall < 1 or agree, f"{name} differs from the baseline's")
    return {"set": name, "rows": len(rows), "target": recall, **sides}, groups


def _semdedup(rows: np.ndarray, truth: Join, is_dropped: np.ndarray) -> Cost:
    """Its time up to the pairs, and the recall of the keep-first rule on those."""
    cost, keys = clocked(semdedup.pairs, rows, RADIUS)
    # Its float32 products may put a pair at the very radius on the wrong side.
    true = among(keys[(keys >> 32) % truth.step == 0], truth.sample)
    require((~true).sum() <= 0.001 * len(true), "SemDeDup's pairs")
    dropped = bytearray(len(rows))
    for key in np.sort(keys).tolist():
        dropped[key & 0xFFFFFFFF] |= not dropped[key >> 32]
    recall = float(is_dropped[np.frombuffer(dropped, bool)].sum() / is_dropped.sum())
    print(f"  SemDeDup's way: {cost['seconds']:.1f} s at {recall:.4f}")
    return {**cost, "recall": recall}


def large(work: Path, rows: np.ndarray) -> Path:
    """`rows` in f16, over and over, each time with their coordinates shuffled and some negated."""
    path = rows_file(work, "large")
    if not path.exists():
        draft, bits = path.with_suffix(".draft"), rows.astype(np.float16).view(np.uint16)
        out = np.lib.format.open_memmap(
            draft, "w+", np.float16, (COPIES * len(rows), rows.shape[1])
        )
        for seed, copy in enumerate(np.split(out, COPIES)):
            random = np.random.default_rng(seed)
            order = random.permutation(rows.shape[1])
            signs = random.choice(np.uint16([0x8000, 0]), rows.shape[1])
            copy.view(np.uint16)[:] = bits.take(order, 1) ^ signs
        out.flush()
        draft.rename(path)
    return path
