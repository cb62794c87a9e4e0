"""The two kinds of hashing index."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from dataclasses import astuple, dataclass
from typing import TYPE_CHECKING, Any, ClassVar, SupportsIndex

from .. import _native
from .._arrays import Floats, Ids, IdsLike, Offsets, as_ids, as_limit, as_number, as_radius
from .._engine import Engine, as_engine
from .._index import Path
from .._monitor import Monitor, as_monitor
from .._results import Groups, Hits, _Lists
from .._rounding import Rounding, warn_of_search
from ._hasher import Hasher
from ._input import Items, Probing, Settings, as_dense, as_items, as_probing, as_recipe

if TYPE_CHECKING:
    from typing_extensions import Self, Unpack


@dataclass(frozen=True, kw_only=True)
class Balance:
    """How evenly the rows spread over the buckets, as the mean over the tables.

    Attributes:
        gini: 0 when all buckets are equally full, and near 1 when one has every row.
        largest: The rows in the largest bucket.
        non_empty: The buckets that have rows.
    """

    gini: float
    largest: float
    non_empty: float


class Candidates(_Lists):
    """Rows that a method rates highly, best first. They are not checked against any radius.

    `candidates[i]` are the ids and the scores of query `i`.

    Attributes:
        offsets: Where each query's candidates start, followed by the number of all (int64).
        ids: The ids of all candidates (uint64).
        scores: The natural logarithm of the QsRank, minus the Hamming distance of the codes, or
            the number of tables in which the row was found (float32).
    """

    def __init__(self, offsets: Offsets, ids: Ids, scores: Floats) -> None:
        super().__init__(offsets, ids)
        self.scores = scores

    def __getitem__(self, query: SupportsIndex) -> tuple[Ids, Floats]:
        span = self._span(query)
        return self.ids[span], self.scores[span]

    def __iter__(self) -> Iterator[tuple[Ids, Floats]]:
        return (self[query] for query in range(len(self)))


def _radius(radius: float | None) -> float | None:
    return None if radius is None else as_radius(radius)


def _reach(probing: Probing | None, max_hits: int | None) -> tuple[Probing, int | None]:
    return as_probing(probing), as_limit(max_hits, "max_hits")


class _Hashed:
    _KIND: ClassVar[type[_native.HashIndex | _native.CodeIndex]]
    _rounding = Rounding()

    def _build(
        self,
        data: Items,
        method: str,
        settings: dict[str, object],
        device: str | Engine,
        monitor: Monitor | None,
    ) -> None:
        recipe = as_recipe(method, settings, as_engine(device))
        dense = as_dense(data, method, "row")
        rows = as_items(data if dense is None else dense, method, "row")
        self._start(self._KIND(recipe, rows, as_monitor(monitor)), device)
        if dense is not None:
            self._rounding = Rounding.of(dense, self._hasher.metric)

    def _start(self, state: Any, device: str | Engine) -> None:
        self._engine = as_engine(device)
        self._state = state.on(self._engine._open())
        self._hasher = Hasher.__new__(Hasher)._start(self._state.hasher())

    def __len__(self) -> int:
        return len(self._state)

    def __repr__(self) -> str:
        hasher = self._hasher
        return f"<{type(self).__name__}: {len(self)} rows, {hasher.method}, {hasher.metric}>"

    def __getstate__(self) -> dict[str, Any]:
        rounding = astuple(self._rounding)
        return {"index": self._state.as_bytes(), "device": self._engine, "rounding": rounding}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._start(self._KIND.from_bytes(state["index"]), state["device"])
        self._rounding = Rounding(*state.get("rounding", ()))

    @property
    def hasher(self) -> Hasher:
        """Its hash functions, which also tell the method and its parameters."""
        return self._hasher

    @property
    def nbytes(self) -> int:
        """The bytes that the index takes."""
        return int(self._state.size_in_bytes())

    @property
    def device(self) -> Engine:
        """Where work runs. Assign a device's name or an `Engine` to change it."""
        return self._engine

    @device.setter
    def device(self, device: str | Engine) -> None:
        self._start(self._state, device)

    def names(self, ids: IdsLike) -> list[str | None]:
        """The names of the rows with these ids; None where there is none."""
        return [self._state.name(id_) for id_ in as_ids(ids).tolist()]

    def balance(self) -> Balance:
        """How evenly the rows spread over the buckets."""
        gini, largest, non_empty = self._state.balance()
        return Balance(gini=gini, largest=largest, non_empty=non_empty)

    def rank(
        self,
        queries: Items,
        radius: float | None = None,
        *,
        probing: Probing | None = None,
        max_hits: int | None = None,
        monitor: Monitor | None = None,
    ) -> Candidates:
        """The candidates of each query, unchecked. QsRank scores them for `radius`."""
        items, reach = as_items(queries, self._hasher.method, "query"), _reach(probing, max_hits)
        ranked = self._state.rank(items, _radius(radius), reach, as_monitor(monitor))
        self._rounding.warn(radius)
        return Candidates(*ranked)

    def save(self, path: Path) -> None:
        """Writes the index to `path`. The old file stays whole until the new one replaces it."""
        self._rounding.warn()
        self._state.save(os.fsdecode(path))

    @classmethod
    def load(cls, path: Path, *, device: str | Engine = "auto") -> Self:
        """Opens an index by mapping its file, like `qsrank.Index.load`."""
        index = cls.__new__(cls)
        index._start(cls._KIND.load(os.fsdecode(path)), device)
        return index

    def verify(self) -> None:
        """Reads all of the file that the index came from, and raises OSError if it is damaged."""
        self._state.verify()


