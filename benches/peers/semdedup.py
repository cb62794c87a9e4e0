"""SemDeDup's way to find duplicates: spherical k-means, then all pairs within each cell."""

import faiss
import numpy as np

from .peer import cell_count

BLOCK = 1024


def pairs(rows: np.ndarray, radius: float) -> np.ndarray:
    """The keys of the pairs of unit-length rows within a cosine distance, lower row first."""
    means = faiss.Kmeans(
        rows.shape[1], cell_count(rows), niter=10, spherical=True, max_points_per_centroid=64
    )
    means.train(rows)
    cells = means.index.search(rows, 1)[1].ravel()
    order = np.argsort(cells, kind="stable")
    keys = []
    for ids in np.split(order, np.flatnonzero(np.diff(cells[order])) + 1):
        cell = rows[ids]
        for at in range(0, len(ids), BLOCK):
            near = np.flatnonzero(cell[at : at + BLOCK] @ cell[at:].T >= 1 - radius)
            a, b = np.divmod(near, len(ids) - at)
            keys.append((ids[at + a] << 32 | ids[at + b])[a < b])
    return np.concatenate(keys)
