"""All that sharding knows of a metric: it maps vectors to points of a Euclidean space."""

from __future__ import annotations

import numpy as np

from .._arrays import Doubles, Floats

# Distances are rounded to float32, by up to 6e-8 of their size, or 1e-45 near zero.
_ROUNDING, _TINY = 1e-6, 1e-44
# Far above the error of scaling a vector to length 1 in float64.
_SCALING = 1e-10


def points(vectors: Floats, metric: str) -> Doubles:
    """A new array of the vectors' points."""
    if metric == "hamming":
        return np.unpackbits(vectors.astype(np.uint8), axis=1).astype(np.float64)
    placed = vectors.astype(np.float64)
    if metric == "cosine":
        placed /= np.sqrt((placed * placed).sum(axis=1, keepdims=True))
    return placed


def axes_a_value(metric: str) -> int:
    """The coordinates that a point has for each value of its vector."""
    return 8 if metric == "hamming" else 1


def spans(radii: Floats, metric: str) -> Doubles:
    """How far apart the points of two vectors can lie if those are within each radius."""
    limits: Doubles = radii.astype(np.float64) + _TINY
    if metric == "cosine":
        limits = np.sqrt(2 * limits) + _SCALING
    elif metric == "hamming":
        limits = np.sqrt(limits)
    elif metric == "dot":
        # A long enough row has a large product from any distance, so no shard is skipped.
        limits = np.full_like(limits, np.inf)
    elif metric != "l2":
        raise ValueError(f"a sharded index has no bounds for the metric {metric!r}")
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
