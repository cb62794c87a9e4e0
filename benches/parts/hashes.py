"""MinHash signatures against datasketch and rensa, and sign codes against FAISS's IndexLSH."""

from itertools import pairwise
from pathlib import Path
from typing import Any

import datasketch
import faiss
import numpy as np
import rensa

import texts
from answers import require
from datasets import unpack
from qsrank.hashing import Hasher, hamming_knn
from timing import Point, final, timed
from tools import QUERIES, load

FUNCTIONS = 128
BITS = 256


def race(work: Path) -> dict[str, Any]:
    return {"minhash": min_hash(work), **signs(work)}


def documents(work: Path) -> list[list[str]]:
    """20,000 runs of 100 words from GCIDE. Each shares half of its words with the next."""
    words = texts.dictionary(unpack(work / "sets/packages", "dict-gcide")).split()
    return [words[50 * at : 50 * at + 100] for at in range(20_000)]


def min_hash(work: Path) -> dict[str, Point]:
    """Documents a second, from lists of words to signatures."""
    sets = documents(work)
    encoded = [[word.encode() for word in words] for words in sets]
    hasher = Hasher(sets[:1], "minhash", tables=1, functions=FUNCTIONS)
    makers = {
        "qsrank": lambda: hasher.hash(sets),
        "datasketch": lambda: datasketch.MinHash.bulk(encoded, num_perm=FUNCTIONS),
        "rensa": lambda: rensa.RMinHash.digest_matrix_from_token_sets(sets, FUNCTIONS, 0),
    }
    pairs = [(set(a), set(b)) for a, b in pairwise(sets[:2001])]
    true = np.array([len(a & b) / len(a | b) for a, b in pairs])
    points = {name: timed(len(sets), make) for name, make in makers.items()}
    for name, point in points.items():
        made = point.outcome.to_rows() if name == "rensa" else point.outcome
        signatures = np.array([getattr(one, "hashvalues", one) for one in made[:2001]])
        errors = (signatures[:-1] == signatures[1:]).mean(1) - true
        require(np.sqrt(np.mean(errors**2)) < 0.6 / np.sqrt(FUNCTIONS), f"{name}'s signatures")
    final(points.values())
    return points


def signs(work: Path) -> dict[str, dict[str, Point]]:
    """Rows of `sift` encoded a second, and queries ranked a second for their ten nearest codes."""
    rows, queries, _ = load(work, "sift")
    hasher = Hasher(rows[:1], "sign", tables=2, functions=BITS // 2, device="cpu")
    peer = faiss.IndexLSH(rows.shape[1], BITS, True, False)
    peer.train(rows[:1])
    encoding = [timed(len(rows), encode, rows) for encode in (hasher.codes, peer.sa_encode)]
    codes, peer_codes = (point.outcome for point in encoding)
    units = rows[:2001] / np.linalg.norm(rows[:2001], axis=1, keepdims=True)
    angles = np.arccos(np.clip((units[:-1] * units[1:]).sum(1), -1, 1))
    for made in (codes, peer_codes):
        differing = np.unpackbits(made[:2000] ^ made[1:2001], axis=1).mean(1)
        require(np.abs(np.pi * differing - angles).mean() < 0.15, "sign codes")

    # Both rank the same codes, so that their answers can be compared.
    peer.add_sa_codes(peer_codes)
    queries = queries[:QUERIES]
    ours = timed(QUERIES, lambda: hamming_knn(peer_codes, peer.sa_encode(queries), 10))
    theirs = timed(QUERIES, peer.search, queries, 10)
    require(np.array_equal(ours.outcome.distances, theirs.outcome[0].ravel()), "Hamming ranking")
    final([*encoding, ours, theirs])
    both = {"encode": encoding, "rank": (ours, theirs)}
    return {task: {"qsrank": a, "FAISS IndexLSH": b} for task, (a, b) in both.items()}
