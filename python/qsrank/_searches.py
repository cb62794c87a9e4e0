"""The searches of an index."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arrays import (
    Floats,
    Ids,
    IdsLike,
    Offsets,
    as_count,
    as_limit,
    as_number,
    as_radius,
    as_vectors,
)
from ._encoding import Encoding
from ._engine import Engine
from ._monitor import Monitor, as_monitor
from ._request import Goal, Options, Plan, placed, query_runs, request, runs
from ._results import Found, Groups, Hits, IdLists
from ._rounding import Rounding, warn_of_search

if TYPE_CHECKING:
    from typing_extensions import Unpack


class Searches:
    """The half of `Index` that only reads."""

    _state: _native.Index
    _rounding = Rounding()

    def radius_search(
        self, queries: ArrayLike, radius: ArrayLike, recall: float = 1.0, **options: Unpack[Options]
    ) -> Hits:
        """Every row at `radius` or less from each query. `search` explains the arguments."""
        return self.search(queries, radius=radius, recall=recall, **options)

    def knn(
        self, queries: ArrayLike, k: int, recall: float = 1.0, **options: Unpack[Options]
    ) -> Hits:
        """The `k` nearest rows of each query, or all if there are fewer; see `search`."""
        return self.search(queries, k=as_count(k, "k"), recall=recall, **options)

    def search(self, queries: ArrayLike, **goal: Unpack[Goal]) -> Hits:
        """Finds the rows within a radius, the k nearest, or the k nearest within a radius.

        Args:
            queries: One query a row, or a single 1-D query.
            radius: The plain, inclusive bound on the distance: one number, or one for each query.
            k: How many of the nearest rows to keep; ties go to the lower id.
            recall: Settle for at least about this share of all true pairs; 1 is exact, and the
                default. Batches are searched exactly until together they repay calibrating on
                them. The result tells its `estimated_recall`.
            plan: A `Plan`, which brings `radius`, `k` and `recall`. Others raise ValueError.
            among: Search only the rows with these ids. Unknown ids are passed over. For many
                searches among the same rows, make a `subset`.
            max_hits: Raise MemoryError beyond this many hits; 50 million by default.
            device: Run this search on another device than the index's own.
            monitor: A `Monitor`, which counts progress in queries.
        """
        (search, monitor), values = request(self._state, **goal), self._values(queries)
        found = search.run(as_vectors(values, "query"), True, monitor)
        self._warn(values, goal, found[2])
        return Hits._of(found, len(self._state))

    def search_ids(self, queries: ArrayLike, **goal: Unpack[Goal]) -> IdLists:
        """`search` without the distances, which saves computing most of them in float64."""
        (search, monitor), values = request(self._state, **goal), self._values(queries)
        measured = self._needs_distances(values, goal)
        found = search.run(as_vectors(values, "query"), measured, monitor)
        self._warn(values, goal, found[2])
        return IdLists._of(found)

    def count(self, queries: ArrayLike, **goal: Unpack[Goal]) -> Offsets:
        """The number of hits that `search` has for each query. It takes no memory for them."""
        (search, monitor), values = request(self._state, **goal), self._values(queries)
        counts = search.counts(as_vectors(values, "query"), monitor).view(np.int64)
        self._warn(values, {"radius": _bounds(goal)[0]})
        return counts

    def stream(self, queries: ArrayLike, **goal: Unpack[Goal]) -> Iterator[tuple[int, Hits]]:
        """`search` in bounded memory: yields `(first_query, hits)` for runs of queries.

        A run has at most four million hits, or a single query. The next run is searched while
        you use this one, so leave `queries` unchanged meanwhile.
        """
        rows = len(self._state)
        return ((at, Hits._of(found, rows)) for at, found in self._stream(queries, True, goal))

    def stream_ids(self, queries: ArrayLike, **goal: Unpack[Goal]) -> Iterator[tuple[int, IdLists]]:
        """`stream` without the distances."""
        return ((at, IdLists._of(found)) for at, found in self._stream(queries, False, goal))

    def knn_graph(
        self,
        k: int,
        recall: float = 1.0,
        *,
        max_hits: int | None = None,
        device: str | Engine | None = None,
        monitor: Monitor | None = None,
    ) -> Hits:
        """The `k` nearest other rows of every row: `hits[i]` belongs to the row `index.ids[i]`.

        A row is never its own neighbour, but its copies are.
        """
        goal = as_count(k, "k"), as_number(recall, "recall"), as_limit(max_hits, "max_hits")
        found = _native.knn_graph(placed(self._state, device), goal, as_monitor(monitor))
        return Hits._of(found, len(self._state))

    def self_join(
        self,
        radius: float,
        recall: float = 1.0,
        *,
        max_hits: int | None = None,
        device: str | Engine | None = None,
        monitor: Monitor | None = None,
    ) -> Hits:
        """Every pair of rows within `radius`, once.

        `hits[i]` belongs to the row `index.ids[i]`, and holds its neighbours with a higher id.
        """
        found = self._join(radius, recall, device, max_hits).run(as_monitor(monitor))
        return Hits._of(found, len(self._state))

    def stream_self_join(
        self,
        radius: float,
        recall: float = 1.0,
        *,
        device: str | Engine | None = None,
        monitor: Monitor | None = None,
    ) -> Iterator[tuple[Ids, Hits]]:
        """`self_join` in bounded memory: yields `(ids, hits)`, `hits[i]` belonging to `ids[i]`."""
        stream = self._join(radius, recall, device).stream(as_monitor(monitor))
        rows = len(self._state)
        return ((ids, Hits._of(found, rows)) for ids, found in runs(stream))

    def groups(
        self,
        radius: float,
        recall: float = 1.0,
        *,
        rule: str = "keep-first",
        device: str | Engine | None = None,
        monitor: Monitor | None = None,
    ) -> Groups:
        """Sorts the rows into groups of duplicates, without ever holding all pairs.

        Under "keep-first", rows are taken in order of id, and one within `radius` of a kept row
        joins the first such row's group. Under "components", any chain of pairs makes one group.
        """
        join = self._join(radius, recall, device)
        found = join.groups(str(rule), as_monitor(monitor))
        return Groups._of(found)

    def plan(
        self,
        recall: float,
        *,
        radius: float | None = None,
        k: int | None = None,
        sample_queries: ArrayLike | None = None,
        monitor: Monitor | None = None,
    ) -> Plan:
        """Calibrates a recall target once, for `search(queries, plan=plan)` on small batches.

        Give a few thousand `sample_queries` when your queries do not look like your rows. Searches
        check the plan on a share of their queries, and calibrate anew where it falls short.
        """
        native = _native.Plan(
            self._state,
            as_number(recall, "recall"),
            None if radius is None else as_radius(radius),
            as_limit(k, "k"),
            None if sample_queries is None else as_vectors(self._values(sample_queries), "query"),
            as_monitor(monitor),
        )
        return Plan(native)

    def suggest_radius(
        self, neighbors: float, *, queries: ArrayLike | None = None, among: IdsLike | None = None
    ) -> float:
        """Estimates the radius at which a row has `neighbors` other rows within it on average.

        With `queries` it is the radius at which those have that many hits, `among` some ids or all.
        Where more than eight rows are equal, they do not count as neighbours at distance 0.
        """
        neighbors = as_number(neighbors, "neighbors")
        if queries is not None:
            search, _ = request(self._state, among=among)
            return search.suggest_radius(as_vectors(self._values(queries), "query"), neighbors)
        if among is not None:
            raise ValueError("among needs queries to suggest a radius for")
        return self._state.suggest_radius(neighbors)

    def _encoding(self) -> Encoding:
        return Encoding(self._state.metric(), self._state.storage(), self._state.dimensions())

    def _values(self, queries: ArrayLike) -> NDArray[Any]:
        return self._encoding().values(queries, "query")

    def _warn(self, queries: NDArray[Any], goal: Goal, found: Floats | None = None) -> bool:
        metric = self._state.metric()
        return warn_of_search(self._rounding, queries, metric, *_bounds(goal), found)

    def _needs_distances(self, queries: NDArray[Any], goal: Goal) -> bool:
        """Whether rounding is to be judged by the nearest rows' distances, which cost nothing."""
        return _bounds(goal)[1] is not None and (queries.dtype != "f4" or bool(self._rounding))

    def _stream(
        self, queries: ArrayLike, distances: bool, goal: Goal
    ) -> Iterator[tuple[int, Found]]:
        (search, monitor), values = request(self._state, **goal), self._values(queries)
        measured = distances or self._needs_distances(values, goal)
        stream = search.stream(as_vectors(values, "query"), measured, monitor)
        return query_runs(stream, lambda found: self._warn(values, goal, found))

    def _join(
        self, radius: float, recall: float, device: str | Engine | None, max_hits: int | None = None
    ) -> _native.Join:
        join = _native.Join(
            placed(self._state, device),
            as_radius(radius),
            as_number(recall, "recall"),
            as_limit(max_hits, "max_hits"),
        )
        self._rounding.warn(radius)
        return join


def _bounds(goal: Goal) -> tuple[ArrayLike | None, int | None]:
    """The radius and the k of a search."""
    plan = goal.get("plan")
    return (goal.get("radius"), goal.get("k")) if plan is None else (plan.radius, plan.k)
