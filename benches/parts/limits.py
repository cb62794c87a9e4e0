"""Data in which nothing can be pruned, and ten times as many rows."""

from pathlib import Path
from typing import Any

import numpy as np

import qsrank
from answers import plain, require_recall
from cache import Cache
from peers import roster
from peers.field import Field
from timing import Point, built, final, timed
from tools import QUERIES, load
from truth import Goal, radius_goal


def exact(index: qsrank.Index, goal: Goal) -> Point:
    point = timed(len(goal.queries), index.radius_search, goal.queries, goal.radius)
    require_recall(goal.judge(plain(point.outcome)), 1)
    return point


def isotropic(work: Path) -> list[dict[str, Any]]:
    results, random = [], np.random.default_rng(0)
    for count, dim in ((200_000, 128), (50_000, 1536)):
        rows, queries = (random.standard_normal((at, dim), np.float32) for at in (count, QUERIES))
        index, cache = qsrank.Index(rows, device="cpu"), Cache(work, "isotropic", rows, queries)
        goal = radius_goal(cache, "tight", rows, queries, index.suggest_radius(10))
        own, peers = exact(index, goal), Field(cache, roster.exact(rows), [goal]).contenders(goal)
        final([own, *peers])
        results.append({"shape": [count, dim], "speed": own["speed"], "peers": peers})
    return results


def scale(work: Path) -> list[dict[str, Any]]:
    """`sift`, and ten copies of it with Gaussian noise of spread 4 on each value."""
    rows, queries, radii = load(work, "sift")
    random, larger = np.random.default_rng(0), np.tile(rows, (10, 1))
    for part in np.array_split(larger, 100):
        part += 4 * random.standard_normal(part.shape, np.float32)
    results = []
    for data in (rows, larger):
        cache = Cache(work, "sift", data, queries)
        goal = radius_goal(cache, "tight", data, queries[:QUERIES], radii["tight"])
        cost, index = built(qsrank.Index, data, device="cpu")
        point = exact(index, goal)
        final([point])
        results.append({"rows": len(data), "build": cost, "speed": point["speed"]})
        del index, point
    return results
