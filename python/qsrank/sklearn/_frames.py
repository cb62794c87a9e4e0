"""Maps from the user's values to the float32 points of an index, with bounds on their rounding.

No frame stretches a distance by more than its `scale`, so an index over its points can only
propose too many pairs. docs/exactness.md derives the margins.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._arrays import Doubles, Floats

# Float32 only if that is the user's values without loss.
Values: TypeAlias = NDArray[np.floating[Any]]

_LARGEST = float(np.finfo(np.float32).max)
# Rounding a point to float32 moves it by at most this share of its length, and by underflow.
_ROUNDING = 2.0**-24
_UNDERFLOW = 2.0**-140
# Covers the rounding of a distance to float32, and all errors of float64 that grow with it.
_MARGIN = 2.0**-20
# How far two computations of one unit vector can differ.
UNIT_ERROR = 2.0**-40
# Centring is left out while it would save fewer than four bits.
_OFF_CENTRE = 16
# The rows that a centre and a scale are taken from.
_SAMPLE = 1024


class Frame:
    """What all frames have: the bounds that follow from a point's slack."""

    cosine: bool
    scale: float
    # Whether the index measures the points by cosine.
    angular = False
    # Distances up to this length are kept, and longer ones stay longer.
    horizon = math.inf

    def place(self, values: Values) -> tuple[Floats, Doubles]:
        """The points, and their slack: how far rounding can change a distance to a sample.

        It depends on the point alone, as a sample near it is about as far from the origin.
        """
        raise NotImplementedError

    def lengths(self, distances: Doubles) -> Doubles:
        """Distances as lengths of straight lines; under cosine, between unit vectors."""
        return np.sqrt(2 * np.minimum(distances, 4)) if self.cosine else distances

    def outer(self, distances: Doubles, slack: Doubles) -> Floats:
        """Radii at which the index finds all samples within these distances."""
        with np.errstate(over="ignore", under="ignore"):
            radii = self._radii((self.lengths(distances) * self.scale + slack) * (1 + _MARGIN))
            return (radii + _UNDERFLOW).astype(np.float32)

    def inner(self, distances: Doubles, slack: Doubles) -> Floats:
        """Radii at which it finds no others. Where there is none, the radius is negative."""
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            radii = self._radii(self.lengths(distances) * self.scale * (1 - _MARGIN) - slack)
            return np.fmax(np.minimum(radii - _UNDERFLOW, _LARGEST), -1).astype(np.float32)

    def _radii(self, lengths: Doubles) -> Doubles:
        return lengths * np.abs(lengths) / 2 if self.angular else lengths


