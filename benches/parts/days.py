"""Daily batches under `seen=`: each day's time as the index grows, against a run over all days."""

import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import qsrank
from answers import require
from cache import Cache
from timing import once
from tools import first_rows, sentences
from truth import Join

from .dedup import METRIC, RADIUS

DAYS, ROWS = 20, 50_000
VECTORS = {"radius": RADIUS, "metric": METRIC}
TEXTS = {"similarity": 0.8, "method": "minhash", "column": "text"}


def race(work: Path, each: int = ROWS) -> dict[str, Any]:
    rows, texts = first_rows(work, "prose", DAYS * each), sentences(work, DAYS * each)
    truth = Join(Cache(work, "prose", rows), rows, RADIUS, METRIC)
    with tempfile.TemporaryDirectory(dir=work) as scratch:
        arrays, lines = (
            [Path(scratch, f"day-{day}.{end}") for day in range(DAYS)] for end in ("npy", "jsonl")
        )
        for day in range(DAYS):
            own = slice(day * each, (day + 1) * each)
            np.save(arrays[day], rows[own])
            lines[day].write_text("".join(json.dumps({"text": at}) + "\n" for at in texts[own]))
        exact, whole = _days(arrays, Path(scratch, "exact"), VECTORS)
        require(truth.keeps_first(whole.groups), "the one run differs from brute force")
        hashed, _ = _days(lines, Path(scratch, "hashed"), TEXTS)
    return {"rows": each, "methods": {"exact": exact, "MinHash": hashed}}


def _days(
    paths: list[Path], folder: Path, options: dict[str, Any]
) -> tuple[dict[str, Any], qsrank.Deduplicated]:
    """The times, and the result of one run over all days."""

    def run(data: Path | list[Path], name: str, **seen: Path) -> qsrank.Deduplicated:
        result = qsrank.dedup(data, device="cpu", **options, **seen)
        result.write_kept(folder / name)
        return result

    folder.mkdir()
    times, masks = [], []
    for path in paths:
        seconds, result = once(run, path, path.name, seen=folder / "seen.qsr")
        times.append(seconds)
        masks.append(result.mask)
    again, whole = once(run, paths, f"all{paths[0].suffix}")
    require(np.array_equal(np.concatenate(masks), whole.mask), "the days differ from one run")
    print(f"  {folder.name}:", *(f"{at:.2f}" for at in times), f"s; one run {again:.1f} s")
    return {"days": times, "one run": again}, whole
