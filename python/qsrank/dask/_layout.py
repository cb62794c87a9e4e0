"""Which shard holds a row, and which shards a query's ball can touch.

A tree splits space by the signs of principal coordinates, so each leaf is an orthant over the
axes on its path. A row in an orthant is at least as far from a query as the orthant is: the root
of the sum of the query's squared coordinates on the axes where their signs differ.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Ids

Doubles: TypeAlias = NDArray[np.float64]
Positions: TypeAlias = NDArray[np.intp]

# The leading axes that splits may use.
_AXES = 64
# An axis is passed over where one side of it would get less than this share of a node's rows.
_LEAST_SHARE = 0.1
# Vectors are widened to float64 this many values at a time.
_STRETCH = 1 << 21
# Distances are rounded to float32, by up to 6e-8 of their size, or 1e-45 near zero.
_ROUNDING, _TINY = 1e-6, 1e-44
# Far above the error of a float64 coordinate, as a share of the length of what is projected.
_PROJECTION = 1e-10


class _Split(NamedTuple):
    """A node of the tree. A leaf is the range of its shards."""

    axis: int
    below: _Split | range
    above: _Split | range


class Layout:
    """Shards of about `shard_rows` rows at most, fitted to a uniform `sample` of `rows` rows."""

    def __init__(self, sample: Floats, rows: int, shard_rows: int, metric: str) -> None:
        self.metric = metric
        points = self._points(sample)
        self._mean = points.mean(axis=0)
        points -= self._mean
        self._axes = _principal_axes(points)
        self._orthants: list[NDArray[np.int8]] = []
        above, signs = points @ self._axes.T > 0, np.zeros(len(self._axes), np.int8)
        self._root = self._grow(above, signs, shard_rows * len(sample) / rows)

    def __len__(self) -> int:
        return len(self._orthants)

    def homes(self, vectors: Floats, ids: Ids) -> Positions:
        """The shard of each vector. A task that is run again elsewhere must get the same answer,
        so this avoids BLAS, whose order of summation varies."""
        homes = np.empty(len(vectors), np.intp)
        for span, points in self._stretches(vectors):
            pending = [(self._root, np.arange(len(points)))]
            while pending:
                node, at = pending.pop()
                if isinstance(node, range):
                    homes[span][at] = node.start + ids[span][at] % np.uint64(len(node))
                elif len(at):
                    above = (points[at] * self._axes[node.axis]).sum(axis=1) > 0
                    pending += [(node.below, at[~above]), (node.above, at[above])]
        return homes

    def reach(self, vectors: Floats, radii: Floats) -> Reach:
        """The shards that can hold a row within its radius of each vector."""
        signs = np.array(self._orthants)
        used = signs.any(axis=0)
        axes, signs = self._axes[used], signs[:, used].T
        bits = np.empty((len(vectors), (len(self) + 7) // 8), np.uint8)
        for span, points in self._stretches(vectors):
            coordinates = points @ axes.T
            gaps = np.maximum(coordinates, 0) ** 2 @ (signs < 0)
            gaps += np.minimum(coordinates, 0) ** 2 @ (signs > 0)
            limit = radii[span].astype(np.float64) + _TINY
            if self.metric == "cosine":
                limit = np.sqrt(2 * limit) + _PROJECTION
            limit = limit * (1 + _ROUNDING) + _PROJECTION * np.linalg.norm(points, axis=1)
            bits[span] = np.packbits(np.sqrt(gaps) <= limit[:, np.newaxis], axis=1)
        return Reach(bits)

    def _grow(
        self, above: NDArray[np.bool_], signs: NDArray[np.int8], room: float
    ) -> _Split | range:
        if len(above) > max(room, 1):
            shares = above.mean(axis=0)
            even = np.flatnonzero(np.minimum(shares, 1 - shares) >= _LEAST_SHARE)
            if len(even):
                axis, sides = int(even[0]), []
                for sign in (-1, 1):
                    side = signs.copy()
                    side[axis] = sign
                    sides.append(self._grow(above[above[:, axis] == (sign > 0)], side, room))
                return _Split(axis, *sides)
        # Rows that no axis tells apart, such as copies, are dealt out to several shards by id.
        first = len(self._orthants)
        self._orthants += [signs] * math.ceil(len(above) / room)
        return range(first, len(self._orthants))

    def _points(self, vectors: Floats) -> Doubles:
        points = vectors.astype(np.float64)
        if self.metric == "cosine":
            points /= np.sqrt((points * points).sum(axis=1, keepdims=True))
        return points

    def _stretches(self, vectors: Floats) -> Iterator[tuple[slice, Doubles]]:
        step = max(1, _STRETCH // max(vectors.shape[1], len(self)))
        for start in range(0, len(vectors), step):
            span = slice(start, start + step)
            yield span, self._points(vectors[span]) - self._mean


class Reach:
    """One bit for each (vector, shard) pair: whether it has to be searched."""

    def __init__(self, bits: NDArray[np.uint8]) -> None:
        self._bits = bits

    def __sizeof__(self) -> int:
        return self._bits.nbytes

    def of(self, shard: int) -> Positions:
        """The vectors that reach `shard`."""
        return np.flatnonzero(self._bits[:, shard // 8] & (0x80 >> shard % 8))


def _principal_axes(points: Doubles) -> Doubles:
    """Orthonormal rows, by falling variance."""
    if points.shape[1] > len(points):
        axes = np.linalg.svd(points, full_matrices=False)[2]
    else:
        axes = np.linalg.eigh(points.T @ points)[1].T[::-1]
    return np.ascontiguousarray(axes[:_AXES], np.float64)
