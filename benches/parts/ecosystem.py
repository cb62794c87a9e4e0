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
from sklearn.cluster import DBSCAN
from sklearn.pipeline import make_pipeline

import qsrank
from answers import plain, require, same
from qsrank.dask import ShardedIndex
from qsrank.sklearn import RadiusNeighborsTransformer
from timing import once
from tools import BASIC_SETS, QUERIES, load

TURNS = 60


def measure(work: Path) -> dict[str, Any]:
    build = "cargo build --release -p qsrank-python --example python_overhead --message-format json"
    lines = subprocess.check_output(build.split(), cwd=Path(__file__).parents[2]).splitlines()
    program = next(filter(None, (json.loads(line).get("executable") for line in lines)))
    with dask.config.set(scheduler="synchronous"):
        return {
            "overhead": {name: overhead(program, *load(work, name)) for name in BASIC_SETS},
            "dbscan": dbscan(*load(work, "fashion")),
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


def dbscan(rows: np.ndarray, _queries: np.ndarray, radii: dict[str, float]) -> dict[str, float]:
    graph = RadiusNeighborsTransformer(radius=radii["tight"], device="cpu")
    pipeline = make_pipeline(graph, DBSCAN(radii["tight"], metric="precomputed"))
    ours, labels = once(pipeline.fit_predict, rows)
    theirs, expected = once(DBSCAN(radii["tight"], n_jobs=-1).fit_predict, rows)
    require(np.array_equal(labels, expected), "DBSCAN's clusters")
    return {"qsrank": ours, "scikit-learn": theirs, "clusters": int(labels.max()) + 1}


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
