"""One entrant's joins and searches, on twice the rows each time, for as long as its time lasts."""

import hashlib
import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np

from . import entrants, exact
from .sizes import DIMENSIONS, FEWEST_ROWS, NEIGHBORS, RADIUS, ROWS_A_QUERY, SAMPLE

TOPICS, BLOCK = 2000, 8192
# The rows, an index of them, and what a build or a software driver holds besides.
BYTES_A_ROW = 4 * 4 * DIMENSIONS
# Far more than an f32 product of two unit vectors is off by.
SLACK = 1e-3
RECALL = 0.95


def memory() -> float:
    """The bytes of this machine or container, where they can be told."""
    limits = [np.inf]
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits)


def sizes(most: int) -> list[int]:
    halved = [most >> times for times in reversed(range(most.bit_length()))]
    return [size for size in halved if size >= FEWEST_ROWS and size * BYTES_A_ROW <= memory()]


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def made(count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Rows and queries like text embeddings: topics of uneven size, and a falling spectrum.

    Every fifth vector is a near copy of some row, and most of those lie within the radius.
    """
    vectors = np.empty((count + max(count // ROWS_A_QUERY, SAMPLE), DIMENSIONS), np.float32)
    topics = np.random.default_rng(seed).standard_normal((TOPICS, DIMENSIONS), np.float32)
    spread = ((np.arange(DIMENSIONS) + 20.0) ** -0.6).astype(np.float32)

    def fill(start: int) -> None:
        random, block = np.random.default_rng([seed, 1, start]), vectors[start : start + BLOCK]
        own = topics[(TOPICS * random.random(len(block)) ** 2).astype(int)]
        block[:] = unit((own + random.standard_normal(block.shape, np.float32)) * spread)

    def copy(start: int) -> None:
        random = np.random.default_rng([seed, 2, start])
        copies = np.arange(start, min(start + BLOCK, len(vectors)))
        copies = copies[copies % 5 == 4]
        # No source is a copy itself, so the threads' order does not matter.
        sources = 5 * random.integers(count // 5, size=len(copies)) + copies // 5 % 4
        steps = random.uniform(0.02, 0.65, (len(copies), 1)).astype(np.float32)
        vectors[copies] = unit(vectors[sources] + steps * vectors[copies])

    with ThreadPoolExecutor() as pool:
        for work in (fill, copy):
            list(pool.map(work, range(0, len(vectors), BLOCK)))
    return vectors[:count], vectors[count:]


def lines(queries: np.ndarray, rows: np.ndarray):
    """Each query's distances in f64, and infinity for the rows that are far from being hits."""
    for query, products in zip(queries, queries @ rows.T, strict=True):
        least = min(1 - RADIUS, np.partition(products, -NEIGHBORS)[-NEIGHBORS])
        near = np.flatnonzero(products >= least - SLACK)
        line = np.full(len(rows), np.inf, np.float32)
        line[near] = exact.distances("cosine", query[None], rows[near])[0]
        yield line


def truth(rows: np.ndarray, queries: np.ndarray) -> dict[str, dict]:
    """For each task, the hits of a sample of its queries."""
    some_rows, some = (np.linspace(0, len(at) - 1, SAMPLE).astype(int) for at in (rows, queries))
    found: dict[str, dict] = {"join": {}, "radius": {}, "nearest": {}}
    for at, line in zip(some_rows, lines(rows[some_rows], rows), strict=True):
        found["join"][at] = exact.hits(line, RADIUS, first=at + 1)
    for at, line in zip(some, lines(queries[some], rows), strict=True):
        found["radius"][at] = exact.hits(line, RADIUS)
        found["nearest"][at] = exact.hits(line, 2.0, NEIGHBORS)
    return found


def judged(found, expected: dict, is_exact: bool) -> dict:
    """An exact entrant must match the sample, and the digest compares the rest with the others."""
    if not is_exact:
        shared = sum(int(np.isin(ids, found[at]).sum()) for at, (ids, _) in expected.items())
        true = sum(len(ids) for ids, _ in expected.values())
        return {"true": true, "shared": shared, "given": sum(len(found[at]) for at in expected)}
    how = exact.difference(exact.flat(found[at] for at in expected), exact.flat(expected.values()))
    whole = b"".join(part.tobytes() for part in (found.offsets, found.ids, found.distances))
    return {"digest": hashlib.sha256(whole).hexdigest(), "difference": how}


def faults_at_recall(index, whole) -> list[str]:
    """A join at a recall target goes on leaves, where threads race to keep each pair once."""
    found = index.self_join(RADIUS, recall=RECALL)
    keys, true = (
        np.repeat(np.arange(len(at), dtype=np.uint64), at.counts) << np.uint64(32) | at.ids
        for at in (found, whole)
    )
    faults = {
        "repeats pairs": len(np.unique(keys)) < len(keys),
        "invents pairs": not np.isin(keys, true).all(),
        f"finds only {len(keys)} of {len(true)} pairs": len(keys) < (RECALL - 0.02) * len(true),
    }
    return [f"the join at recall {RECALL} {how}" for how, has_it in faults.items() if has_it]


def heat(entrant, count: int, seed: int):
    """A record for each task on `count` rows."""
    rows, queries = made(count, seed)
    expected = truth(rows, queries)
    for task, work, arguments in (
        ("build", entrant.build, (rows,)),
        ("join", entrant.join, (RADIUS,)),
        ("radius", entrant.within, (queries, RADIUS)),
        ("nearest", entrant.nearest, (queries, NEIGHBORS)),
    ):
        start = time.perf_counter()
        found = work(*arguments)
        record = {"rows": count, "task": task, "seconds": time.perf_counter() - start}
        if found is not None:
            record |= {"hits": len(found.ids), **judged(found, expected[task], entrant.is_exact)}
        if how := record.pop("difference", None):
            record["wrong"] = [f"{task} on {count} rows against NumPy: {how}"]
        elif task == "join" and entrant.is_exact:
            faults = faults_at_recall(entrant.index, found)
            record["wrong"] = [f"on {count} rows, {how}" for how in faults]
        yield record
    entrant.drop()


def run(name: str, most_rows: int, seed: int, end: float):
    entrant = entrants.named(name)
    yield {"about": entrant.about}
    for count in sizes(most_rows):
        start, searching = time.time(), 0.0
        for record in heat(entrant, count, seed):
            searching += record["seconds"] if record["task"] != "build" else 0.0
            yield record
        # Twice the rows make four times the pairs, and twice the other work. A heat that the
        # deadline cuts short still gives its first tasks, so it is begun if half should fit.
        if time.time() + (time.time() - start) + searching > end:
            return
