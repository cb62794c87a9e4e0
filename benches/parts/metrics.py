"""Inner products and Hamming distances against FAISS, and narrow storage against f32."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import faiss
import numpy as np

import qsrank
from answers import K, among, pair_keys, plain, require, same
from qsrank.hashing import Hasher
from timing import Point, built, final, once, timed
from tools import QUERIES, load

# The queries that brute force checks.
CHECKED = 100


def heat(job: str, own: Point, peer: str, theirs: Point) -> dict[str, Any]:
    final([own, theirs])
    return {"job": job, "speed": own["speed"], "peer": peer, "theirs": theirs["speed"]}


def keys(found: tuple[np.ndarray, ...]) -> np.ndarray:
    """The sorted pairs of one of FAISS's range searches."""
    return np.sort(pair_keys((found[0], found[2])))


def dot(work: Path) -> Iterator[dict[str, Any]]:
    rows, queries, _ = load(work, "gloss-raw")
    queries, index, peer = (
        queries[:QUERIES],
        qsrank.Index(rows, "dot", "cpu"),
        faiss.IndexFlatIP(rows.shape[1]),
    )
    peer.add(rows)
    true = (-queries[:CHECKED].astype(np.float64) @ rows.astype(np.float64).T).astype(np.float32)

    own, theirs = timed(QUERIES, index.knn, queries, K), timed(QUERIES, peer.search, queries, K)
    nearest = true.argsort(kind="stable")[:, :K].ravel()
    require(np.array_equal(own.outcome.ids[: CHECKED * K], nearest), "the largest products")
    require(
        np.allclose(-own.outcome.distances, theirs.outcome[0].ravel(), 1e-4), "FAISS's products"
    )
    yield heat("dot, gloss: 10-NN", own, "IndexFlatIP", theirs)

    radii = {
        "tight": index.suggest_radius(K, queries=queries),
        "wide": np.median(own.outcome.distances[K - 1 :: K]),
    }
    for width, radius in radii.items():
        own = timed(QUERIES, index.radius_search, queries, float(radius))
        theirs = timed(QUERIES, peer.range_search, queries, -float(radius))
        found, (owners, inside) = np.sort(pair_keys(plain(own.outcome))), np.nonzero(true <= radius)
        require(np.array_equal(found[found >> 32 < CHECKED], owners << 32 | inside), "the products")
        require(among(keys(theirs.outcome), found).mean() > 0.999, "FAISS's pairs")
        yield heat(f"dot, gloss: {width} radius", own, "IndexFlatIP", theirs)


def sign_codes(rows: np.ndarray, queries: np.ndarray, bits: int) -> tuple[np.ndarray, np.ndarray]:
    hasher = Hasher(rows, "sign", metric="l2", tables=bits // 64, functions=64, device="cpu")
    return hasher.codes(rows), hasher.codes(queries)


def hamming(work: Path) -> Iterator[dict[str, Any]]:
    vectors, queries, _ = load(work, "sift")
    rows, queries = sign_codes(vectors, queries[:QUERIES], 256)
    index, peer = qsrank.Index(rows, "hamming", "cpu"), faiss.IndexBinaryFlat(256)
    peer.add(rows)
    own, theirs = timed(QUERIES, index.knn, queries, K), timed(QUERIES, peer.search, queries, K)
    require(np.array_equal(own.outcome.distances, theirs.outcome[0].ravel()), "the nearest codes")
    radius = int(np.median(own.outcome.distances[K - 1 :: K]))
    yield heat("hamming, 256 bits of sift: 10-NN", own, "IndexBinaryFlat", theirs)

    own = timed(QUERIES, index.radius_search, queries, radius)
    theirs = timed(QUERIES, peer.range_search, queries, radius + 1)
    require(
        np.array_equal(np.sort(pair_keys(plain(own.outcome))), keys(theirs.outcome)), "the codes"
    )
    yield heat(f"hamming, 256 bits of sift: wide radius, {radius}", own, "IndexBinaryFlat", theirs)

    random = np.random.default_rng(0)
    hashes = random.integers(0, 256, (len(rows), 8), np.uint8)
    # A tenth are near copies of others, with two bits changed on average.
    hashes[::10] = hashes[1::10] ^ np.packbits(random.random((len(rows) // 10, 64)) < 1 / 32, 1)
    for name, codes in (("random", hashes), ("of sift", sign_codes(vectors, vectors[:1], 64)[0])):
        yield self_join(name, codes, 4)


def self_join(name: str, codes: np.ndarray, radius: int) -> dict[str, Any]:
    """Both times include the build. FAISS gets the best of the cuts that miss no pair."""

    def multi_hash(tables: int, queries: np.ndarray) -> tuple[np.ndarray, ...]:
        peer = faiss.IndexBinaryMultiHash(64, tables, 64 // tables)
        peer.nflip = radius // tables
        peer.add(codes)
        start, found = once(peer.range_search, queries, radius + 1)
        return start, found

    tables = min((2, 3, 4, 5), key=lambda tables: multi_hash(tables, codes[::200])[0])
    own = timed(len(codes), lambda: qsrank.Index(codes, "hamming", "cpu").self_join(radius))
    theirs = timed(len(codes), multi_hash, tables, codes)
    pairs = keys(theirs.outcome[1])
    pairs = pairs[pairs >> 32 < pairs & 0xFFFFFFFF]
    require(np.array_equal(np.sort(pair_keys(plain(own.outcome))), pairs), "the pairs of codes")
    job = f"hamming, 64 bits {name}: build and self-join at {radius}, rows a second"
    return heat(job, own, f"IndexBinaryMultiHash, {tables} tables", theirs)


def storage(work: Path, name: str, kind: str, stored: str) -> dict[str, Any]:
    rows, queries, radii = load(work, name)
    rows, queries = rows.astype(kind), queries[:QUERIES]
    sizes, peaks, indexes = [], [], []
    for data, wanted in ((rows, stored), (rows.astype(np.float32), "f32")):
        cost, index = built(qsrank.Index, data, device="cpu", storage=wanted)
        with TemporaryDirectory(dir=work) as folder:
            index.save(path := Path(folder) / "index")
            sizes.append(path.stat().st_size)
        peaks.append(cost["peak"] or 0)
        indexes.append(index)
    goals, speeds = {**{at: {"radius": radii[at]} for at in radii}, f"{K}-NN": {"k": K}}, {}
    for recall in (1, 0.95):
        for label, goal in goals.items():
            plans = [index.plan(recall, **goal) for index in indexes]
            both = [
                timed(QUERIES, at.search, queries, plan=by)
                for at, by in zip(indexes, plans, strict=True)
            ]
            require(same(*(plain(point.outcome) for point in both)), f"{stored} changes an answer")
            final(both, rounds=9)
            speeds[label if recall == 1 else f"{label}, {recall}"] = [at["speed"] for at in both]
    saved = [(wide - narrow) / rows.size for narrow, wide in (sizes, peaks)]
    return {"name": f"{name} as {stored}", "saved": saved, "speeds": speeds}


def measure(work: Path) -> dict[str, Any]:
    narrow = [storage(work, "sift", "u1", "u8"), storage(work, "minilm", "f2", "f16")]
    return {"heats": [*dot(work), *hamming(work)], "storage": narrow}
