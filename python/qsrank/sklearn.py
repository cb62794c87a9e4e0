"""Estimators that stand in for those of `sklearn.neighbors`.

Distances are computed from the float32 values of the data, and have float32's precision.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

try:
    from joblib import effective_n_jobs
    from scipy import sparse
    from sklearn import get_config
    from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "qsrank.sklearn needs scikit-learn 1.6 or later: pip install 'qsrank[sklearn]'"
    ) from error

from ._arrays import Floats, as_count, as_number, as_radii, as_radius, as_vectors
from ._engine import Engine
from ._index import Index
from ._results import Hits

__all__ = ["NearestNeighbors", "RadiusNeighborsTransformer"]

# scikit-learn's own estimators put no cap on the size of an answer.
_ALL_HITS = 2**63


class _Neighbors(BaseEstimator):
    """Fitting and radius search, which both estimators have."""

    radius: float | None
    metric: str
    recall: float
    device: str | Engine
    n_jobs: int | None

    def _fit(self, X: ArrayLike) -> None:
        if self.radius is not None and not as_radius(self.radius) >= 0:
            raise ValueError(f"radius must be 0 or more, not {self.radius}")
        if not 0 < as_number(self.recall, "recall") <= 1:
            raise ValueError(f"recall must be above 0 and at most 1, not {self.recall}")
        device = self.device
        if self.n_jobs is not None and self.n_jobs != -1:
            if isinstance(device, Engine):
                raise ValueError("give the threads in the Engine or as n_jobs, not both")
            device = Engine(device, threads=effective_n_jobs(self.n_jobs))
        self.index_ = Index(validate_data(self, X), self.metric, device)
        self.n_samples_fit_ = len(self.index_)
        self.effective_metric_ = "euclidean" if self.index_.metric == "l2" else self.index_.metric

    def _queries(self, X: ArrayLike | None) -> Floats:
        check_is_fitted(self)
        if X is None:
            return self.index_.get(self.index_.ids)
        return as_vectors(validate_data(self, X, reset=False), "query")

    def _within(self, X: ArrayLike | None, radius: ArrayLike | None, distances: bool) -> _Found:
        queries, bound = self._queries(X), self.radius if radius is None else radius
        if bound is None:
            raise ValueError("give a radius, here or to the estimator")
        search = self.index_.search if distances else self.index_.search_ids
        lists = search(queries, radius=bound, recall=self.recall, max_hits=_ALL_HITS)
        values = np.ones(len(lists.ids))
        if isinstance(lists, Hits):
            # Rounding to float32 can carry a distance past a float64 radius, and DBSCAN would
            # then drop the pair.
            limits = np.asarray(bound, np.float64)
            limits = limits if as_radii(bound)[1] is None else limits[lists.queries]
            values = np.minimum(lists.distances.astype(np.float64), limits)
        found = _Found(lists.offsets, lists.ids.view(np.int64), values)
        return found.only(found.ids != lists.queries) if X is None else found

    def radius_neighbors(
        self,
        X: ArrayLike | None = None,
        radius: ArrayLike | None = None,
        return_distance: bool = True,
        sort_results: bool = False,
    ) -> NDArray[np.object_] | tuple[NDArray[np.object_], NDArray[np.object_]]:
        """The distances and positions of the samples within `radius` of each query.

        Without `X` the queries are the fitted samples, none being its own neighbour. With
        distances, the results are sorted by them whatever `sort_results` says.
        """
        if sort_results and not return_distance:
            raise ValueError("return_distance must be True if sort_results is True")
        found = self._within(X, radius, return_distance)
        ids = found.split(found.ids)
        return (found.split(found.values), ids) if return_distance else ids

    def radius_neighbors_graph(
        self,
        X: ArrayLike | None = None,
        radius: ArrayLike | None = None,
        mode: str = "connectivity",
        sort_results: bool = False,
    ) -> sparse.csr_matrix:
        """`radius_neighbors` as a matrix of ones ("connectivity") or of distances ("distance")."""
        return self._within(X, radius, _has_distances(mode)).graph(self.n_samples_fit_)


class NearestNeighbors(_Neighbors):
    """Nearest neighbours and neighbours within a radius, as in scikit-learn.

    Args:
        n_neighbors: The default of `kneighbors`.
        radius: The default of `radius_neighbors`.
        metric: "euclidean", "l2" or "cosine".
        recall: Settle for at least about this share of all true pairs; 1 is exact.
        device: "auto", "cpu", "gpu" or a `qsrank.Engine`.
        n_jobs: CPU threads. None and -1 both mean all cores.

    Attributes:
        index_: The fitted `qsrank.Index`.
    """

    def __init__(
        self,
        *,
        n_neighbors: int | None = 5,
        radius: float | None = 1.0,
        metric: str = "euclidean",
        recall: float = 1.0,
        device: str | Engine = "auto",
        n_jobs: int | None = None,
    ) -> None:
        self.n_neighbors = n_neighbors
        self.radius = radius
        self.metric = metric
        self.recall = recall
        self.device = device
        self.n_jobs = n_jobs

    def fit(self, X: ArrayLike, y: object = None) -> NearestNeighbors:
        """Indexes the samples `X`; `y` is ignored."""
        if self.n_neighbors is not None:
            _neighbor_count(self.n_neighbors)
        self._fit(X)
        return self

    def kneighbors(
        self,
        X: ArrayLike | None = None,
        n_neighbors: int | None = None,
        return_distance: bool = True,
    ) -> NDArray[np.int64] | tuple[NDArray[np.float64], NDArray[np.int64]]:
        """The distances and positions of each query's nearest samples, nearest first.

        Without `X` the queries are the fitted samples, none being its own neighbour.
        """
        distances, ids = self._nearest(X, n_neighbors)
        return (distances, ids) if return_distance else ids

    def kneighbors_graph(
        self, X: ArrayLike | None = None, n_neighbors: int | None = None, mode: str = "connectivity"
    ) -> sparse.csr_matrix:
        """`kneighbors` as a matrix of ones ("connectivity") or of distances ("distance")."""
        has_distances, (distances, ids) = _has_distances(mode), self._nearest(X, n_neighbors)
        values = distances.ravel() if has_distances else np.ones(ids.size)
        offsets = np.arange(0, ids.size + 1, ids.shape[1], dtype=np.int64)
        return _Found(offsets, ids.ravel(), values).graph(self.n_samples_fit_)

    def _nearest(
        self, X: ArrayLike | None, n_neighbors: int | None
    ) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
        queries = self._queries(X)
        k = _neighbor_count(self.n_neighbors if n_neighbors is None else n_neighbors)
        width = k + (X is None)
        if width > self.n_samples_fit_:
            raise ValueError(
                f"Expected n_neighbors {'<' if X is None else '<='} n_samples_fit, "
                f"but n_neighbors = {k}, n_samples_fit = {self.n_samples_fit_}"
            )
        hits = self.index_.knn(queries, width, self.recall, max_hits=_ALL_HITS)
        ids = hits.ids.view(np.int64).reshape(len(queries), width)
        distances = hits.distances.astype(np.float64).reshape(ids.shape)
        if X is not None:
            return distances, ids
        others = ids != np.arange(len(ids))[:, np.newaxis]
        # A sample with many earlier copies is not among its own nearest, and loses the last.
        others[others.all(axis=1), -1] = False
        return distances[others].reshape(-1, k), ids[others].reshape(-1, k)


class RadiusNeighborsTransformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, _Neighbors):
    """Turns samples into their sparse graph of neighbours, for `DBSCAN(metric="precomputed")`.

    A fitted sample is its own neighbour, at a stored distance of 0. `mode` is "distance" or
    "connectivity"; the other arguments are those of `NearestNeighbors`.
    """

    def __init__(
        self,
        *,
        mode: str = "distance",
        radius: float = 1.0,
        metric: str = "euclidean",
        recall: float = 1.0,
        device: str | Engine = "auto",
        n_jobs: int | None = None,
    ) -> None:
        self.mode = mode
        self.radius = radius
        self.metric = metric
        self.recall = recall
        self.device = device
        self.n_jobs = n_jobs

    def fit(self, X: ArrayLike, y: object = None) -> RadiusNeighborsTransformer:
        """Indexes the samples `X`; `y` is ignored."""
        _has_distances(self.mode)
        self._fit(X)
        self._n_features_out = self.n_samples_fit_
        return self

    def transform(self, X: ArrayLike) -> sparse.csr_matrix:
        """The graph from each sample of `X` to the fitted samples within the radius."""
        return self.radius_neighbors_graph(X, mode=self.mode)


class _Found:
    """Lists of sample positions, with a value for each entry."""

    def __init__(
        self, offsets: NDArray[np.int64], ids: NDArray[np.int64], values: NDArray[np.float64]
    ) -> None:
        self.offsets, self.ids, self.values = offsets, ids, values

    def only(self, keep: NDArray[np.bool_]) -> _Found:
        dropped = np.searchsorted(np.flatnonzero(~keep), self.offsets)
        return _Found(self.offsets - dropped, self.ids[keep], self.values[keep])

    def split(self, flat: NDArray[Any]) -> NDArray[np.object_]:
        lists = np.split(flat, self.offsets[1:-1])
        return np.fromiter(lists, dtype=object, count=len(lists))

    def graph(self, columns: int) -> sparse.csr_matrix:
        as_array = get_config().get("sparse_interface") == "sparray"
        kind = sparse.csr_array if as_array else sparse.csr_matrix
        shape = (len(self.offsets) - 1, columns)
        # The matrix class narrows the positions to 32 bits, which much of scikit-learn needs.
        return kind(sparse.csr_matrix((self.values, self.ids, self.offsets), shape=shape))


def _has_distances(mode: str) -> bool:
    if mode not in ("connectivity", "distance"):
        raise ValueError(f"mode must be 'connectivity' or 'distance', not {mode!r}")
    return mode == "distance"


def _neighbor_count(n_neighbors: int | None) -> int:
    if n_neighbors is None or as_count(n_neighbors, "n_neighbors") == 0:
        raise ValueError(f"n_neighbors must be 1 or more, not {n_neighbors}")
    return int(n_neighbors)
