"""All that sharding knows of a metric: it maps vectors to points of a Euclidean space."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats
from .._index import Index

Doubles: TypeAlias = NDArray[np.float64]

# Distances are rounded to float32, by up to 6e-8 of their size, or 1e-45 near zero.
_ROUNDING, _TINY = 1e-6, 1e-44
# Far above the error of scaling a vector to length 1 in float64.
_SCALING = 1e-10


def known(metric: str) -> str:
    """The name of a metric that the functions here are right for."""
    name = Index(np.empty((0, 1)), metric, "cpu").metric
    if name not in ("l2", "cosine"):
        raise ValueError(f'a sharded index takes the metric "l2" or "cosine", not {name!r}')
    return name


def points(vectors: Floats, metric: str) -> Doubles:
    """A new array of the vectors' points."""
    placed = vectors.astype(np.float64)
    if metric == "cosine":
        placed /= np.sqrt((placed * placed).sum(axis=1, keepdims=True))
    return placed


def spans(radii: Floats, metric: str) -> Doubles:
    """How far apart the points of two vectors can lie if those are within each radius."""
    limits: Doubles = radii.astype(np.float64) + _TINY
    if metric == "cosine":
        limits = np.sqrt(2 * limits) + _SCALING
    return limits * (1 + _ROUNDING)


def check(vectors: Floats, metric: str, role: str, first: int) -> None:
    """Refuses vectors that have no distance. Errors count them from `first`."""
    if not np.isfinite(vectors).all():
        row, column = np.argwhere(~np.isfinite(vectors))[0]
        raise ValueError(
            f"{role} {first + row} holds {vectors[row, column]} in column {column}; "
            "every value must be finite"
        )
    if metric == "cosine" and not (filled := vectors.any(axis=1)).all():
        raise ValueError(
            f"{role} {first + filled.argmin()} is all zeros, "
            "and the cosine distance of a zero vector is undefined"
        )
