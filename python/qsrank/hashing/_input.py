"""Settings, probings and items in the forms that the extension takes."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from operator import length_hint
from typing import Any, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _native
from .._arrays import (
    Floats,
    as_count,
    as_limit,
    as_names,
    as_number,
    as_radius,
    as_real,
    as_vectors,
    check_text,
    or_no_rows,
)
from .._cells import plain
from .._engine import Engine

Items: TypeAlias = (
    ArrayLike | Iterable[str] | Iterable[Iterable[str | bytes | int | Mapping[str, Any]]]
)
Prepared: TypeAlias = Floats | NDArray[np.uint8] | _native.Sets | list[str]

# The methods that take packed bits.
_BINARY = ("bit-sampling", "parity")


class Settings(TypedDict, total=False):
    """The keyword arguments of a method. One that the method has no use for is a ValueError.

    Attributes:
        metric: "l2", "cosine", "l1", "hamming" or "jaccard". The default is "cosine" for "sign",
            and otherwise the first of these that the method has.
        radius: What LSH chooses its tables and functions for.
        failure: The probability with which LSH may miss a pair at that radius; 0.05 by default.
        approximation: Takes tables and functions from `Collision.parameters` with this factor.
        tables: L, the tables or bands; for PCH, the axes.
        functions: k, the functions of each table.
        bucket_bits: QsRank's K1, from 1 to 20; 16 by default.
        rank_bits: QsRank's K2; 48 by default.
        buckets: The buckets on each axis of PCH; 64 by default.
        width: That of a p-stable interval, or the distance that parity subsets are made for.
        sample: M, the rows behind each bit of RMMH; 32 by default.
        shingles: How MinHash cuts texts, such as "words:3"; "chars:5" by default.
        seed: Seeds the hash functions.
    """

    metric: str
    radius: float
    failure: float
    approximation: float
    tables: int
    functions: int
    bucket_bits: int
    rank_bits: int
    buckets: int
    width: float
    sample: int
    shingles: str
    seed: int


_CONVERSIONS: dict[str, Callable[[Any, str], object]] = {
    "names": lambda value, _: as_names(value),
    "radius": lambda value, _: as_radius(value),
    **dict.fromkeys(("metric", "shingles"), lambda value, _: str(value)),
    **dict.fromkeys(("failure", "approximation", "width"), as_number),
}


def as_recipe(method: str, settings: Mapping[str, object], engine: Engine) -> _native.Recipe:
    for name in settings.keys() - {"names", *Settings.__annotations__}:
        raise TypeError(f"unknown setting {name!r}; see qsrank.hashing.Settings")
    given = {
        name: _CONVERSIONS.get(name, as_count)(value, name)
        for name, value in settings.items()
        if value is not None
    }
    return _native.Recipe(str(method), given, engine._open())


@dataclass(frozen=True, kw_only=True)
class Probing:
    """How far a query looks. A setting that the method has no use for is a ValueError.

    Attributes:
        probes: Buckets to visit in each table, the likeliest first: 1 by default, 50 for QsRank.
        overlap: Visits all buckets up to this many steps (PCH) or flipped bits away.
        between: A near and a far distance. Accepts the rows whose code in some table differs from
            the query's in at most the number of bits midway between those expected at the two.
        cutoff: The share of the rows found to keep, those found in most tables.
        candidates: The most rows to keep: all by default, 1,000 for QsRank.
        ranking: "qsrank" or "hamming", for QsRank's codes.
        exhaustive: Makes every row a candidate, which is brute force.
    """

    probes: int | None = None
    overlap: int | None = None
    between: tuple[float, float] | None = None
    cutoff: float | None = None
    candidates: int | None = None
    ranking: str | None = None
    exhaustive: bool = False

    def __post_init__(self) -> None:
        for name in ("probes", "overlap", "candidates"):
            as_limit(getattr(self, name), name)
        if self.between is not None:
            if not isinstance(self.between, tuple | list) or len(self.between) != 2:
                raise ValueError(f"between must be a near and a far distance, not {self.between!r}")
            object.__setattr__(self, "between", tuple(map(as_radius, self.between)))
        if self.cutoff is not None:
            as_number(self.cutoff, "cutoff")
        if not isinstance(self.ranking, str | None) or not isinstance(self.exhaustive, bool):
            raise ValueError("ranking must be a string, and exhaustive True or False")


def as_probing(probing: Probing | None) -> Probing:
    if not isinstance(probing, Probing | None):
        raise ValueError(f"probing must be a qsrank.hashing.Probing, not {probing!r}")
    return probing or Probing()


def _are_indicators(matrix: NDArray[Any]) -> bool:
    whole = matrix.ndim == 2 and matrix.dtype.kind in "biu"
    return whole and matrix.shape[1] > 2 and bool(np.isin(matrix, (0, 1)).all())


def _texts_or_sets(items: Any, role: str) -> list[str] | _native.Sets:
    kind = type(items).__name__
    if not isinstance(items, Iterable) or isinstance(items, Mapping) or hasattr(items, "tocsr"):
        raise ValueError(f"minhash takes a sequence of texts or of sets, not {kind}")
    if isinstance(items, set | frozenset):
        raise ValueError(f"minhash takes a sequence of sets; put a single {kind} in a list")
    if isinstance(items, np.ndarray) and _are_indicators(items):
        raise ValueError("minhash takes tokens, not indicators; pass map(np.flatnonzero, matrix)")
    listed = [items] if isinstance(items, str) else list(items)
    if not listed or isinstance(listed[0], str):
        for at, item in enumerate(listed):
            if not isinstance(item, str):
                raise ValueError(f"{role} {at} is {item!r}, among texts")
            if not item.isascii():
                check_text(item, f"{role} {at}")
        return listed
    return _chats(listed, role) or _native.Sets(listed, role)


def _chats(items: list[Any], role: str) -> list[str]:
    """The text of each item if they are lists of messages, and otherwise none."""
    first = next((item for item in items if length_hint(item)), None)
    if not isinstance(first, list | tuple | np.ndarray) or not isinstance(first[0], Mapping):
        return []
    texts = _native.join_texts([(None, items)], role)
    if None in texts:
        raise ValueError(f"{role} {texts.index(None)} has no text")
    return [text or "" for text in texts]


def as_dense(items: Any, method: str, role: str, dimensions: int = 0) -> NDArray[Any] | None:
    """The items before rounding, if `method` takes real vectors."""
    is_dense = str(method).lower() not in ("minhash", *_BINARY)
    return as_real(or_no_rows(items, dimensions), role) if is_dense else None


def as_items(items: Any, method: str, role: str, dimensions: int = 0) -> Prepared:
    """What `method` hashes. A single query may come on its own, unless it is a set.

    An empty batch gets the `dimensions`, if they are known.
    """
    method = str(method).lower()
    items = plain(or_no_rows(items, dimensions, np.uint8))
    if method == "minhash":
        return _texts_or_sets(items, role)
    if method in _BINARY:
        # Ragged lists get their message below.
        with contextlib.suppress(ValueError):
            items = np.asarray(items)
            if items.dtype == np.bool_ and items.ndim > 0:
                items = np.packbits(items, axis=-1)
            if items.dtype == np.uint8 and items.ndim == 2:
                return np.ascontiguousarray(items)
    return as_vectors(items, role, single=role == "query")
