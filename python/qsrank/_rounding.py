"""Warns when rounding the user's values to float32 can change an answer.

A vector's *move* is its distance from its rounded self. docs/exactness.md states the rule, which
the command line follows too.
"""

from __future__ import annotations

import functools
import math
import os
import sys
import warnings
import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import Doubles, blocks

# A distance of fewer moves than this is blurred, and a vector with a neighbour there is crowded.
_BLURRED = 1e3
# A radius that is blurred only asks for copies if the vectors are this many moves apart.
_APART = 1e5
# So large a share of the vectors must be crowded, as a few are by chance in any large set.
_SHARE = 0.05
# Vectors are compared on so many random axes. Each of a sample meets those that lie next to it
# along one line, so many on either side.
_AXES, _SAMPLE, _WINDOW = 8, 128, 1024
# Points that differ by less than this share of their size are copies, but for float64's rounding.
_NOISE = 1e-13


@dataclass(frozen=True, eq=False)
class Rounding:
    """What rounding does to some vectors, in 12 kB. `a | b` is the measure of both sets.

    `Rounding()` is that of vectors that float32 holds exactly.

    Attributes:
        cosine: Whether lengths are measured between unit vectors.
        merged: The greatest move among distinct vectors that are closer than their moves.
        sample: A line for each of some vectors: a random rank by which samples are thinned, its
            move, the distance of its nearest neighbour other than a copy, and its point.
    """

    cosine: bool = False
    merged: float = 0.0
    sample: Doubles = field(default_factory=lambda: np.empty((0, 3)))

    @classmethod
    def of(cls, values: NDArray[Any], metric: str) -> Rounding:
        """Measures a real array of vectors, before rounding. Those not finite are passed over."""
        values, cosine = np.atleast_2d(values), metric == "cosine"
        with np.errstate(all="ignore"):
            if metric == "dot" or _is_exact(values):
                return cls()
            points = np.concatenate([_points(block, cosine) for block in blocks(values)])
            line = points @ _axes(points.shape[1])[:, 0]
            order = np.argsort(line)
            order = order[np.isfinite(line[order])]
            if not len(order):
                return cls()
            points = points.take(order, axis=0)
            gaps, sizes = _lengths(np.diff(points, axis=0)), _lengths(points[1:])
            close = np.flatnonzero(gaps <= 1e-6 * sizes)
            merged = _merged(values, order[close], order[close + 1], cosine)

            distinct = np.flatnonzero(np.append(True, gaps > _NOISE * sizes))
            random = np.random.default_rng(zlib.crc32(points[0].tobytes()))
            drawn = random.choice(len(distinct), min(len(distinct), _SAMPLE), replace=False)
            ranks = (np.arange(len(drawn)) + random.random()) / len(distinct)
            others = points if len(distinct) == len(points) else points[distinct]
            windows = (others[max(at - _WINDOW, 0) : at + _WINDOW] for at in drawn)
            nearest = [_nearest(others[[at]], by)[0] for at, by in zip(drawn, windows, strict=True)]
            moves = _moves(values[order[distinct[drawn]]], cosine)
        return cls(cosine, merged, np.column_stack([ranks, moves, nearest, others[drawn]]))

    def __bool__(self) -> bool:
        return len(self.sample) > 0

    def __or__(self, other: Rounding) -> Rounding:
        if not self or not other:
            return self or other
        both = np.concatenate([self.sample, other.sample])
        own, others = self.sample[:, 3:], other.sample[:, 3:]
        across = np.concatenate([_nearest(own, others), _nearest(others, own)])
        both[:, 2] = np.minimum(both[:, 2], across)
        merged = max(self.merged, other.merged, both[across <= 2 * both[:, 1], 1].max(initial=0))
        return Rounding(self.cosine, float(merged), both[np.argsort(both[:, 0])[:_SAMPLE]])

    @functools.cached_property
    def _summary(self) -> tuple[float, float, float]:
        """The moves of typical vectors, of crowded ones, and of those that are not far apart."""
        moves, nearest = self.sample[:, 1], self.sample[:, 2]
        # A lone vector is taken for a place or a time if it is short, and else for an embedding.
        assumed = np.where(np.isinf(nearest) & (self.sample.shape[1] - 3 < _AXES), 0, nearest)
        near = moves[nearest < _BLURRED * moves], moves[assumed < _APART * moves]
        crowded, close = (some.max() if len(some) >= _SHARE * len(moves) else 0 for some in near)
        return float(np.median(moves)), max(crowded, self.merged), max(close, self.merged)

    def warn(self, radius: ArrayLike | None = None, found: NDArray[Any] | None = None) -> bool:
        """Warns if rounding matters within `radius`, or else to nearest neighbours, and says so.

        `found` are the distances that the search gave, if they are known.
        """
        if not self:
            return False
        typical, crowded, close = self._summary
        if found is not None and _is_blurred(found, typical, self.cosine):
            crowded, close = max(crowded, typical), max(close, typical)
        least, positive = _least(radius)
        if least == 0 and crowded:
            return _say(crowded, "the distances between neighbours", self.cosine)
        if _length(positive, self.cosine) < _BLURRED * close:
            return _say(close, "this radius", self.cosine)
        return False


