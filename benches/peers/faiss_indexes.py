"""FAISS: flat, inverted files, HNSW, and FastScan with exact distances after it."""

from pathlib import Path

import faiss
import numpy as np

from answers import Lists, joined
from truth import Goal

from .peer import Peer, Setting, as_lists, cell_count


class Faiss(Peer):
    """The index that FAISS makes of the description `factory`, with no parameter set."""

    library, package = "FAISS", "faiss-cpu"

    def __init__(self, rows: np.ndarray, factory: str) -> None:
        super().__init__(rows)
        self.name, self.factory = f"FAISS {factory}", factory
        self.has_nearest = "Panorama" not in factory

    def build(self) -> None:
        self.index = faiss.index_factory(self.rows.shape[1], self.factory)
        self.index.train(self.rows[:100_000])
        self.index.add(self.rows)

    def save(self, path: Path) -> None:
        faiss.write_index(self.index, str(path))

    def load(self, path: Path) -> None:
        self.index = faiss.read_index(str(path))

    def tuned(self, setting: Setting) -> faiss.Index:
        for knob, value in setting.items():
            faiss.ParameterSpace().set_index_parameter(self.index, knob, value)
        return self.index

    def within(self, queries: np.ndarray, radius: float, **setting: int) -> Lists:
        offsets, _, ids = self.tuned(setting).range_search(queries, radius * radius)
        return offsets, ids

    def nearest(self, queries: np.ndarray, k: int, **setting: int) -> np.ndarray:
        return self.tuned(setting).search(queries, k)[1]


class Ivf(Faiss):
    knob, least = "nprobe", 1

    def __init__(self, rows: np.ndarray, codes: str, transform: str = "") -> None:
        self.most = cell_count(rows)
        super().__init__(rows, f"{transform}IVF{self.most},{codes}")


class Hnsw(Faiss):
    knob, least, most = "efSearch", 10, 1024

    def __init__(self, rows: np.ndarray) -> None:
        super().__init__(rows, "HNSW32")

    def within(self, queries: np.ndarray, radius: float, **setting: int) -> Lists:
        # FAISS 1.16.1 aborts when it splits a batch to check for Ctrl-C, so none may be larger.
        work = max(1, self.index.hnsw.max_level) * self.index.d * setting[self.knob]
        step, search = 10**8 // (work + 1), super().within
        batches = (queries[at : at + step] for at in range(0, len(queries), step))
        return joined([search(batch, radius, **setting) for batch in batches])


class FastScan(Ivf):
    """4-bit product codes of the rows, or of their residuals from the cells' centres.

    The codes' error alone would lose the pairs near the radius, so they are scanned with its square
    times `widening`, or for `surplus` times k rows, and exact distances decide.
    """

    def __init__(self, rows: np.ndarray, residuals: bool) -> None:
        super().__init__(rows, f"PQ{rows.shape[1] // 2}x4fs{'r' * residuals}")

    def variants(self, goal: Goal) -> list[Setting]:
        if goal.radius is None:
            return [{"surplus": surplus} for surplus in (10, 4, 2)]
        return [{"widening": widening} for widening in (1.4, 1.2, 1.1, 1.05, 1.0)]

    def squares(self, queries: np.ndarray, owners: np.ndarray, ids: np.ndarray) -> np.ndarray:
        """The exact squared distances of pairs, on all cores."""
        out = np.full(len(ids), np.inf, np.float32)
        if len(ids):
            arrays = map(faiss.swig_ptr, (queries, owners, self.rows, ids, out))
            faiss.pairwise_indexed_L2sqr(queries.shape[1], len(ids), *arrays)
        out[ids < 0] = np.inf
        return out

    def within(self, queries: np.ndarray, radius: float, widening: float, **setting: int) -> Lists:
        offsets, ids = super().within(queries, radius * widening**0.5, **setting)
        owners = np.repeat(np.arange(len(queries)), np.diff(offsets.astype(np.int64)))
        inside = self.squares(queries, owners, ids) <= np.float32(radius * radius)
        return as_lists(owners[inside], ids[inside], len(queries))

    def nearest(self, queries: np.ndarray, k: int, surplus: int, **setting: int) -> np.ndarray:
        ids = super().nearest(queries, k * surplus, **setting)
        owners = np.repeat(np.arange(len(queries)), k * surplus)
        squares = self.squares(queries, owners, ids.ravel()).reshape(ids.shape)
        return np.take_along_axis(ids, np.argsort(squares, axis=1)[:, :k], 1)
