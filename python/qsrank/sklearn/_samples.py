"""The fitted samples: their own values, and the indexes that propose pairs of them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._arrays import Doubles, Floats, Ids
from .._engine import Engine
from .._index import Index
from ._frames import Frame, Packed, Shifted, Values

Positions: TypeAlias = NDArray[np.intp]

# From this many dimensions, finding a row in the index costs little beside measuring it.
_WIDE = 32
# Rounding is not worth a thought while it adds less than this share to a radius.
_SHARP = 2.0**-8
# Indexing a sample again costs about as much as measuring this many pairs.
_REBUILD = 32
# A packed frame serves distances from its horizon down to this share of it.
_DEPTH = 2.0**-4
# Between these, nothing overflows in a packed frame.
_HORIZONS = (2.0**-1020, 2.0**980)


@dataclass
class View:
    """An index over the samples' points in one frame."""

    frame: Frame
    index: Index

    @classmethod
    def of(cls, frame: Frame, samples: Values, device: str | Engine) -> View:
        return cls(
            frame, Index(frame.place(samples)[0], "cosine" if frame.angular else "l2", device)
        )


class Samples:
    """Samples under "euclidean" or "cosine".

    They are indexed once as they are, or centred. Where float32 proves too coarse for the
    distances that are asked about, they are indexed again in a packed frame.
    """

    def __init__(self, view: View, values: Doubles | None) -> None:
        self.view = view
        # None if the index holds them.
        self._values = values
        self._packed: View | None = None
        # The pairs that only rounding has proposed since an index was last built.
        self._waste = 0.0

    @classmethod
    def of(cls, values: Values, metric: str, device: str | Engine) -> Samples:
        frame = Shifted.of(values, metric == "cosine")
        held = frame.lossless and values.shape[1] >= _WIDE
        return cls(View.of(frame, values, device), None if held else values.astype(np.float64))

    @classmethod
    def in_index(cls, index: Index) -> Samples:
        return cls(View(Shifted(index.metric == "cosine", True), index), None)

    def __getstate__(self) -> dict[str, Any]:
        return {"frame": vars(self.view.frame), "index": self.view.index, "values": self._values}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Samples.__init__(self, View(Shifted(**state["frame"]), state["index"]), state["values"])

    def __len__(self) -> int:
        return len(self.view.index)

    @property
    def metric(self) -> str:
        return "cosine" if self.view.frame.cosine else "euclidean"

    @property
    def values(self) -> Values:
        index = self.view.index
        if self._values is None:
            return index.get(index.ids)
        return self._values.astype(np.float32) if self._first.lossless else self._values

    @property
    def native(self) -> _native.Samples:
        source = self.view.index._state if self._values is None else self._values
        return _native.Samples(source, self.metric)

    @cached_property
    def plain_index(self) -> Index:
        """An index of the values themselves."""
        if self._first.centre is None:
            return self.view.index
        return Index(self.values, self.metric, self.view.index.device)

    @cached_property
    def earlier_copies(self) -> Positions:
        """For each sample, how many before it have the same values."""
        originals = self.native.originals()
        order, counts = np.argsort(originals, kind="stable"), np.bincount(originals)
        earlier = np.empty_like(order)
        earlier[order] = np.arange(len(order)) - np.repeat(np.cumsum(counts) - counts, counts)
        return earlier

    @property
    def _first(self) -> Shifted:
        assert isinstance(self.view.frame, Shifted)
        return self.view.frame

    def blurred(self, view: View, distances: Doubles, slack: Doubles) -> Positions:
        """The queries that rounding matters to, and that a shorter horizon could help."""
        frame = view.frame
        lengths = np.maximum(frame.lengths(distances), _HORIZONS[0])
        near = lengths < min(frame.horizon * _DEPTH, _HORIZONS[1])
        with np.errstate(over="ignore", under="ignore"):
            return np.flatnonzero(near & (slack > lengths * frame.scale * _SHARP))

    def sharper(
        self,
        view: View,
        points: Floats,
        distances: Doubles,
        slack: Doubles,
        among: Ids | None = None,
    ) -> View | None:
        """A view for all of these queries, if the pairs that rounding adds in `view` repay one."""
        blurred = self.blurred(view, distances, slack)
        if not len(blurred):
            return None
        horizon = max(float(view.frame.lengths(distances).max()), _HORIZONS[0])
        if horizon > _HORIZONS[1]:
            return None
        packed = self._packed
        if packed is not None and _DEPTH * packed.frame.horizon <= horizon <= packed.frame.horizon:
            return packed
        # A crowd that all these draws miss has about as many pairs as there are queries.
        drawn = draw(blurred, math.isqrt(len(blurred)))
        bounds = distances[drawn], slack[drawn]
        outer, inner = view.frame.outer(*bounds), view.frame.inner(*bounds)
        proposed, certain = (
            view.index.count(points[drawn], radius=np.maximum(radii, 0), among=among)
            for radii in (outer, inner)
        )
        self._waste += float((proposed - certain * (inner >= 0)).mean()) * len(blurred)
        if self._waste <= _REBUILD * len(self):
            return None
        values, self._waste = self.values, 0.0
        packed = View.of(Packed(values, view.frame.cosine, horizon), values, view.index.device)
        self._packed = packed
        return packed


def draw(positions: Positions, count: int) -> Positions:
    """Some of the positions, the same ones each time."""
    return np.random.default_rng(0).choice(positions, count, replace=False)


def as_values(array: NDArray[Any], cosine: bool) -> Values:
    """Finite numbers in C order, as float32 if that loses nothing, and otherwise as float64."""
    if np.can_cast(array.dtype, np.float32):
        return np.require(array, np.float32, ["C", "A"])
    values: Doubles = np.require(array, np.float64, ["C", "A"])
    with np.errstate(over="ignore", under="ignore"):
        # The first row is enough to tell most data.
        if (values[0].astype(np.float32) == values[0]).all():
            narrow = values.astype(np.float32)
            if (narrow == values).all():
                return narrow
        if cosine:
            # Only the direction counts, so a vector may be brought into float32's range.
            powers = np.frexp(np.maximum(values.max(axis=1), -values.min(axis=1)))[1]
            powers[np.abs(powers) < 64] = 0
            if powers.any():
                values = np.ldexp(values, -powers[:, np.newaxis])
    return values
