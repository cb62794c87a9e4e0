"""Radius and nearest-neighbour search: an index proposes pairs, and float64 decides."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn import get_config

from .. import _native
from .._arrays import Doubles, Floats, Ids, Offsets
from .._index import Index
from .._results import Hits, IdLists
from ._frames import UNIT_ERROR, Frame, Values
from ._samples import Positions, Samples, View, draw

# A pair takes about 60 bytes while it is searched, and 12 in the answer. So a search holds at
# most this share of the pairs at a time, or this many.
_SHARE_OF_PAIRS = 1 / 16
_FEW_PAIRS = 2**16
# The queries that estimate the size of an answer, which may add a sixteenth to the work.
_PILOTS = 64
# A radius this much wider stands in for the radii of all queries, if none is beyond it. The
# calibration of a recall target then holds from call to call.
_SHARED = 1 + 2.0**-12
# This number of queries in doubt repays a pass over the samples that finds their copies.
_MANY = 16
# Distances that differ by this factor, with none in between, do not share a frame.
_LEAP = 2.0**10

# The positions and the distances of each query's nearest samples.
_Tables: TypeAlias = tuple[NDArray[np.uint32], Doubles]


class Found(NamedTuple):
    """Lists of positions of samples, with their distances if those were asked for."""

    offsets: Offsets
    ids: NDArray[np.uint32]
    distances: Doubles | None

    def split(self, flat: NDArray[Any]) -> NDArray[np.object_]:
        lists = np.split(flat, self.offsets[1:-1])
        return np.fromiter(lists, dtype=object, count=len(lists))

    def graph(self, columns: int) -> sparse.csr_matrix:
        as_array = get_config().get("sparse_interface") == "sparray"
        kind = sparse.csr_array if as_array else sparse.csr_matrix
        # Much of scikit-learn needs positions of 32 bits.
        if max(columns, len(self.ids)) < 2**31:
            positions: Any = self.ids.view(np.int32), self.offsets.astype(np.int32)
        else:
            positions = self.ids.astype(np.int64), self.offsets
        values = np.ones(len(self.ids)) if self.distances is None else self.distances
        return kind((values, *positions), shape=(len(self.offsets) - 1, columns))


class _Collector:
    """Takes an index's candidates for some queries, in order, and keeps the true neighbours."""

    def __init__(self, search: Search, k: int | None, distances: bool) -> None:
        threads = search.samples.view.index.device.threads
        self._search, self._distances = search, distances
        self._graph = _native.Graph(search.samples.native, k, distances, threads)

    def add(self, queries: Positions, radii: Doubles | None, lists: Hits | IdLists) -> None:
        radii = np.full(len(queries), np.inf) if radii is None else radii
        values = self._search.queries[queries].astype(np.float64, copy=False)
        selves = queries if self._search.are_samples else None
        self._graph.extend(values, radii, lists.offsets, lists.ids, selves)

    def finish(self) -> Found:
        counts, ids, distances = self._graph.finish()
        return Found(np.r_[0, np.cumsum(counts)], ids, distances if self._distances else None)


