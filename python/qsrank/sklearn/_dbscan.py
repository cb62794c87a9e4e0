"""DBSCAN on the self-join."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn import cluster
from sklearn.utils.validation import _check_sample_weight, validate_data

from .._engine import Engine
from ._arguments import CONSTRAINTS, dense, device_of, metric_of
from ._samples import Samples, as_values
from ._sparse import SparseSamples, SparseSearch, is_sparse

# From this number of equal samples on, copies are merged.
_CROWD = 64


class DBSCAN(cluster.DBSCAN):
    """scikit-learn's DBSCAN, in memory that grows with the samples and not with their pairs.

    Args:
        eps: The distance up to which samples are neighbours.
        min_samples: The neighbours, or their weight, that make a core sample. It counts itself.
        metric, p, metric_params: "euclidean", "l2", "minkowski" with `p=2`, or "cosine".
        algorithm, leaf_size: Checked, and of no effect on dense samples.
        recall: Settle for at least about this share of all pairs of neighbours; 1 is exact.
        device: "auto", "cpu", "gpu" or a `qsrank.Engine`.
        n_jobs: CPU threads. None and -1 both mean all cores.

    Attributes:
        labels_: The cluster of each sample, or -1 for noise.
        core_sample_indices_: The positions of the core samples.
        components_: A copy of the core samples.
        is_exact_: Whether no pair of neighbours can have been missed.
        estimated_recall_: About the share of those pairs that were found; None if exact.
    """

    _parameter_constraints: ClassVar = {**cluster.DBSCAN._parameter_constraints, **CONSTRAINTS}

    def __init__(
        self,
        eps: float = 0.5,
        *,
        min_samples: int = 5,
        metric: str = "euclidean",
        metric_params: dict[str, Any] | None = None,
        algorithm: str = "auto",
        leaf_size: int = 30,
        p: float | None = None,
        recall: float = 1.0,
        device: str | Engine = "auto",
        n_jobs: int | None = None,
    ) -> None:
        super().__init__(
            eps=eps,
            min_samples=min_samples,
            metric=metric,
            metric_params=metric_params,
            algorithm=algorithm,
            leaf_size=leaf_size,
            p=p,
            n_jobs=n_jobs,
        )
        self.recall = recall
        self.device = device

    def fit(self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None) -> DBSCAN:
        """Clusters the samples `X`; `y` is ignored. Weights may be fractions, or negative."""
        self._validate_params()
        metric = metric_of(self)
        checked = validate_data(self, X, accept_sparse="csr")
        weights = None
        if sample_weight is not None:
            weights = np.require(
                _check_sample_weight(sample_weight, checked), np.float64, ["C", "A"]
            )
        if is_sparse(checked):
            return self._fit_sparse(checked, metric, weights)
        values = as_values(dense(checked), metric == "cosine")
        samples, places = Samples.of(values, metric, device_of(self)), np.arange(len(values))
        originals = samples.native.originals()
        if np.bincount(originals).max() >= _CROWD:
            # Copies count as one heavier sample, as two crowds just beyond eps have a close call
            # for every pair.
            firsts, places = np.unique(originals, return_inverse=True)
            values, weights = values[firsts], np.bincount(places, weights).astype(np.float64)
            samples = Samples.of(values, metric, device_of(self))

        # A join has one radius, so all pairs get the slack of the sample that has the most.
        view, eps = samples.view, np.full(len(values), float(self.eps))
        points, slack = view.frame.place(values)
        if sharper := samples.sharper(view, points, eps, np.full_like(slack, slack.max())):
            view, (points, slack) = sharper, sharper.frame.place(values)
        bounds = eps[:1], slack.max(keepdims=True)
        radii = view.frame.inner(*bounds).item(), view.frame.outer(*bounds).item()
        del points, values

        labels, is_core, (self.is_exact_, self.estimated_recall_) = samples.native.dbscan(
            view.index._state, radii, eps[0], min(self.min_samples, 2**63), weights, self.recall
        )
        del samples, view, sharper
        self.labels_, self.core_sample_indices_ = labels[places], np.flatnonzero(is_core[places])
        cores = self.core_sample_indices_
        self.components_ = checked[cores] if len(cores) else np.empty((0, checked.shape[1]))
        return self

    def _fit_sparse(self, X: Any, metric: str, weights: ArrayLike | None) -> DBSCAN:
        search, rows = SparseSearch(SparseSamples(X, self, metric, "cpu"), None), X.shape[0]
        found = search.within(np.full(rows, float(self.eps)), False)
        graph = sparse.csr_matrix((np.zeros(len(found[1])), found[1], found[0]), (rows, rows))
        model = cluster.DBSCAN(1, min_samples=self.min_samples, metric="precomputed")
        model.fit(graph, sample_weight=weights)
        self.labels_, self.core_sample_indices_ = model.labels_, model.core_sample_indices_
        cores = self.core_sample_indices_
        self.components_ = X[cores] if len(cores) else np.empty((0, X.shape[1]))
        self.is_exact_, self.estimated_recall_ = True, None
        return self