@dataclass
class Shifted(Frame):
    """The values less a centre and times a power of two; without a centre, the values.

    `lossless` says that float32 holds the samples as they are.
    """

    cosine: bool
    lossless: bool
    centre: Doubles | None = None
    scale: float = 1.0

    @classmethod
    def of(cls, samples: Values, cosine: bool) -> Shifted:
        """Leaves ordinary data as it is. Medians keep outliers from having a say."""
        plain = cls(cosine, samples.dtype == np.float32)
        if cosine or plain.lossless:
            return plain
        some = samples[:: -(-len(samples) // _SAMPLE)]
        centre = _median(some)
        with np.errstate(over="ignore"):
            offsets = np.minimum(np.abs(some - centre).max(axis=1), 2.0**1000)
        size = float(_median(np.abs(some).max(axis=1)))
        spread = float(_median(offsets[offsets > 0])) if offsets.any() else size or 1.0
        fits = max(samples.max(), -samples.min()) <= _LARGEST
        if fits and size <= _OFF_CENTRE * spread and spread > 2.0**-100:
            return plain
        return cls(cosine, False, centre, 2.0 ** min(-math.frexp(spread)[1], 1000))

    @property
    def angular(self) -> bool:  # type: ignore[override]
        return self.cosine

    def place(self, values: Values) -> tuple[Floats, Doubles]:
        rounded = (not self.lossless) + (self.centre is not None or values.dtype != np.float32)
        if self.cosine:
            return _narrow(values), np.full(len(values), rounded * 2 * _ROUNDING + UNIT_ERROR)
        if not rounded:
            return _narrow(values), np.zeros(len(values))
        if self.centre is not None:
            # In this order, only what is far beyond float32 can overflow.
            before, after = min(self.scale, 1.0), max(self.scale, 1.0)
            with np.errstate(over="ignore", under="ignore"):
                values = np.multiply(values, before, dtype=np.float64)
                values -= self.centre * before
                values *= after
        return _narrow(values), _slack(values)


class Packed(Frame):
    """Cuts out the empty stretches of each axis, which leaves float32's bits for the rest.

    The samples' values on an axis form runs, which end at gaps of more than four horizons. Each
    run keeps its shape, and the next starts four horizons later. So however far apart n samples
    are, their points span at most 4 n horizons.
    """

    def __init__(self, samples: Values, cosine: bool, horizon: float) -> None:
        self.cosine, self.horizon, self.scale = cosine, horizon, 1 / horizon
        # For each axis and run: its least value, its width, and where its points start.
        self._axes: list[tuple[Doubles, Doubles, Doubles]] = []
        for column in self._straight(samples).T:
            values = np.sort(column)
            with np.errstate(over="ignore"):
                ends = np.flatnonzero(np.diff(values) > 4 * horizon)
            lows = values[np.r_[0, ends + 1]]
            widths = (values[np.r_[ends, -1]] - lows) * self.scale
            starts = np.cumsum(widths + 4) - (widths + 4)
            median = values[len(values) // 2]
            run = np.searchsorted(lows, median, side="right") - 1
            centre = starts[run] + (median - lows[run]) * self.scale
            self._axes.append((lows, widths, starts - centre))
        # What float64 itself loses within a run, and in making unit vectors.
        widest = math.hypot(*(widths.max() + 4 for _, widths, _ in self._axes))
        self._error = widest * 2.0**-49 + cosine * UNIT_ERROR * self.scale

    def place(self, values: Values) -> tuple[Floats, Doubles]:
        points = self._straight(values)
        with np.errstate(over="ignore", under="ignore"):
            for column, (lows, widths, starts) in zip(points.T, self._axes, strict=True):
                runs = np.searchsorted(lows[1:] - 1.25 * self.horizon, column, side="right")
                within = np.clip((column - lows[runs]) * self.scale, -2, widths[runs] + 2)
                column[:] = starts[runs] + within
        return _narrow(points), _slack(points) + self._error

    def _straight(self, values: Values) -> Doubles:
        """A copy in which distances are Euclidean."""
        copy = values.astype(np.float64)
        if self.cosine:
            copy /= _norms(copy)[:, np.newaxis]
        return copy


def _median(values: Values) -> Any:
    """One of the values, as the mean of two could overflow."""
    return np.sort(values, axis=0)[len(values) // 2].copy()


def _norms(points: Values) -> Doubles:
    with np.errstate(over="ignore", under="ignore"):
        norms: Doubles = np.sqrt(np.einsum("ij,ij->i", points, points, dtype=np.float64))
    return norms


def _slack(points: Values) -> Doubles:
    """A point that may be clamped has no bound."""
    norms = _norms(points)
    return np.where(norms > _LARGEST, np.inf, 2 * _ROUNDING * norms + _UNDERFLOW)


def _narrow(points: Values) -> Floats:
    """Clamps what float32 cannot hold, which stretches no distance."""
    if points.dtype == np.float32:
        return points.astype(np.float32, copy=False)
    with np.errstate(over="ignore", under="ignore"):
        narrow = points.astype(np.float32)
    return np.clip(narrow, -_LARGEST, _LARGEST, out=narrow)
