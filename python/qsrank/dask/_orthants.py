"""Shards by the signs of principal coordinates.

A tree splits space by one sign at a time, so each leaf is an orthant over the axes on its path. A
row in an orthant is at least as far from a query as the orthant is: the root of the sum of the
query's squared coordinates on the axes where their signs differ.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._arrays import Doubles
from ._layout import Positions

# The leading axes that splits may use.
_AXES = 64
# An axis is passed over where one side of it would get less than this share of a node's rows.
_LEAST_SHARE = 0.1
# Far above the error of a float64 coordinate, as a share of the length of what is projected.
_PROJECTION = 1e-10
_LEAF = -1


@dataclass(frozen=True, eq=False)
class Orthants:
    """A kind of `Regions`.

    Attributes:
        axes: Orthonormal rows.
        nodes: The tree, with its root last. A split is its axis and the nodes below and above 0.
            A leaf is -1, its first shard and its number of shards.
        signs: For each shard and axis -1 or 1, or 0 if the shard lies on both sides.
    """

    axes: Doubles
    nodes: Positions
    signs: NDArray[np.int8]

    @classmethod
    def whole(cls, dimensions: int) -> Orthants:
        """All of space as one shard."""
        nodes = np.array([[_LEAF, 0, 1]], np.int64)
        return cls(np.empty((0, dimensions)), nodes, np.empty((1, 0), np.int8))

    @classmethod
    def fit(cls, points: Doubles, room: float) -> Orthants:
        """Shards that each hold at most `room` of the sample `points`."""
        axes = _principal_axes(points)
        nodes: list[tuple[int, int, int]] = []
        shards: list[NDArray[np.int8]] = []

        def grow(above: NDArray[np.bool_], signs: NDArray[np.int8]) -> int:
            shares = above.mean(axis=0)
            even = np.flatnonzero(np.minimum(shares, 1 - shares) >= _LEAST_SHARE)
            if len(above) > max(room, 1) and len(even):
                axis, sides = int(even[0]), []
                for sign in (-1, 1):
                    side = signs.copy()
                    side[axis] = sign
                    sides.append(grow(above[above[:, axis] == (sign > 0)], side))
                nodes.append((axis, sides[0], sides[1]))
            else:
                nodes.append((_LEAF, len(shards), math.ceil(len(above) / room)))
                shards.extend([signs] * nodes[-1][2])
            return len(nodes) - 1

        grow(points @ axes.T > 0, np.zeros(len(axes), np.int8))
        used = max(axis for axis, _, _ in nodes) + 1
        return cls(axes[:used], np.array(nodes, np.int64), np.array(shards)[:, :used])

    def __len__(self) -> int:
        return len(self.signs)

    @property
    def width(self) -> int:
        return len(self)

    def homes(self, points: Doubles) -> Positions:
        nodes = np.tile(self.nodes[-1], (len(points), 1))
        while len(at := np.flatnonzero(nodes[:, 0] != _LEAF)):
            # This avoids BLAS, whose order of summation varies.
            above = (points[at] * self.axes[nodes[at, 0]]).sum(axis=1) > 0
            nodes[at] = self.nodes[nodes[at, 1 + above]]
        return nodes[:, 1:]

    def gaps(self, points: Doubles) -> Doubles:
        coordinates = points @ self.axes.T
        squares = np.maximum(coordinates, 0) ** 2 @ (self.signs.T < 0)
        squares += np.minimum(coordinates, 0) ** 2 @ (self.signs.T > 0)
        lengths = np.linalg.norm(points, axis=1, keepdims=True)
        gaps: Doubles = np.sqrt(squares) - _PROJECTION * lengths
        return gaps

    def breadth(self, shard: int) -> int:
        return 0


def _principal_axes(points: Doubles) -> Doubles:
    """Orthonormal rows, by falling variance."""
    if points.shape[1] > len(points):
        axes = np.linalg.svd(points, full_matrices=False)[2]
    else:
        axes = np.linalg.eigh(points.T @ points)[1].T[::-1]
    return np.ascontiguousarray(axes[:_AXES], np.float64)
