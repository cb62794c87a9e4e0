"""Comparing answers."""

from typing import Any

import numpy as np

# The neighbours of a nearest-neighbour search.
K = 10
# Offsets and row numbers, with -1 for none. qsrank's have their distances too.
Lists = tuple[np.ndarray, ...]


class WrongAnswer(Exception):
    """It ends a part of the race, which then has no figures."""


def require(holds: object, what: str) -> None:
    if not holds:
        raise WrongAnswer(what)


def require_recall(figures: dict[str, Any], target: float) -> None:
    if target < 1:
        enough = figures["recall"] >= target - 0.01
    else:
        enough = figures["recall"] == 1 and not figures["missed"]
    require(enough and not figures["extra"], f"{figures} at recall {target}")


def plain(hits: Any) -> Lists:
    """qsrank's `Hits`, in a form that is the same for all its versions."""
    return hits.offsets, hits.ids, hits.distances


def joined(batches: list[Lists]) -> Lists:
    """The answers of several batches of queries as those of one."""
    offsets, *columns = zip(*batches, strict=True)
    counts = np.concatenate([[0], *(np.diff(at.astype(np.int64)) for at in offsets)])
    return np.cumsum(counts), *map(np.concatenate, columns)


def pair_keys(found: Lists) -> np.ndarray:
    offsets, rows = (at.astype(np.int64) for at in found[:2])
    owners = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    return (owners << 32 | rows)[rows >= 0]


def among(keys: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    """`numpy.isin` for a sorted second array."""
    return np.searchsorted(ordered, keys, "right") > np.searchsorted(ordered, keys)


def is_exact(found: Lists, pairs: np.ndarray) -> bool:
    """Whether the answers to the first queries hold just their true pairs."""
    return np.array_equal(np.sort(pair_keys(found)), pairs[pairs >> 32 < len(found[0]) - 1])


def same(a: Lists, b: Lists) -> bool:
    return all(x.tobytes() == y.tobytes() for x, y in zip(a, b, strict=True))
