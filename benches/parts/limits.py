"""Data in which nothing can be pruned, and ten times as many rows."""

from pathlib import Path
from typing import Any

import numpy as np

import peers
import qsrank
from tools import QUERIES, Point, built, final, load, require_recall


def exact(index: qsrank.Index, queries: np.ndarray, radius: float, truth: np.ndarray) -> Point:
    point = Point(len(queries), index.radius_search, queries, radius).judged(truth)
    require_recall(point, 1)
    return point


def isotropic(_work: Path) -> list[dict[str, Any]]:
    results, random = [], np.random.default_rng(0)
    for count, dim in ((200_000, 128), (50_000, 1536)):
        rows, queries = (random.standard_normal((at, dim), np.float32) for at in (count, QUERIES))
        index = qsrank.Index(rows, device="cpu")
        radius = index.suggest_radius(10)
        truth = peers.truth(rows, queries, radius)
        own = exact(index, queries, radius, truth)
        raced = peers.race(rows, queries, {"tight": (radius, truth)})
        final([own, *peers.finalists(raced, "tight")])
        results.append({"shape": [count, dim], "speed": own["speed"], "peers": raced})
    return results


def scale(work: Path) -> list[dict[str, Any]]:
    """`sift`, and ten copies of it with Gaussian noise of spread 4 on each value."""
    rows, queries, radii = load(work, "sift")
    random, larger = np.random.default_rng(0), np.tile(rows, (10, 1))
    for part in np.array_split(larger, 100):
        part += 4 * random.standard_normal(part.shape, np.float32)
    results, queries, radius = [], queries[:QUERIES], radii["tight"]
    for data in (rows, larger):
        cost, index = built(qsrank.Index, data, device="cpu")
        speed = exact(index, queries, radius, peers.truth(data, queries, radius))["speed"]
        results.append({"rows": len(data), "build": cost, "speed": speed})
        del index
    return results
