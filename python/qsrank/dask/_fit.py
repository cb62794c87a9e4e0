"""Choosing the layout that skips most, from a sample of the rows."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import Doubles, Floats
from . import _metric
from ._cells import Cells, fit_centres
from ._layout import Layout
from ._orthants import Orthants

# The sample has this many rows for each shard, so that a shard's size is known to about 7%...
_SAMPLE_A_SHARD = 256
# ...and at least this many in all, for the principal axes.
_LEAST_SAMPLE = 16_384
# The share of the sample that k-means gets. It flatters the centres, so the rest sizes the shards.
_FITTED = 0.25
# More cells than this for each shard skip hardly more.
_CELLS_A_SHARD = 8
# Cells are tried with these numbers of bands. Among more, a band's shards would each span too much.
_BANDS = (1, 4)
# The sample rows that try each layout as queries, at these shares of the distance to a neighbour.
_TRIALS, _RADII = 512, (0.25, 0.5, 1.0)
# Cells cost more to route by, so they must leave less than this share of the orthants' work.
_GAIN = 0.98


def sample_size(rows: int, shard_rows: int) -> int:
    """How many rows `fit_layout` wants."""
    wanted = max(_LEAST_SAMPLE, _SAMPLE_A_SHARD * rows // shard_rows)
    return min(rows, wanted) if rows > shard_rows else 0


def fit_layout(sample: Floats, rows: int, shard_rows: int, metric: str) -> Layout:
    """Shards of about `shard_rows` rows at most, from a uniform `sample` in random order."""
    orthants, *cells = candidates(sample, rows, shard_rows, metric)
    if not cells:
        return orthants
    radii = np.multiply(_RADII, _spacing(_metric.points(sample[:_LEAST_SAMPLE], metric)))
    works = [_work(layout, sample[-4 * _TRIALS :], radii) for layout in (orthants, *cells)]
    return cells[np.argmin(works[1:])] if min(works[1:]) < _GAIN * works[0] else orthants


def candidates(sample: Floats, rows: int, shard_rows: int, metric: str) -> list[Layout]:
    """The layout by orthants, and then those by cells."""
    if rows <= shard_rows:
        axes = sample.shape[1] * _metric.axes_a_value(metric)
        return [Layout(metric, np.zeros(axes), Orthants.whole(axes))]
    points = _metric.points(sample, metric)
    mean = points.mean(axis=0)
    points -= mean
    layouts = [Layout(metric, mean, Orthants.fit(points, shard_rows * len(points) / rows))]
    fitted = math.ceil(_FITTED * len(points))
    centres = fit_centres(points[:fitted], _CELLS_A_SHARD * math.ceil(rows / shard_rows))
    rest = points if len(points) == rows else points[fitted:]
    for bands in _BANDS:
        cells = Cells.fit(centres, rest, shard_rows * len(rest) / rows, bands)
        layouts.append(Layout(metric, mean, cells))
    return layouts


def _spacing(points: Doubles) -> float:
    """The median distance from a point to the nearest other one. Copies are left out."""
    points -= points.mean(axis=0)
    squares, nearest = np.einsum("ij,ij->i", points, points), []
    for row in range(0, min(_TRIALS, len(points)), 64):
        some = slice(row, row + 64)
        both = squares + squares[some, np.newaxis]
        table = both - 2 * points[some] @ points.T
        nearest.append(np.where(table > 1e-9 * both, table, np.inf).min(axis=1))
    return float(np.sqrt(np.median(np.concatenate(nearest))))


def _work(layout: Layout, rows: Floats, radii: Doubles) -> float:
    """The share of `rows` that lie in the shards that one of them reaches, over all `radii`."""
    homes = layout.homes(rows, np.arange(len(rows), dtype=np.uint64))
    shares = np.bincount(homes, minlength=len(layout)) / len(rows)
    gaps = np.concatenate([gaps for _, gaps in layout.gaps(rows[:_TRIALS])])
    return float(np.mean([(gaps <= radius) @ shares for radius in radii]))
