"""Sparse samples, which scikit-learn's own search takes: it skips the zeros that ours reads."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn import neighbors

from .._arrays import Doubles
from .._engine import Engine
from .._index import Index
from ._search import Found

# A matrix that stores at least this share of its values counts as dense, and so keeps our promises.
_DENSE_SHARE = 1 / 8
# The most values that a sparser matrix may stand for, where it is too large to hand over unasked.
_LARGE = 2**27


def is_sparse(X: Any) -> bool:
    return bool(sparse.issparse(X) and X.nnz < _DENSE_SHARE * X.shape[0] * X.shape[1])


def refuse_large(X: Any, remedy: str) -> None:
    rows, columns = X.shape
    if is_sparse(X) and rows * columns > _LARGE:
        raise ValueError(
            f"qsrank searches dense vectors, and this sparse matrix would become {rows} by "
            f"{columns} values; {remedy}"
        )


def handed_over(X: Any, estimator: Any, metric: str) -> sparse.csr_matrix:
    """Sparse samples in the form for scikit-learn, whose distances then are float64 as ours are."""
    # The estimators promise to refuse this case, so the caller has to ask for it.
    if metric == "euclidean" and estimator.algorithm != "brute":
        refuse_large(X, "pass algorithm='brute' to let scikit-learn search it as it is")
    return X.astype(np.float64)


class SparseSamples:
    """What `Samples` is to dense ones."""

    def __init__(self, X: Any, estimator: Any, metric: str, device: str | Engine) -> None:
        self.values, self.metric, self._device = handed_over(X, estimator, metric), metric, device
        self.model = neighbors.NearestNeighbors(metric=metric, n_jobs=estimator.n_jobs)
        self.model.fit(self.values)

    @cached_property
    def plain_index(self) -> Index:
        refuse_large(self.values, "so there is no index_")
        return Index(self.values.toarray(), self.metric, self._device)


class SparseSearch:
    """A `Search` of sparse samples, whose lists are in the same order."""

    def __init__(self, samples: SparseSamples, queries: Any) -> None:
        self._model = samples.model
        self._given = None if queries is None else queries.astype(np.float64)
        self.queries = samples.values if queries is None else queries

    def within(self, radii: Doubles, distances: bool) -> Found:
        gaps, ids = self._model.radius_neighbors(self._given, radii.max())
        owners = np.repeat(np.arange(len(ids)), [len(own) for own in ids])
        gaps, ids = np.concatenate(gaps), np.concatenate(ids)
        inside = gaps <= radii[owners]
        return self._found(owners[inside], ids[inside], gaps[inside] if distances else None)

    def nearest(self, k: int) -> Found:
        gaps, ids = self._model.kneighbors(self._given, k)
        return self._found(np.repeat(np.arange(len(ids)), k), ids.ravel(), gaps.ravel())

    def _found(self, owners: NDArray[Any], ids: NDArray[Any], gaps: Doubles | None) -> Found:
        order = np.lexsort((ids, owners) if gaps is None else (ids, gaps, owners))
        offsets = np.searchsorted(owners, np.arange(self.queries.shape[0] + 1))
        return Found(offsets, ids[order].astype(np.uint32), None if gaps is None else gaps[order])
