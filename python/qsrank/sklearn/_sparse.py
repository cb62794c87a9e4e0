"""Sparse samples, which scikit-learn's own search takes: it skips the zeros that ours reads.

Its distances come from products, which lose digits. So they only propose pairs, which are
measured from their differences.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.metrics import pairwise_distances_chunked
from sklearn.preprocessing import normalize
from sklearn.utils.extmath import row_norms

from .._arrays import Doubles
from .._engine import Engine
from .._index import Index
from ._search import Found

# A matrix that stores at least this share of its values counts as dense, and so keeps our promises.
_DENSE_SHARE = 1 / 8
# The most values that a sparser matrix may stand for, where it is too large to hand over unasked.
_LARGE = 2**27
# The megabytes of distances, and the stored values of pairs, that are held at a time.
_CHUNK, _VALUES = 64, 2**22
# While rounding is below this share of a distance, it may decide ties.
_SHARP = 1e-9

_Positions = NDArray[np.intp]


def is_sparse(X: Any) -> bool:
    return bool(sparse.issparse(X) and X.nnz < _DENSE_SHARE * X.shape[0] * X.shape[1])


def refuse_large(X: Any, remedy: str) -> None:
    rows, columns = X.shape
    if is_sparse(X) and rows * columns > _LARGE:
        raise ValueError(
            f"qsrank searches dense vectors, and this sparse matrix would become {rows} by "
            f"{columns} values; {remedy}"
        )


def _in_float64(X: Any) -> sparse.csr_matrix:
    values = sparse.csr_matrix(X, dtype=np.float64, copy=True)
    values.sum_duplicates()
    return values


class SparseSamples:
    """What `Samples` is to dense ones."""

    def __init__(self, X: Any, estimator: Any, metric: str, device: str | Engine) -> None:
        # The estimators promise to refuse this case, so the caller has to ask for it.
        if metric == "euclidean" and estimator.algorithm != "brute":
            refuse_large(X, "pass algorithm='brute' to let scikit-learn search it as it is")
        self.values, self.metric, self._device = _in_float64(X), metric, device
        self.jobs = estimator.n_jobs

    @cached_property
    def plain_index(self) -> Index:
        refuse_large(self.values, "so there is no index_")
        return Index(self.values.toarray(), self.metric, self._device)


class SparseSearch:
    """A `Search` of sparse samples, whose lists are in the same order."""

    def __init__(self, samples: SparseSamples, queries: Any) -> None:
        self._samples, self._is_own = samples, queries is None
        self.queries = samples.values if queries is None else _in_float64(queries)
        self._is_cosine = samples.metric == "cosine"
        both = self.queries, samples.values
        self._points = tuple(map(normalize, both)) if self._is_cosine else both
        self._squares = [row_norms(points, squared=True) for points in self._points]
        self._longest = max(np.diff(points.indptr).max(initial=1) for points in both)
        # What rounding can do to a cosine distance, or to the square of a Euclidean one.
        scale = self._squares[0] + self._squares[1].max()
        self._errors = 2 * (self._longest + 4) * np.finfo(np.float64).eps * scale

    def within(self, radii: Doubles, distances: bool) -> Found:
        def propose(gaps: Doubles, rows: slice) -> NDArray[np.bool_]:
            return gaps <= self._widened(radii[rows], rows, 1)[:, None]

        owners, ids, gaps = self._pairs(propose)
        order = np.lexsort((ids, gaps, owners)) if distances else np.arange(len(ids))
        order = order[gaps[order] <= radii[owners[order]]]
        return self._found(owners[order], ids[order], gaps[order] if distances else None)

    def nearest(self, k: int) -> Found:
        def propose(gaps: Doubles, rows: slice) -> NDArray[np.bool_]:
            last = np.partition(gaps, k - 1, axis=1)[:, k - 1]
            reach = self._widened(last, rows, 2)
            is_blurred = reach - last > _SHARP * last
            chosen = gaps <= np.where(is_blurred, reach, last)[:, None]
            # Rows that share no column with a query all tie, and the first of them will do.
            for row in np.flatnonzero(~is_blurred & (chosen.sum(axis=1) > k)):
                tied = np.flatnonzero(gaps[row] == last[row])
                chosen[row, tied[k:]] = False
            return chosen

        owners, ids, gaps = self._pairs(propose)
        order = np.lexsort((ids, gaps, owners))
        order = order[np.arange(len(order)) - np.searchsorted(owners, owners) < k]
        return self._found(owners[order], ids[order], gaps[order])

    def _widened(self, gaps: Doubles, rows: slice, times: int) -> Doubles:
        errors = times * self._errors[rows]
        return np.asarray(gaps + errors if self._is_cosine else np.hypot(gaps, np.sqrt(errors)))

    def _pairs(
        self, propose: Callable[[Doubles, slice], NDArray[np.bool_]]
    ) -> tuple[_Positions, _Positions, Doubles]:
        """The pairs that `propose` marks among scikit-learn's distances, in order, and measured."""
        samples, done, found = self._samples, 0, []
        settings = {"metric": samples.metric, "n_jobs": samples.jobs, "working_memory": _CHUNK}
        for gaps in pairwise_distances_chunked(self.queries, samples.values, **settings):
            rows = slice(done, done + len(gaps))
            if self._is_own:
                np.fill_diagonal(gaps[:, rows], np.nan)
            owners, ids = np.nonzero(propose(gaps, rows))
            found.append((owners + done, ids))
            done = rows.stop
        owners, ids = map(np.concatenate, zip(*found, strict=True))
        gaps, step = np.empty(len(ids)), max(_VALUES // self._longest, 1)
        for some in (slice(start, start + step) for start in range(0, len(ids), step)):
            steps = self._points[0][owners[some]] - self._points[1][ids[some]]
            gaps[some] = row_norms(steps, squared=self._is_cosine)
        if self._is_cosine:
            # A row of zeros is at 1 from all, as in scikit-learn.
            has_zeros = (self._squares[0][owners] == 0) | (self._squares[1][ids] == 0)
            gaps = np.where(has_zeros, 1.0, gaps / 2)
        return owners, ids, gaps

    def _found(self, owners: _Positions, ids: _Positions, gaps: Doubles | None) -> Found:
        offsets = np.searchsorted(owners, np.arange(self.queries.shape[0] + 1))
        return Found(offsets, ids.astype(np.uint32), gaps)
