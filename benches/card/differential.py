"""The GPU against the CPU and against NumPy, for every metric, storage and kind of search.

Radii are reported distances, so that pairs lie on the very edge. Routes cannot be chosen from
Python: the sizes bring sign buckets, cells and leaves, and a small budget brings streaming.
"""

import logging
import time

import numpy as np

import qsrank

from . import exact

STORAGES = ("f32", "f16", "u8", "i8")
KINDS = [(metric, at) for metric in ("cosine", "l2", "dot") for at in STORAGES]
KINDS.append(("hamming", "u8"))
# Cells start at 16,000 rows.
SIZES = (300, 3000, 20_000, 60_000)
DIMENSIONS = (7, 33, 70, 131, 385)
# The queries, and the leading rows whose part of a join NumPy checks.
CHECKED = 21
# A k that the device narrows the radii for, and one that it leaves to the host.
NEIGHBORS = (3, 257)
# The bytes of a small budget for each row. An index gets a quarter: one level of a sketch.
CRAMPED = 200


def made_rows(count: int, dimensions: int, storage: str, random) -> np.ndarray:
    """Clusters in which some rows are copies or near copies, and some are long."""
    centres = random.normal(size=(count // 50, dimensions))
    rows = centres[random.integers(len(centres), size=count)]
    rows = (rows + 0.6 * random.normal(size=rows.shape)) / np.sqrt(np.arange(dimensions) + 2)
    rows[8::50] *= 3
    copies, near = np.arange(3, count, 10), np.arange(7, count, 10)
    rows[copies], rows[near] = rows[copies - 2], rows[near - 2]
    rows[near, near % dimensions] += 0.04
    if storage == "u8":
        return np.clip(np.round(50 * rows + 128), 1, 255).astype(np.uint8)
    if storage == "i8":
        return np.clip(np.round(50 * rows), -128, 127).astype(np.int8)
    return rows.astype(np.float16 if storage == "f16" else np.float32)


class Case:
    def __init__(self, metric: str, storage: str, count: int, dimensions: int, random) -> None:
        self.metric, self.storage = metric, storage
        rows = made_rows(count + CHECKED, dimensions, storage, random)
        self.rows, self.queries = rows[:count], rows[count:].copy()
        self.queries[::2] = rows[: (CHECKED + 1) // 2]
        self.to_rows = exact.distances(metric, self.queries, self.rows)
        self.among_rows = exact.distances(metric, self.rows[:CHECKED], self.rows)

        ranked, each = np.sort(self.to_rows), np.arange(CHECKED)
        edges = ranked[each, each % 3 * each]
        below = edges - 1 if metric == "hamming" else np.nextafter(edges, np.float32(-np.inf))
        self.radii = {"edge": edges, "below": below if metric == "dot" else below.clip(0)}
        self.against = float(ranked[1, 0])
        third = np.sort(np.sort(self.among_rows)[:, 2])
        self.joins = [float(third[0])] if metric == "dot" else [0.0, float(third[CHECKED // 3])]

    def answers(self, device) -> dict[str, tuple]:
        """Each kind of search as arrays. That of a join is there whole, and for the first rows."""
        index = qsrank.Index(self.rows, self.metric, device, storage=self.storage)
        found = {}
        for name, radii in self.radii.items():
            found[f"radius, {name}"] = exact.flat(index.search(self.queries, radius=radii))
            found[f"counts, {name}"] = (index.count(self.queries, radius=radii),)
        for k in NEIGHBORS:
            found[f"{k} nearest"] = exact.flat(index.knn(self.queries, k))
        for radius in self.joins:
            pairs = index.self_join(radius)
            found[f"join at {radius}"] = (pairs.counts, pairs.ids, pairs.distances)
            found[f"first of join at {radius}"] = exact.flat(pairs[at] for at in range(CHECKED))
            if self.metric != "dot":
                kept = qsrank.dedup(self.rows, radius, metric=self.metric, device=device).groups
                found[f"dedup at {radius}"] = (kept,)
                found[f"first of dedup at {radius}"] = (kept[:CHECKED],)
                found[f"components at {radius}"] = (index.groups(radius, rule="components").groups,)
        rivals = qsrank.dedup(self.queries, self.against, against=index, device=device)
        found["against"] = (rivals.groups,)
        # The device holds the live bits of before, and gets only the changes.
        index.remove(np.arange(0, len(self.rows), 7))
        found["after removing"] = exact.flat(index.search(self.queries, radius=self.radii["edge"]))
        return found

    def by_numpy(self) -> dict[str, tuple]:
        found = {}
        for name, radii in self.radii.items():
            found[f"radius, {name}"] = exact.flat(map(exact.hits, self.to_rows, radii))
            found[f"counts, {name}"] = found[f"radius, {name}"][:1]
        for k in NEIGHBORS:
            found[f"{k} nearest"] = exact.flat(exact.hits(line, k=k) for line in self.to_rows)
        for radius in self.joins:
            lines = list(enumerate(self.among_rows))
            later = (exact.hits(line, radius, first=row + 1) for row, line in lines)
            found[f"first of join at {radius}"] = exact.flat(later)
            if self.metric != "dot":
                kept: list[int] = []
                for row, line in lines:
                    near = (at for at in range(row) if kept[at] == at and line[at] <= radius)
                    kept.append(next(near, row))
                found[f"first of dedup at {radius}"] = (np.array(kept),)
        is_near = self.to_rows.min(axis=1) <= self.against
        found["against"] = (np.where(is_near, self.to_rows.argmin(axis=1), -1),)
        return found

    def comparisons(self):
        """What was compared, and the difference if there is one."""
        references = {"NumPy": self.by_numpy(), "the CPU": self.answers("cpu")}
        budget = max(CRAMPED * len(self.rows), 1 << 20)
        devices = {"GPU": "gpu", "GPU with little memory": qsrank.Engine("gpu", gpu_memory=budget)}
        for device, engine in devices.items():
            found = self.answers(engine)
            for reference, answers in references.items():
                for name, expected in answers.items():
                    what = f"{name}: {device} against {reference}"
                    yield what, exact.difference(found[name], expected)


def run(most_rows: int, seed: int, end: float):
    """A record for each case, from small to large, for as long as the next should end in time."""
    # Half of the queries are rows, which `against` would remark on in every case.
    logging.getLogger("qsrank").addFilter(lambda said: "drops most rows" not in said.getMessage())
    seconds_a_row = []
    for turn, count in enumerate(size for size in SIZES if size <= most_rows):
        for at, (metric, storage) in enumerate(KINDS):
            # At these sizes the time grows about as the rows do. A median leaves out compiling.
            start = time.time()
            if turn and start + count * np.median(seconds_a_row[-len(KINDS) :]) > end:
                return
            # The first turn must reach every kind on a slow device, so it leaves out the widest.
            choice = DIMENSIONS if turn else DIMENSIONS[:-1]
            dimensions = choice[(seed + turn + at + at // len(STORAGES)) % len(choice)]
            case = Case(metric, storage, count, dimensions, np.random.default_rng([seed, turn, at]))
            compared = list(case.comparisons())
            seconds_a_row.append((time.time() - start) / count)
            place = f"{metric} {storage}, {count} rows of {dimensions}"
            wrong = [f"{place}, {what}: {how}" for what, how in compared if how]
            yield {"rows": count, "kinds": len(KINDS), "compared": len(compared), "wrong": wrong}
