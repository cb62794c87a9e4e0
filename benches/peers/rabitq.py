"""The RaBitQ library: an inverted file and a graph, both over 1-bit codes and the f32 rows."""

from functools import partial
from pathlib import Path

import numpy as np
import rabitqlib

from answers import Lists
from timing import CORES
from truth import Goal

from .peer import Nearest, Peer, Setting, cell_count, within_by_nearest


class Rabitq(Peer):
    package = "rabitqlib"
    index_type: type

    def save(self, path: Path) -> None:
        self.index.save(path)

    def load(self, path: Path) -> None:
        self.index = self.index_type.load(path)

    def search(self, effort: int, queries: np.ndarray, k: int) -> Nearest:
        return self.index.search(queries, k, effort, num_threads=CORES)

    def nearest(self, queries: np.ndarray, k: int, **setting: int) -> np.ndarray:
        return self.search(setting[self.knob], queries, k)[0]


class RabitqIvf(Rabitq):
    name = library = "RaBitQ IVF"
    index_type, knob, least = rabitqlib.IvfIndex, "nprobe", 1

    def __init__(self, rows: np.ndarray) -> None:
        super().__init__(rows)
        self.most = cell_count(rows)

    def build(self) -> None:
        self.index = self.index_type(self.rows.shape[1], self.most, nbits=32, seed=0)
        self.index.train(self.rows[: 64 * self.most], num_threads=CORES)
        self.index.add(self.rows, num_threads=CORES)

    def variants(self, goal: Goal) -> list[Setting]:
        return [{}] if goal.radius is None else [{"k": k} for k in (32, 8, 128, 1024)]

    def within(self, queries: np.ndarray, radius: float, nprobe: int, k: int) -> Lists:
        return within_by_nearest(partial(self.search, nprobe), len(self.rows), queries, radius, k)


class SymphonyQg(Rabitq):
    library = "SymphonyQG"
    index_type, knob, least, most = rabitqlib.SymqgIndex, "beam", 10, 1024
    knob_is_k = True

    def __init__(self, rows: np.ndarray, degree: int, has_radius: bool = True) -> None:
        super().__init__(rows)
        self.name, self.degree, self.has_radius = f"SymphonyQG{degree}", degree, has_radius

    def build(self) -> None:
        self.index = self.index_type(self.rows.shape[1], max_degree=self.degree, seed=0)
        self.index.add(self.rows, num_threads=CORES)

    def within(self, queries: np.ndarray, radius: float, beam: int) -> Lists:
        # The whole beam comes at no extra cost, but its far end is unreliable.
        search = partial(self.search, beam)
        return within_by_nearest(search, len(self.rows), queries, radius, beam, crowded=0.5)