def warn_of_search(
    rows: Rounding,
    queries: NDArray[Any],
    metric: str,
    radius: ArrayLike | None,
    k: int | None,
    found: NDArray[Any] | None = None,
) -> bool:
    """`Rounding.warn` for a search. The queries are only measured in full where that can tell."""
    # An inner product is itself a float32, and has no offset to take away.
    if metric == "dot" or (queries.dtype == np.float32 and not rows):
        return False
    cosine, queries, typical, most = metric == "cosine", np.atleast_2d(queries), 0.0, 0.0
    if queries.dtype != np.float32 and len(queries):
        with np.errstate(all="ignore"):
            moves = np.sort(_moves(queries[:: len(queries) // _SAMPLE + 1], cosine))
        typical, most = moves[len(moves) // 2], moves[-1]

    def is_blurred() -> bool:
        return found is not None and typical > 0 and _is_blurred(found, typical, cosine)

    if k is not None and rows.warn(None, found):
        return True
    if k is not None and is_blurred():
        return _say(typical, "the distances between neighbours", cosine)
    if radius is None:
        return False
    is_lone_embedding = len(queries) == 1 and queries.shape[1] >= _AXES
    is_small = _length(_least(radius)[0], cosine) < _BLURRED * most
    if is_small and (not is_lone_embedding or is_blurred()):
        rows |= Rounding.of(queries, metric)
    return rows.warn(radius, found)


def _say(move: float, what: str, cosine: bool) -> bool:
    # Python shows a text once for each line of the caller, so the figure is kept rough.
    text = (
        f"rounding to float32 {'turns' if cosine else 'moves'} the vectors by about "
        f"{float(f'{move:.0e}'):g}{' radians' if cosine else ''}, which is enough to matter at "
        f"{what}; {'' if cosine else 'subtract a common offset from rows and queries first, or '}"
        "use qsrank.sklearn, which keeps float64"
    )
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(os.path.dirname(__file__) + os.sep):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, RuntimeWarning, stacklevel=level)
    return True


def _least(radius: ArrayLike | None) -> tuple[float, float]:
    """The least radius, and the least above 0."""
    if radius is None or isinstance(radius, float | int):
        return radius or 0, radius or math.inf
    radii = np.asarray(radius, np.float64)
    return radii.min(initial=math.inf), radii.min(initial=math.inf, where=radii > 0)


def _length(distance: float, cosine: bool) -> float:
    return math.sqrt(2 * max(distance, 0)) if cosine else distance


def _is_blurred(found: NDArray[Any], move: float, cosine: bool) -> bool:
    """Whether enough of the distances above 0 are blurred."""
    blur = _BLURRED * move
    # Under cosine, a multiple of a vector is its copy, though rounding parts them by a move or two.
    low, high = (8 * move**2, blur**2 / 2) if cosine else (0, blur)
    with np.errstate(all="ignore"):
        above, below = found > low, found < high
    return bool(np.count_nonzero(above & below) > _SHARE * np.count_nonzero(above))


def _is_exact(values: NDArray[Any]) -> bool:
    if np.can_cast(values.dtype, np.float32):
        return True
    return all((at.astype(np.float32).astype(at.dtype) == at).all() for at in blocks(values))


@functools.lru_cache(maxsize=8)
def _axes(dimensions: int) -> Doubles:
    return np.random.default_rng(0).standard_normal((dimensions, _AXES)) / math.sqrt(_AXES)


def _lengths(vectors: NDArray[Any]) -> Doubles:
    lengths: Doubles = np.sqrt(np.einsum("...i,...i->...", vectors, vectors), dtype=np.float64)
    return lengths


def _points(values: NDArray[Any], cosine: bool) -> Doubles:
    values = values.astype(np.float64, copy=False)
    points = values if values.shape[1] <= _AXES else values @ _axes(values.shape[1])
    return points / _lengths(values)[:, np.newaxis] if cosine else points


def _moves(values: NDArray[Any], cosine: bool) -> Doubles:
    wide = values.astype(np.float64, copy=False)
    errors = wide - wide.astype(np.float32)
    if values.dtype.kind in "iu" and values.itemsize == 8:
        # Float64 rounds these too, and may round them out of their type's range.
        fits = np.abs(wide) < 2.0**63
        errors += (values - (wide * fits).astype(values.dtype)).astype(np.int64) * fits
    return _lengths(errors) / _lengths(wide) if cosine else _lengths(errors)


def _nearest(points: Doubles, others: Doubles) -> Doubles:
    """How far each point is from the nearest of `others` that is not its copy."""
    distances = _lengths(points[:, np.newaxis] - others)
    differs = distances > _NOISE * _lengths(points)[:, np.newaxis]
    nearest: Doubles = distances.min(axis=1, initial=np.inf, where=differs)
    return nearest


def _merged(values: NDArray[Any], left: NDArray[Any], right: NDArray[Any], cosine: bool) -> float:
    """`Rounding.merged` for some pairs of rows."""
    for pairs in blocks(np.column_stack([left, right]), values.shape[1]):
        a, b = values[pairs[:, 0]], values[pairs[:, 1]]
        a, b = a[differ := (a != b).any(axis=1)], b[differ]
        moves = _moves(a, cosine), _moves(b, cosine)
        apart = _lengths(a.astype(np.float64) - b.astype(np.float64))
        apart /= _lengths(a.astype(np.float64)) if cosine else 1
        merges = apart <= (moves[0] + moves[1]) * (1 + 1e-6)
        if values.dtype.kind == "f" and values.shape[1] >= _AXES:
            merges &= apart > _NOISE * (1 if cosine else _lengths(a.astype(np.float64)))
        if merges.any():
            return float(np.maximum(*moves)[merges].max())
    return 0.0
