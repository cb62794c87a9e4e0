"""The Python package: its cost over Rust, DBSCAN on top of it, and Dask's shards."""

import json
import statistics
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
from scipy import sparse, spatial
from sklearn import cluster

import qsrank
from answers import plain, require, same
from qsrank.dask import ShardedIndex
from qsrank.sklearn import DBSCAN
from timing import built, once
from tools import BASIC_SETS, QUERIES, load

TURNS = 60
# The dense points, and DBSCAN's settings for them.
POINTS, EPS, MIN_SAMPLES = 1_000_000, 0.3, 10


def measure(work: Path) -> dict[str, Any]:
    build = "cargo build --release -p qsrank-python --example python_overhead --message-format json"
    lines = subprocess.check_output(build.split(), cwd=Path(__file__).parents[2]).splitlines()
    program = next(filter(None, (json.loads(line).get("executable") for line in lines)))
    with dask.config.set(scheduler="synchronous"):
        return {
            "overhead": {name: overhead(program, *load(work, name)) for name in BASIC_SETS},
            "shards": shards(*load(work, "sift")),
        }


def overhead(program: str, rows: np.ndarray, queries: np.ndarray, radii: dict[str, float]) -> Any:
    """Rust and Python take turns on one index file. The median times, and the median ratio."""
    queries, radius, turns = queries[:QUERIES], radii["tight"], []
    with tempfile.TemporaryDirectory() as name:
        paths = [Path(name) / part for part in ("index", "queries")]
        qsrank.Index(rows, device="cpu").save(paths[0])
        queries.tofile(paths[1])
        index, pipe = qsrank.Index.load(paths[0], device="cpu"), subprocess.PIPE
        command = [program, *paths, str(radius)]
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as rust:
            for _ in range(1 + TURNS):
                print(file=rust.stdin, flush=True)
                in_rust, found = map(float, rust.stdout.readline().split())
                in_python, hits = once(index.radius_search, queries, radius)
                require(len(hits.ids) == found, "Rust and Python differ")
                turns.append((in_rust, in_python, in_python / in_rust))
    return [statistics.median(column) for column in zip(*turns[1:], strict=True)]


def dbscan(work: Path) -> dict[str, Any]:
    return {"dense": dense_points(), "fashion": beside_scikit_learn(*load(work, "fashion"))}


def beside_scikit_learn(rows: np.ndarray, _queries: np.ndarray, radii: dict[str, float]) -> Any:
    ours, model = once(DBSCAN(radii["tight"], device="cpu").fit, rows)
    theirs, expected = once(cluster.DBSCAN(radii["tight"], n_jobs=-1).fit, rows)
    for name in ("labels_", "core_sample_indices_"):
        require(np.array_equal(getattr(model, name), getattr(expected, name)), f"DBSCAN's {name}")
    return {"qsrank": ours, "scikit-learn": theirs, "clusters": int(model.labels_.max()) + 1}


def dense_points() -> dict[str, Any]:
    """Twenty Gaussian blobs in the plane, and one point in a hundred of uniform noise."""
    random = np.random.default_rng(0)
    points = random.uniform(0, 100, (20, 2))[random.integers(20, size=POINTS)]
    points += random.normal(size=points.shape)
    points[::100] = random.uniform(0, 100, points[::100].shape)
    cost, labels = built(DBSCAN(EPS, min_samples=MIN_SAMPLES, device="cpu").fit_predict, points)
    tree = spatial.cKDTree(points)
    require(np.array_equal(labels, planar_labels(tree)), "DBSCAN's labels in the plane")
    pairs = int(tree.count_neighbors(tree, EPS))
    return {"points": POINTS, "pairs": pairs, "cost": cost, "clusters": int(labels.max()) + 1}


def planar_labels(tree: spatial.cKDTree) -> np.ndarray:
    """DBSCAN without its pairs: a Delaunay triangulation holds the minimum spanning tree."""
    distances, nearest = tree.query(tree.data, MIN_SAMPLES, workers=-1)
    is_core = distances[:, -1] <= EPS
    cores = tree.data[is_core]
    triangles = spatial.Delaunay(cores).simplices
    a, b = triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()
    short = np.linalg.norm(cores[a] - cores[b], axis=1) <= EPS
    links = sparse.coo_array((np.ones(short.sum()), (a[short], b[short])), (len(cores),) * 2)
    # Components count in the order of their first points, as clusters do.
    labels = np.full(tree.n, tree.n)
    labels[is_core] = sparse.csgraph.connected_components(links, directed=False)[1]
    # Any other point has all its neighbours among its nearest, and joins their first cluster.
    labels = np.where(distances <= EPS, labels[nearest], tree.n).min(axis=1)
    return np.where(labels < tree.n, labels, -1)


def shards(rows: np.ndarray, queries: np.ndarray, radii: dict[str, float]) -> list[Any]:
    """The number of shards, and the share of (query, shard) pairs skipped at each radius."""
    queries, results = queries[:QUERIES], []
    expected = qsrank.Index(rows, device="cpu").radius_search(queries, radii["tight"])
    lazy = da.from_array(rows, (100_000, -1), name=False)
    for parts in (10, 40, 160):
        index = ShardedIndex(lazy, device="cpu", shard_rows=len(rows) // parts)
        found = index.radius_search(queries, radii["tight"]).compute()
        require(same(plain(found), plain(expected)), "shards")
        skipped = [index.skipped(queries, radius) for radius in radii.values()]
        results.append([len(index.shard_sizes()), *skipped])
    return results
