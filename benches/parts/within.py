"""Deduplication within the groups of a column, against a loop over the groups in NumPy."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

import qsrank
from answers import require
from timing import Cost, clocked, fastest_in_turns
from tools import first_rows, sentences
from truth import kept_first

from .dedup import METRIC, RADIUS

ROWS = 200_000
GROUPS = (2248, 4)
# The rows of one product in the peer. It was the quickest of 128 to 4,096.
BLOCK = 512
PATIENCE = 40


def keys(texts: list[str], groups: int) -> np.ndarray:
    """Groups of log-normal sizes, scattered over the rows. Texts that start alike share one."""
    shares = np.random.default_rng(0).lognormal(size=groups)
    sizes = 1 + shares / shares.sum() * (len(texts) - groups)
    found = np.empty(len(texts), np.int64)
    order = sorted(range(len(texts)), key=texts.__getitem__)
    found[order] = np.searchsorted(np.cumsum(sizes)[:-1], np.arange(len(texts)), "right")
    return found


def members(keys: np.ndarray) -> list[np.ndarray]:
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)


def by_numpy(rows: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mask and the kept rows. Each pair is multiplied once, and only hits reach Python."""
    mask = np.ones(len(rows), bool)
    for own in members(keys):
        units = rows[own]
        units /= np.sqrt(np.einsum("ij,ij->i", units, units))[:, None]
        for at in range(0, len(own), BLOCK):
            near = np.flatnonzero(units[at : at + BLOCK] @ units[at:].T >= 1 - RADIUS)
            a, b = np.divmod(near, len(own) - at)
            pairs = own[at + a[a < b]].tolist(), own[at + b[a < b]].tolist()
            for first, later in zip(*pairs, strict=True):
                if mask[first]:
                    mask[later] = False
    return mask, rows[mask]


def by_qsrank(table: pa.Table) -> tuple[np.ndarray, pa.Table]:
    result = qsrank.dedup(table, RADIUS, "embedding", METRIC, within="key", device="cpu")
    return result.mask, result.kept


def race(work: Path, count: int = ROWS) -> list[dict[str, Any]]:
    rows, texts = first_rows(work, "prose", count), sentences(work, count)
    return [_heat(rows, keys(texts, groups)) for groups in GROUPS]


def _heat(rows: np.ndarray, keys: np.ndarray) -> dict[str, Any]:
    groups, truth = members(keys), np.empty(len(rows), bool)
    for own in groups:
        truth[own] = kept_first(rows[own], RADIUS)
    vectors = pa.FixedSizeListArray.from_arrays(rows.ravel(), rows.shape[1])
    table, dropped = pa.table({"key": keys, "embedding": vectors}), int((~truth).sum())

    def run(job: partial[Any], allowed: float) -> Cost:
        cost, (mask, kept) = clocked(job)
        holds = (mask != truth).sum() <= allowed * dropped and len(kept) == mask.sum()
        require(holds, f"{job.func.__name__} in {len(groups)} groups")
        return cost

    # NumPy's float32 products may put a pair at the very radius on the wrong side.
    sides = (partial(by_qsrank, table), 0), (partial(by_numpy, rows, keys), 0.001)
    own, peer = fastest_in_turns([partial(run, *side) for side in sides], PATIENCE)
    print(f"  {len(groups):,} groups: {own['seconds']:.2f} s; NumPy {peer['seconds']:.2f} s")
    sizes = {"rows": len(rows), "groups": len(groups), "largest": max(map(len, groups))}
    return {**sizes, "dropped": dropped, "qsrank": own, "numpy": peer}
