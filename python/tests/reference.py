"""Seeded data, and answers by brute force in float64 that share no code with the package."""

from itertools import islice

import numpy as np
from scipy.spatial.distance import cdist


def clustered(rows, dimensions=16, seed=0):
    """Points around 20 centres that are the same for every seed, with falling variances."""
    centres = np.random.default_rng(99).normal(size=(20, dimensions)) * 3
    random = np.random.default_rng(seed)
    points = centres[random.integers(20, size=rows)] + random.normal(size=(rows, dimensions))
    return (points / np.sqrt(np.arange(1, dimensions + 1))).astype(np.float32)


def near_copies(rows, dimensions=32):
    """The last quarter lies 0.2 to 0.9 from the first, row by row. All others lie beyond 1."""
    random, copies = np.random.default_rng(0), rows // 4
    points, steps = (random.normal(size=(count, dimensions)) for count in (rows, copies))
    steps *= random.uniform(0.2, 0.9, (copies, 1)) / np.linalg.norm(steps, axis=1, keepdims=True)
    points[-copies:] = points[:copies] + steps
    return points.astype(np.float32)


def distances(queries, rows, metric="l2"):
    queries, rows = (np.atleast_2d(side).astype(np.float64) for side in (queries, rows))
    if metric == "l2":
        return cdist(queries, rows).astype(np.float32)
    units = (side / np.linalg.norm(side, axis=1, keepdims=True) for side in (queries, rows))
    return (cdist(*units, "sqeuclidean") / 2).astype(np.float32)


def search(queries, rows, radius=np.inf, k=None, metric="l2", ids=None):
    """For each query, its ids and distances in order."""
    table = distances(queries, rows, metric)
    ids = np.arange(len(rows), dtype=np.uint64) if ids is None else np.asarray(ids, np.uint64)
    lists = []
    for line, bound in zip(table, np.broadcast_to(np.float32(radius), len(table)), strict=True):
        near = np.flatnonzero(line <= bound)
        near = near[np.lexsort((ids[near], line[near]))][:k]
        lists.append((ids[near], line[near]))
    return lists


def self_join(rows, radius, metric="l2"):
    lists = search(rows, rows, radius, metric=metric)
    return [(ids[ids > row], found[ids > row]) for row, (ids, found) in enumerate(lists)]


def groups(rows, radius, rule, metric="l2"):
    """The kept row of each row's group."""
    near, group = distances(rows, rows, metric) <= np.float32(radius), np.full(len(rows), -1)
    for row in range(len(rows)):
        frontier = [row] if group[row] < 0 else []
        while frontier:
            joined = np.flatnonzero(near[frontier.pop()] & (group < 0))
            group[joined] = row
            frontier += joined.tolist() if rule == "components" else []
    return group


def assert_hits(hits, expected):
    assert sum(len(ids) for ids, _ in expected) > 0, "the case has no hits to compare"
    np.testing.assert_array_equal(hits.counts, [len(ids) for ids, _ in expected])
    np.testing.assert_array_equal(hits.ids, np.concatenate([ids for ids, _ in expected]))
    np.testing.assert_array_equal(hits.distances, np.concatenate([found for _, found in expected]))


def recall(hits, expected, first=None):
    """The share of the expected pairs in `hits`, which must have no others.

    With `first`, only that many queries count. Exact search gives 1, so a test of a recall target
    must also find less than that.
    """
    lists = list(islice(hits, first))
    for found, (ids, _) in zip(lists, expected, strict=True):
        assert np.isin(found.ids, ids).all()
    return sum(len(found.ids) for found in lists) / sum(len(ids) for ids, _ in expected)
