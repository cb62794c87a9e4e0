"""Shards of k-means cells, for rows that spread their variance over many axes, as text does.

A row's cell is that of the centre nearest to its direction from the mean, and its band says how
near. A shard is a run of neighbouring cells within a band. Two things bound the distance from a
query to the rows of one cell and band:

- They lie in a cone around the centre. That is narrow in the inner bands, which is why the rows
  far from their centre are kept in shards of their own.
- They lie beyond the plane halfway between that centre and the query's own.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix

from .._arrays import Doubles
from ._layout import Positions

_ITERATIONS = 5
# Directions are multiples of this. Their dot products are then exact in any order of summation.
_GRID = 2.0**-24
# That moves a direction of 65,536 values by up to 8e-6, and no cosine or bound by four times that.
_SLACK = 4e-5
# Closer centres count as this far apart, which only weakens the bound that divides by it.
_CLOSEST = 1e-3
# Shards may be this much fuller than an even share, as cells are not cut.
_UNEVEN = 1.05
# The cosines that are computed at a time.
_STRETCH = 1 << 20


@dataclass(frozen=True, eq=False)
class Cells:
    """A kind of `Regions`.

    Attributes:
        centres: Directions, with similar ones side by side.
        cosines: For each band, the least cosine between a row and its centre; falling to -1.
        shards: For each band and cell in turn, its first shard and its number of shards.
    """

    centres: Doubles
    cosines: Doubles
    shards: Positions

    @classmethod
    def fit(cls, centres: Doubles, points: Doubles, room: float, bands: int) -> Cells:
        """Shards that each hold at most `room` of the sample `points`."""
        cells, near = _nearest(_directions(points), centres)
        cosines = np.append(np.quantile(near, np.arange(bands - 1, 0, -1) / bands), -1)
        regions = _bands(cosines, near) * len(centres) + cells
        even = min(room, _UNEVEN * len(points) / math.ceil(len(points) / room))
        shards, last, filled = [], 0, 0.0
        for size in np.bincount(regions, minlength=bands * len(centres)).tolist():
            if size and filled and filled + size > even:
                last, filled = last + 1, 0
            count = max(1, math.ceil(size / room))
            shards.append((last, count))
            last, filled = last + count - 1, filled + size / count
        return cls(centres, cosines, np.array(shards, np.int64))

    def __len__(self) -> int:
        return int(self.shards[-1].sum())

    @property
    def width(self) -> int:
        return len(self.shards)

    def homes(self, points: Doubles) -> Positions:
        cells, near = _nearest(_directions(points), self.centres)
        homes: Positions = self.shards[_bands(self.cosines, near) * len(self.centres) + cells]
        return homes

    def gaps(self, points: Doubles) -> Doubles:
        lengths = np.linalg.norm(points, axis=1, keepdims=True)
        along = points @ self.centres.T
        across = np.sqrt(np.maximum(lengths**2 - along**2 / self._squares, 0))
        own = along.argmax(axis=1)
        apart = self._squares + self._squares[own, None] - 2 * self.centres[own] @ self.centres.T
        planes = along.max(axis=1, keepdims=True) - along
        planes /= np.sqrt(np.maximum(apart, _CLOSEST**2))
        gaps = np.empty((len(points), len(self.cosines), len(self.centres)))
        for band, cosine in enumerate(np.maximum(self.cosines - _SLACK, -1)):
            # The query's length times the sine of its angle with the side of the cone.
            cones = across * cosine - along * math.sqrt(1 - cosine**2)
            np.maximum(cones, planes, out=gaps[:, band])
        regions, starts = self._members
        least = np.minimum.reduceat(gaps.reshape(len(points), -1)[:, regions], starts, axis=1)
        bounds: Doubles = least - _SLACK * lengths
        return bounds

    def breadth(self, shard: int) -> int:
        """The band in which the shard starts."""
        regions, starts = self._members
        return int(regions[starts[shard]]) // len(self.centres)

    @cached_property
    def _members(self) -> tuple[Positions, Positions]:
        """The regions of one shard after another, and where those of each shard start."""
        owners = [first + at for first, count in self.shards.tolist() for at in range(count)]
        regions = np.repeat(np.arange(len(self.shards)), self.shards[:, 1])
        return regions, np.searchsorted(owners, np.arange(len(self)))

    @cached_property
    def _squares(self) -> Doubles:
        squares: Doubles = (self.centres**2).sum(axis=1)
        return squares


def fit_centres(points: Doubles, count: int) -> Doubles:
    """Spherical k-means on `points`, which are in random order. Copies give fewer centres.

    The library's own cells lie on rounded sketches, but the bounds here need all axes.
    """
    directions = _directions(points)
    directions = directions[directions.any(axis=1)]
    if not len(directions):
        return np.eye(1, points.shape[1])
    centres, rows = directions[:count], np.arange(len(directions))
    for _ in range(_ITERATIONS):
        members = csr_matrix((np.ones(len(rows)), (_nearest(directions, centres)[0], rows)))
        moved = _directions(members @ directions)
        moved = moved[moved.any(axis=1)]
        centres = moved if len(moved) else centres
    return _in_order(centres)


def _in_order(centres: Doubles) -> Doubles:
    """Halves the centres along the direction in which they differ most, and so on."""
    if len(centres) <= 2:
        return centres
    spread = centres - centres.mean(axis=0)
    axis = spread[:1]
    for _ in range(_ITERATIONS):
        axis = _directions(axis @ spread.T @ spread)
    halves = np.array_split(np.argsort(spread @ axis[0]), 2)
    return np.concatenate([_in_order(centres[half]) for half in halves])


def _directions(points: Doubles) -> Doubles:
    """Points scaled to length 1 and rounded to the grid. The origin stays."""
    lengths = np.sqrt((points * points).sum(axis=1, keepdims=True))
    directions: Doubles = np.rint(points / np.where(lengths > 0, lengths * _GRID, 1)) * _GRID
    return directions


def _nearest(directions: Doubles, centres: Doubles) -> tuple[Positions, Doubles]:
    """The nearest centre of each direction, and their cosine."""
    step = max(1, _STRETCH // len(centres))
    cells, cosines = np.empty(len(directions), np.int64), np.empty(len(directions))
    for start in range(0, len(directions), step):
        table = directions[start : start + step] @ centres.T
        cells[start : start + step], cosines[start : start + step] = table.argmax(1), table.max(1)
    return cells, cosines


def _bands(cosines: Doubles, near: Doubles) -> Positions:
    return np.searchsorted(-cosines[:-1], -near)
