"""The true answers, by brute force in float64. A pair is one key: `query << 32 | row`."""

from dataclasses import dataclass

import faiss
import numpy as np

from answers import K, Lists, among, pair_keys
from cache import Cache

NEAREST = f"{K}-NN"
# The rows of a self-join whose pairs are checked.
SAMPLE = 2000
ROW = 0xFFFFFFFF


def blas_range(rows: np.ndarray, queries: np.ndarray, radius: float | np.ndarray) -> Lists:
    """Brute force in float32 by NumPy's matrix product, in cache-sized blocks."""
    limit = ((queries * queries).sum(1) - radius * radius)[:, None] / 2
    left = np.hstack([queries, -limit, -np.ones_like(limit)])
    keys = []
    for at in range(0, len(rows), 1024):
        block = rows[at : at + 1024]
        half = np.einsum("ij,ij->i", block, block)[:, None] / 2
        inside = np.flatnonzero(left @ np.hstack([block, np.ones_like(half), half]).T >= 0)
        keys.append(inside // len(block) << 32 | inside % len(block) + at)
    pairs = np.sort(np.concatenate(keys))
    return np.searchsorted(pairs >> 32, np.arange(len(queries) + 1)), pairs & ROW


def distances(
    rows: np.ndarray, queries: np.ndarray, keys: np.ndarray, metric: str = "l2"
) -> np.ndarray:
    """The distances of pairs in float64, rounded to float32."""

    def measure(part: np.ndarray) -> np.ndarray:
        a, b = queries[part >> 32].astype(np.float64), rows[part & ROW].astype(np.float64)
        if metric == "cosine":
            return 1 - (a * b).sum(1) / np.sqrt((a * a).sum(1) * (b * b).sum(1))
        return np.sqrt(np.square(a - b).sum(1))

    parts = np.array_split(keys, 1 + len(keys) // 1000)
    return np.concatenate([measure(part) for part in parts]).astype(np.float32)


def within(
    rows: np.ndarray, queries: np.ndarray, radius: float | np.ndarray, metric: str = "l2"
) -> np.ndarray:
    """The sorted pairs within one radius, or one for each query. Cosine needs unit-length rows."""
    radii = np.broadcast_to(np.float32(radius), len(queries))
    generous = 1.01 * (np.sqrt(2 * radii) if metric == "cosine" else radii)
    keys = pair_keys(blas_range(rows, queries, generous))
    return keys[distances(rows, queries, keys, metric) <= radii[keys >> 32]]


def kept_first(rows: np.ndarray, radius: float) -> np.ndarray:
    """The keep-first rule under cosine: whether each row is kept."""
    units, kept = rows / np.linalg.norm(rows, axis=1, keepdims=True), np.ones(len(rows), bool)
    for at in range(0, len(rows), 1024):
        # Float32 proposes, with a margin far beyond its error.
        a, b = np.nonzero(units[at : at + 1024] @ units[at:].T >= 1 - radius - 1e-3)
        keys = (at + a << 32 | at + b)[a < b]
        for key in keys[distances(rows, rows, keys, "cosine") <= np.float32(radius)].tolist():
            kept[key & ROW] &= not kept[key >> 32]
    return kept


@dataclass(frozen=True)
class Goal:
    """A search with its true `pairs`. With no radius it is for the nearest rows, ties included."""

    name: str
    queries: np.ndarray
    radius: float | None
    pairs: np.ndarray
    # The pairs that an exact search cannot do without: it may choose among ties for the last place.
    needed: np.ndarray

    def judge(self, found: Lists) -> dict[str, float]:
        """The share of the true pairs found, and the numbers of false and of missed ones."""
        keys = pair_keys(found)
        distinct = np.unique(keys)
        true = int(among(distinct, self.pairs).sum())
        wanted = K * len(self.queries) if self.radius is None else len(self.pairs)
        return {
            "recall": true / wanted,
            "extra": len(keys) - (len(distinct) if self.radius is None else true),
            "missed": int((~among(self.needed, distinct)).sum()),
        }


def radius_goal(
    cache: Cache, name: str, rows: np.ndarray, queries: np.ndarray, radius: float
) -> Goal:
    label = f"truth-{len(queries)}-{radius}"
    pairs = cache.arrays(label, lambda: {"pairs": within(rows, queries, radius)})["pairs"]
    return Goal(name, queries, radius, pairs, pairs)


def nearest_goal(cache: Cache, rows: np.ndarray, queries: np.ndarray) -> Goal:
    def make() -> dict[str, np.ndarray]:
        # Any K rows bound the distance of the last true one.
        some = (np.arange(len(queries))[:, None] << 32 | faiss.knn(queries, rows, K)[1]).ravel()
        bounds = distances(rows, queries, some).reshape(-1, K).max(1)
        keys = np.union1d(some, within(rows, queries, bounds))
        gaps, owners = distances(rows, queries, keys), keys >> 32
        starts = np.searchsorted(owners, np.arange(len(queries)))
        last = gaps[np.lexsort((gaps, owners))][starts + K - 1][owners]
        return {"pairs": keys[gaps <= last], "needed": keys[gaps < last]}

    return Goal(NEAREST, queries, None, **cache.arrays(f"truth-{len(queries)}-{NEAREST}", make))


class Join:
    """A self-join, with the true pairs of every `step`th row."""

    def __init__(self, cache: Cache, rows: np.ndarray, radius: float, metric: str) -> None:
        def make() -> dict[str, np.ndarray]:
            keys = within(rows, rows[:: self.step], radius, metric)
            return {"pairs": (keys >> 32) * self.step << 32 | keys & ROW}

        self.radius, self.step = radius, len(rows) // SAMPLE
        self.pairs = cache.arrays(f"truth-join-{self.step}-{metric}-{radius}", make)["pairs"]
        # A join has each pair once, under its lower row.
        self.sample = self.pairs[self.pairs >> 32 < self.pairs & ROW]

    def keeps_first(self, groups: np.ndarray) -> bool:
        """Whether each sampled row is in the group of the first kept row within the radius."""
        owners, others = self.pairs >> 32, self.pairs & ROW
        kept = (groups[others] == others) & (others <= owners)
        rows, firsts = np.unique(owners[kept], return_index=True)
        sampled = np.arange(0, len(groups), self.step)
        return np.array_equal(rows, sampled) and np.array_equal(groups[rows], others[kept][firsts])
