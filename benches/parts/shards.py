"""`qsrank dedup --write-kept` on `prose` as Parquet shards, against DuckDB's copy of the folder."""

import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import command
from answers import require
from timing import CORES, once
from tools import load, sentences

SET, SHARDS, RADIUS = "prose", 40, 0.02
ROUNDS = 2


def dedup(qsrank: Path, data: Path, *options: str | Path) -> dict[str, float]:
    line = [qsrank, "dedup", data, "--metric", "cosine", "-r", RADIUS, "--device", "cpu"]
    return command.run(*line, "--stats", *options)


def copy(folder: Path, target: Path) -> None:
    """DuckDB at its fastest: in any order, to a file for each thread, until that is on the disk."""
    settings = {"threads": CORES, "preserve_insertion_order": False}
    with duckdb.connect(config=settings) as database:
        database.execute(
            f"COPY (FROM '{folder}/*.parquet') TO '{target}' (FORMAT parquet, PER_THREAD_OUTPUT)"
        )
    for path in target.iterdir():
        with path.open("rb") as file:
            os.fsync(file)


def write_shards(folder: Path, rows: np.ndarray, texts: list[str]) -> None:
    folder.mkdir()
    for shard, own in enumerate(np.split(np.arange(len(rows)), SHARDS)):
        offsets = pa.array(np.arange(len(own) + 1) * rows.shape[1], pa.int32())
        vectors = pa.ListArray.from_arrays(offsets, rows[own].ravel())
        table = pa.table({"text": [texts[row] for row in own], "embedding": vectors})
        pq.write_table(table, folder / f"part-{shard}.parquet")


def check(folder: Path, rows: np.ndarray, texts: list[str]) -> None:
    """The kept rows are those that the bare array gives."""
    tables = [pq.read_table(folder / name, columns=["kept"]) for name in ("a.parquet", "b.parquet")]
    require(tables[0] == tables[1], "the shards and the array keep different rows")
    keep = tables[0]["kept"].to_numpy()
    for shard, own in enumerate(np.split(np.arange(len(rows)), SHARDS)):
        table, own = pq.read_table(folder / "kept" / f"part-{shard}.parquet"), own[keep[own]]
        values = table["embedding"].combine_chunks().flatten().to_numpy()
        same = table["text"].to_pylist() == [texts[row] for row in own]
        require(same and np.array_equal(values, rows[own].ravel()), f"the rows of shard {shard}")


def measure(qsrank: Path, folder: Path, rows: np.ndarray, texts: list[str]) -> dict[str, Any]:
    write_shards(folder / "shards", rows, texts)
    np.save(folder / "rows.npy", rows)
    os.sync()
    bare, ours, theirs = dedup(qsrank, folder / "rows.npy", "-o", folder / "a.parquet"), [], []
    for _ in range(ROUNDS):
        for name in ("kept", "copy"):
            shutil.rmtree(folder / name, ignore_errors=True)
        outputs = ("-o", folder / "b.parquet", "--write-kept", folder / "kept")
        ours.append(dedup(qsrank, folder / "shards", *outputs))
        theirs.append(once(copy, folder / "shards", folder / "copy")[0])
    check(folder, rows, texts)
    best = min(ours, key=lambda cost: cost["reading"] + cost["writing"])
    found = {"rows": len(rows), **best, "duckdb": min(theirs), "bare peak": bare["peak"]}
    print(" ", found)
    return found


def race(work: Path, qsrank: Path) -> dict[str, Any]:
    rows, texts, sizes = load(work, SET)[0], sentences(work), []
    for count in (len(rows) // 10, len(rows)):
        with tempfile.TemporaryDirectory(dir=work) as folder:
            sizes.append(measure(qsrank, Path(folder), rows[:count], texts))
    return {"sizes": sizes, "version": duckdb.__version__}
