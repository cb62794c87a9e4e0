"""The nearest others of every row, against the baseline's search of all rows and pynndescent."""

from pathlib import Path
from typing import Any

import faiss
import numpy as np
from pynndescent import NNDescent

from answers import require
from baseline import Baseline, by_side
from entrant import Entrant
from peers.sweep import RECALL
from timing import CORES, once
from tools import load, rows_file
from truth import SAMPLE, distances

NEIGHBOURS = 15
# Only a tenth of prose, since pynndescent is run several times.
ROWS = {"minilm": 200_000, "prose": 200_000}
# The neighbours that pynndescent is asked for, a row's own among them. More raise its recall.
ASKED = (16, 18, 20, 22, 24, 27, 30, 38, 48)


def race(work: Path, baseline: Baseline) -> dict[str, Any]:
    return {name: _heat(work, baseline, name, count) for name, count in ROWS.items()}


def _heat(work: Path, baseline: Baseline, name: str, count: int) -> dict[str, dict[str, float]]:
    rows, path, step = load(work, name)[0][:count].copy(), rows_file(work, name), count // SAMPLE
    own = np.arange(0, count, step)[:, None]

    def nearest(ids: np.ndarray) -> np.ndarray:
        """The rising distances of the sample's nearest others among `ids`."""
        gaps = distances(rows, rows, (own << 32 | ids).ravel()).reshape(ids.shape)
        return np.sort(np.where(ids == own, np.inf, gaps))[:, :NEIGHBOURS]

    last = nearest(faiss.knn(rows[::step], rows, 2 * NEIGHBOURS)[1])[:, -1:]

    def judged(seconds: float, ids: np.ndarray) -> dict[str, float]:
        figures = {"seconds": seconds, "recall": float(np.mean(nearest(ids) <= last))}
        print(f"  {name}: {figures}")
        return figures

    def indexed(entrant: Entrant) -> dict[str, float]:
        build = entrant.build(path, count, "l2")["seconds"]
        return {**judged(*entrant.graph(path, NEIGHBOURS, RECALL, step)), "build": build}

    with baseline.entrants() as entrants:
        sides = by_side(map(indexed, entrants))
    require(sides["qsrank"]["recall"] >= RECALL - 0.005, f"the graph of {name}")
    # This call compiles it.
    NNDescent(rows[:10_000], n_jobs=CORES)
    for asked in ASKED:
        seconds, built = once(NNDescent, rows, n_neighbors=asked, n_jobs=CORES, random_state=0)
        peer = judged(seconds, built.neighbor_graph[0][::step].astype(np.int64))
        if peer["recall"] >= RECALL:
            break
    return {**sides, "peer": peer}
