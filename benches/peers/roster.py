"""Which peers run on a set."""

import numpy as np

from .brute import Matmul, ScikitLearn
from .faiss_indexes import Faiss, FastScan, Hnsw, Ivf
from .peer import Peer, is_unit
from .rabitq import RabitqIvf, SymphonyQg
from .scann_tree import Scann


def exact(rows: np.ndarray) -> list[Peer]:
    panorama = Faiss(rows, f"PCA{rows.shape[1]},FlatL2Panorama8")
    return [Faiss(rows, "Flat"), Matmul(rows), panorama, ScikitLearn(rows)]


def everyone(rows: np.ndarray) -> list[Peer]:
    """The likely winners come early, as a sweep gives up on what is far behind."""
    return [
        *exact(rows),
        SymphonyQg(rows, 32),
        Ivf(rows, "FlatPanorama8", f"PCA{rows.shape[1]},"),
        RabitqIvf(rows),
        FastScan(rows, residuals=False),
        FastScan(rows, residuals=True),
        Scann(rows),
        *([Scann(rows, soar=True)] if is_unit(rows) else []),
        Ivf(rows, "Flat"),
        Hnsw(rows),
        SymphonyQg(rows, 64),
    ]


def few(rows: np.ndarray) -> list[Peer]:
    """For millions of rows with crowds of duplicates, which a graph must list by repeated k-NN."""
    flat = Faiss(rows, "Flat")
    return [
        flat,
        Matmul(rows),
        SymphonyQg(rows, 32, has_radius=False),
        RabitqIvf(rows),
        FastScan(rows, residuals=False),
        FastScan(rows, residuals=True),
        Scann(rows, soar=True),
    ]
