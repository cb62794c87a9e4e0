"""Brute force by NumPy and by scikit-learn."""

import numpy as np
from sklearn.neighbors import NearestNeighbors

from answers import Lists
from truth import blas_range

from .peer import Peer


class Matmul(Peer):
    name, library, package = "NumPy matmul", "NumPy", "numpy"
    has_nearest = False

    def build(self) -> None:
        self.index = self.rows

    def within(self, queries: np.ndarray, radius: float) -> Lists:
        return blas_range(self.index, queries, radius)


class ScikitLearn(Peer):
    name, library, package = "scikit-learn brute", "scikit-learn", "scikit-learn"
    has_nearest = False

    def build(self) -> None:
        self.index = NearestNeighbors(algorithm="brute").fit(self.rows)

    def within(self, queries: np.ndarray, radius: float) -> Lists:
        found = self.index.radius_neighbors(queries, radius, return_distance=False)
        return np.cumsum([0, *map(len, found)]), np.concatenate(found)