class Search:
    """Queries for some samples. Without queries, the samples, none being its own neighbour."""

    def __init__(self, samples: Samples, queries: Values | None, recall: float) -> None:
        self.samples, self.recall = samples, recall
        self.queries = samples.values if queries is None else queries
        self.are_samples = queries is None

    def within(self, radii: Doubles, distances: bool) -> Found:
        """The samples within each query's radius: nearest first, or without distances rising."""
        view = self.samples.view
        points, slack = view.frame.place(self.queries)
        if sharper := self.samples.sharper(view, points, radii, slack):
            view, (points, slack) = sharper, sharper.frame.place(self.queries)
        reach, positions = view.frame.outer(radii, slack), np.arange(len(points))
        with np.errstate(over="ignore"):
            shared = view.frame.outer(radii.min(keepdims=True), np.zeros(1))[0] * np.float32(
                _SHARED
            )
        is_shared = reach.max() <= shared

        def reach_of(queries: Positions | slice) -> Floats | float:
            return float(shared) if is_shared else reach[queries]

        step = len(points)
        if step > 1 and step * len(self.samples) > _FEW_PAIRS:
            pilots = draw(positions, min(_PILOTS, -(-step // 16)))
            each = view.index.count(points[pilots], radius=reach_of(pilots)).mean()
            step = math.ceil(max(step * _SHARE_OF_PAIRS, _FEW_PAIRS / max(each, 1 / step)))
            # Where pairs are few, the index's own batches are small enough.
            step = step if each > 16 else len(points)
        collector = _Collector(self, None, distances)
        for start in range(0, len(points), step):
            span = slice(start, start + step)
            stream = view.index.stream_ids(points[span], radius=reach_of(span), recall=self.recall)
            for first, lists in stream:
                queries = positions[span][first : first + len(lists)]
                collector.add(queries, radii[queries], lists)
        return collector.finish()

    def nearest(self, k: int) -> Found:
        """The `k` nearest samples of each query. There must be as many."""
        ids, distances = self._nearest(self.samples.view, np.arange(len(self.queries)), k, np.inf)
        return Found(np.arange(0, ids.size + 1, k), ids.ravel(), distances.ravel())

    def _nearest(self, view: View, queries: Positions, k: int, known: Doubles | float) -> _Tables:
        """For queries whose k-th distances are at most `known`."""
        values = self.queries if view is self.samples.view else self.queries[queries]
        points, slack = view.frame.place(values)
        (ids, distances), unseen = self._guess(view.index, points, queries, k)
        bounds = np.minimum(distances[:, -1], known)
        reach = view.frame.outer(bounds, slack)
        doubtful = (reach >= unseen) & self._can_improve(view.frame, distances[:, -1], slack)
        among = self._without_spare_copies(k) if doubtful.sum() >= _MANY else None

        blurred = self.samples.blurred(view, bounds, slack)
        for band in _bands(blurred[doubtful[blurred]], bounds):
            if sharper := self.samples.sharper(
                view, points[band], bounds[band], slack[band], among
            ):
                ids[band], distances[band] = self._nearest(sharper, queries[band], k, bounds[band])
                doubtful[band] = False

        # The rest get all samples that can be as near as their k-th so far.
        if len(rest := np.flatnonzero(doubtful)):
            collector = _Collector(self, k, True)
            for first, lists in view.index.stream_ids(
                points[rest], radius=reach[rest], among=among
            ):
                collector.add(queries[rest[first : first + len(lists)]], None, lists)
            ids[rest], distances[rest] = _tables(collector.finish(), k)
        return ids, distances

    def _guess(
        self, index: Index, points: Floats, queries: Positions, k: int
    ) -> tuple[_Tables, Floats]:
        """The best of a few candidates, and how far the index has all others; NaN if none."""
        wanted = k + self.are_samples + 1
        collector, unseen = _Collector(self, k, True), np.full(len(points), np.nan, np.float32)
        if index is self.samples.view.index and self._are_all_samples():
            graph = index.knn_graph(wanted - 1, self.recall, max_hits=wanted * len(index))
            ids = np.c_[queries.astype(np.uint64), graph.ids.reshape(len(points), -1)]
            offsets = np.arange(0, ids.size + 1, ids.shape[1])
            collector.add(queries, None, IdLists(offsets=offsets, ids=ids.ravel()))
            if wanted < len(index):
                unseen[:] = graph.distances[graph.offsets[1:] - 1]
            return _tables(collector.finish(), k), unseen
        for first, hits in index.stream(points, k=wanted, recall=self.recall):
            span = slice(first, first + len(hits))
            collector.add(queries[span], None, hits)
            if wanted < len(index):
                unseen[span] = hits.distances[hits.offsets[1:] - 1]
        return _tables(collector.finish(), k), unseen

    def _are_all_samples(self) -> bool:
        """Whether the queries are the samples, as in `fit_transform`, and have any others."""
        own = self.samples.values
        return len(own) > 1 and (self.are_samples or np.array_equal(self.queries, own))

    def _can_improve(self, frame: Frame, bounds: Doubles, slack: Doubles) -> NDArray[np.bool_]:
        """Copies cannot be beaten, and a recall target has no use for breaking near ties."""
        lengths = frame.lengths(bounds)
        can = lengths > frame.cosine * 16 * UNIT_ERROR
        if self.recall < 1:
            with np.errstate(over="ignore", under="ignore"):
                can &= slack > lengths * frame.scale * (_SHARED - 1)
        return can

    def _without_spare_copies(self, k: int) -> Ids | None:
        """Ties go to the lower position, so only the first few copies of a sample can be found."""
        needed = self.samples.earlier_copies < k + self.are_samples
        return None if needed.all() else np.flatnonzero(needed).astype(np.uint64)


def _tables(found: Found, k: int) -> _Tables:
    assert found.distances is not None
    return found.ids.reshape(-1, k), found.distances.reshape(-1, k)


def _bands(queries: Positions, distances: Doubles) -> list[Positions]:
    """The queries in groups whose distances are of one scale."""
    queries = queries[np.argsort(distances[queries])]
    rising = distances[queries]
    return np.split(queries, np.flatnonzero(rising[1:] / _LEAP > rising[:-1]) + 1)
