"""What the race asks of a peer, and radius search for those that have only k-NN."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from answers import Lists
from truth import Goal

Setting = dict[str, Any]
# The ids of each query's k nearest rows, and their exact squared distances.
Nearest = tuple[np.ndarray, np.ndarray]


class Peer:
    """An index of `rows` under the Euclidean distance."""

    name: str
    library: str
    # The name under which the library is installed.
    package: str
    # The parameter that buys recall with time, and its range. An exact peer has none.
    knob, least, most = "", 0, 0
    has_radius, has_nearest = True, True
    # Whether the knob is also the k of a first search, so that more of it may save a second.
    knob_is_k = False

    def __init__(self, rows: np.ndarray) -> None:
        self.rows = rows
        self.index: Any = None

    def build(self) -> None:
        raise NotImplementedError

    def save(self, path: Path) -> None:
        """Exact peers build quickly, and need neither this nor `load`."""
        raise NotImplementedError

    def load(self, path: Path) -> None:
        raise NotImplementedError

    def variants(self, goal: Goal) -> list[Setting]:
        """The values of any other parameters, the most accurate first."""
        return [{}]

    def within(self, queries: np.ndarray, radius: float, **setting: Any) -> Lists:
        raise NotImplementedError

    def nearest(self, queries: np.ndarray, k: int, **setting: Any) -> np.ndarray:
        """`k` ids for each query, with -1 for none."""
        raise NotImplementedError


def cell_count(rows: np.ndarray) -> int:
    return 1 << round(np.log2(2 * np.sqrt(len(rows))))


def is_unit(rows: np.ndarray) -> bool:
    return np.allclose(np.linalg.norm(rows[:2000], axis=1), 1, atol=1e-3)


def as_lists(owners: np.ndarray, ids: np.ndarray, queries: int) -> Lists:
    offsets = np.concatenate([[0], np.cumsum(np.bincount(owners, minlength=queries))])
    return offsets, ids[np.argsort(owners, kind="stable")]


def within_by_nearest(
    search: Callable[[np.ndarray, int], Nearest],
    rows: int,
    queries: np.ndarray,
    radius: float,
    k: int,
    crowded: float = 0.75,
) -> Lists:
    """A query with more than the share `crowded` of its k inside asks again for eight times k."""
    left, owners, found = np.arange(len(queries)), [], []
    while len(left):
        k, again = min(k, rows), []
        for part in np.array_split(left, min(len(left), 1 + len(left) * k // 20_000_000)):
            ids, squares = search(queries[part], k)
            inside = squares <= np.float32(radius * radius)
            full = (inside.sum(1) > crowded * k) & (k < rows)
            inside[full] = False
            owners.append(np.repeat(part, inside.sum(1)))
            found.append(ids[inside].astype(np.int64))
            again.append(part[full])
        left, k = np.concatenate(again), 8 * k
    return as_lists(np.concatenate(owners), np.concatenate(found), len(queries))
