"""The estimators that stand in for those of `sklearn.neighbors`, of which they are subclasses."""

from __future__ import annotations

from typing import Any, ClassVar

from sklearn import neighbors

from .._engine import Engine
from ._arguments import CONSTRAINTS
from ._base import Nearest, Within


class NearestNeighbors(Nearest, Within, neighbors.NearestNeighbors):
    """Nearest neighbours and neighbours within a radius, as in scikit-learn.

    Args:
        n_neighbors: The default of `kneighbors`.
        radius: The default of `radius_neighbors`.
        algorithm, leaf_size: Checked, and of no effect.
        metric, p, metric_params: "euclidean", "l2", "minkowski" with `p=2`, or "cosine".
        recall: Settle for at least about this share of all true pairs; 1 is exact.
        device: "auto", "cpu", "gpu" or a `qsrank.Engine`.
        n_jobs: CPU threads. None and -1 both mean all cores.

    Attributes:
        index_: A `qsrank.Index` of the fitted samples, rounded to float32.
    """

    _parameter_constraints: ClassVar = {
        **neighbors.NearestNeighbors._parameter_constraints,
        **CONSTRAINTS,
    }

    def __init__(
        self,
        *,
        n_neighbors: int | None = 5,
        radius: float | None = 1.0,
        algorithm: str = "auto",
        leaf_size: int = 30,
        metric: str = "minkowski",
        p: float | None = 2,
        metric_params: dict[str, Any] | None = None,
        recall: float = 1.0,
        device: str | Engine = "auto",
        n_jobs: int | None = None,
    ) -> None:
        super().__init__(
            n_neighbors=n_neighbors,
            radius=radius,
            algorithm=algorithm,
            leaf_size=leaf_size,
            metric=metric,
            p=p,
            metric_params=metric_params,
            n_jobs=n_jobs,
        )
        self.recall = recall
        self.device = device


class KNeighborsTransformer(Nearest, neighbors.KNeighborsTransformer):
    """Turns samples into their sparse graph of nearest neighbours, for `metric="precomputed"`.

    A fitted sample is its own neighbour. With `mode="distance"` a row has `n_neighbors + 1`
    entries, and with "connectivity" `n_neighbors` ones. The other arguments are those of
    `NearestNeighbors`.
    """

    _parameter_constraints: ClassVar = {
        **neighbors.KNeighborsTransformer._parameter_constraints,
        **CONSTRAINTS,
    }

    def __init__(
        self,
        *,
        mode: str = "distance",
        n_neighbors: int = 5,
        algorithm: str = "auto",
        leaf_size: int = 30,
        metric: str = "minkowski",
        p: float | None = 2,
        metric_params: dict[str, Any] | None = None,
        recall: float = 1.0,
        device: str | Engine = "auto",
        n_jobs: int | None = None,
    ) -> None:
        super().__init__(
            mode=mode,
            n_neighbors=n_neighbors,
            algorithm=algorithm,
            leaf_size=leaf_size,
            metric=metric,
            p=p,
            metric_params=metric_params,
            n_jobs=n_jobs,
        )
        self.recall = recall
        self.device = device


class RadiusNeighborsTransformer(Within, neighbors.RadiusNeighborsTransformer):
    """Turns samples into their sparse graph of neighbours in a radius, for `metric="precomputed"`.

    A fitted sample is its own neighbour, at a stored distance of 0. `mode` is "distance" or
    "connectivity"; the other arguments are those of `NearestNeighbors`.
    """

    _parameter_constraints: ClassVar = {
        **neighbors.RadiusNeighborsTransformer._parameter_constraints,
        **CONSTRAINTS,
    }

    def __init__(
        self,
        *,
        mode: str = "distance",
        radius: float = 1.0,
        algorithm: str = "auto",
        leaf_size: int = 30,
        metric: str = "minkowski",
        p: float | None = 2,
        metric_params: dict[str, Any] | None = None,
        recall: float = 1.0,
        device: str | Engine = "auto",
        n_jobs: int | None = None,
    ) -> None:
        super().__init__(
            mode=mode,
            radius=radius,
            algorithm=algorithm,
            leaf_size=leaf_size,
            metric=metric,
            p=p,
            metric_params=metric_params,
            n_jobs=n_jobs,
        )
        self.recall = recall
        self.device = device
