"""`qsrank dedup` from files to files, with and without a budget of memory."""

import json
import shutil
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import command
from answers import require
from baseline import Baseline
from timing import CORES, Cost, once
from tools import load, rows_file, sentences

from . import dedup, shards

SHARD_ROWS = 100_000
VECTORS = ("--metric", dedup.METRIC, "--radius", dedup.RADIUS)
# A Jaccard similarity of 0.72, on the shingles that the peer gets.
MINHASH = ("--method", "minhash", "--column", "text", "--shingles", "words:3", "--radius", 0.28)
# The peer gets only this many texts, as all would take it half an hour.
PEERS_TEXTS = 100_000


class Runs:
    """Runs in one scratch folder, and their figures."""

    def __init__(self, folder: Path, qsrank: Path) -> None:
        self.folder, self.qsrank = folder, qsrank
        self.figures: list[Cost] = []

    def run(
        self, job: str, data: Path, *options: object, memory: str = "", by: Path | None = None
    ) -> pa.Table:
        """The verdicts of one run, by qsrank or `by` the baseline."""
        groups, kept = self.folder / "groups.parquet", self.folder / "kept"
        shutil.rmtree(kept, ignore_errors=True)
        line = [by or self.qsrank, "dedup", data, *options, "--device", "cpu", "--stats"]
        line += [
            "-o",
            groups,
            "--write-kept",
            f"{kept}/",
            *(("--memory", memory) if memory else ()),
        ]
        cost, table = (
            command.run(*line),
            pq.read_table(groups, columns=["group", "kept", "distance"]),
        )
        cost |= {"job": job, "side": "baseline" if by else "qsrank", "memory": memory}
        self.figures.append({**cost, "rows": len(table), "dropped": int(_dropped(table).sum())})
        print(" ", self.figures[-1])
        return table

    def recall(self, table: pa.Table, is_dropped: np.ndarray) -> None:
        reached = self.figures[-1]["recall"] = float(_dropped(table)[is_dropped].mean())
        require(reached >= dedup.RECALL or self.figures[-1]["side"] != "qsrank", f"{reached=}")


def _dropped(table: pa.Table) -> np.ndarray:
    return ~table["kept"].to_numpy()


def _write_texts(folder: Path, texts: list[str]) -> Path:
    folder.mkdir()
    for core, own in enumerate(np.array_split(np.arange(len(texts)), CORES)):
        lines = (json.dumps({"text": texts[row]}) + "\n" for row in own)
        (folder / f"{core}.jsonl").write_text("".join(lines))
    return folder


def _write_large(folder: Path, rows: np.ndarray) -> Path:
    folder.mkdir()
    for first in range(0, len(rows), SHARD_ROWS):
        own = rows[first : first + SHARD_ROWS]
        vectors = pa.FixedSizeListArray.from_arrays(own.ravel(), own.shape[1])
        table = pa.table({"id": np.arange(first, first + len(own)), "embedding": vectors})
        pq.write_table(table, folder / f"part-{first:08}.parquet", use_dictionary=False)
    return folder


def vectors(work: Path, qsrank: Path, baseline: Baseline) -> dict[str, Any]:
    rows, data = load(work, "prose")[0], rows_file(work, "prose")
    size, large = rows.nbytes, np.load(dedup.large(work, rows), mmap_mode="r")
    del rows
    target = (*VECTORS, "--recall", dedup.RECALL)
    with tempfile.TemporaryDirectory(dir=work) as scratch:
        runs = Runs(Path(scratch), qsrank)
        exact, tight = (runs.run("prose, exact", data, *VECTORS, memory=at) for at in ("", "500MB"))
        require(exact == tight, "the exact verdicts depend on the budget")
        for memory in ("", "500MB"):
            runs.recall(runs.run("prose, 0.99", data, *target, memory=memory), _dropped(exact))
        folder = _write_large(runs.folder / "large", large)
        for side in ({"memory": "2GB"}, *({"by": at} for at in baseline.commands())):
            table = runs.run("large, 0.99", folder, *target, **side)
            runs.recall(table, np.tile(_dropped(exact), dedup.COPIES))
        shutil.rmtree(runs.folder / "kept")
        copy = once(shards.copy, folder, runs.folder / "copy")[0]
    return {"runs": runs.figures, "duckdb": copy, "bytes": size, "commit": baseline.commit}


def texts(work: Path, qsrank: Path, baseline: Baseline) -> dict[str, Any]:
    lines = sentences(work)
    with tempfile.TemporaryDirectory(dir=work) as scratch:
        runs = Runs(Path(scratch), qsrank)
        data = _write_texts(runs.folder / "all", lines)
        sides = ({}, {"memory": "300MB"}, *({"by": at} for at in baseline.commands()))
        free, *others = (runs.run("MinHash", data, *MINHASH, **side) for side in sides)
        require(all(free == other for other in others), "MinHash's verdicts differ")
        data, out = _write_texts(runs.folder / "some", lines[:PEERS_TEXTS]), runs.folder / "peer"
        runs.run("MinHash", data, *MINHASH)
        peer = Path(__file__).parents[1] / "peers" / "datatrove_minhash.py"
        seconds = command.run(sys.executable, "-P", peer, data, out)["seconds"]
        kept = sum(len(path.read_bytes().splitlines()) for path in (out / "kept").iterdir())
        require(kept > PEERS_TEXTS / 2, "datatrove has lost most rows")
        side, dropped = f"datatrove {version('datatrove')}", PEERS_TEXTS - kept
        cost = {"seconds": seconds, "peak": None, "rows": PEERS_TEXTS, "dropped": dropped}
    return {"runs": [*runs.figures, {**cost, "job": "MinHash", "side": side, "memory": ""}]}
