"""Data that sketches serve badly: few dimensions, tight clusters far apart, crowds of copies."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

import qsrank
from answers import K, pair_keys, plain, require
from timing import CORES, Point, final, once, timed

ROWS, QUERIES = 1_000_000, 50_000
DIMENSIONS = (1, 2, 3, 4, 6, 8)
# The queries of the other shapes, and those of them that brute force checks.
SOME, CHECKED = 2000, 10


def points(kind: str, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """Rows and queries. Clusters differ a hundredfold in size, and thirtyfold in width."""
    random, count = np.random.default_rng(dim), ROWS + QUERIES
    values = random.random((count, dim))
    if kind == "clustered":
        sizes, widths = 100 ** random.random(200), 1e-3 * 30 ** random.random((200, 1))
        own = random.choice(200, count, p=sizes / sizes.sum())
        values = values[own] + widths[own] * random.standard_normal((count, dim))
    values = values.astype(np.float32)
    return values[:ROWS], values[ROWS:]


def race(own: Point, peers: list[Point]) -> list[float]:
    final([own, *peers], rounds=3)
    return [own["speed"], max(peer["speed"] for peer in peers)]


def against_trees(kind: str, dim: int) -> dict[str, Any]:
    rows, queries = points(kind, dim)
    build, index = once(qsrank.Index, rows, device="cpu")
    trees = [once(cKDTree, rows, size, balanced_tree=at) for size, at in ((16, True), (32, False))]
    radius = np.float32(index.suggest_radius(K))
    # The largest distance that rounds to the radius.
    reach = (float(radius) + float(np.nextafter(radius, np.float32("inf")))) / 2

    own = timed(QUERIES, index.knn, queries, K)
    peers = [timed(QUERIES, tree.query, queries, K, workers=CORES) for _, tree in trees]
    theirs = peers[0].outcome[0].astype(np.float32).ravel()
    require(np.array_equal(own.outcome.distances, theirs), "the nearest differ from the tree's")
    nearest, tree = race(own, peers), max(zip(peers, trees, strict=True), key=_speed)[1][1]

    def by_two_trees() -> np.ndarray:
        return cKDTree(queries).sparse_distance_matrix(tree, reach, output_type="ndarray")

    own = timed(QUERIES, index.radius_search, queries, radius)
    peers = [
        timed(QUERIES, tree.query_ball_point, queries, reach, workers=CORES, return_sorted=False)
    ]
    # It takes several times as long as one tree in more dimensions.
    peers += [timed(QUERIES, by_two_trees)] if dim <= 4 else []
    lists = peers[0].outcome
    _require_pairs(own, np.repeat(np.arange(QUERIES), list(map(len, lists))), np.concatenate(lists))
    within = race(own, peers)

    own = timed(ROWS, index.self_join, radius)
    peers = [timed(ROWS, tree.query_pairs, reach, output_type="ndarray")]
    _require_pairs(own, *peers[0].outcome.T)
    builds = [1 / build, 1 / min(seconds for seconds, _ in trees)]
    return {"kind": kind, "dimensions": dim, "speeds": [nearest, within, race(own, peers), builds]}


def _speed(entry: tuple[Point, Any]) -> float:
    return entry[0]["speed"]


def _require_pairs(own: Point, queries: np.ndarray, rows: np.ndarray) -> None:
    theirs = np.sort(queries.astype(np.int64) << 32 | rows.astype(np.int64))
    require(np.array_equal(np.sort(pair_keys(plain(own.outcome))), theirs), "the pairs differ")


def _require_nearest(found: qsrank.Hits, rows: np.ndarray, queries: np.ndarray) -> None:
    for at, query in enumerate(queries[:CHECKED].astype(np.float64)):
        gaps = np.sqrt(np.square(rows - query).sum(1)).astype(np.float32)
        require(np.array_equal(found[at][0], gaps.argsort(kind="stable")[:K]), "wrong neighbours")


def beside_usual(name: str, usual: np.ndarray, hard: np.ndarray) -> dict[str, Any]:
    """Searches for the first rows of each set. Radius search is left out among copies, all of
    which are hits."""
    builds, nearest, within = [], [], []
    for rows in (hard, usual):
        (seconds, index), queries = once(qsrank.Index, rows, device="cpu"), rows[:SOME]
        builds.append(1 / seconds)
        nearest.append(timed(SOME, index.knn, queries, K))
        _require_nearest(nearest[-1].outcome, rows, queries)
        radii = nearest[-1].outcome.distances[K - 1 :: K].copy()
        if radii.min() > 0:
            within.append(timed(SOME, index.radius_search, queries, radii))
            found = within[-1].outcome
            firsts = found.ids[found.offsets[:-1, None] + np.arange(K)].ravel()
            require(np.array_equal(firsts, nearest[-1].outcome.ids), "radius and k-NN differ")
    radius = race(within[0], within[1:]) if len(within) == 2 else None
    return {"name": name, "speeds": [race(nearest[0], nearest[1:]), radius, builds]}


def hard_shapes() -> Iterator[dict[str, Any]]:
    random = np.random.default_rng(0)
    for count, dim, clusters in ((500_000, 16, 10), (500_000, 64, 100), (200_000, 256, 4)):
        noise = random.standard_normal((count, dim), np.float32)
        centres = random.standard_normal((clusters, dim), np.float32)
        centres = centres[random.integers(clusters, size=count)]
        name = f"{clusters} clusters 1,000 times further apart, {count:,} x {dim}"
        yield beside_usual(name, noise + 2 * centres, noise + 2000 * centres)
    for count, dim in ((20_000, 64), (1_000_000, 2), (500_000, 128)):
        usual = random.standard_normal((count, dim), np.float32)
        hard = np.concatenate([np.tile(usual[0], (10_000, 1)), usual[10_000:]])
        yield beside_usual(f"queries among 10,000 copies, {count:,} x {dim}", usual, hard)


def measure() -> dict[str, Any]:
    trees = [against_trees(kind, dim) for kind in ("uniform", "clustered") for dim in DIMENSIONS]
    return {"trees": trees, "hard": list(hard_shapes())}
