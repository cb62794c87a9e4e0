"""Every layout of input gives the right answer, and bad input a clear error."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import qsrank
import reference

WHOLE = np.random.default_rng(0).integers(0, 100, size=(300, 6))


def unaligned(array):
    raw = b"\0" + array.astype(np.float32).tobytes()
    return np.frombuffer(raw, np.float32, offset=1).reshape(array.shape)


DTYPES = ["i1", "u1", "i8", "u8", "f2", "f4", "f8", "g", ">f4"]
LAYOUTS = {
    **{kind: lambda a, kind=kind: a.astype(kind) for kind in DTYPES},
    "fortran": lambda a: np.asfortranarray(a, np.float32),
    "strided": lambda a: np.repeat(a.astype(np.float32), 2, axis=1)[:, ::2],
    "reversed": lambda a: a[::-1].astype(np.float32)[::-1],
    "unaligned": unaligned,
    "lists": lambda a: a.tolist(),
    "frame": pd.DataFrame,
    "nullable frame": lambda a: pd.DataFrame(a).convert_dtypes(),
    "column of arrays": lambda a: pd.Series(list(a)),
    "unmasked": np.ma.masked_array,
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(layout):
    hits = qsrank.Index(LAYOUTS[layout](WHOLE)).radius_search(LAYOUTS[layout](WHOLE[:40]), 50)
    reference.assert_hits(hits, reference.search(WHOLE[:40], WHOLE, 50))


def test_booleans_and_a_single_query():
    bits = WHOLE > 50
    reference.assert_hits(qsrank.Index(bits).knn(bits[7], 9), reference.search(bits[7], bits, k=9))


def test_a_read_only_map_is_not_copied(tmp_path):
    rows = reference.clustered(20_000)
    np.save(tmp_path / "rows.npy", rows)
    mapped = np.load(tmp_path / "rows.npy", mmap_mode="r")
    tracemalloc.start()
    hits = qsrank.Index(mapped).radius_search(mapped, 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < rows.nbytes / 4
    np.testing.assert_array_equal(hits.ids, np.arange(len(rows)))


def test_ids_keep_all_64_bits():
    ids = [2**64 - 1, 2**53 + 1, 0]
    assert qsrank.Index([[0], [1], [2]], ids=ids).knn([0], 3).ids.tolist() == ids


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (
            [[0, 0], [0, 1e39]],
            {},
            r"row 1 holds 1e\+39 in column 1, which is too large for float32",
        ),
        ([[0, 0], [np.nan, 1]], {}, "row 1 holds NaN in column 0"),
        ([[np.inf]], {}, "row 0 holds inf"),
        ([[1, 1], [0, 0]], {"metric": "cosine"}, "row 1 is all zeros"),
        ([1, 2], {}, r"2-D array .* not shape \(2,\)"),
        (np.zeros((2, 2, 2)), {}, "2-D array"),
        (np.zeros((2, 0)), {}, "dimensions, not 0"),
        ([[1, 2], [3]], {}, "of one length"),
        ([["1"]], {}, "real numbers, not <U1"),
        ([[1j]], {}, "real numbers, not complex"),
        ([[10**400]], {}, "too large"),
        (sparse.eye(3), {}, "must be dense"),
        (np.ma.masked_equal([[1, 2]], 2), {}, r"\(0, 1\) is masked"),
        ([[1]], {"metric": "chebyshev"}, "unknown metric"),
        ([[1]], {"device": "cuda"}, "unknown device"),
        ([[1], [2]], {"ids": [1, -1]}, r"ids\[1\] must be a whole number"),
        ([[1], [2]], {"ids": [1.5, 2]}, r"ids\[0\] must be a whole number"),
        ([[1], [2]], {"ids": [4, 4]}, "row 1 repeats the id 4"),
        ([[1], [2]], {"ids": [4]}, "1 ids for 2 rows"),
        ([[1], [2]], {"names": ["a", 3]}, r"names\[1\] must be a string"),
    ],
)
def test_bad_rows(data, options, message):
    with pytest.raises(ValueError, match=message):
        qsrank.Index(data, **options)


@pytest.mark.parametrize(
    ("queries", "goal", "message"),
    [
        ([1, 2, 3], {"k": 1}, "3 dimensions, but the index has 2"),
        ([[0, 0], [-1e300, 0]], {"k": 1}, "query 1 holds -1e"),
        ([0, 0], {}, "needs a radius"),
        ([0, 0], {"radius": -1}, "0 or more, not -1"),
        ([0, 0], {"radius": np.nan}, "not NaN"),
        ([0, 0], {"radius": 1e39}, "too large for float32"),
        ([0, 0], {"radius": [1e39]}, "query 0: the radius"),
        ([0, 0], {"radius": "1"}, "real numbers"),
        ([0, 0], {"radius": [1, 2]}, "2 radii for 1 queries"),
        ([0, 0], {"k": -1}, "k must be a whole number"),
        ([0, 0], {"k": 1, "recall": 95}, "at most 1, not 95"),
        ([0, 0], {"k": 1, "among": [True]}, "not a mask"),
        ([0, 0], {"k": 1, "monitor": print}, "must be a qsrank.Monitor"),
    ],
)
def test_bad_searches(queries, goal, message):
    index = qsrank.Index([[0, 0]])
    with pytest.raises(ValueError, match=message):
        index.search(queries, **goal)
    with pytest.raises(ValueError, match=message):
        list(index.stream(queries, **goal))


def test_too_many_hits(index, queries):
    with pytest.raises(MemoryError, match="more than 10 hits"):
        index.radius_search(queries, 5, max_hits=10)
    with pytest.raises(MemoryError, match="more than 10 hits"):
        index.self_join(5, max_hits=10)
