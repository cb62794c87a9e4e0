"""scikit-learn's arguments: those that change nothing are accepted, and the others refused."""

from __future__ import annotations

import warnings
from numbers import Real
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from numpy.typing import NDArray
from scipy import sparse
from sklearn.utils._param_validation import Interval

from .._engine import Engine
from ._sparse import refuse_large

# What our estimators' constraints have beyond those of scikit-learn's.
CONSTRAINTS = {
    "metric": "no_validation",
    "recall": [Interval(Real, 0, 1, closed="right")],
    "device": [str, Engine],
}


def metric_of(estimator: Any) -> str:
    """Which of "euclidean" and "cosine" the estimator's `metric`, `p` and `metric_params` mean."""
    metric, p, params = estimator.metric, estimator.p, dict(estimator.metric_params or {})
    name = metric.lower() if isinstance(metric, str) else None
    instead = f"scikit-learn's own {type(estimator).__name__}"
    if "p" in params and p is not None:
        message = "Parameter p is found in metric_params, so the estimator's own p is ignored."
        warnings.warn(message, SyntaxWarning, stacklevel=2)
    p = params.pop("p", p)
    if name == "precomputed":
        raise ValueError(f"metric='precomputed' leaves qsrank nothing to search; use {instead}")
    if name in ("minkowski", "p") and p not in (2, None):
        raise ValueError(
            f"metric={metric!r} needs p=2, not p={p!r}, as qsrank's bounds hold only for "
            f"Euclidean and cosine distances; use {instead}"
        )
    if name not in ("minkowski", "p", "euclidean", "l2", "cosine"):
        raise ValueError(
            f"metric must be 'euclidean', 'l2', 'minkowski' or 'cosine', not {metric!r}, as "
            f"qsrank's bounds hold only for those; use {instead}"
        )
    if params.pop("w", None) is not None:
        raise ValueError(
            "metric_params cannot have weights, as qsrank's bounds are for plain distances; "
            "multiply each column by the square root of its weight instead"
        )
    if params:
        raise ValueError(f"metric_params has {list(params)}, which metric={metric!r} does not take")
    return "cosine" if name == "cosine" else "euclidean"


def device_of(estimator: Any) -> str | Engine:
    """The estimator's `device`, with its `n_jobs` as the threads."""
    device: str | Engine = estimator.device
    if estimator.n_jobs is None or estimator.n_jobs == -1:
        return device
    if isinstance(device, Engine):
        raise ValueError("give the threads in the Engine or as n_jobs, not both")
    return Engine(device, threads=effective_n_jobs(estimator.n_jobs))


def dense(X: Any) -> NDArray[Any]:
    """Validated input as an array of real numbers."""
    if sparse.issparse(X):
        refuse_large(X, "fit to sparse samples too, or pass fewer queries at a time")
        X = X.toarray()
    if X.dtype.kind in "mM":
        raise ValueError(
            f"X must be numbers, not {X.dtype}; convert times to a unit of your choice"
        )
    return np.asarray(X)
