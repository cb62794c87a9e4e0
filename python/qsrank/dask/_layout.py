"""Which shard holds a row, and which shards a query's ball can touch."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._arrays import Doubles, Floats, Ids
from . import _metric

Positions: TypeAlias = NDArray[np.int64]

# Vectors are widened to float64 this many values at a time.
_STRETCH = 1 << 18
# ...but never so few vectors that a matrix product would be slow.
_LEAST_STRETCH = 64


class Regions(Protocol):
    """A way to cut up space. It gets points less their mean, and its fields are what is saved."""

    def __len__(self) -> int:
        """The number of shards."""

    @property
    def width(self) -> int:
        """How many numbers the methods work with for each point."""

    def homes(self, points: Doubles) -> Positions:
        """For each point the first shard of its region, and how many shards share that region.

        A task that is run again elsewhere must get the same answer, whatever its BLAS.
        """

    def gaps(self, points: Doubles) -> Doubles:
        """For each point and shard, a lower bound on the distance to the shard's rows."""

    def breadth(self, shard: int) -> int:
        """A rank that is lower for shards that fewer queries reach."""


@dataclass(frozen=True, eq=False)
class Layout:
    """`regions` around a `mean`, for the vectors of a `metric`."""

    metric: str
    mean: Doubles
    regions: Regions

    def __len__(self) -> int:
        return len(self.regions)

    @property
    def dimensions(self) -> int:
        """The values of a vector."""
        return len(self.mean) // _metric.axes_a_value(self.metric)

    def homes(self, vectors: Floats, ids: Ids) -> Positions:
        """The shard of each vector. Those of a crowded region, such as copies, go by id."""
        homes = np.zeros(len(vectors), np.int64)
        if len(self) > 1:
            for span, points in self._stretches(vectors):
                first, count = self.regions.homes(points).T
                homes[span] = first + ids[span].astype(np.int64) % count
        return homes

    def gaps(self, vectors: Floats) -> Iterator[tuple[slice, Doubles]]:
        """`Regions.gaps` for stretches of the vectors."""
        return ((span, self.regions.gaps(points)) for span, points in self._stretches(vectors))

    def reach(self, vectors: Floats, radii: Floats) -> Visits:
        """The shards that can hold a row within its radius of each vector."""
        bits = np.empty((len(vectors), (len(self) + 7) // 8), np.uint8)
        limits = _metric.spans(radii, self.metric)[:, np.newaxis]
        for span, gaps in self.gaps(vectors):
            bits[span] = np.packbits(gaps <= limits[span], axis=1)
        return Visits(bits)

    def targets(self, shard: int) -> list[int]:
        """The shards to which this one sends its rows in a join, which needs only one way.

        They go to the shard that fewer rows reach. Between equals, parity spreads the duty evenly.
        """
        own, targets = self.regions.breadth(shard), []
        for other in range(len(self)):
            by_parity = other != shard and (shard < other) == ((shard + other) % 2 == 0)
            if (self.regions.breadth(other), not by_parity) < (own, True):
                targets.append(other)
        return targets

    def _stretches(self, vectors: Floats) -> Iterator[tuple[slice, Doubles]]:
        step = max(_LEAST_STRETCH, _STRETCH // max(len(self.mean), self.regions.width))
        for start in range(0, len(vectors), step):
            span = slice(start, start + step)
            yield span, _metric.points(vectors[span], self.metric) - self.mean


class Visits:
    """One bit for each (vector, shard) pair: whether it has to be searched."""

    def __init__(self, bits: NDArray[np.uint8]) -> None:
        self._bits = bits

    def __sizeof__(self) -> int:
        return self._bits.nbytes

    def of(self, shard: int) -> Positions:
        """The vectors that reach `shard`."""
        return np.flatnonzero(self._bits[:, shard // 8] & (0x80 >> shard % 8))