class CodeIndex(_Hashed):
    """The compact index of the QsRank paper. It keeps no vectors, so it can only `rank`.

    With the default bits a row takes ten bytes. The arguments are those of `HashIndex`.
    """

    _KIND = _native.CodeIndex

    def __init__(
        self,
        data: Items,
        *,
        names: Iterable[str] | None = None,
        device: str | Engine = "auto",
        monitor: Monitor | None = None,
        **settings: Unpack[Settings],
    ) -> None:
        self._build(data, "qsrank", {**settings, "names": names}, device, monitor)


class HashIndex(_Hashed):
    """Rows in the tables of one hashing method. A row's id is its position; there are no updates.

    Args:
        data: Vectors. For "bit-sampling" and "parity", packed bytes or a boolean array. For
            "minhash", texts, or sets of strings, bytes or whole numbers.
        method: "qsrank", "pch", "a-pch", "sign", "p-stable", "rmmh", "bit-sampling", "parity" or
            "minhash".
        names: A string for each row, which is stored with it.
        settings: See `Settings`.
    """

    _KIND = _native.HashIndex

    def __init__(
        self,
        data: Items,
        method: str,
        *,
        names: Iterable[str] | None = None,
        device: str | Engine = "auto",
        monitor: Monitor | None = None,
        **settings: Unpack[Settings],
    ) -> None:
        self._build(data, method, {**settings, "names": names}, device, monitor)

    def search(
        self,
        queries: Items,
        *,
        radius: float | None = None,
        k: int | None = None,
        near: float | None = None,
        probing: Probing | None = None,
        max_hits: int | None = None,
        monitor: Monitor | None = None,
    ) -> Hits:
        """The candidates within `radius`, the `k` nearest, or both, with their true distances.

        With `near`, it is an (r, c)-near-neighbour query, which stops at the first row within
        `near` times the radius. For MinHash the radius is 1 minus the least Jaccard similarity.
        """
        goal = _radius(radius), as_limit(k, "k"), None if near is None else as_number(near, "near")
        dense = as_dense(queries, self._hasher.method, "query")
        items = as_items(queries if dense is None else dense, self._hasher.method, "query")
        found = self._state.search(items, goal, _reach(probing, max_hits), as_monitor(monitor))
        if dense is not None:
            warn_of_search(self._rounding, dense, self._hasher.metric, radius, k, found[2])
        return Hits(*found, _rows=len(self))

    def radius_search(
        self, queries: Items, radius: float, *, probing: Probing | None = None
    ) -> Hits:
        """The candidates within `radius`."""
        return self.search(queries, radius=radius, probing=probing)

    def knn(self, queries: Items, k: int, *, probing: Probing | None = None) -> Hits:
        """The `k` nearest candidates."""
        return self.search(queries, k=k, probing=probing)

    def self_join(
        self,
        radius: float,
        *,
        probing: Probing | None = None,
        max_hits: int | None = None,
        monitor: Monitor | None = None,
    ) -> Hits:
        """The pairs found within `radius`, each once, under its lower id."""
        found = self._state.join(as_radius(radius), _reach(probing, max_hits), as_monitor(monitor))
        self._rounding.warn(radius, found[2])
        return Hits(*found, _rows=len(self))

    def groups(
        self,
        radius: float,
        *,
        rule: str = "keep-first",
        probing: Probing | None = None,
        monitor: Monitor | None = None,
    ) -> Groups:
        """Sorts the rows into groups by the pairs found, like `qsrank.Index.groups`."""
        ids, groups, distances = self._state.groups(
            as_radius(radius), str(rule), as_probing(probing), as_monitor(monitor)
        )
        self._rounding.warn(radius, distances)
        return Groups(ids=ids, groups=groups, distances=distances)
