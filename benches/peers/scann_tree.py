"""ScaNN: a tree, 4-bit product codes, and f32 distances for `surplus` times k rows."""

from functools import partial
from pathlib import Path

import numpy as np
from scann import scann_ops_pybind

from answers import Lists
from timing import CORES
from truth import Goal

from .peer import Nearest, Peer, Setting, cell_count, is_unit, within_by_nearest


class Scann(Peer):
    """Unit-length rows get dot products and the anisotropic loss, and only they can have `soar`."""

    library, package = "ScaNN", "scann"
    knob, least = "leaves", 1

    def __init__(self, rows: np.ndarray, soar: bool = False) -> None:
        super().__init__(rows)
        self.name, self.soar = "ScaNN SOAR" if soar else "ScaNN", soar
        self.unit, self.most = is_unit(rows), cell_count(rows)

    def build(self) -> None:
        spill = {"soar_lambda": 1.5, "overretrieve_factor": 2.0} if self.soar else {}
        self.index = (
            scann_ops_pybind.builder(self.rows, 10, "dot_product" if self.unit else "squared_l2")
            .set_n_training_threads(CORES)
            .tree(
                self.most,
                1,
                min(len(self.rows), 250_000),
                min_partition_size=10,
                spherical=self.unit,
                quantize_centroids=True,
                **spill,
            )
            .score_ah(2, anisotropic_quantization_threshold=0.2 if self.unit else float("nan"))
            .reorder(100)
            .build()
        )
        self.index.set_num_threads(CORES)

    def save(self, path: Path) -> None:
        path.mkdir(exist_ok=True)
        self.index.serialize(str(path), relative_path=True)

    def load(self, path: Path) -> None:
        self.index = scann_ops_pybind.load_searcher(str(path.resolve()))
        self.index.set_num_threads(CORES)

    def variants(self, goal: Goal) -> list[Setting]:
        if goal.radius is None:
            return [{"surplus": surplus} for surplus in (10, 4, 2)]
        return [{"k": k, "surplus": by} for k, by in ((32, 2), (32, 1), (16, 1), (128, 1))]

    def search(self, leaves: int, surplus: int, queries: np.ndarray, k: int) -> Nearest:
        batch = min(256, -(-len(queries) // CORES))
        ids, scores = self.index.search_batched_parallel(queries, k, k * surplus, leaves, batch)
        if self.unit:
            scores = 2 - 2 * scores
        # ScaNN pads with the id 0 and a NaN.
        missing = np.isnan(scores)
        return np.where(missing, -1, ids.astype(np.int64)), np.where(missing, np.inf, scores)

    def within(
        self, queries: np.ndarray, radius: float, leaves: int, k: int, surplus: int
    ) -> Lists:
        search = partial(self.search, leaves, surplus)
        return within_by_nearest(search, len(self.rows), queries, radius, k)

    def nearest(self, queries: np.ndarray, k: int, leaves: int, surplus: int) -> np.ndarray:
        return self.search(leaves, surplus, queries, k)[0]
