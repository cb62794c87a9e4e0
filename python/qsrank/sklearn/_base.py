"""Fitting and searching, for the estimators that stand in for those of `sklearn.neighbors`."""

from __future__ import annotations

import operator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from sklearn.neighbors import BallTree, KDTree
from sklearn.utils._param_validation import InvalidParameterError
from sklearn.utils.validation import check_is_fitted, validate_data

from .._arrays import Doubles, _real
from .._index import Index
from ._arguments import dense, device_of, metric_of
from ._samples import Samples, as_values
from ._search import Found, Search
from ._sparse import SparseSamples, SparseSearch, is_sparse


class Fitted:
    """What all three estimators have. It comes before scikit-learn's class among their bases."""

    recall: float
    _samples: Samples | SparseSamples
    # With these and `_fit_X`, scikit-learn's own estimators can be fitted to one of ours.
    _fit_method, _tree = "brute", None

    def _fit(self, X: Any, y: object = None) -> Any:
        metric = metric_of(self)
        if isinstance(X, KDTree | BallTree):
            X = np.asarray(X.data)
        X = validate_data(self, getattr(X, "_fit_X", X), accept_sparse="csr")
        if is_sparse(X):
            self._samples = SparseSamples(X, self, metric, device_of(self))
        else:
            values = as_values(dense(X), metric == "cosine")
            self._samples = Samples.of(values, metric, device_of(self))
        self.n_samples_fit_: int = X.shape[0]
        self.effective_metric_ = metric
        self.effective_metric_params_: dict[str, Any] = {}
        return self

    @property
    def index_(self) -> Index:
        """A `qsrank.Index` of the fitted samples, rounded to float32."""
        check_is_fitted(self)
        return self._samples.plain_index

    @property
    def _fit_X(self) -> Any:
        return self._samples.values

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Earlier versions had fewer arguments, and kept the samples only as `index_`.
        state = {**vars(type(self)()), **state} if "algorithm" not in state else state
        if "index_" in state:
            state["_samples"] = Samples.in_index(state.pop("index_"))
            state["effective_metric_params_"] = {}
        super().__setstate__(state)  # type: ignore[misc]

    def _search(self, X: ArrayLike | None) -> Search | SparseSearch:
        check_is_fitted(self)
        if X is not None:
            X = validate_data(self, X, accept_sparse="csr", reset=False)
        if isinstance(self._samples, SparseSamples):
            return SparseSearch(self._samples, X)
        queries = None if X is None else as_values(dense(X), self._samples.metric == "cosine")
        return Search(self._samples, queries, self.recall)


class Nearest(Fitted):
    n_neighbors: int | None

    def kneighbors(
        self,
        X: ArrayLike | None = None,
        n_neighbors: int | None = None,
        return_distance: bool = True,
    ) -> NDArray[np.int64] | tuple[Doubles, NDArray[np.int64]]:
        """The distances and positions of each query's nearest samples, nearest first.

        Without `X` the queries are the fitted samples, none being its own neighbour.
        """
        offsets, flat, distances = self._nearest(X, n_neighbors)
        assert distances is not None
        ids = flat.astype(np.int64).reshape(len(offsets) - 1, -1)
        return (distances.reshape(ids.shape), ids) if return_distance else ids

    def kneighbors_graph(
        self, X: ArrayLike | None = None, n_neighbors: int | None = None, mode: str = "connectivity"
    ) -> sparse.csr_matrix:
        """`kneighbors` as a matrix of ones ("connectivity") or of distances ("distance")."""
        has_distances, found = _has_distances(mode), self._nearest(X, n_neighbors)
        if not has_distances:
            found = found._replace(distances=None)
        return found.graph(self.n_samples_fit_)

    def _nearest(self, X: ArrayLike | None, n_neighbors: int | None) -> Found:
        search = self._search(X)
        k = _neighbor_count(self.n_neighbors if n_neighbors is None else n_neighbors)
        if k + (X is None) > self.n_samples_fit_:
            raise ValueError(
                f"Expected n_neighbors {'<' if X is None else '<='} n_samples_fit, but "
                f"n_neighbors = {k}, n_samples_fit = {self.n_samples_fit_}, "
                f"n_samples = {search.queries.shape[0]}"
            )
        return search.nearest(k)


class Within(Fitted):
    radius: float | None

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
            raise ValueError("return_distance must be True if sort_results is True.")
        found = self._within(X, radius, return_distance)
        ids = found.split(found.ids.astype(np.int64))
        return ids if found.distances is None else (found.split(found.distances), ids)

    def radius_neighbors_graph(
        self,
        X: ArrayLike | None = None,
        radius: ArrayLike | None = None,
        mode: str = "connectivity",
        sort_results: bool = False,
    ) -> sparse.csr_matrix:
        """`radius_neighbors` as a matrix of ones ("connectivity") or of distances ("distance")."""
        return self._within(X, radius, _has_distances(mode)).graph(self.n_samples_fit_)

    def _within(self, X: ArrayLike | None, radius: ArrayLike | None, distances: bool) -> Found:
        search = self._search(X)
        radii = _radii(self.radius if radius is None else radius, search.queries.shape[0])
        return search.within(radii, distances)


def _has_distances(mode: str) -> bool:
    if mode not in ("connectivity", "distance"):
        raise ValueError(
            'Unsupported mode, must be one of "connectivity", or "distance" '
            f'but got "{mode}" instead'
        )
    return mode == "distance"


def _neighbor_count(n_neighbors: Any) -> int:
    if not hasattr(n_neighbors, "__index__"):
        # This is both a TypeError and a ValueError.
        raise InvalidParameterError(
            f"n_neighbors does not take {type(n_neighbors)} value, enter integer value"
        )
    if n_neighbors <= 0:
        raise ValueError(f"Expected n_neighbors > 0. Got {n_neighbors}")
    return operator.index(n_neighbors)


def _radii(radius: ArrayLike | None, queries: int) -> Doubles:
    """One radius for each query."""
    if radius is None:
        raise ValueError("give a radius, here or to the estimator")
    radii = _real(radius, "the radius").astype(np.float64)
    if radii.shape not in ((), (queries,)):
        raise ValueError(
            f"expected one radius, or one for each of {queries} queries, not shape {radii.shape}"
        )
    for query in np.flatnonzero(~(radii >= 0))[:1]:
        place = f"query {query}: " if radii.ndim else ""
        raise ValueError(f"{place}the radius must be 0 or more, not {radii.flat[query]}")
    return np.broadcast_to(radii, queries)
